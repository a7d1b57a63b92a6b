"""Declares the C extension. It is optional: without a compiler, NumPy does its work."""

import sys

from setuptools import Extension, setup

# Fused multiply-adds would make sums differ from NumPy's, and between processors.
FLAGS = [] if sys.platform == "win32" else ["-O3", "-ffp-contract=off"]

setup(
    ext_modules=[
        Extension(
            "trajtemp._native",
            sources=[f"trajtemp/_c/{name}.c" for name in ("module", "tokenizer", "moments")],
            depends=[
                f"trajtemp/_c/{name}.h" for name in ("tokenizer", "number", "wide", "moments")
            ],
            extra_compile_args=FLAGS,
            optional=True,
        )
    ]
)
