"""Selected entries of the inverse of a sparse positive matrix, in time linear in its size.

Unknowns that do not touch each other are eliminated together, so an LDLᵀ factorisation takes a
few dozen rounds of array operations, however many molecules there are and however long they are.
Walking the rounds backwards gives the inverse wherever the matrix has an entry (Takahashi's
recurrence). What is too tangled for that, such as the middle of a cross-linked network, is a dense
core.
"""

from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask, totals
from trajtemp.core.record import record
from trajtemp.physics.graph import equal_pairs, fragments, pair_keys

_MOST_NEIGHBOURS = 32
_LARGEST_CORE = 8000


class TooTangled(Exception):
    """The dense core of a matrix is too large to invert."""


@record
class _Round:
    pivots: Ints
    # One for each link from a pivot:
    link: Ints
    pivot: Ints  # as a place in ``pivots``
    neighbour: Ints
    # One for each two links from the same pivot:
    first: Ints
    second: Ints
    bridge: Ints  # the link between their neighbours


@record
class _Core:
    nodes: Ints
    links: Ints
    ends: Ints  # (2, links) places in ``nodes``

    def matrix(self, diagonal: Floats, off: Floats) -> Floats:
        matrix = np.diag(diagonal[self.nodes])
        matrix[tuple(self.ends)] = matrix[tuple(self.ends[::-1])] = off[self.links]
        return matrix


class Pattern:
    """The order of elimination for matrices of ``size`` with entries at the (k, 2) ``links``.

    If the matrix is so many ``copies`` of one block, each is treated alike, to the last bit.
    """

    def __init__(self, links: Ints, size: int, copies: int) -> None:
        self.size = size
        self.links = len(links)  # grows as elimination fills the matrix in
        self.rounds: list[_Round] = []
        names: Ints = np.arange(len(links))
        alive = np.ones(size, dtype=bool)
        tiebreak = np.tile(np.random.default_rng(0).permutation(size // copies), copies)
        while (chosen := _least_connected(links, alive, tiebreak)).any():
            links, names = self._eliminate(chosen, links, names)
            alive &= ~chosen
        self.cores = _cores(links, names, alive)

    def in_turn(self) -> tuple[Ints, ...]:
        """Return the rounds as one list of pivots: the pivots; where each one's links start, the
        links and their neighbours; and where its bridges start, their two links and the bridges."""
        parts: list[list[Ints]] = [[np.zeros(0, dtype=np.int64)] for _ in range(8)]
        links = 0
        for one in self.rounds:
            link_counts = np.bincount(one.pivot, minlength=len(one.pivots))
            bridge_counts = np.bincount(one.pivot[one.first], minlength=len(one.pivots))
            of_links = one.pivots, link_counts, one.link, one.neighbour
            of_bridges = bridge_counts, links + one.first, links + one.second, one.bridge
            for part, values in zip(parts, of_links + of_bridges, strict=True):
                part.append(values)
            links += len(one.link)
        joined = [np.concatenate(part) for part in parts]
        for counts in (1, 4):
            joined[counts] = np.append(0, np.cumsum(joined[counts]))
        return tuple(joined)

    def _eliminate(self, chosen: Mask, links: Ints, names: Ints) -> tuple[Ints, Ints]:
        """Add a round, and return the links that are left, with their names."""
        link, end = np.nonzero(chosen[links])
        order = np.argsort(links[link, end], kind="stable")
        link, end = link[order], end[order]
        pivots = np.flatnonzero(chosen)
        pivot, neighbour = np.searchsorted(pivots, links[link, end]), links[link, 1 - end]
        first, second = equal_pairs(pivot)

        kept = np.delete(np.arange(len(links)), link)
        joined = np.concatenate([links[kept], np.stack([neighbour[first], neighbour[second]], 1)])
        _, earliest, which = np.unique(pair_keys(joined), return_index=True, return_inverse=True)
        new = earliest >= len(kept)
        left = np.empty(len(earliest), dtype=np.int64)
        left[~new] = names[kept[earliest[~new]]]
        left[new] = self.links + np.arange(new.sum())
        self.links += int(new.sum())
        bridge = left[which[len(kept) :]]
        self.rounds.append(_Round(pivots, names[link], pivot, neighbour, first, second, bridge))
        return joined[earliest], left


def _least_connected(links: Ints, alive: Mask, tiebreak: Ints) -> Mask:
    """Choose the nodes that have fewer neighbours than any of their neighbours."""
    degree = np.bincount(links.ravel(), minlength=len(alive))
    rank = degree * len(alive) + tiebreak
    chosen: Mask = alive & (degree <= _MOST_NEIGHBOURS)
    a, b = links.T
    chosen[np.where(rank[a] > rank[b], a, b)] = False
    return chosen


def _cores(links: Ints, names: Ints, alive: Mask) -> list[_Core]:
    labels = fragments(links, len(alive))
    cores = []
    for label in np.unique(labels[alive]):
        nodes, inside = np.flatnonzero(labels == label), labels[links[:, 0]] == label
        if len(nodes) > _LARGEST_CORE:
            raise TooTangled(
                f"{len(nodes):,} constraints form one network, "
                "too tangled to share out atom by atom"
            )
        cores.append(_Core(nodes, names[inside], np.searchsorted(nodes, links[inside]).T))
    return cores


class Factors:
    """The factorisation of a matrix with a unit diagonal and the values ``off`` at its links.

    A pivot below ``tolerance`` marks a row that depends on others, and is left out.
    """

    def __init__(self, pattern: Pattern, off: Floats, tolerance: float) -> None:
        self._pattern = pattern
        self._tolerance = tolerance
        self._diagonal = diagonal = np.ones(pattern.size)
        self._off = off = np.concatenate([off, np.zeros(pattern.links - len(off))])
        self._steps: list[tuple[_Round, Floats, Floats]] = []
        for step in pattern.rounds:
            pivots = diagonal[step.pivots]
            inverse = (pivots > tolerance) / np.maximum(pivots, tolerance)
            values = off[step.link]
            lower = values * inverse[step.pivot]
            np.subtract.at(diagonal, step.neighbour, lower * values)
            np.subtract.at(off, step.bridge, lower[step.first] * values[step.second])
            self._steps.append((step, inverse, lower))
        self._cores = [
            (core, np.linalg.pinv(core.matrix(diagonal, off), tolerance, hermitian=True))
            for core in pattern.cores
        ]

    def independent(self) -> Mask:
        """Flag a largest set of independent rows."""
        flags = self._diagonal > self._tolerance
        for core in self._pattern.cores:
            from scipy.linalg.lapack import dpstrf

            _, order, rank, _ = dpstrf(core.matrix(self._diagonal, self._off), tol=self._tolerance)
            flags[core.nodes[order[rank:] - 1]] = False
        return flags

    def inverse(self) -> tuple[Floats, Floats]:
        """Return the inverse on the diagonal and at the links."""
        diagonal, off = np.zeros(self._pattern.size), np.zeros(self._pattern.links)
        for core, dense in self._cores:
            diagonal[core.nodes], off[core.links] = np.diagonal(dense), dense[tuple(core.ends)]
        for step, inverse, lower in reversed(self._steps):
            bridged = off[step.bridge]
            column = lower * diagonal[step.neighbour]
            column += totals(step.first, bridged * lower[step.second], len(lower))
            column += totals(step.second, bridged * lower[step.first], len(lower))
            off[step.link] = -column
            diagonal[step.pivots] = inverse + totals(step.pivot, lower * column, len(inverse))
        return diagonal, off

    def quadratic(self, columns: Any) -> Floats:
        """Return bᵀ A⁻¹ b for each column b of a SciPy CSR matrix, which stays sparse."""
        from scipy.sparse import csr_matrix

        size, width = columns.shape
        total = np.zeros(width)
        for step, inverse, lower in self._steps:
            rows = columns[step.pivots]
            weights = np.repeat(inverse, np.diff(rows.indptr))
            total += totals(rows.indices, weights * rows.data**2, width)
            if rows.nnz and len(lower):
                onward = csr_matrix((lower, (step.neighbour, step.pivot)), (size, len(inverse)))
                columns = columns - onward @ rows
        for core, dense in self._cores:
            rows = columns[core.nodes]
            used = np.unique(rows.indices)
            block = rows[:, used].toarray()
            total[used] += (block * (dense @ block)).sum(axis=0)
        return total
