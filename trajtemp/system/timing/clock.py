"""The time of each frame, in the run's unit."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice, pairwise

from trajtemp.core.errors import InputError, NoVelocities, Unknown, listing
from trajtemp.core.provenance import Fact
from trajtemp.core.record import record
from trajtemp.core.stated import value_of
from trajtemp.core.units import Units
from trajtemp.formats.base import FrameRef
from trajtemp.system.run import Run

_FRAMES = 8  # that tell the usual number of steps between frames
SAME_INTERVAL = 1e-3  # relative difference up to which two times between frames agree


@record
class Clock:
    """What the user says comes first, then what the file holds, then an input script."""

    timestep: float | None = None
    interval: float | None = None  # for frames with no steps
    scale: float = 1.0  # of the file's times
    scripted: float | None = None  # a time step
    stages: tuple[tuple[int, float], ...] = ()  # a script's time steps, and from which step
    steps_per_frame: int | None = None  # if the time step was worked out from --frame-interval
    every_step: bool = False  # whether the user says that frames are one step apart
    unknown: Unknown | None = None  # why the time between frames is not known
    doubt: str = ""  # about the script's time step, if times go by that
    timed_until: Fact[int] | None = None  # the step after which they are then only assumed

    def time(self, ref: FrameRef) -> float:
        """Return NaN if it is not known."""
        if self.timestep and ref.step is not None:
            time = ref.step * self.timestep
        elif self.interval:
            time = ref.index * self.interval
        elif self.stages and ref.step is not None:
            time = self._through_stages(ref.step)
        elif ref.time is not None:
            time = ref.time * self.scale
        elif self.scripted and ref.step is not None:
            time = ref.step * self.scripted
        else:
            return math.nan
        return float(f"{time:.15g}")  # 2.121, not 2.1210000000000004

    def _through_stages(self, step: int) -> float:
        time = step * self.stages[0][1]
        for (_, before), (start, timestep) in pairwise(self.stages):
            time += max(step - start, 0) * (timestep - before)
        return time

    def known_time(self, ref: FrameRef) -> float:
        """Return NaN also if it is only assumed."""
        is_assumed = self.timed_until and (ref.step or 0) > self.timed_until.value
        return math.nan if is_assumed else self.time(ref)

    def error(self, ref: FrameRef) -> float:
        stated = self.interval or ((self.timestep or self.stages) and ref.step is not None)
        return 0.0 if stated else ref.time_error * self.scale


PLACEHOLDER_CLOCK = Clock(interval=1e-9)


def find_clock(run: Run, units: Units, times: Mapping[str, float | None]) -> Fact[Clock]:
    """``times`` are the user's options, in the run's unit. An unknown time is an error only if the
    velocities have to come from positions."""
    trajectory, stated, first = run.trajectory, run.stated, run.trajectory.first
    trajectory.require_frames()
    scale = 1 / units.ps if run.file.has_fixed_units else 1.0
    if isinstance(stated.time_factor, Fact):
        scale = 1 / stated.time_factor.value
    stored = Clock(scale=scale, scripted=value_of(stated.timestep))
    if any(times.values()):
        fact = _stated_clock(run, stored, units, times["timestep"], times["frame_interval"])
    elif stated.stages and first.step is not None and (stated.unknown_times or first.time is None):
        stages, doubt = stated.stages.value, stated.stages.warning
        fact = Fact(Clock(stages=stages, doubt=doubt, timed_until=stated.timed_until))
    else:
        if value_of(stated.outdated_times):
            stored = replace(stored, timestep=stored.scripted)
        is_scripted = stored.timestep or first.time is None
        if is_scripted and isinstance(stated.timestep, Fact):
            stored = replace(stored, doubt=stated.timestep.warning, timed_until=stated.timed_until)
        fact = Fact(replace(stored, unknown=_why_unknown(run, stored, units)))
    if stated.uneven_frames:
        fact = Fact(replace(stored, unknown=stated.uneven_frames))
    if fact.value.unknown and any(first.layout.positions) and trajectory.differentiates:
        raise NoVelocities(str(fact.value.unknown))
    return fact


def _why_unknown(run: Run, stored: Clock, units: Units) -> Unknown | None:
    trajectory, stated, file, first = run.trajectory, run.stated, run.file, run.trajectory.first
    if isinstance(stated.time_factor, Unknown):
        return stated.time_factor
    if stated.unknown_times or not math.isnan(stored.time(first)):
        return stated.unknown_times
    if isinstance(stated.timestep, Unknown):
        return stated.timestep
    purpose = "`deform`" if trajectory.stores_velocities else "taking velocities from positions"
    flags = "--frame-interval" if first.step is None else "--timestep or --frame-interval"
    return Unknown(
        f"{file.name}: {purpose} needs the time between frames, and {file.why_no_time}. "
        f"Give {flags}, in {units.time}."
    )


def _stated_clock(
    run: Run, stored: Clock, units: Units, timestep: float | None, interval: float | None
) -> Fact[Clock]:
    trajectory, name = run.trajectory, run.file.name
    if not interval and trajectory.first.step is None:
        raise InputError(
            f"{name} has no steps that can be trusted, so --timestep does not give its times. "
            "Give --frame-interval, and keep --timestep only if every step was written."
        )
    refs = list(islice(trajectory.ahead(), _FRAMES if interval else 2))
    steps = [ref.step for ref in refs if ref.step is not None]
    gaps = [after - before for before, after in pairwise(steps) if after > before]
    clock = replace(stored, timestep=timestep, interval=interval)
    if interval and gaps:
        if not (usual := _usual_gap(gaps)):
            cause = (
                f"{name} has frames {listing(gaps, 4)} steps apart, "
                "so --frame-interval does not give its times. Give --timestep."
            )
            return Fact(replace(stored, unknown=Unknown(cause)), warning=cause)
        clock = replace(stored, timestep=interval / usual, steps_per_frame=usual)
        if timestep and usual != 1:
            raise InputError(
                f"{name} has frames {usual} steps apart, "
                "so --timestep and --frame-interval cannot be equal. Give only one of them."
            )
    clock = replace(clock, every_step=timestep == interval)
    warning = ""
    if len(refs) > 1 and refs[0].time is not None:
        ours, theirs = (one.time(refs[1]) - one.time(refs[0]) for one in (clock, stored))
        if abs(ours - theirs) > SAME_INTERVAL * ours + 2 * stored.error(refs[1]):
            warning = (
                f"{name} has frames {theirs:g} {units.time} apart by its own clock, "
                f"and {ours:g} by the option, which is used"
            )
    return Fact(clock, warning=warning)


def _usual_gap(gaps: list[int]) -> int | None:
    """Return the number of steps that most frames are apart, if there is one."""
    if len(gaps) > 1 and gaps[0] < gaps[1]:
        gaps = gaps[1:]  # a dump may start between two of its regular steps
    gap, count = Counter(gaps).most_common(1)[0]
    return gap if count > len(gaps) / 2 else None
