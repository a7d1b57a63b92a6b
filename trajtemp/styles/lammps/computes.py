"""Choosing among a script's computes, and giving a measurement the parts of one."""

from collections.abc import Callable
from dataclasses import replace

from trajtemp.core.errors import InputError, known, listing, suggest
from trajtemp.engines.lammps.script.model import Compute
from trajtemp.physics.measurement import Measurement
from trajtemp.styles.base import Space
from trajtemp.styles.computes import Computes
from trajtemp.styles.lammps.regions import wrong_words
from trajtemp.styles.standard import STYLES

_BY_LAMMPS_NAME = {style.lammps_name: style for style in STYLES.values()}
CHUNK_STYLES = ("temp/chunk", "ave/chunk")
MOTION_STYLES = ("temp/sphere", "temp/asphere", "temp/cs", "temp/drude")


def compute_measurement(compute: Compute, plain: Measurement, space: Space) -> Measurement:
    """Return the ``plain`` measurement, with the parts that a compute's style gives it."""
    compute.line.certain()
    if compute.style not in _BY_LAMMPS_NAME:
        raise compute.line.unknown(
            f"{compute.style} is not supported",
            f"There are {listing([*_BY_LAMMPS_NAME, 'temp/chunk', *MOTION_STYLES], 16)}.",
        )
    style = _BY_LAMMPS_NAME[compute.style]
    try:
        return style.from_lammps(compute, replace(plain, style=style.name), space)
    except ValueError as error:
        raise wrong_words(compute.line, error) from None


def chosen_computes(
    request: Computes, computes: dict[str, Compute], space: Space, why_not: Callable[[Compute], str]
) -> dict[str, Compute]:
    """Return those picked by id, or else the typed computes, or else all of the script's,
    or else its first temperature in chunks, or else the one in its thermo output.

    A compute of another motion that was not named is left out if there is a reason ``why_not``.
    """
    fixes = {name[2:]: one for name, one in computes.items() if one.style == "ave/chunk"}
    listed = {name: one for name, one in computes.items() if one.style != "ave/chunk"}
    listed |= {f"f_{name}" if name in listed else name: one for name, one in fixes.items()}
    computes, every = listed, computes | listed
    for name in request.id:
        if name not in every:
            raise InputError(
                f"{request.input or '-c'} has no temperature compute {name}; "
                f"it has {listing(computes, 30)}.{suggest(name, computes)}"
            )
    if request.id:
        return {name: every[name] for name in request.id}
    if typed := {name: one for name, one in computes.items() if one.line.from_command_line}:
        return typed
    supported, in_chunks = {}, {}
    for name, one in computes.items():
        if one.style in _BY_LAMMPS_NAME:
            supported[name] = one
        elif one.style in CHUNK_STYLES:
            if one.style == "temp/chunk" or "temp" in one.words or one.kinetic_factor:
                in_chunks[name] = one
        elif one.of_fix and not one.in_thermo:
            continue
        elif one.style not in MOTION_STYLES:
            space.warn(f"{one.line.where}: {name} is left out, as {one.style} is not supported")
        elif reason := why_not(one):
            space.warn(f"{one.line.where}: {name} is left out, as it is a {one.style}: {reason}")
        else:
            supported[name] = one
    own = {name: one for name, one in supported.items() if not one.of_fix}
    own.pop("thermo_temp", None)
    if not own and in_chunks:
        name = next((name for name, one in in_chunks.items() if not one.deleted), [*in_chunks][-1])
        own[name] = in_chunks.pop(name)
    if in_chunks:
        space.warn(f"the temperatures in chunks are left out ({listing(in_chunks)}); use --id")
    if own:
        return own
    printed = {name: one for name, one in supported.items() if known(one.in_thermo)}
    return printed or {"thermo_temp": computes["thermo_temp"]}
