"""`compute`: the styles in LAMMPS's own words."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from trajtemp.core.errors import InputError, UsageError, known, listing, suggest
from trajtemp.options import parse
from trajtemp.options.common import OWN, Texts
from trajtemp.options.option import Option, positional
from trajtemp.options.table import TableOptions
from trajtemp.styles.base import Lattice, Space, lattice_option
from trajtemp.styles.standard import STYLES

if TYPE_CHECKING:
    from trajtemp.engines.lammps.script.model import Compute
    from trajtemp.physics.measurement import Measurement

_BY_LAMMPS_NAME = {style.lammps_name: style for style in STYLES.values()}
CHUNK_STYLES = ("temp/chunk", "ave/chunk")
MOTION_STYLES = ("temp/sphere", "temp/asphere", "temp/cs", "temp/drude")


class Computes(TableOptions):
    """Any style in LAMMPS's words, typed or from a script or log.

    Several computes run in one pass. -o "{id}.csv" writes a file for each.
    """

    name = "compute"
    examples = (
        'compute traj.dump -c "compute t all temp/profile 1 1 1 x 10 out bin"',
        "compute traj.dump --input in.flow --id thermal",
    )

    command: Option[Texts, tuple[str, ...]] = positional(
        Option(
            OWN,
            "-c --command LINE",
            "A compute, compute_modify, fix, region, group or lattice command. Repeatable.",
            parse.numeric_texts,
            default=(),
            repeatable=True,
        ),
        default=None,
        kw_only=False,
    )
    id: Option[Texts, list[str]] = Option(
        OWN,
        "--id ID",
        "Run only this compute, or fix ave/chunk. Repeatable.",
        lambda _, value: parse.words(value),
        default=(),
        repeatable=True,
    )
    lattice: Lattice = lattice_option()

    def check(self) -> None:
        super().check()
        if not self.command and not self.input:
            raise UsageError(
                "`compute` needs -c 'compute ID all temp/com', or a script or log as --input."
            )

    def chosen(
        self, computes: "dict[str, Compute]", space: Space, why_not: "Callable[[Compute], str]"
    ) -> "dict[str, Compute]":
        """Return those picked by id, or else the typed computes, or else all of the script's,
        or else its first temperature in chunks, or else the one in its thermo output.

        A compute of another motion that was not named is left out if there is a reason ``why_not``.
        """
        fixes = {name[2:]: one for name, one in computes.items() if one.style == "ave/chunk"}
        listed = {name: one for name, one in computes.items() if one.style != "ave/chunk"}
        listed |= {f"f_{name}" if name in listed else name: one for name, one in fixes.items()}
        computes, every = listed, computes | listed
        for name in self.id:
            if name not in every:
                raise InputError(
                    f"{self.input or '-c'} has no temperature compute {name}; "
                    f"it has {listing(computes, 30)}.{suggest(name, computes)}"
                )
        if self.id:
            return {name: every[name] for name in self.id}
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
                space.warn(
                    f"{one.line.where}: {name} is left out, as it is a {one.style}: {reason}"
                )
            else:
                supported[name] = one
        own = {name: one for name, one in supported.items() if not one.of_fix}
        own.pop("thermo_temp", None)
        if not own and in_chunks:
            name = next(
                (name for name, one in in_chunks.items() if not one.deleted), [*in_chunks][-1]
            )
            own[name] = in_chunks.pop(name)
        if in_chunks:
            space.warn(f"the temperatures in chunks are left out ({listing(in_chunks)}); use --id")
        if own:
            return own
        printed = {name: one for name, one in supported.items() if known(one.in_thermo)}
        return printed or {"thermo_temp": computes["thermo_temp"]}


def compute_measurement(compute: "Compute", plain: "Measurement", space: Space) -> "Measurement":
    """Return the ``plain`` measurement, with the parts that a compute's style gives it."""
    from trajtemp.styles.lammps.regions import wrong_words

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
