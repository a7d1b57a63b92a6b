"""What `check` measures in each frame, beyond temperatures."""

from enum import IntEnum

import numpy as np

from trajtemp.arrays import Floats, Ints, dot, pick, ratio, totals
from trajtemp.physics.moments import moments
from trajtemp.physics.sums import Sums
from trajtemp.physics.thermal import Thermal
from trajtemp.pipeline.batches import Batch
from trajtemp.pipeline.measure import Applied, Result, Workbench
from trajtemp.pipeline.plan import Plan
from trajtemp.record import record


class Probe(IntEnum):
    BULK_HEAT = 0
    TRANSLATION_HEAT = 1
    TRANSLATION_DOF = 2
    KURTOSIS = 3
    COMPONENTS = 4


@record
class Probing:
    """The work on a batch. The plan's first series is all the selected atoms."""

    plan: Plan
    molecules: Ints | None  # of each atom, numbered from 0

    def __call__(self, batch: Batch, *, first_batch: bool) -> Result:
        bench = Workbench(self.plan, batch, first_batch=first_batch)
        applied = [bench.apply(one) for one in self.plan.series]
        result = bench.result(sums := Sums.side_by_side([bench.sums(one) for one in applied]))
        units, thermal = self.plan.loader.units, applied[0].thermal
        velocities = thermal.velocities()
        probes = np.zeros((len(bench.frames), len(Probe)))
        momentum = sums.momentum[:, 0]
        probes[:, Probe.BULK_HEAT] = ratio(dot(momentum, momentum), sums.mass[:, 0], 0.0)
        if self.molecules is not None:
            probes[:, [Probe.TRANSLATION_HEAT, Probe.TRANSLATION_DOF]] = self._translation(
                bench, thermal, velocities
            )
        probes[:, : Probe.TRANSLATION_DOF] *= units.to_energy / units.boltzmann
        probes[:, Probe.KURTOSIS :] = self._shape(bench, applied[0], velocities)
        result.probes = probes
        return result

    def _translation(self, bench: Workbench, thermal: Thermal, velocities: Floats) -> Floats:
        """Return Σ M W² over the molecules, and its degrees of freedom, for each frame."""
        frames, dim = thermal.frames, self.plan.dim
        assert self.molecules is not None
        assert frames.atoms is not None
        # An atom that the topology lacks is a molecule of its own.
        own = np.where(frames.atoms >= 0, self.molecules[frames.atoms], -1 - np.arange(frames.size))
        keys, molecule = np.unique(own * len(frames) + frames.owner, return_inverse=True)
        owner = keys % len(frames)
        sums = moments(cells=molecule, size=len(keys), masses=frames.m, velocities=velocities)
        heat = totals(owner, sums.mass * dot(sums.mean, sums.mean), len(frames))
        for fine in bench.loaded.derivatives[:1]:
            squares = totals(molecule, frames.m**2, len(keys)) / sums.mass
            heat -= dim * fine.noise * totals(owner, squares, len(frames))
        # A bin's mean velocity takes from translation only as far as the bin holds whole molecules.
        cells = len(thermal.moments.mass)
        keys, part = np.unique(molecule * cells + thermal.cells, return_inverse=True)
        whose, cell = np.divmod(keys, cells)
        taken = (
            totals(part, frames.m, len(keys)) ** 2 / sums.mass[whose] / thermal.moments.mass[cell]
        )
        dof = np.bincount(owner, minlength=len(frames)) - totals(owner[whose], taken, len(frames))
        return np.stack([heat, dim * dof], axis=1)

    def _shape(self, bench: Workbench, applied: Applied, velocities: Floats) -> Floats:
        """Return the kurtosis of the velocity components over a Gaussian's, and their number."""
        thermal, frames = applied.thermal, applied.thermal.frames
        share = np.ones((frames.size, 3))
        if bench.projector:
            share -= pick(bench.projector.lost, bench.slots(applied))
        share -= (frames.m / thermal.moments.mass[thermal.cells])[:, None]
        # A component that constraints all but forbid is mostly the integrator's error.
        used = (share > 0.25) & (np.arange(3) < self.plan.dim)
        used &= not (bench.projector and bench.frames.positions is None)
        squares = ratio(frames.m[:, None] * velocities**2, share * used, 0.0)
        count, second, fourth = (
            frames.totals(values.sum(axis=1) * 1.0) for values in (used, squares, squares**2)
        )
        relative = ratio((count + 2) * fourth, 3 * second**2, 1.0)
        return np.stack([relative, count], axis=1)
