"""The shared options, by the section of the help that they stand in."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import click

from trajtemp.cli.base import Option

F = TypeVar("F", bound=Callable[..., Any])
Decorator = Callable[[Any], Any]

own = partial(click.option, cls=Option)
_FILE: dict[str, Any] = {"type": click.Path(), "metavar": "FILE"}
_UNITS = ("lj", "real", "metal", "si", "cgs", "electron", "micro", "nano")


def _section(title: str, *options: tuple[str, str, dict[str, Any]]) -> list[Decorator]:
    return [own(*flags.split(), help=text, section=title, **more) for flags, text, more in options]


def _value(metavar: str, kind: Any = str, **more: Any) -> dict[str, Any]:
    return {
        "metavar": metavar,
        "type": click.Choice(kind) if isinstance(kind, tuple) else kind,
        **more,
    }


_FLAG = {"is_flag": True}

# fmt: off
SYSTEM = _section(
    "System",
    ("--top", "Topology: LAMMPS data, TPR, PSF, prmtop, PDB... By default the one beside the trajectory.", _FILE),
    ("--input", "LAMMPS script or log to take units, masses, groups and constraints from.", _FILE),
    ("--mass", "Masses by type, as 1=39.9,2=83.8, or one for all.", _value("MASSES", multiple=True)),
    ("--guess-masses", "Take masses from atom names or an element column.", _FLAG),
    ("--units", f"LAMMPS unit style: {', '.join(_UNITS)}.", _value("STYLE", _UNITS)),
    ("--dim", "Dimension of the run.", _value("2|3", int)),
    ("--origin", "Lower corner of the box, for DCD and XTC.", _value("X Y Z", float, nargs=3)),
    ("--timestep", "Length of one MD step, in the run's units.", _value("TIME", float)),
    ("--frame-interval", "Time between frames, in the run's units.", _value("TIME", float)),
    ("--velocities", "A second trajectory that holds the velocities.", _FILE),
    ("--max-error", "Largest relative error in T to accept from positions.  [default: 0.02]", _value("PART", float)),
    ("--reader", "mdanalysis sends a dump through MDAnalysis.", _value("NAME", ("auto", "mdanalysis"))),
)
SELECT = _section(
    "Atoms",
    ("--select", "Atoms to count, in MDAnalysis's language: 'type 1 2'.", _value("SELECTION")),
)
GROUPS = _section(
    "Atoms",
    ("--group", "A named group, with rows of its own. Repeatable.", _value("NAME=SELECTION", multiple=True)),
    ("--by", "A group for each type, element, resname or molecule.",
     _value("WHAT", ("type", "element", "resname", "molecule"))),
)
FRAMES = _section(
    "Frames",
    ("--start", "First frame, from 0; negative counts from the end.", _value("N", int)),
    ("--stop", "Frame to stop before.", _value("N", int)),
    ("--step", "Take every Nth frame.", _value("N", int)),
    ("--strict", "Make a cut-off frame an error.", _FLAG),
)
CONSTRAINTS = _section(
    "Degrees of freedom",
    ("--constraints", "auto (find them; the default unless some are stated), none, water, h-bonds or all-bonds. "
     "Combine as water,h-bonds.", _value("KINDS", multiple=True)),
    ("--shake", "The selectors of fix shake: 'b 1 a 1'.", _value("WORDS")),
    ("--rigid", "Each molecule here is a rigid body. Repeatable.", _value("SELECTION", multiple=True)),
    ("--rigid-body", "All of this is one rigid body. Repeatable.", _value("SELECTION", multiple=True)),
    ("--fix-dof", "Degrees of freedom that constraints remove, as a count.", _value("N", float)),
    ("--extra-dof", "Those that conservation laws remove: LAMMPS's extra/dof.", _value("N", float)),
)
RULE = _section(
    "Degrees of freedom",
    ("--dof-rule", "lammps (default for LAMMPS runs), lammps-2021, or exact (default for others).",
     _value("RULE", ("lammps", "lammps-2021", "exact"))),
)
OUTPUT = _section(
    "Output",
    ("-o --output", "Write to a .csv or .parquet file.", _FILE),
    ("--format", "csv or parquet, whatever the name.", _value("FORMAT", ("csv", "parquet"))),
    ("--average", "Average over the frames, with an error bar.", _FLAG),
    ("--blocks", "Give N successive averages.", _value("N", int)),
    ("--plot", "Draw the result as .png, .svg or .pdf.", _FILE),
    ("--pressure", "Add the kinetic part of the pressure tensor.", _FLAG),
    ("--velocities-out", "Write the thermal velocities as a LAMMPS dump.", _FILE),
    ("--rescale", "Scale those to this temperature, and put the bias back.", _value("T", float)),
)
JSON = _section("Output", ("--json as_json", "Print JSON, for scripts.", _FLAG))
RUNNING = _section(
    "Running",
    ("-q --quiet", "Print only warnings on standard error.", _FLAG),
    ("-j --jobs", "Threads.  [default: the cores available]", _value("N", int)),
    ("--scheduler", "Spread the work over this Dask cluster.", _value("ADDRESS")),
    ("--debug", "Show a traceback with an error.", _FLAG),
)
# fmt: on

LATTICE = own(
    "--lattice", metavar="A|AX,AY,AZ", help="Lengths and velocities are in these spacings."
)
_TRAJECTORY = click.argument(
    "trajectory", nargs=-1, required=True, type=click.Path(allow_dash=True, readable=False)
)


def shared(*sections: list[Decorator]) -> Callable[[F], F]:
    """Give a command its trajectory, and these sections of options."""

    def decorate(function: F) -> F:
        for decorator in reversed([_TRAJECTORY, *(one for section in sections for one in section)]):
            function = decorator(function)
        return function

    return decorate


table_options = shared(SYSTEM, SELECT, GROUPS, FRAMES, CONSTRAINTS, RULE, OUTPUT, RUNNING)
