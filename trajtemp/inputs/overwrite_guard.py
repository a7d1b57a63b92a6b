"""Telling the files of a simulation, which no output may replace, from older outputs."""

import os
import re

from trajtemp.core.errors import InputError
from trajtemp.core.stream import Stream, suffix, without_compression
from trajtemp.inputs.opening import format_of

_OUR_OUTPUT = re.compile(
    rb"(frame|block|compute|group|bin|count),[a-z_,]+\r?\n"
    rb"|# Written by trajtemp |PAR1|\x89PNG|%PDF|<\?xml[^>]*>\s*<!DOCTYPE svg"
)
# LAMMPS writes the bounds of a box with an exponent, and --velocities-out in the fewest digits.
_OUR_DUMP = re.compile(rb"ITEM: UNITS\n.{0,200}?ITEM: BOX BOUNDS[ a-z]*\n(?!\S+\d{16}e)", re.DOTALL)
_KINDS_BY_CONTENT = {
    rb"\A---\s+creator: LAMMPS|\A\s*\d+[ \t\r]*\n.*\n\s*\w+( +-?\d+\.\d\S*){3}": "a trajectory",
    rb"(?m)^(ATOM  |HETATM).{24}[ \d-]{4}\.|\APSF\b|^%FLAG |^\[ *\w+ *\]|<System ": "a topology",
    rb"\ALAMMPS \(|(?m:^Loop time of )|:-\) GROMACS": "an engine's log",
    rb"(?m)^\s*(units|atom_style|read_data|read_restart|pair_style)[ \t]+\S|\A#!": "a script",
}
_KINDS_BY_SUFFIX = {
    "dump lammpstrj xyz extxyz gro trj mdcrd crdbox rst7 inpcrd": "a trajectory",
    "psf pdb prmtop parm7 top itp cif ndx mol2 crd mol": "a topology",
    "in lmp lammps inc mod mdp namd inp py sh": "a script",
    "ener": "an engine's log",
}


def simulation_file(path: str) -> str | None:
    """Say what a file is, unless it is an older table or plot, or text of no known kind."""
    try:
        with Stream(path) as stream:
            head = stream.peek()
    except InputError:
        return "a file that cannot be read"
    if _OUR_OUTPUT.match(head):
        return None
    if isinstance(format := format_of(path, head), type):
        return "a data file" if format.is_topology else "a trajectory"
    if b"\0" in head:
        return "a binary file that is no table or plot"
    for pattern, kind in _KINDS_BY_CONTENT.items():
        if re.search(pattern, head):
            return kind
    name = os.path.basename(without_compression(path))
    if name in ("HISTORY", "CONFIG", "REVCON"):
        return "a trajectory"
    if name in ("INCAR", "POSCAR", "CONTCAR", "POTCAR", "RESTART"):
        return "an engine's input"
    if name.startswith("in.") and suffix(name) not in ("csv", "txt"):
        return "a script"
    return next(
        (kind for names, kind in _KINDS_BY_SUFFIX.items() if suffix(name) in names.split()), None
    )


def is_our_dump(head: bytes) -> bool:
    return bool(_OUR_DUMP.match(head))


def simulation_file_but_our_dump(path: str) -> str | None:
    kind = simulation_file(path)
    if kind == "a trajectory":
        with Stream(path) as stream:
            if is_our_dump(stream.peek()):
                return None
    return kind
