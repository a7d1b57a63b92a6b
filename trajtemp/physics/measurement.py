"""What a measurement is made of, and the sums that give its temperature.

docs/motions.md describes the kinds of motion that it may count.
"""

from dataclasses import field
from typing import TYPE_CHECKING

import numpy as np

from trajtemp.core.arrays import Floats, dot, ratio, totals
from trajtemp.core.frames import ALL_AXES, IDS, LABELS, SPINS, UNWRAPPED, Frames, Needs
from trajtemp.core.record import record
from trajtemp.core.units import Units
from trajtemp.options.motion_words import ATOMS, OF_MOLECULES, OF_PAIRS, ROTATION, SPIN, VIBRATION
from trajtemp.physics.bias import Bias
from trajtemp.physics.bins.partitions import Bins, Partition
from trajtemp.physics.dof.rules import DofCount, Rule
from trajtemp.physics.members import Members, Selection
from trajtemp.physics.sums import Sampling, Sums
from trajtemp.physics.thermal import Thermal

if TYPE_CHECKING:
    from trajtemp.physics.molecules.table import MoleculeTable

NO_DOF = 1e-9  # what rounding may leave in place of no degrees of freedom


@record
class Motion:
    """The sum of some kinds of motion. By default, that is each atom's own velocity."""

    kinds: tuple[str, ...] = (ATOMS,)
    molecules: "MoleculeTable | None" = None  # for the kinds of molecules, or of pairs
    uses_positions: bool = False  # to tell their rotation from their vibration, or to place them
    resolution: float = 0.0  # the grid that those were rounded to
    is_named: bool = False  # whether its rows say what it is

    # Habits of LAMMPS's computes
    spin_bears_losses: bool = False  # `dof rotate` takes the constraints and the extra from spin
    shows_tensor_of_atoms: bool = False  # as temp/cs does

    @property
    def name(self) -> str:
        return "+".join(self.kinds)

    @property
    def is_of_atoms(self) -> bool:
        return self.kinds == (ATOMS,)

    @property
    def divided_kinds(self) -> list[str]:
        """Those of its kinds that are a part of the atoms' motion."""
        return [kind for kind in self.kinds if kind in (*OF_MOLECULES, *OF_PAIRS)]

    @property
    def parts_rotation_from_vibration(self) -> bool:
        return (ROTATION in self.kinds) != (VIBRATION in self.kinds)

    @property
    def needs(self) -> Needs:
        needs = SPINS if SPIN in self.kinds else Needs()
        if self.molecules:
            needs |= self.molecules.needs
        if self.uses_positions:
            needs |= Needs(ALL_AXES)
        if self.molecules and self.uses_positions and self.molecules.may_need_images:
            needs |= UNWRAPPED
        return needs


@record
class Measurement:
    """Five independent parts, and the names by which a user knows it."""

    rule: Rule
    selection: Selection = field(default_factory=Selection)
    motion: Motion = field(default_factory=Motion)
    bias: Bias = field(default_factory=Bias)
    partition: Partition = field(default_factory=Partition)

    sampling: Sampling | None = None  # if its rows are means over some steps
    chunk_energies: bool = False  # whether its bins also give temp/chunk's kecom and internal
    style: str = "temp"
    group: str | None = None
    compute: str | None = None

    @property
    def bins(self) -> Bins:
        """Those that its atoms are summed in."""
        return self.partition.bins or self.partition.within or self.bias.bins

    @property
    def needs(self) -> Needs:
        """What a frame must hold, apart from what the rule would like."""
        needs = self.selection.needs | self.motion.needs | self.bias.needs
        needs |= self.bins.needs
        if self.partition.groups:
            needs |= IDS | Needs(fields=LABELS)
        return needs

    @property
    def is_of_whole_system(self) -> bool:
        """Whether it has one row, for the motion of all atoms."""
        selects = self.selection.selectors or self.selection.region
        divides = self.partition.groups or self.partition.bins or self.partition.within
        return self.motion.is_of_atoms and not selects and not divides

    @property
    def is_plain(self) -> bool:
        """Whether it is the one temperature that engines report: of all atoms, with no bias."""
        return self.style == "temp" and self.is_of_whole_system

    @property
    def cells_per_frame(self) -> int:
        return self.partition.group_count * max(self.bins.size, self.bias.bins.size)

    def members(self, frames: Frames) -> Members:
        return Members.of(self.bins.prepared(frames), self.selection, self.partition.groups)

    def name(self, set_number: int = 0) -> str:
        """Name one of its sets for a message, or return "" if that is all there is."""
        parts = [f"compute {self.compute}"] if self.compute else []
        if groups := self.partition.groups:
            parts.append(f"group {groups.names[set_number % len(groups.names)]}")
        elif self.group:
            parts.append(f"group {self.group}")
        if self.motion.is_named:
            parts.append(self.motion.name)
        return ", ".join(parts)


def temperature_sums(
    thermal: Thermal,
    *,
    tensor: Floats,
    dof: DofCount,
    by_bin: bool,
    dim: int,
    units: Units,
    axes_known: bool,
    sums_velocities: bool = False,
    uncounted: Floats | float = 0.0,
) -> Sums:
    """Return the sums for each frame and row, from Σ m w_a w_b, (S, B, 6), in mass × velocity².

    Their ``tensor`` is an energy, and T = twice_ke_over_kb / dof. Both of those are 0 in a row with
    no degrees of freedom, and those by axis are 0 unless ``axes_known``. What is ``uncounted``
    is in the energy and not in T.
    """
    members, moments, bins = thermal.members, thermal.moments, thermal.bins
    frames = members.frames

    def shown(values: Floats) -> Floats:
        return thermal.by_bin(values)[:, : bins.shown]

    sums = Sums.of(
        (members.set_count, bins.shown),
        count=shown(moments.count),
        mass=shown(moments.mass),
        momentum=shown(thermal.momenta() if by_bin else moments.mass[:, None] * moments.mean),
        tensor=(tensor + uncounted)[:, : bins.shown] * units.to_energy,
        counted=tensor[:, : bins.shown, :3] * units.to_energy,
        volume=members.for_each_set(bins.volumes(frames, dim)),
    )
    if by_bin:
        sums = sums.extended(centre=members.for_each_set(bins.centres(frames)))
        for name, velocities in bins.components(frames).items():
            along = totals(thermal.cells, frames.m * velocities, len(moments.mass))
            sums = sums.extended(**{f"momentum_{name}": shown(along)})
        if sums_velocities:
            sums = sums.extended(velocity=shown(totals(thermal.cells, frames.v, len(moments.mass))))
    else:
        sums = sums.holding(sums.values.sum(axis=1, keepdims=True))

    axis_dof = dof.by_bin.axes if by_bin else dof.whole.axes
    axis_energy = sums["counted"] / units.boltzmann
    counts = (axis_dof.sum(axis=-1) > NO_DOF) & (sums["count"] > 0)
    axis_counts = (axis_dof > NO_DOF) & counts[..., None] & axes_known
    sums = sums.extended(
        frames=1.0,
        pressure=ratio(sums["tensor"] * units.to_pressure, sums["volume"][..., None]),
        twice_ke_over_kb=axis_energy.sum(axis=-1) * counts,
        dof=axis_dof.sum(axis=-1) * counts,
        axis_twice_ke_over_kb=axis_energy * axis_counts,
        axis_dof=axis_dof * axis_counts,
    )
    return sums.holding(np.reshape(sums.values, (len(members.frames), -1, sums.values.shape[-1])))


def chunk_energies(thermal: Thermal, *, with_bias: bool, units: Units) -> dict[str, Floats]:
    """Return M V² / 2 and Σ m (v − V)² / 2 of each bin, (F, rows), where V is its mean velocity."""
    frames = thermal.members.frames
    sums = thermal.moments_of(frames.v if with_bias else thermal.velocities())

    def by_row(twice: Floats) -> Floats:
        energies = thermal.by_bin(twice * units.to_energy / 2)
        return energies[:, : thermal.bins.shown].reshape(len(frames), -1)

    kecom, internal = sums.mass * dot(sums.mean, sums.mean), sums.central[:, :3].sum(axis=1)
    return {"kecom": by_row(kecom), "internal": by_row(internal)}


def temperature_terms(sums: Sums) -> tuple[Floats, Floats]:
    """Return the numerator and the denominator of T: 2 KE / kB and the degrees of freedom or, from
    forces, −B·F / kB and div B."""
    if "divergence" in sums.columns:
        return sums["hypervirial_over_kb"], sums["divergence"]
    return sums["twice_ke_over_kb"], sums["dof"]


def temperature(sums: Sums) -> Floats:
    """Return T, which is NaN where there are no degrees of freedom."""
    return ratio(*temperature_terms(sums))
