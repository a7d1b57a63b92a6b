"""What else can give a temperature, when positions cannot give velocities."""

import os
import shlex
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

from trajtemp.core.errors import InputError, NoVelocities
from trajtemp.engines.base import Role
from trajtemp.formats.records import TEMPERATURE
from trajtemp.inputs.find import Inputs
from trajtemp.options.common import FEWEST_FRAMES, InputOptions
from trajtemp.options.table import TableOptions
from trajtemp.physics.differences.stencils import REACH
from trajtemp.system.trajectory import OpenTrajectory

# Options that a temperature from forces does not take, or takes in another sense
_LEFT_OUT = {"velocities_out", "rescale", "pressure", "max_error", "extra_dof", "dof_rule", "keep"}
_LEFT_OUT |= {"motion", "shells", "column"}


class Remedies:
    """It is made before any frame is taken, as it looks at the first."""

    def __init__(self, request: InputOptions, inputs: Inputs, trajectory: OpenTrajectory) -> None:
        self._inputs = inputs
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
            ways.append(_rerun(request, self._inputs, trajectory))
        return InputError("\n".join([str(error), *ways, *_files_beside(self._inputs, trajectory)]))


def _files_beside(inputs: Inputs, trajectory: OpenTrajectory) -> list[str]:
    ways = []
    if recorded := inputs.recorded(TEMPERATURE, trajectory.first.count):
        logs = dict.fromkeys([recorded.name, *(log.path for log in inputs.files(Role.LOG))])
        ways.append(f"The engine's own temperatures are in {' and '.join(logs)}.")
    for path in inputs.with_velocities():
        ways.append(f"{path} holds velocities:\n  trajtemp temp {shlex.quote(path)}")
    return ways


def _rerun(request: InputOptions, inputs: Inputs, trajectory: OpenTrajectory) -> str:
    from trajtemp.engines.rerun import WHAT_A_RERUN_NEEDS

    try:
        if path := inputs.script_for_rerun():
            from trajtemp.system.script.for_rerun import engine_to_rerun

            engine = engine_to_rerun(trajectory, path)
        elif found := inputs.topology_for_rerun(inputs.top, trajectory.first.count):
            engine, path = found
        else:
            return f"Forces give T at any spacing, but {WHAT_A_RERUN_NEEDS}."
    except InputError as error:
        return f"Forces give T at any spacing, but --rerun cannot have them yet. {error}"
    once = "" if engine.is_installed() else ", once it is installed"
    return (
        f"Forces give T at any spacing, and {engine.name} can recompute them from {path}{once}:\n"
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
