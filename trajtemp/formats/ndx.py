"""GROMACS's index files: named lists of atoms, which count from 1."""

import re

import numpy as np

from trajtemp.core.arrays import Ints
from trajtemp.core.errors import InputError
from trajtemp.core.stream import Stream


def read_index(path: str) -> list[tuple[str, Ints]]:
    """Return the groups in order. Several may have one name."""
    with Stream(path) as stream:
        text = re.sub(r";.*", "", stream.read().decode(errors="replace"))
    before, *parts = re.split(r"(?m)^[ \t]*\[(.*)\]", text)
    if before.strip() or not parts:
        raise InputError(f"{path}: it does not start with a [ name ]. --index takes an .ndx file.")
    groups: list[tuple[str, Ints]] = []
    for name, body in zip(parts[::2], parts[1::2], strict=True):
        words = body.split()
        if wrong := next((word for word in words if not word.isdecimal() or len(word) > 18), None):
            raise InputError(
                f"{path}, group {name.strip()}: '{wrong[:20]}' is no atom's number. Mend the file."
            )
        groups.append((name.strip(), np.unique(np.array(words, dtype=np.int64))))
    return groups
