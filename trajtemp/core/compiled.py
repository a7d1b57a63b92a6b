"""The C extension, or None where it was not built or ``TRAJTEMP_COMPILED=0`` turns it off."""

import os
from importlib import import_module
from types import ModuleType


def _load() -> ModuleType | None:
    if os.environ.get("TRAJTEMP_COMPILED") == "0":
        return None
    try:
        return import_module("trajtemp._native")
    except ImportError:
        return None


native = _load()
