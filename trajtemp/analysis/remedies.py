"""What else can give a temperature, when positions cannot give velocities."""

import os
import shlex
from collections.abc import Mapping
from contextlib import suppress
from importlib.util import find_spec
from itertools import islice
from typing import Any

from trajtemp.core.errors import InputError, NoVelocities
from trajtemp.formats.records import TEMPERATURE
from trajtemp.inputs.records import find_recorded
from trajtemp.options.common import FEWEST_FRAMES, InputOptions
from trajtemp.options.table import TableOptions
from trajtemp.physics.differences.stencils import REACH
from trajtemp.system.script.state import find_script
from trajtemp.system.trajectory import OpenTrajectory

# Options that a temperature from forces does not take, or takes in another sense
_LEFT_OUT = {"velocities_out", "rescale", "pressure", "max_error", "extra_dof", "dof_rule", "keep"}
_LEFT_OUT |= {"motion", "shells", "column"}


class WaysForward:
    """It is made before any frame is taken, as it looks at the first."""

    def __init__(self, request: InputOptions, trajectory: OpenTrajectory) -> None:
        self._request = request
        self._trajectory = trajectory
        self._has_forces = self._has_frames = False
        if trajectory.differentiates:
            self._has_forces = bool(trajectory.with_forces(1))
            ahead = islice(trajectory.ahead(), FEWEST_FRAMES + 2 * REACH)
            self._has_frames = sum(1 for _ in ahead) >= FEWEST_FRAMES

    def __enter__(self) -> None: ...

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if isinstance(error, NoVelocities):
            raise self.added_to(error) from None

    def added_to(self, error: NoVelocities) -> InputError:
        request, trajectory, ways = self._request, self._trajectory, []
        if not os.path.isfile(trajectory.file.path):
            ways = ["Its forces give T: add --configurational."] if self._has_forces else []
            return InputError("\n".join([str(error), *ways]))
        if self._has_frames and self._has_forces:
            command = _command(request, "--configurational")
            ways.append(f"Its forces give T at any spacing:\n  {command}")
        elif self._has_frames:
            ways.append(_rerun(request, trajectory))
        return InputError("\n".join([str(error), *ways, *_files_beside(request, trajectory)]))


def _files_beside(request: InputOptions, trajectory: OpenTrajectory) -> list[str]:
    from trajtemp.inputs.beside import log_beside, velocities_beside

    ways = []
    file, atoms = trajectory.file, trajectory.first.count
    recorded = find_recorded(TEMPERATURE, file, atoms=atoms, script_path=request.input)
    if recorded:
        logs = dict.fromkeys(filter(None, (recorded.name, log_beside(file))))
        ways.append(f"The engine's own temperatures are in {' and '.join(logs)}.")
    for path in velocities_beside(file):
        ways.append(f"{path} holds velocities:\n  trajtemp temp {shlex.quote(path)}")
    return ways


def _rerun(request: InputOptions, trajectory: OpenTrajectory) -> str:
    from trajtemp.engines.gromacs import rerun as gromacs
    from trajtemp.engines.lammps import rerun as lammps
    from trajtemp.engines.lammps import rerun_input
    from trajtemp.engines.rerun import find_program
    from trajtemp.inputs import for_rerun

    try:
        if path := request.input or for_rerun.lammps_input_beside(trajectory.file):
            script = find_script(trajectory, path, (), None).value
            if script.runs_read:
                rerun_input.force_commands(script.script, script.runs_read)
            engine, is_installed = "LAMMPS", bool(find_program(None, lammps.PROGRAMS))
        else:
            top = request.top if isinstance(request.top, str) else None
            path = for_rerun.engine_topology(trajectory.file, top, trajectory.first.count)
            if not path:
                return f"Forces give T at any spacing, but {for_rerun.WHAT_A_RERUN_NEEDS}."
            engine, is_installed = "OpenMM", bool(find_spec("openmm"))
            if for_rerun.engine_of(path) == "GROMACS":
                engine, is_installed = "GROMACS", bool(find_program(None, gromacs.PROGRAMS))
    except InputError as error:
        return f"Forces give T at any spacing, but --rerun cannot have them yet. {error}"
    once = "" if is_installed else ", once it is installed"
    return (
        f"Forces give T at any spacing, and {engine} can recompute them from {path}{once}:\n"
        f"  {_command(request, '--rerun')}"
    )


def _command(request: InputOptions, flag: str) -> str:
    """Return the command that was given, as a shell takes it, changed to use forces."""
    is_table = isinstance(request, TableOptions)
    style = request.name if is_table and request.name != "partial" else "temp"
    words = ["trajtemp", style]
    kept = (request if is_table else TableOptions).options().keys() - _LEFT_OUT
    for name, option in request.options().items():
        value = request.given.get(name)
        if name == "trajectory":
            words += _each(value)
        elif not option.flags or value is None or value is False or name not in kept:
            continue
        elif not option.metavar:
            words.append(option.flag)
        elif option.repeatable:
            for one in _each(value):
                words += [option.flag, *(one.split() if option.words else [one])]
        else:
            text = (" " if option.words else ",").join(_each(value))
            words += [option.flag, *(text.split() if option.words else [text])]
    return shlex.join([*words, flag] if is_table else [*words, flag, "--average"])


def _each(value: Any) -> list[str]:
    if isinstance(value, Mapping):
        return [f"{key}={item}" for key, item in value.items()]
    with suppress(TypeError):
        if not isinstance(value, str):
            return [str(item) for item in value]
    return [str(value)]
