"""Checks: marks that a wrong fact leaves in a run. docs/witnesses.md describes them.

A check only warns, with the likely cause and a remedy. It never changes a result.
"""

from typing import Any

from trajtemp.checks.arrivals import ConstrainedArrivals
from trajtemp.checks.clock import AssumedTimeStep
from trajtemp.checks.measurements import (
    DoubtfulCount,
    IdleSpin,
    InexactRule,
    OutgrownBins,
    TemperatureJump,
    UnfittedShear,
    UngroupedAtoms,
    UnsteadyBoxRate,
)
from trajtemp.checks.witnesses import Witnesses
from trajtemp.pipeline.check import Check

# In the order in which their warnings are given
CHECKS: list[type[Check[Any]]] = [
    AssumedTimeStep,
    DoubtfulCount,
    UnsteadyBoxRate,
    ConstrainedArrivals,
    UngroupedAtoms,
    OutgrownBins,
    InexactRule,
    UnfittedShear,
    IdleSpin,
    TemperatureJump,
    Witnesses,
]
