"""Importing MDAnalysis, only when it is needed."""

from importlib import import_module
from typing import Any

from trajtemp.read.libraries import quietly

__all__ = ["mdanalysis", "quietly"]


def mdanalysis(module: str = "") -> Any:
    """Import a part of MDAnalysis, which takes about a second the first time."""
    with quietly():
        return import_module(f"MDAnalysis.{module}".rstrip("."))
