"""Temperatures from finished molecular dynamics runs, as LAMMPS computes them.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from trajtemp.core.errors import InputError, TrajtempError, TrajtempWarning, UsageError

__version__ = "0.1.0"

__all__ = [
    "Bias",
    "InputError",
    "TrajtempError",
    "TrajtempWarning",
    "UsageError",
    "__version__",
    "bias",
    "check",
    "com",
    "compute",
    "deform",
    "full",
    "info",
    "partial",
    "profile",
    "ramp",
    "region",
    "rotate",
    "temp",
]

if _TYPE_CHECKING:
    from trajtemp.api import (
        Bias,
        bias,
        check,
        com,
        compute,
        deform,
        full,
        info,
        partial,
        profile,
        ramp,
        region,
        rotate,
        temp,
    )
else:

    def __getattr__(name: str) -> object:
        # Loaded on first use, so that `trajtemp --help` does not wait for NumPy.
        if name in __all__:
            return getattr(_import_module("trajtemp.api"), name)
        raise AttributeError(f"module 'trajtemp' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
