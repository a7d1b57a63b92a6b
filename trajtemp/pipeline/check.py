"""What every check provides. A check doubts results, and never changes them."""

from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from trajtemp.core.frames import Needs
from trajtemp.core.limits import MATTERS
from trajtemp.core.record import record
from trajtemp.options.common import MeasureOptions
from trajtemp.pipeline.kinetic.measured import MeasuredBatch
from trajtemp.pipeline.plan import Plan
from trajtemp.system.system import System

Seen = TypeVar("Seen")


@record
class Doubt:
    """``cause`` and ``remedy`` are sentences without the last full stop."""

    topic: str  # only the first doubt on each is shown
    cause: str
    remedy: str = ""
    size: float | None = None  # as a part of the temperature that was asked for, if it is known

    @property
    def matters(self) -> bool:
        return self.size is None or self.size > MATTERS

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}" if self.remedy else self.cause


@record
class CheckedRun:
    system: System
    plan: Plan
    options: MeasureOptions
    frames: range  # the slice
    velocity_error: Callable[[], float | None]  # so far, if velocities come from positions
    note: Callable[[str, str], None]  # adds a label and its text to the account


class Check(Generic[Seen]):
    """Sees each batch where it is measured, and judges what it has seen in the order of frames."""

    def __init__(self, run: CheckedRun) -> None:
        self.run = run

    def __getstate__(self) -> dict[str, Any]:
        """Workers get a copy as it is after ``start``, without the run."""
        return {name: value for name, value in vars(self).items() if name != "run"}

    def start(self) -> Needs | None:
        """Return what it must read of every frame, or None if it does not apply to this run."""
        return Needs()

    def on_batch(self, batch: MeasuredBatch) -> Seen | None:
        """This runs on any thread or machine, so it changes nothing and has no ``self.run``."""
        return None

    def add(self, seen: Seen) -> Iterable[Doubt]:
        """Take what ``on_batch`` has returned, unless that is None."""
        return ()

    def finish(self) -> Iterable[Doubt]:
        return ()


class BatchCheck(Check[list[Doubt]]):
    """A check to which one batch is enough, so that ``on_batch`` gives the doubts."""

    def add(self, seen: list[Doubt]) -> Iterable[Doubt]:
        return seen
