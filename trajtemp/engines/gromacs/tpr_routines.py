"""MDAnalysis's routines for the parts of a TPR, without the second that all of it takes to import.

They need its classes only to build a Universe, which we do not ask of them. So their modules are
imported under another package name, in which those classes are None.
"""

import os
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from trajtemp.formats.libraries import mdanalysis, quietly

_ALIAS = "_trajtemp_mdanalysis"
_PACKAGES = ("", "core", "guesser", "topology", "topology.tpr")  # whose __init__ is not run
_UNUSED = ("core.topology", "core.topologyattrs", "topology.base")


class _Unused(ModuleType):
    def __getattr__(self, name: str) -> None:
        if name.startswith("__"):
            raise AttributeError(name)


@cache
def tpr_module(name: str) -> Any:
    """Return "topology.tpr.utils" or "guesser.tables"."""
    spec = None if "MDAnalysis" in sys.modules else find_spec("MDAnalysis")
    if spec and spec.origin:
        with suppress(Exception), quietly():  # a later version may need more of itself
            for package in _PACKAGES:
                empty = ModuleType(f"{_ALIAS}.{package}".rstrip("."))
                empty.__path__ = [os.path.join(os.path.dirname(spec.origin), *package.split("."))]
                sys.modules.setdefault(empty.__name__, empty)
            for module in _UNUSED:
                sys.modules.setdefault(f"{_ALIAS}.{module}", _Unused(module))
            return import_module(f"{_ALIAS}.{name}")
    return mdanalysis(name)
