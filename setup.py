"""Declares the C extension. It is optional: without a compiler, NumPy does its work."""

import sys
from glob import glob

from setuptools import Extension, setup

# Fused multiply-adds would make sums differ from NumPy's, and between processors.
FLAGS = [] if sys.platform == "win32" else ["-O3", "-ffp-contract=off"]

setup(
    ext_modules=[
        Extension(
            "trajtemp._native",
            sources=sorted(glob("trajtemp/_c/*.c")),
            depends=sorted(glob("trajtemp/_c/*.h")),
            extra_compile_args=FLAGS,
            optional=True,
        )
    ]
)
