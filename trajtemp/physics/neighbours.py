"""The close pairs of atoms in a batch of frames, in time linear in the atoms.

Periodic images are made as points of their own, so a box may have any shape and size.
"""

import math

import numpy as np

from trajtemp.core import compiled
from trajtemp.core.arrays import Floats, Ints, dot, pick, spread
from trajtemp.core.frames import Frames
from trajtemp.core.record import record

_CELLS_PER_POINT = 4  # at most
_FEW_CELLS = 216  # that are allowed however few the points
_USUAL_PAIRS = 8  # for each atom


@record
class Pairs:
    first: Ints  # (p,) rows of the frames
    second: Ints
    separation: Floats  # (p, 3) from the second to the first
    distance: Floats  # (p,)

    def __len__(self) -> int:
        return len(self.first)


def close_pairs(frames: Frames, *, kinds: Ints, clusters: Ints, reach: Floats, dim: int) -> Pairs:
    """Return each two atoms of different ``clusters`` (n,) that are within the ``reach`` (K, K) of
    their ``kinds`` (n,). A pair comes once for each periodic image that is so close."""
    width = float(reach.max(initial=0))
    ends: Ints = np.zeros((2, 0), dtype=np.int64)
    separation: Floats = np.zeros((3, 0))
    if width and frames.size:
        points, atoms = _with_images(frames, width, dim)
        search = _search_compiled if compiled.native else _search_tree
        ends, separation = search(points, atoms, frames, kinds, clusters, reach)
    return Pairs(ends[0], ends[1], separation.T, np.sqrt(dot(separation.T, separation.T)))


def _with_images(frames: Frames, width: float, dim: int) -> tuple[Floats, Ints]:
    """Return the atoms in their boxes, then their images within ``width`` of those, as (3, m),
    and the atom of each."""
    box, atoms = frames.box, np.arange(frames.size)
    if not (box.exists and any(box.periodic[:dim])):
        return np.ascontiguousarray(frames.x.T * (np.arange(3) < dim)[:, None]), atoms
    fractions = box.fractions(frames.x, frames.counts).T
    margins = width * np.linalg.norm(box.inverse, axis=1).max(axis=0)
    for axis in np.flatnonzero(box.periodic[:dim]):
        fractions[axis] -= np.floor(fractions[axis])
        parts, owners, layers = [fractions], [atoms], math.ceil(margins[axis])
        for shift in (*range(-layers, 0), *range(1, layers + 1)):
            near = np.flatnonzero(np.abs(fractions[axis] + (shift - 0.5)) < 0.5 + margins[axis])
            parts.append(fractions.take(near, axis=1))
            parts[-1][axis] += shift
            owners.append(atoms[near])
        fractions, atoms = np.concatenate(parts, axis=1), np.concatenate(owners)
    points = np.zeros_like(fractions, order="C")
    for a, b in zip(*np.nonzero(box.edges[:, :dim, :dim].any(axis=0)), strict=True):
        edge = spread(box.edges[:, a, b], frames.counts)
        points[b] += fractions[a] * (edge[atoms] if edge.ndim else edge)
    return points, atoms


def _grid(points: Floats, width: float, frames: int) -> tuple[int, ...]:
    """Return the cells along each axis. Where the points are sparse, space folds onto fewer."""
    cells = np.minimum(np.ptp(points, axis=1) / width + 2, 2**20).astype(np.int64)
    while math.prod(cells.tolist()) > max(_CELLS_PER_POINT * points.shape[1] / frames, _FEW_CELLS):
        cells[cells.argmax()] = (cells.max() + 1) // 2
    return tuple(count if count >= 3 else 1 for count in cells.tolist())


def _search_compiled(
    points: Floats, atoms: Ints, frames: Frames, kinds: Ints, clusters: Ints, reach: Floats
) -> tuple[Ints, Floats]:
    assert compiled.native
    assert 0 <= kinds.min() <= kinds.max() < len(reach)
    width, found = float(reach.max()), _USUAL_PAIRS * frames.size
    labels = atoms, frames.owner, kinds, clusters
    indices = [np.ascontiguousarray(one, np.int64) for one in labels]
    sizes = len(frames), len(reach), _grid(points, width, len(frames)), width
    while True:  # at most twice
        ends, separation = np.empty((2, found), dtype=np.int64), np.empty((3, found))
        found = compiled.native.pairs(points, *indices, reach.copy(), *sizes, ends, separation)
        if found <= ends.shape[1]:
            return ends[:, :found], separation[:, :found]


def _search_tree(
    points: Floats, atoms: Ints, frames: Frames, kinds: Ints, clusters: Ints, reach: Floats
) -> tuple[Ints, Floats]:
    from scipy.spatial import KDTree

    width = float(reach.max())
    apart = np.column_stack([*points, 2 * width * frames.owner[atoms]])  # frames, along a 4th axis
    one, other = KDTree(apart).query_pairs(width, output_type="ndarray").T
    in_order = atoms[one] < atoms[other]
    low, high = np.where(in_order, one, other), np.where(in_order, other, one)
    first, second, separation = atoms[low], atoms[high], pick(points.T, low) - pick(points.T, high)
    kept = (low < frames.size) & (clusters[first] != clusters[second])
    kept &= dot(separation, separation) < reach[kinds[first], kinds[second]] ** 2
    return np.stack([first[kept], second[kept]]), separation[kept].T
