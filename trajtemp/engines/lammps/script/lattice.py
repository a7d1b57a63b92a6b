"""The spacings that a ``lattice`` command sets: the extent of its unit cell along each axis."""

import math

import numpy as np

from trajtemp.engines.lammps.script.groups import Spacings

_ROOT3 = math.sqrt(3)
_STYLES = {  # basis atoms, and the lengths of a2 and a3
    "sc": (1, 1, 1),
    "bcc": (2, 1, 1),
    "fcc": (4, 1, 1),
    "diamond": (8, 1, 1),
    "hcp": (4, _ROOT3, math.sqrt(8 / 3)),
    "sq": (1, 1, 1),
    "sq2": (2, 1, 1),
    "hex": (2, _ROOT3, 1),
    "custom": (0, 1, 1),
}


def spacings(words: tuple[str, ...], *, reduced: bool, dim: int) -> Spacings:
    """Take the words after ``lattice``. In ``reduced`` (lj) units the scale is a density."""
    style, scale, rest = words[0], float(words[1]), list(words[2:])
    if style == "none":
        return scale, scale, scale
    if style not in _STYLES:
        raise ValueError(f"there is no lattice style {style}")
    basis, *lengths = _STYLES[style]
    cell, orient, stated = np.diag([1.0, *lengths]), np.eye(3), None
    while rest:
        keyword = rest.pop(0)
        axis = "xyz".index(rest.pop(0)) if keyword == "orient" else 0
        if keyword not in ("orient", "origin", "spacing", "basis", "a1", "a2", "a3"):
            raise ValueError(f"the keyword {keyword} is not read")
        vector = np.array([float(rest.pop(0)) for _ in range(3)])
        if keyword == "orient":
            orient[axis] = vector / np.linalg.norm(vector)
        elif keyword == "spacing":
            stated = vector
        elif keyword == "basis":
            basis += 1
        elif keyword != "origin":
            cell[int(keyword[1]) - 1] = vector
    if reduced:
        scale = (basis / abs(np.linalg.det(cell)) / scale) ** (1 / dim)
    x, y, z = (scale * (np.abs(cell @ orient.T).sum(axis=0) if stated is None else stated)).tolist()
    return x, y, z
