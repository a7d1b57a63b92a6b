"""The shared options, by the section of the help that they stand in."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import click

from trajtemp.cli.base import Option

F = TypeVar("F", bound=Callable[..., Any])
Decorator = Callable[[Any], Any]

_UNITS = ("lj", "real", "metal", "si", "cgs", "electron", "micro", "nano")
_PATH = click.Path(readable=False)


def option(spelling: str, text: str, kind: Any = str, **more: Any) -> Decorator:
    """Declare an option as its help shows it, like "-j --jobs N". With no value, it is a flag."""
    flags = [word for word in spelling.split() if word.startswith("-")]
    value = " ".join(word for word in spelling.split() if not word.startswith("-"))
    kind = click.Choice(kind) if isinstance(kind, tuple) else kind
    shape = {"metavar": value, "type": kind} if value else {"is_flag": True}
    name = [more.pop("name")] if "name" in more else []
    return click.option(*flags, *name, cls=Option, help=text, **shape, **more)


_system = partial(option, section="System")
SYSTEM = [
    _system("--top FILE", "Data file, TPR, PSF, prmtop, PDB...  [default: one beside it]", _PATH),
    _system("--input FILE", "LAMMPS script or log, for units, masses, groups and fixes.", _PATH),
    _system("--mass MASSES", "By type, as 1=39.9,2=83.8, or one for all.", multiple=True),
    _system("--guess-masses", "Take masses from atom names or an element column."),
    _system("--units STYLE", f"LAMMPS unit style: {', '.join(_UNITS)}.", _UNITS),
    _system("--dim 2|3", "Dimension of the run.", int),
    _system("--origin X Y Z", "Lower corner of the box, for DCD and XTC.", float, nargs=3),
    _system("--timestep TIME", "Length of one MD step, in the run's units.", float),
    _system("--frame-interval TIME", "Time between frames, in the run's units.", float),
    _system("--velocities FILE", "A second trajectory that holds the velocities.", _PATH),
    _system("--max-error PART", "Error in T to accept from positions.  [default: 0.02]", float),
    _system("--reader NAME", "mdanalysis sends a dump through that.", ("auto", "mdanalysis")),
]

_atoms = partial(option, section="Atoms")
SELECT = [_atoms("--select SELECTION", "Atoms to count, in MDAnalysis's language.")]
GROUPS = [
    _atoms("--group NAME=SELECTION", "A group with rows of its own. Repeatable.", multiple=True),
    _atoms(
        "--by WHAT",
        "A group for each type, element, resname or molecule.",
        ("type", "element", "resname", "molecule"),
    ),
]

_frames = partial(option, section="Frames")
FRAMES = [
    _frames("--start N", "First frame, from 0; negative counts from the end.", int),
    _frames("--stop N", "Frame to stop before.", int),
    _frames("--step N", "Take every Nth frame.", int),
    _frames("--strict", "Make a cut-off frame an error."),
]

_dof = partial(option, section="Degrees of freedom")
CONSTRAINTS = [
    _dof(
        "--constraints KINDS",
        "auto (find them; the default unless some are stated), none, water, h-bonds or all-bonds. "
        "Combine as water,h-bonds.",
        multiple=True,
    ),
    _dof("--shake WORDS", "The selectors of fix shake: 'b 1 a 1'."),
    _dof("--rigid SELECTION", "Each molecule here is a rigid body. Repeatable.", multiple=True),
    _dof("--rigid-body SELECTION", "All of this is one rigid body. Repeatable.", multiple=True),
    _dof("--fix-dof N", "Degrees of freedom that constraints remove, as a count.", float),
    _dof("--extra-dof N", "Those that conservation laws remove: LAMMPS's extra/dof.", float),
]
RULE = [
    _dof(
        "--dof-rule RULE",
        "lammps (default for LAMMPS runs), lammps-2021, or exact (default for others).",
        ("lammps", "lammps-2021", "exact"),
    )
]

_output = partial(option, section="Output")
OUTPUT = [
    _output("-o --output FILE", "Write to a .csv or .parquet file.", _PATH),
    _output("--format FORMAT", "csv or parquet, whatever the name.", ("csv", "parquet")),
    _output("--average", "Average over the frames, with an error bar."),
    _output("--blocks N", "Give N successive averages.", int),
    _output("--plot FILE", "Draw the result as .png, .svg or .pdf.", _PATH),
    _output("--pressure", "Add the kinetic part of the pressure tensor."),
    _output("--velocities-out FILE", "Write the thermal velocities as a LAMMPS dump.", _PATH),
    _output("--rescale T", "Scale those to this temperature, and put the bias back.", float),
]
JSON = [_output("--json", "Print JSON, for scripts.", name="as_json")]

_running = partial(option, section="Running")
RUNNING = [
    _running("-q --quiet", "Print only warnings on standard error."),
    _running("-j --jobs N", "Threads.  [default: the cores available]", int),
    _running("--scheduler ADDRESS", "Spread the work over this Dask cluster."),
    _running("--debug", "Show a traceback with an error."),
]

LATTICE = option("--lattice A|AX,AY,AZ", "Lengths and velocities are in these spacings.")
_TRAJECTORY = click.argument("trajectory", nargs=-1, required=True, type=_PATH)


def shared(*sections: list[Decorator]) -> Callable[[F], F]:
    """Give a command its trajectory, and these sections of options."""

    def decorate(function: F) -> F:
        for decorator in reversed([_TRAJECTORY, *(one for section in sections for one in section)]):
            function = decorator(function)
        return function

    return decorate


table_options = shared(SYSTEM, SELECT, GROUPS, FRAMES, CONSTRAINTS, RULE, OUTPUT, RUNNING)
