"""A few frames from the start of a run, arranged for the witnesses. Workers make these."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np

from trajtemp.core.arrays import Array, Floats, Ints, Mask, pick
from trajtemp.core.errors import InputError
from trajtemp.core.frames import Box
from trajtemp.core.record import record
from trajtemp.pipeline.batches import centre
from trajtemp.pipeline.kinetic.measured import MeasuredBatch

_ROWS, _MOST_FRAMES = 100_000, 200  # over all the frames of a sample


@record
class WitnessSample:
    """K frames of the N atoms that have a mass and are in all of them. The first two follow each
    other among the rows of the table."""

    atoms: Ints | None  # (N,) their places in the topology, if they can be told apart
    masses: Floats  # (N,)
    types: Ints  # (N,) as codes into ``type_names``
    counted: Mask  # (N,) by some measurement
    velocities: Floats  # (K, N, 3)
    positions: Floats | None  # (K, N, 3)
    dof: Floats | None  # (K, N) that constraints and freezing leave, if that is known
    type_names: tuple[str, ...]
    box: Box
    times: Floats  # (K,)
    variance: float  # that rounding has added to each component of velocity

    def of_atoms(self, chosen: Mask) -> "WitnessSample":
        if chosen.all():
            return self
        changes: dict[str, Any] = {}
        for name in (field.name for field in fields(self)[:7]):
            if (values := getattr(self, name)) is not None:
                changes[name] = values[chosen] if values.ndim == 1 else values[:, chosen]
        return replace(self, **changes)

    @property
    def weights(self) -> Floats:
        """Each atom's degrees of freedom, (N,), or 1 for all if those are not known."""
        return np.ones(len(self.masses)) if self.dof is None else self.dof[-1]

    def share(self, flagged: Array) -> float:
        """Return the part of the counted degrees of freedom that is in some (N,) atoms."""
        weights = self.weights * self.counted
        return float(weights @ flagged / weights.sum()) if weights.any() else 0.0


def sample_of_batch(batch: MeasuredBatch) -> WitnessSample | None:
    ref = centre(batch.windows[0])
    plan, frames, derivatives = batch.plan, batch.loaded.frames, batch.loaded.derivatives
    if not derivatives and not all((ref.partner or ref).layout.velocities[: plan.dim]):
        return None
    counted = np.zeros(frames.size, dtype=bool)
    for one in batch.measured:
        one.flag_counted(counted)
    rule, dof = plan.measurements[0].rule, None
    shapeless = rule.constraints and frames.positions is None and not rule.constraints.geometry
    if not (rule.constraints or rule.inserted or rule.unplaced) and rule.frozen is None:
        dof = np.full(frames.size, float(plan.dim))
    elif not rule.unplaced and not shapeless:
        with suppress(InputError):  # the frames may hold only parts of constrained molecules
            dof = plan.exact_rule(rule).atom_shares(frames, batch.projector).sum(axis=1)
    return _take_sample(batch, counted, dof)


def _take_sample(batch: MeasuredBatch, counted: Mask, dof: Floats | None) -> WitnessSample | None:
    """Take the first two frames of a batch, and others spread over it. ``counted`` and ``dof`` have
    a value for each row. Atoms that cannot be told apart are taken from the last frame alone."""
    plan, frames, derivatives = batch.plan, batch.loaded.frames, batch.loaded.derivatives
    filled = np.flatnonzero(frames.counts)
    if not len(filled):
        return None
    wanted = np.clip(_ROWS // frames.counts.max(), 3, _MOST_FRAMES)
    spread = np.linspace(0, len(filled) - 1, wanted).astype(np.int64)
    chosen = filled[sorted({*spread.tolist(), min(1, len(filled) - 1)})]
    if frames.atoms is None:
        chosen = chosen[-1:]
        rows, atoms = frames.rows_of(chosen[0])[None], None
    else:
        # The row of each atom in each frame
        table = np.full((len(chosen), len(plan.converter.atoms) + 1), -1)
        for places, own in zip(table, map(frames.rows_of, chosen), strict=True):
            places[frames.atoms[own]] = own
        atoms = np.flatnonzero((table[:, :-1] >= 0).all(axis=0))
        rows = table[:, atoms]

    def stacked(vectors: Floats) -> Floats:
        return pick(vectors, rows.ravel()).reshape(*rows.shape, 3)

    types, has_positions = frames.types, all(centre(batch.windows[0]).layout.positions[: plan.dim])
    sample = WitnessSample(
        atoms=atoms,
        masses=frames.m[rows[-1]],
        types=types.codes[rows[-1]] if types else np.zeros(rows.shape[1], dtype=np.int64),
        counted=counted[rows[-1]],
        velocities=stacked(frames.v),
        positions=stacked(frames.x) if has_positions else None,
        dof=None if dof is None else dof[rows],
        type_names=types.names if types else ("",),
        box=frames.box[chosen],
        times=frames.time[chosen],
        variance=float(derivatives[0].noise.max()) if derivatives else 0.0,
    )
    return sample.of_atoms(sample.masses > 0)


def joined(samples: Sequence[WitnessSample]) -> WitnessSample:
    """Join the samples of successive batches, if they are of the same atoms. Else take the last."""
    first, last = samples[0], samples[-1]
    if first is last or first.atoms is None or last.atoms is None:
        return last
    if not np.array_equal(first.atoms, last.atoms):
        stay, stayed = np.isin(first.atoms, last.atoms), np.isin(last.atoms, first.atoms)
        first, last = first.of_atoms(stay), last.of_atoms(stayed)
    changes: dict[str, Any] = {"box": Box.join([first.box, last.box])}
    for name in ("velocities", "positions", "dof", "times"):
        parts = [getattr(first, name), getattr(last, name)]
        changes[name] = None if any(part is None for part in parts) else np.concatenate(parts)
    return replace(last, **changes)
