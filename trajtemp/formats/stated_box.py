"""The box in a structure file, which helps to tell whose it is."""

from contextlib import suppress

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.box import edges_from_cosines
from trajtemp.core.errors import InputError
from trajtemp.core.stream import Stream, suffix
from trajtemp.formats.libraries import reading


def stated_lengths(path: str) -> Floats | None:
    """Return lx, ly, lz in Å from a PDB or GRO file, or None if it gives none."""
    read = {"pdb": _of_pdb, "gro": _of_gro}.get(suffix(path))
    with suppress(InputError), reading(path), Stream(path) as stream:
        lengths = read(stream) if read else None
        if lengths is not None and (lengths > 1).all():  # a cube of 1 Å stands for no box
            return lengths
    return None


def _of_pdb(stream: Stream) -> Floats | None:
    for line in stream.lines():
        if line.startswith(b"CRYST1"):
            lengths = np.array([float(line[at : at + 9]) for at in (6, 15, 24)])
            angles = np.array([float(line[at : at + 7]) for at in (33, 40, 47)])
            return np.diagonal(edges_from_cosines(lengths, np.cos(np.radians(angles))))
        if line.startswith((b"ATOM", b"HETATM")):
            break
    return None


def _of_gro(stream: Stream) -> Floats:
    *_, last = (line for line in stream.lines() if line.strip())
    return np.array([10 * float(word) for word in last.split()[:3]])
