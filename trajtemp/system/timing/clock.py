"""The time of each frame, in the run's unit."""

import math
from collections import Counter
from dataclasses import replace
from itertools import islice, pairwise

from trajtemp.core.errors import InputError, NoVelocities, Unknown, listing
from trajtemp.core.provenance import Fact
from trajtemp.core.record import record
from trajtemp.core.units import Units
from trajtemp.formats.base import FrameRef
from trajtemp.physics.differences.stencils import REACH
from trajtemp.system.run import Run

_FRAMES = 8  # that tell the usual number of steps between frames


@record
class Clock:
    """What the user says comes first, then what the file holds, then an input script."""

    timestep: float | None = None
    interval: float | None = None  # for frames with no steps
    scale: float = 1.0  # of the file's times
    scripted: float | None = None  # a time step
    steps_per_frame: int | None = None  # if the time step was worked out from --frame-interval
    every_step: bool = False  # whether the user says that frames are one step apart
    unknown: Unknown | None = None  # why the time between frames is not known

    def time(self, ref: FrameRef) -> float:
        """Return NaN if it is not known."""
        if self.timestep and ref.step is not None:
            time = ref.step * self.timestep
        elif self.interval:
            time = ref.index * self.interval
        elif ref.time is not None:
            time = ref.time * self.scale
        elif self.scripted and ref.step is not None:
            time = ref.step * self.scripted
        else:
            return math.nan
        return float(f"{time:.15g}")  # 2.121, not 2.1210000000000004

    def error(self, ref: FrameRef) -> float:
        stated = self.interval or (self.timestep and ref.step is not None)
        return 0.0 if stated else ref.time_error * self.scale


PLACEHOLDER_CLOCK = Clock(interval=1e-9)


def find_clock(run: Run, units: Units) -> Fact[Clock]:
    """An unknown time is an error only if the velocities have to come from positions."""
    trajectory, options, script = run.trajectory, run.options, run.script
    trajectory.require_frames()
    stored = Clock(scale=1 / units.ps if trajectory.file.has_fixed_units else 1.0)
    if not isinstance(script.timestep, Unknown):
        stored = replace(stored, scripted=script.timestep)
    factor = _time_factor(run)
    if isinstance(factor, float):
        stored = replace(stored, scale=1 / factor)
    if options.timestep or options.frame_interval:
        fact = _stated_clock(run, stored, units)
    else:
        source = script.name if trajectory.first.time is None else trajectory.file.name
        if _header_is_outdated(run):
            stored, source = replace(stored, timestep=stored.scripted), script.name
        unknown = factor if isinstance(factor, Unknown) else _why_unknown(run, stored, units)
        fact = Fact(replace(stored, unknown=unknown), "" if unknown else source)
    if run.file.stores_only_first_timestep:
        for dump in script.script.dumps.of(run.file.name):
            if dump.uneven:
                fact = Fact(replace(stored, unknown=dump.uneven))
    has_positions = any(trajectory.first.layout.positions)
    if has_positions and trajectory.differentiates:
        if fact.value.unknown:
            raise NoVelocities(str(fact.value.unknown))
        return replace(fact, warning=fact.warning or _minimisation_warning(run))
    return fact


def _time_factor(run: Run) -> float | Unknown | None:
    """Return what `dump_modify tfactor` has multiplied the file's times by."""
    if not run.file.scaled_from_any_units:
        return None
    factors = [dump.time_factor for dump in run.script.script.dumps.of(run.file.name)]
    values = {factor.value if factor else None for factor in factors}
    if len(values) > 1:
        cause = "is not named there, and the dumps differ in their tfactor"
        return Unknown(f"{run.script.name}: {run.file.name} {cause}. Give --timestep.")
    return next(iter(values), None)


def _header_is_outdated(run: Run) -> bool:
    """Say whether the file stored its time step before the script set that of the dynamics."""
    script = run.script
    differs = any(one.timestep != script.timestep for one in script.runs)
    return run.file.stores_only_first_timestep and differs


def _minimisation_warning(run: Run) -> str:
    """The steps of a minimisation are no times, so its frames give no velocities."""
    for place, one in enumerate(run.script.runs):
        skipped = place == 0 and run.trajectory.slice.start > REACH
        if one.line.words[0] == "minimize" and one.dumps and not skipped:
            return (
                f"{one.line.where}: this minimisation was dumped, and its frames have no "
                f"temperature. With --start or --stop, leave out those and the {REACH} next to "
                "them, whose velocities they spoil"
            )
    return ""


def _why_unknown(run: Run, stored: Clock, units: Units) -> Unknown | None:
    trajectory, script, file, first = run.trajectory, run.script, run.file, run.trajectory.first
    # LAMMPS writes the times of an XTC as the step times the time step of the moment.
    if script.timestep_varies and (file.stores_only_first_timestep or file.scaled_from_any_units):
        return script.timestep_varies
    if _header_is_outdated(run) and isinstance(script.timestep, Unknown):
        return script.timestep
    if not math.isnan(stored.time(first)):
        return None
    if isinstance(script.timestep, Unknown):
        return script.timestep
    purpose = "`deform`" if trajectory.stores_velocities else "taking velocities from positions"
    flags = "--frame-interval" if first.step is None else "--timestep or --frame-interval"
    return Unknown(
        f"{file.name}: {purpose} needs the time between frames, and {file.why_no_time}. "
        f"Give {flags}, in {units.time}."
    )


def _stated_clock(run: Run, stored: Clock, units: Units) -> Fact[Clock]:
    trajectory, options, name = run.trajectory, run.options, run.file.name
    if not options.frame_interval and trajectory.first.step is None:
        raise InputError(
            f"{name} has no steps that can be trusted, so --timestep does not give its times. "
            "Give --frame-interval, and keep --timestep only if every step was written."
        )
    refs = list(islice(trajectory.ahead(), _FRAMES if options.frame_interval else 2))
    steps = [ref.step for ref in refs if ref.step is not None]
    gaps = [after - before for before, after in pairwise(steps) if after > before]
    clock = replace(stored, timestep=options.timestep, interval=options.frame_interval)
    if options.frame_interval and gaps:
        if not (usual := _usual_gap(gaps)):
            cause = (
                f"{name} has frames {listing(gaps, 4)} steps apart, "
                "so --frame-interval does not give its times. Give --timestep."
            )
            return Fact(replace(stored, unknown=Unknown(cause)), warning=cause)
        clock = replace(stored, timestep=options.frame_interval / usual, steps_per_frame=usual)
        if options.timestep and usual != 1:
            raise InputError(
                f"{name} has frames {usual} steps apart, "
                "so --timestep and --frame-interval cannot be equal. Give only one of them."
            )
    clock = replace(clock, every_step=options.timestep == options.frame_interval)
    warning = ""
    if len(refs) > 1 and refs[0].time is not None:
        ours, theirs = (one.time(refs[1]) - one.time(refs[0]) for one in (clock, stored))
        if abs(ours - theirs) > 1e-3 * ours + 2 * stored.error(refs[1]):
            warning = (
                f"{name} has frames {theirs:g} {units.time} apart by its own clock, "
                f"and {ours:g} by the option, which is used"
            )
    return Fact(clock, "--timestep" if options.timestep else "--frame-interval", warning)


def _usual_gap(gaps: list[int]) -> int | None:
    """Return the number of steps that most frames are apart, if there is one."""
    if len(gaps) > 1 and gaps[0] < gaps[1]:
        gaps = gaps[1:]  # a dump may start between two of its regular steps
    gap, count = Counter(gaps).most_common(1)[0]
    return gap if count > len(gaps) / 2 else None
