"""PSF files, of whose masses MDAnalysis reads only four columns if the header says EXT."""

import re
from contextlib import suppress

from trajtemp.core.arrays import Floats
from trajtemp.core.errors import InputError
from trajtemp.core.stream import Stream

_COUNT = re.compile(rb"(?m)^\s*\d+\s+!NATOM.*\n")
_DECIMAL = rb"[-+]?\d*\.\d*(?:[eE][-+]?\d+)?"
_CHARGE_AND_MASS = re.compile(rb"\s%b\s+(%b)(?!\S)" % (_DECIMAL, _DECIMAL))
_MISREAD = slice(66, 70)


def mended_masses(path: str, masses: Floats) -> Floats:
    """Put the file's masses in place of those that are just what these columns hold."""
    mended = masses.copy()
    for atom, line in enumerate(_extended_atom_lines(path, len(masses))):
        with suppress(ValueError):
            if float(line[_MISREAD]) == masses[atom] and (found := _CHARGE_AND_MASS.search(line)):
                mended[atom] = float(found[1])
    return mended


def _extended_atom_lines(path: str, atoms: int) -> list[bytes]:
    """Return none for another kind of file, or one that has gone since a caller read it."""
    with suppress(InputError), Stream(path) as stream:
        is_extended = re.match(rb"PSF.*\bEXT\b", stream.peek(200))
        if is_extended and (count := _COUNT.search(text := stream.read())):
            return text[count.end() :].split(b"\n", atoms)[:atoms]
    return []
