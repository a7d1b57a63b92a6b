"""How a refusal ends: with the user's command completed, or with another way to a temperature."""

import os
import shlex
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

from trajtemp.core.errors import InputError, NoVelocities, mending_options
from trajtemp.engines.base import Role
from trajtemp.formats.records import TEMPERATURE
from trajtemp.inputs.find import Inputs
from trajtemp.options.common import FEWEST_FRAMES, InputOptions
from trajtemp.options.table import TableOptions
from trajtemp.physics.differences.stencils import REACH
from trajtemp.system.system import System
from trajtemp.system.trajectory import OpenTrajectory

# Options that a temperature from forces does not take, or takes in another sense
_LEFT_OUT = {"velocities_out", "rescale", "pressure", "max_error", "extra_dof", "dof_rule", "keep"}
_LEFT_OUT |= {"motion", "shells", "column"}
_TIMES = ("timestep", "frame_interval")  # which forces do not need
_MOST_TYPES = 6  # whose masses are asked for one by one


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
        if not isinstance(error, InputError):
            return
        added = mending_options(error)
        lines = self.other_ways(added) if isinstance(error, NoVelocities) else []
        is_mended = not isinstance(error, NoVelocities) or added.keys() & set(_TIMES)
        if added and is_mended and can_be_typed(self._request):
            lines += ["Or complete the command:"] if lines else []
            lines.append(f"  {command(self._request, added)}")
        if lines or isinstance(error, NoVelocities):
            raise InputError("\n".join([str(error), *lines])) from None

    def other_ways(self, added: Mapping[str, object]) -> list[str]:
        """Say what else gives a temperature, when positions cannot give velocities."""
        request, trajectory = self._request, self._trajectory
        if not os.path.isfile(trajectory.file.path):
            return ["Its forces give T: add --configurational."] if self._has_forces else []
        ways = []
        if self._has_frames and self._has_forces:
            with_forces = _with_forces(request, "configurational", added)
            ways.append(f"Its forces give T at any spacing:\n  {with_forces}")
        elif self._has_frames:
            ways.append(_rerun(request, self._inputs, trajectory, added))
        ways += _files_beside(self._inputs, trajectory)
        return sorted(ways, key=lambda way: "\n" in way)  # so that a command comes last


def _files_beside(inputs: Inputs, trajectory: OpenTrajectory) -> list[str]:
    ways = []
    if recorded := inputs.recorded(TEMPERATURE, trajectory.first.count):
        logs = dict.fromkeys([recorded.name, *(log.path for log in inputs.files(Role.LOG))])
        ways.append(f"The engine's own temperatures are in {' and '.join(logs)}.")
    for path in inputs.with_velocities():
        ways.append(f"{path} holds velocities:\n  trajtemp temp {shlex.quote(path)}")
    return ways


def _rerun(
    request: InputOptions, inputs: Inputs, trajectory: OpenTrajectory, added: Mapping[str, object]
) -> str:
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
        f"  {_with_forces(request, 'rerun', added)}"
    )


def _with_forces(request: InputOptions, flag: str, added: Mapping[str, object]) -> str:
    """Return the command that was given, changed to use forces."""
    is_table = isinstance(request, TableOptions)
    name = request.name if is_table and request.name != "partial" else "temp"
    kept = (request if is_table else TableOptions).options().keys() - _LEFT_OUT
    needed = {key: value for key, value in added.items() if key not in _TIMES}
    options = needed | {flag: True} | ({} if is_table else {"average": True})
    return command(request, options, name=name, kept=kept)


def command(
    request: InputOptions,
    added: Mapping[str, Any],
    *,
    name: str | None = None,
    kept: Collection[str] | None = None,
) -> str:
    """``name`` takes the place of the command's own, and ``kept`` limits its options."""
    given = {key: value for key, value in request.given.items() if kept is None or key in kept}
    values = {key: value for key, value in given.items() if key not in added} | dict(added)
    words = ["trajtemp", name or request.name, *_each(values["trajectory"])]
    options = TableOptions.options() | request.options()
    for key, value in values.items():
        option = options[key]
        if not option.flags or value is None or value is False:
            continue
        if not option.metavar:
            words.append(option.flag)
        elif option.repeatable:
            for one in _each(value):
                words += [option.flag, *(one.split() if option.words else [one])]
        else:
            text = (" " if option.words else ",").join(_each(value))
            words += [option.flag, *(text.split() if option.words else [text])]
    return shlex.join(words)


def can_be_typed(request: InputOptions) -> bool:
    """Say whether it names files, and no Python objects."""
    given = request.trajectory
    names = given if isinstance(given, list | tuple) else [given]
    return all(isinstance(name, str | os.PathLike) for name in names) and not request.masses_by_atom


def _each(value: Any) -> list[str]:
    if isinstance(value, Mapping):
        return [f"{key}={item}" for key, item in value.items()]
    with suppress(TypeError):
        if not isinstance(value, str):
            return [str(item) for item in value]
    return [str(value)]


def options_for(missing: Mapping[str, InputError], system: System) -> dict[str, dict[str, str]]:
    """Return the option that states each missing fact, if its error says that one would do.

    Capitals stand for what only the user knows.
    """
    types = system.frame.types.present() if system.frame.types else []
    masses = {"mass": ",".join(f"{name}=MASS" for name in types) if len(types) > 1 else "MASS"}
    ways = {
        "topology": {"top": "FILE"},
        "units": {"units": "STYLE"},
        "masses": masses if len(types) <= _MOST_TYPES else {"top": "FILE"},
        "dimension": {"dim": "2"},
        "constraints": {"constraints": "KIND"},
        "time": {"frame_interval" if system.first.step is None else "timestep": "TIME"},
    }
    flags = {name: option.flag for name, option in InputOptions.options().items() if option.flags}
    return {
        fact: way
        for fact, way in ways.items()
        if fact in missing and all(flags[name] in str(missing[fact]) for name in way)
    }
