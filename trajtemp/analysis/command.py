"""The command that a user gave, as a shell takes it, with what it lacked."""

import os
import shlex
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from trajtemp.core.errors import InputError
from trajtemp.options.common import InputOptions
from trajtemp.options.table import TableOptions
from trajtemp.system.system import System

_MOST_TYPES = 6  # whose masses are asked for one by one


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
