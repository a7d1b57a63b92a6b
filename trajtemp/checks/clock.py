"""Whether a time step that the temperature depends on is really known."""

from collections.abc import Iterable

from trajtemp.core.frames import Needs
from trajtemp.pipeline.check import Check, Doubt
from trajtemp.pipeline.kinetic.measured import MeasuredBatch


class AssumedTimeStep(Check[int]):
    def start(self) -> Needs | None:
        clock = self.run.system.converter.clock
        return Needs() if self.run.plan.reach and (clock.doubt or clock.timed_until) else None

    def on_batch(self, batch: MeasuredBatch) -> int:
        return int(batch.loaded.frames.step.max())

    def add(self, seen: int) -> Iterable[Doubt]:
        clock, name = self.run.system.converter.clock, self.run.system.name
        if clock.doubt:
            yield Doubt("time step", clock.doubt)
        elif (until := clock.timed_until) and seen > until.value:
            yield Doubt(
                "time step",
                f"{until.source} ends at step {until.value}, and {name} goes on, "
                "so the time step is taken to stay the same",
                "If it changed, T is wrong: give the script as --input, or --timestep",
            )
