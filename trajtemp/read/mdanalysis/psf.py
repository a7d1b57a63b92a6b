"""PSF files, whose masses MDAnalysis cuts down to four columns if their header says EXT."""

import io
import re
from contextlib import suppress

import numpy as np

from trajtemp.arrays import Floats
from trajtemp.errors import InputError
from trajtemp.read.libraries import mdanalysis
from trajtemp.read.stream import Stream

_COUNT = re.compile(r"\s*(\d+)\s+!NATOM")
_DECIMAL = re.compile(r"[-+]?\d*\.\d*([eE][-+]?\d+)?")


def parser_of(path: str) -> object:
    """Return MDAnalysis's parser, for a copy of the text that it splits at blanks."""
    lines, atoms = _lines(path)
    lines[0] = "PSF NAMD"
    lines[atoms] = [" ".join(_fields(line)) for line in lines[atoms]]
    return mdanalysis("topology.PSFParser").PSFParser(io.StringIO("\n".join([*lines, ""])))


def mended_masses(path: str, masses: Floats) -> Floats:
    """Return the file's masses, if those of a caller's Universe are what MDAnalysis made of it."""
    with suppress(InputError, ValueError, IndexError):
        lines, atoms = _lines(path)
        if np.array_equal([float(line[66:70]) for line in lines[atoms]], masses):
            return np.array([float(_fields(line)[7]) for line in lines[atoms]])
    return masses


def _lines(path: str) -> tuple[list[str], slice]:
    """Return all the lines, and which are those of the atoms."""
    with Stream(path) as stream:
        lines = stream.read().decode(errors="replace").splitlines()
    for number, line in enumerate(lines, 1):
        if count := _COUNT.match(line):
            return lines, slice(number, number + int(count[1]))
    raise InputError(f"{path}: it has no !NATOM section. Check that this PSF is whole.")


def _fields(line: str) -> list[str]:
    """Return an atom's number, segment, residue's number and name, name, type, charge and mass."""
    words = line.split()
    if len(words) > 5 and _DECIMAL.fullmatch(words[5]):  # the segment has no name
        words.insert(1, "SYSTEM")
    return words[:8]
