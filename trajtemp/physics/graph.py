"""Atoms joined by bonds or constraints, as a graph. ``pairs`` are (k, 2) atom indices."""

from typing import Any

import numpy as np

from trajtemp.core import compiled
from trajtemp.core.arrays import Ints, Mask

NO_PAIRS: Ints = np.empty((0, 2), dtype=np.int64)


def adjacency(pairs: Ints, size: int) -> Any:
    """Return the graph as a SciPy sparse matrix, with each pair in one direction."""
    from scipy.sparse import csr_matrix

    return csr_matrix((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape=(size, size))


def fragments(pairs: Ints, size: int) -> Ints:
    """Number the connected sets of nodes, and return each node's number, (size,)."""
    if not len(pairs):
        return np.arange(size)
    numbers = np.empty(size, dtype=np.int64)  # without SciPy, which takes long to import
    pairs = np.ascontiguousarray(pairs, np.int64)
    if compiled.native and compiled.native.fragments(pairs, numbers):
        return numbers
    from scipy.sparse.csgraph import connected_components

    return np.asarray(connected_components(adjacency(pairs, size), directed=False)[1], np.int64)


def breadth_first(pairs: Ints, size: int, root: int) -> tuple[Ints, Ints]:
    """Return the nodes that are reached from a root, nearest first, and the parent of each node."""
    if not compiled.native:
        from scipy.sparse.csgraph import breadth_first_order

        visited, parents = breadth_first_order(adjacency(pairs, size), root, directed=False)
        return visited, parents
    ends = pairs.astype(np.int64).ravel()
    starts = np.append(0, np.cumsum(np.bincount(ends, minlength=size)))
    neighbours = ends[np.argsort(ends, kind="stable") ^ 1]  # the other end of each pair
    visited, parents = np.full(size, root), np.full(size, -1)
    return visited[: compiled.native.breadth_first(starts, neighbours, visited, parents)], parents


def distinct(pairs: Ints) -> Ints:
    """Return each pair once, with the lower atom first."""
    keys = np.unique(pair_keys(pairs))
    return np.stack([keys >> 32, keys & 0xFFFFFFFF], axis=1)


def pair_keys(pairs: Ints) -> Ints:
    """Return a number for each pair that does not depend on its direction."""
    first, second = pairs.astype(np.int64, copy=False).T
    return np.asarray(np.minimum(first, second) << 32 | np.maximum(first, second))


def among(pairs: Ints, others: Ints) -> Mask:
    """Flag the pairs that are among the others, in either direction."""
    return np.isin(pair_keys(pairs), pair_keys(others))


def equal_pairs(keys: Ints) -> tuple[Ints, Ints]:
    """Return every i < j for which the sorted ``keys`` are equal."""
    indices = np.arange(len(keys))
    later = np.searchsorted(keys, keys, side="right") - indices - 1  # equal keys after each
    first = np.repeat(indices, later)
    within = np.arange(len(first)) - np.repeat(np.cumsum(later) - later, later)
    return first, first + 1 + within


def meetings(pairs: Ints) -> tuple[Ints, Ints]:
    """Return the indices into ``pairs.ravel()`` of every two ends that are the same atom."""
    order = np.argsort(pairs.ravel(), kind="stable")
    first, second = equal_pairs(pairs.ravel()[order])
    return order[first], order[second]


def angles(pairs: Ints) -> Ints:
    """Return (end, centre, end) for every two pairs that share an atom."""
    ends = pairs.ravel()
    first, second = meetings(pairs)
    # Flipping the lowest bit of an index gives the other end of the same pair.
    return np.stack([ends[first ^ 1], ends[first], ends[second ^ 1]], axis=1)
