"""What a script says of a run, as facts which any engine's input could state."""

import os
import re
from itertools import pairwise
from typing import TYPE_CHECKING, TypeVar

from trajtemp.core.errors import Unknown
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import Stated, fact_or_none, merge
from trajtemp.engines.lammps import atom_styles
from trajtemp.engines.lammps.script.model import (
    ScriptRun,
    UnlistedConstraints,
    is_named,
    property_columns,
)
from trajtemp.engines.lammps.script.pair_styles import DISSIPATIVE
from trajtemp.formats.base import File
from trajtemp.physics.differences.stencils import REACH
from trajtemp.system.trajectory import OpenTrajectory

if TYPE_CHECKING:
    from trajtemp.system.script.state import ScriptState

T = TypeVar("T")

MOVE_THE_BOX = {"change_box", "replicate", "read_dump"}
# Fixes that leave the step a Verlet step. Random forces enter it like any others.
_VERLET_FIXES = re.compile(
    r"(nve|nvt|npt|nph)(/sllod|/sphere|/asphere)?|rigid(/.*)?|shake|langevin|viscous"
    r"|temp/(berendsen|csvr|rescale)|press/berendsen|deform|momentum|recenter|enforce2d"
    r"|(set|add|ave)force|spring(/.*)?|gravity|efield|wall/(lj.*|harmonic|region)|qeq/.*"
    r"|ave/.*|print|store/.*|property/atom|balance|halt|reaxff/.*"
)


def dynamics(runs: list[ScriptRun]) -> list[ScriptRun]:
    return [run for run in runs if run.line.words[0] != "minimize"]


def stepping(runs: list[ScriptRun]) -> list[ScriptRun]:
    """Return the runs in which time passes."""
    return [run for run in dynamics(runs) if run.line.words[:2] != ("run", "0")]


def stated_by(state: "ScriptState", trajectory: OpenTrajectory) -> Stated:
    file = trajectory.file
    return merge(
        _of_system(state),
        _of_clock(state, file),
        _of_dynamics(state, trajectory.slice.start),
        _of_dumps(state, file, os.path.basename(trajectory.files.paths[0])),
    )


def _told(value: T | Unknown | None, source: str) -> Fact[T] | Unknown | None:
    return value if isinstance(value, Unknown) else fact_or_none(value, source)


def _if_so(condition: object, source: str) -> Fact[bool] | None:
    return Fact(True, source) if condition else None


def _of_system(state: "ScriptState") -> Stated:
    script, name, style = state.script, state.name, state.script.atom_style or ""
    commands = {change.line.words[0] for change in script.changes}
    reads_system = commands & {"read_data", "read_restart"}
    particles = script.bond_particles
    return Stated(
        engine=Fact("LAMMPS", name) if script.path else None,
        units=_told(script.units, name),
        dim=_told(script.dim, name),
        type_labels=Fact(script.labels, name),
        atom_style=fact_or_none(script.atom_style, name),
        shape_styles=fact_or_none(atom_styles.shape_styles(style) or None, name),
        has_own_masses=_if_so(atom_styles.has_own_masses(style), name),
        has_bond_particles=Fact(True, particles.where) if particles else None,
        periodic=fact_or_none(script.periodic, name),
        made_box=None if commands & MOVE_THE_BOX else fact_or_none(script.made_box, name),
        box_changes=_if_so(state.changes_box, name),
        builds_box=_if_so("create_atoms" in commands and not reads_system, name),
        constraint_commands=_constraint_commands(state),
    )


def _constraint_commands(state: "ScriptState") -> Fact[int] | Unknown | None:
    """The constraints are left to the frames, unless there is a doubt that they cannot settle."""
    if (fixes := state.constraint_fixes) is None:
        return None
    doubts = [fix for fix in fixes if isinstance(fix, Unknown)]
    if doubts and all(isinstance(doubt, UnlistedConstraints) for doubt in doubts):
        return doubts[0]
    return Fact(len(fixes), state.name)


def _of_clock(state: "ScriptState", file: File) -> Stated:
    dumps, timestep = state.script.dumps.of(file.name), state.timestep
    # The file stored its time step before the script set that of the dynamics.
    outdated = file.stores_only_first_timestep and any(
        one.timestep != timestep for one in state.runs
    )
    unknown = timestep if outdated and isinstance(timestep, Unknown) else None
    # LAMMPS writes the times of an XTC as the step times the time step of the moment.
    if file.stores_only_first_timestep or file.scaled_from_any_units:
        unknown = state.timestep_varies or unknown
    stages = _stages(state.runs) if state.timestep_varies else None
    uneven = [dump.uneven for dump in dumps if dump.uneven and file.stores_only_first_timestep]
    return Stated(
        timestep=Fact(timestep, state.name, state.doubt_of("timestep"))
        if isinstance(timestep, float)
        else timestep,
        stages=Fact(stages, state.name, state.doubt_of("timestep")) if stages else None,
        time_factor=_time_factor(state, file) if file.scaled_from_any_units else None,
        outdated_times=_if_so(outdated, state.name),
        unknown_times=unknown,
        uneven_frames=uneven[-1] if uneven else None,
    )


def _stages(runs: list[ScriptRun]) -> tuple[tuple[int, float], ...] | None:
    """Return the first step and the time step of each run, if they follow one another."""
    stages, end = [], 0
    for run in stepping(runs):
        if run.step is None or run.last_step is None or not isinstance(run.timestep, float):
            return None
        if run.step < end:
            return None
        stages.append((run.step, run.timestep))
        end = run.last_step
    return tuple(stages)


def _time_factor(state: "ScriptState", file: File) -> Fact[float] | Unknown | None:
    """Return what `dump_modify tfactor` has multiplied the file's times by."""
    factors = [dump.time_factor for dump in state.script.dumps.of(file.name)]
    values = {factor.value if factor else None for factor in factors}
    if len(values) > 1:
        cause = "is not named there, and the dumps differ in their tfactor"
        return Unknown(f"{state.name}: {file.name} {cause}. Give --timestep.")
    return _told(next(iter(values), None), state.name)


def _of_dynamics(state: "ScriptState", start: int) -> Stated:
    """``start`` is the first frame of the slice."""
    name, runs, fixes = state.name, state.runs, state.fixes
    styles = [fix[0] for fix in fixes]
    deforms = [fix for fix in fixes if fix[0].startswith("deform")]
    remaps = {kind for fix in deforms for word, kind in pairwise(fix) if word == "remap"}
    discs = [fix[0] for fix in fixes if fix[0].endswith("/sphere") and "disc" in fix]
    inner_steps = _if_so(any((run.style or "").startswith("respa") for run in runs), name)
    if runs and all(run.style for run in runs):
        inner_steps = inner_steps or Fact(False, name)
    position_doubts = _dumped_minimisations(runs, start)[:1]
    if "recenter" in styles:
        position_doubts.append("fix recenter hides any drift from the positions, so T lacks it too")
    return Stated(
        turns_discs=Fact(True, f"{name}: fix {discs[0]}") if discs else None,
        box_flows=_if_so(remaps & {"v", "none"}, name),
        lists_dynamics=_if_so(runs, name),
        inner_steps=inner_steps,
        slopes_are_velocities=_slopes_are_velocities(state),
        position_doubts=tuple(position_doubts),
        force_doubts=tuple(
            f"fix {style} turns atoms back with no force, so T is wrong next to its walls"
            for style in styles
            if style.startswith("wall/reflect")
        ),
        unusable_forces=_dissipative_forces(state),
    )


def _dumped_minimisations(runs: list[ScriptRun], start: int) -> list[str]:
    """The steps of a minimisation are no times, so its frames give no velocities."""
    return [
        f"{run.line.where}: this minimisation was dumped, and its frames have no temperature. "
        f"With --start or --stop, leave out those and the {REACH} next to them, "
        "whose velocities they spoil"
        for run in (runs[1:] if start > REACH else runs)
        if run.line.words[0] == "minimize" and run.dumps
    ]


def _slopes_are_velocities(state: "ScriptState") -> Fact[bool] | None:
    for style, *words in state.fixes:
        if style == "langevin" and any(a == "gjf" and b != "no" for a, b in pairwise(words)):
            return Fact(False, state.name)  # they are scaled by a factor that depends on friction
    if any(fix[0] == "rattle" for fix in state.fixes):
        warning = (
            "under fix rattle, LAMMPS's velocities are not quite the slopes of the paths, "
            "and its T may be up to 3% above this one. To get its own, dump vx vy vz"
        )
        return Fact(False, state.name, warning)
    is_verlet = state.runs and all(_VERLET_FIXES.fullmatch(fix[0]) for fix in state.fixes)
    return _if_so(is_verlet, state.name)


def _dissipative_forces(state: "ScriptState") -> Unknown | None:
    lines = state.script.lines[: state.runs[-1].place] if state.runs else state.script.lines
    for line in [line for line in lines if line.words[0] == "pair_style"][-1:]:
        for style in line.words[1:]:
            if style.startswith(DISSIPATIVE):
                cause = (
                    f"the forces of {style} are not those of a potential, and give no temperature"
                )
                return line.unknown(cause, "Dump vx vy vz.")
    return None


def _of_dumps(state: "ScriptState", file: File, first_name: str) -> Stated:
    script, name, dumps = state.script, state.name, state.script.dumps.of(file.name)
    end = state.runs_read[-1].place if state.runs_read else None
    filtered = [dump.filtered for dump in dumps if dump.filtered]
    factors = [dump.length_factor for dump in dumps if file.scaled_from_any_units]
    return Stated(
        doubts=tuple(f"{cause}, so results are for those that remain" for cause in filtered[:1]),
        sorted_rows=_if_so(dumps and all(dump.is_sorted for dump in dumps), name),
        unwrapped=_if_so(any(is_named(first_name, one) for one in script.dumps.unwrapped), name),
        columns=Fact(property_columns(script, file.name, end), name),
        length_factors=tuple(
            Fact(None if isinstance(one.value, Unknown) else one.value, one.where)
            for one in factors
            if one
        ),
        unreadable=next((dump.unreadable for dump in dumps if dump.unreadable), None),
    )
