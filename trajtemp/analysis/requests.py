"""The requests of the commands that give a report. Like the styles, they import no NumPy."""

from trajtemp.core.errors import UsageError
from trajtemp.options import parse
from trajtemp.options.common import (
    OWN,
    Counts,
    Fraction,
    InputOptions,
    MeasureOptions,
    Number,
    bins_option,
)
from trajtemp.options.option import Option


class Info(InputOptions):
    """What the files hold, and what is missing."""

    name = "info"
    examples = ("info traj.dcd",)


class CheckRequest(MeasureOptions):
    """Whether a run is healthy. Exit status 3 if not.

    Tests for drift, the target, centre-of-mass motion, equipartition and Maxwellian velocities,
    and compares the solute and each --group with the other atoms. A problem is an effect that is
    both significant and above the tolerance. A run may be too short to tell: inconclusive.
    """

    name = "check"
    examples = ("check traj.dump --bins x 10 --target 120",)

    target: Number = Option(
        OWN, "--target T", "The temperature that the run should have.", parse.positive
    )
    bins: Counts = bins_option(OWN, "Remove a flow first.")
    tolerance: Fraction = Option(
        OWN,
        "--tolerance PART",
        "The least effect that matters.  [default: 1%]",
        parse.fraction,
        default=0.01,
    )

    def check(self) -> None:
        super().check()
        if "r" in (self.bins or ()):
            raise UsageError("`check` takes --bins along x, y and z only.")

    @property
    def reads_forces(self) -> bool:
        return True
