"""Looking for constraints among atoms that arrive after the constraints were decided."""

from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Ints
from trajtemp.core.errors import InputError
from trajtemp.core.frames import EVERYTHING, Frames, Needs
from trajtemp.formats.base import FrameRef
from trajtemp.physics.detection.distances import Sample, Verdict, judge, pair_kinds
from trajtemp.physics.detection.unbonded import probe
from trajtemp.pipeline.batches import Batch, centre
from trajtemp.pipeline.check import BatchCheck, Doubt
from trajtemp.pipeline.kinetic.measured import MeasuredBatch
from trajtemp.system.constraints.evidence import sample_of

_FRAMES = 5  # of one batch, at most
_LONG_BATCH = 64  # frames, beside which those cost little
_FEWEST_PAIRS = 20  # of a kind; of fewer, most may be slow by chance


class ConstrainedArrivals(BatchCheck):
    """Atoms that the search for constraints never saw, and that hold fixed distances."""

    def start(self) -> Needs | None:
        """It does not apply if the constraints were stated, or the file cannot gain atoms."""
        system = self.run.system
        if system.evidence.examined is None or not system.file.keyed_by_id:
            return None
        self.converter, self.constraints = system.converter, system.constraints
        self.examined = system.evidence.examined
        self.first_count, self.frames = system.frame.size, self.run.frames
        return Needs()

    def on_batch(self, batch: MeasuredBatch) -> list[Doubt]:
        chosen = self._chosen(batch.windows)
        refs = [ref for ref in chosen if ref.count and all(ref.layout.positions[:2])]
        if not refs or refs[-1].count == self.first_count:
            return []
        try:
            frames = [self.converter.frames([ref], EVERYTHING) for ref in refs]
        except InputError:  # in a column that the measurement does not need
            return []
        if not self._holds_fixed_distances(frames, self.converter.resolution(refs[-1])):
            return []
        cause = (
            f"{refs[-1].file.name}: by {frames[-1].place()}, rigid or constrained molecules "
            "have arrived. Their atoms count as free, so T is too low"
        )
        remedy = (
            "Give as --top a data file written after they were added, "
            "and state the constraints with --rigid or --shake"
        )
        return [Doubt("arrivals", cause, remedy)]

    def _chosen(self, batch: Batch) -> list[FrameRef]:
        """Return the last frames of a long batch or of the file, and of four short batches each
        time that the number of frames doubles."""
        refs = [centre(window) for window in batch]
        if all(ref.count == self.first_count for ref in refs):
            return []
        numbers = [(ref.index - self.frames.start) // self.frames.step for ref in refs]
        is_due = any(number % (1 << max(number.bit_length() - 3, 0)) == 0 for number in numbers)
        if not (is_due or len(batch) >= _LONG_BATCH or refs[-1].progress >= 1):
            return []
        if len(batch[-1]) > 1:
            return list(batch[-1][-_FRAMES:])
        return refs[-_FRAMES:]

    def _holds_fixed_distances(self, frames: list[Frames], resolution: float) -> bool:
        last = frames[-1]
        if last.ids is None or last.atoms is None:
            return False
        rows = np.flatnonzero((last.atoms < 0) | ~self.examined[last.atoms])
        rows = rows[np.argsort(last.ids[rows])]
        if len(rows) < 2:
            return False
        ids, places = last.ids[rows], last.atoms[rows]
        sample = sample_of([_numbered(frame, ids) for frame in frames], len(ids), resolution)
        kinds = last.types.codes[rows] if last.types else np.zeros(len(rows), dtype=np.int64)
        atoms = np.arange(len(rows))
        fragment = -1 - atoms  # each by itself, unless it is known to be constrained
        if self.constraints:
            fragment = np.where(places >= 0, self.constraints.fragment[places], fragment)
        if len(probe(sample, atoms=atoms, atom_kinds=kinds, fragment=fragment)):
            return True
        if last.molecules is None:
            return False
        return _has_fixed_bonds(sample, last.molecules[rows], kinds, fragment)


def _has_fixed_bonds(sample: Sample, molecules: Ints, kinds: Ints, fragment: Ints) -> bool:
    """Judge the successive atoms of molecules by kind, which shows SHAKE in a single frame."""
    first = np.flatnonzero(
        (np.diff(molecules) == 0) & (molecules[1:] > 0) & (np.diff(fragment) != 0)
    )
    pairs = np.stack([first, first + 1], axis=1)
    kinds = pair_kinds(kinds[pairs])
    many = np.bincount(kinds)[kinds] >= _FEWEST_PAIRS
    return bool((many & (judge(sample, pairs, kinds) == Verdict.FIXED)).any())


def _numbered(frame: Frames, ids: Ints) -> Frames:
    """Give each row its place among the sorted ``ids``, or -1."""
    assert frame.ids is not None
    places = np.searchsorted(ids, frame.ids).clip(max=len(ids) - 1)
    return replace(frame, atoms=np.where(ids[places] == frame.ids, places, -1))
