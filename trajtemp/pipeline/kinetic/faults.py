"""What makes differences of positions wrong at any spacing: a fit, a missing box, or a gap."""

import math

from trajtemp.core.errors import InputError
from trajtemp.physics.differences.stencils import REACH
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.plan import Plan
from trajtemp.system.system import System
from trajtemp.system.timing.fitted import find_fit
from trajtemp.system.trajectory import OpenTrajectory


class Faults:
    """A fit shows in the first frames. Jumps and gaps are noted as the batches come back."""

    def __init__(
        self, system: System, trajectory: OpenTrajectory, plan: Plan, limit: float
    ) -> None:
        self._system = system
        self._limit = limit
        self._one_step = plan.one_step is not None
        self._fitted = find_fit(system, trajectory, plan.measurements)
        self._jump = self._gap = math.inf  # the first frame with each

    def add(self, sums: Sums) -> None:
        self._jump = min(self._jump, sums["jump"].min())
        self._gap = min(self._gap, sums["gap"].min())

    @property
    def error(self) -> float:
        """The relative error in T. Nine points measure that of a gap themselves; three do not."""
        if self._jump < math.inf or (self._one_step and self._gap < math.inf):
            return 1.0
        return self._fitted.error if self._fitted else 0.0

    def warning(self) -> str:
        """Return what to say of a run that is not refused, or nothing."""
        if self._fitted:
            return f"{self._system.name}: {self._fitted.cause}. {self._fitted.remedy}"
        return self._gap_message() if self._gap < math.inf else ""

    def refusal(self) -> InputError | None:
        """Return the reason for a refusal, unless that is the spacing of the frames."""
        name, fitted = self._system.name, self._fitted
        # A fit makes jumps and gaps of its own.
        if fitted and self.error > self._limit / 3:
            return InputError(
                f"{name} holds no velocities, and its positions cannot give them: "
                f"{fitted.cause}. {fitted.remedy}."
            )
        if self._gap < math.inf:
            return InputError(f"{self._gap_message()}.")
        if self._jump == math.inf:
            return None
        box = "a periodic box that the file does not hold"
        if self._system.frame.box.exists:
            box = "another periodic box than the one that is given, or fitted after wrapping"
        return InputError(
            f"{name}, near frame {self._jump:.0f}: atoms jump across the system, "
            f"so their positions give no velocities. They were wrapped into {box}. "
            "Write unwrapped positions, or a format that holds each frame's box, "
            "such as a LAMMPS dump, DCD, XTC or extended XYZ."
        )

    def _gap_message(self) -> str:
        after = int(self._gap) + 1
        return (
            f"{self._system.name}: frame {after} does not follow on from frame {after - 1}, "
            "as when a run is continued from a checkpoint, so the velocities near it are wrong. "
            f"Take the parts one at a time, with --stop {after - REACH} and --start {after + REACH}"
        )
