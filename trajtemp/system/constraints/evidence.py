"""What the first frames show about a system's bonds."""

from contextlib import suppress
from itertools import islice

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask
from trajtemp.core.errors import InputError, Unknown
from trajtemp.core.frames import EVERYTHING, Box, Frames
from trajtemp.core.limits import MATTERS
from trajtemp.core.record import record
from trajtemp.core.stated import value_of
from trajtemp.core.topology import Topology
from trajtemp.core.units import Units
from trajtemp.physics.detection.bodies import SMALL, DetectedConstraints, set_sizes
from trajtemp.physics.detection.detect import (
    SUCCESSIVE,
    find_constraints,
    with_velocities_rotated,
    without_split_bonds,
)
from trajtemp.physics.detection.distances import Sample, pair_kinds
from trajtemp.physics.detection.unbonded import free_share, hints_at_fixed_distances, probed_atoms
from trajtemp.system.atoms.bonds import BondGraph
from trajtemp.system.converter import Converter
from trajtemp.system.run import Run
from trajtemp.system.trajectory import OpenTrajectory

_SAMPLE_ATOMS, _SAMPLE_FRAMES = 300_000, (8, 20)  # over all frames; the fewest and the most frames
_CHEAP_FRAME = 10_000  # atoms in a frame that takes about a millisecond to decode
_RIGID, _FLEXIBLE, _MARGIN = 0.567, 1.0, 0.06  # hydrogen's kinetic energy over the oxygen's
_LIGHT_WATER, _MASS_SLACK = 1.008 / 15.999, 0.02  # the ratio of masses for which those hold, to 2%
_WATERS, _FEWEST_WATERS = 3000, 600  # over the frames; the first gives the ratio to 2%
_FRAMES = 200
_LONGEST_TO_HYDROGEN = 0.15  # nm, as in Si-H


@record
class Evidence:
    """The first two are None if there was no reason to look, or the frames do not place
    identified atoms."""

    sample: Sample | None = None
    detected: DetectedConstraints | None = None
    split: bool = False  # whether bonds cross faces at which the box does not join them
    rotated: bool = False  # whether the positions were rotated, and the velocities not
    # (N,) the atoms that the first frame or the sample holds. None if the constraints are stated.
    examined: Mask | None = None
    rigid_water: bool | None = None  # as its velocities show, if there are no positions


def examine_frames(run: Run, converter: Converter, bonds: BondGraph, dim: int) -> Evidence:
    trajectory, options = run.trajectory, run.options
    examined = bonds.present if _goes_by_frames(run) else None
    commands, listed = run.stated.constraint_commands, value_of(run.stated.constraints)
    has_commands = isinstance(commands, Unknown) or (commands and commands.value)
    has_bodies = options.rigid or options.rigid_body or has_commands
    # Velocities from positions need to know the flexible bonds, whatever is stated.
    matters = "none" not in options.constraints or trajectory.differentiates
    joined = bonds.joins_atoms or (listed is not None and listed.size)
    if not joined and examined is not None:
        joined = _may_hold_molecules(trajectory, converter, bonds)
    has_loose_hydrogen = bonds.unbonded_hydrogens and examined is not None
    if not (has_bodies or has_loose_hydrogen or (matters and joined)):
        return Evidence(examined=examined)
    if not (sample := _sample(trajectory, converter, len(bonds.masses), dim)):
        has_positions = any(trajectory.first.layout.positions)
        if examined is None or run.conventions.may_have_no_bonds or has_positions:
            return Evidence(examined=examined)
        return Evidence(examined=examined, rigid_water=water_is_rigid(trajectory, converter, bonds))
    if examined is not None:
        examined = examined | sample.placed.any(axis=0)
    if not joined:
        return Evidence(sample, examined=examined)

    pairs, kinds = _short_pairs(bonds, listed)
    whole = without_split_bonds(sample, pairs, kinds)
    rotated = with_velocities_rotated(whole or sample, pairs, kinds) if dim == 3 else None
    sample = rotated or whole or sample
    return Evidence(sample, detect(sample, bonds), bool(whole), bool(rotated), examined)


def _goes_by_frames(run: Run) -> bool:
    """Say whether it is left to the frames to show the constraints, and to nothing else."""
    options = run.options
    if options.fix_dof is not None:
        return False
    if options.constraints:
        return "auto" in options.constraints
    if options.shake is not None or options.rigid or options.rigid_body:
        return False
    commands = run.stated.constraint_commands
    return isinstance(commands, Unknown) or not (commands or run.stated.constraints)


def _may_hold_molecules(trajectory: OpenTrajectory, converter: Converter, bonds: BondGraph) -> bool:
    """Probe one frame of atoms that nothing is known to join."""
    ref, frame = trajectory.first, trajectory.frame
    if frame.positions is None:
        return False
    # A starting structure need not obey the constraints.
    if not ref.step and ref.count <= _CHEAP_FRAME and trajectory.file.keyed_by_id:
        with suppress(InputError):  # it is raised again if that frame is used
            for later in trajectory.sample(2)[1:]:
                frame = converter.frames([later], EVERYTHING)
    if frame is trajectory.frame and ref.partner:
        frame = converter.converted(frame, [ref])
    if frame.positions is None or (frame.ids is None and trajectory.file.keyed_by_id):
        return False

    kinds = bonds.atoms.types.codes if bonds.atoms.types else np.zeros(len(bonds.atoms), dtype=int)
    rows = np.arange(frame.size)
    if frame.ids is not None:
        row_of = np.full(len(kinds) + 1, -1)
        row_of[bonds.atoms.find(frame.ids)] = rows
        rows = row_of[:-1]
    if len(rows) != len(kinds):
        return False
    atoms = np.flatnonzero(rows >= 0)
    atoms = atoms[probed_atoms(kinds[atoms])]
    return hints_at_fixed_distances(
        positions=frame.x[rows[atoms]],
        velocities=None if frame.velocities is None else frame.velocities[rows[atoms]],
        box=frame.box,
        atom_kinds=kinds[atoms],
    )


def _short_pairs(bonds: BondGraph, constraints: Ints | None) -> tuple[Ints, Ints]:
    """Return pairs that are much closer than the box is wide, (k, 2), and their kinds."""
    pairs, own = bonds.pairs, bonds.kinds
    if not len(pairs) and constraints is not None:
        pairs = constraints
        own = np.zeros(len(pairs), dtype=np.int64)
    if not len(pairs):  # then the successive atoms of small molecules
        molecules = np.where(set_sizes(bonds.molecules) <= SMALL, bonds.molecules, -1)
        first = np.flatnonzero((np.diff(molecules) == 0) & (molecules[1:] >= 0))
        pairs = np.stack([first, first + 1], axis=1)
        _, starts, which = np.unique(molecules[first], return_index=True, return_inverse=True)
        own = np.arange(len(first)) - starts[which]
    return pairs, pair_kinds(atom_kinds(bonds)[pairs], own)


def _sample(
    trajectory: OpenTrajectory, converter: Converter, atoms: int, dim: int
) -> Sample | None:
    size = int(np.clip(_SAMPLE_ATOMS // atoms, *_SAMPLE_FRAMES))
    refs = trajectory.sample(SUCCESSIVE + 1, spread=size - SUCCESSIVE - 1)
    if len(refs) > (3 if refs and refs[0].step else 1):
        refs = refs[1:]  # a starting structure need not obey the constraints
    frames = []
    for ref in refs:
        with suppress(InputError):  # it is raised again if that frame is used
            frames.append(converter.frames([ref], EVERYTHING))
    if not frames or frames[0].atoms is None or not all(refs[0].layout.positions[:dim]):
        return None
    return sample_of(frames, atoms, converter.resolution(refs[0]))


def sample_of(frames: list[Frames], atoms: int, resolution: float) -> Sample:
    """Stack single frames that have positions, with their rows in the order of ``atoms``."""

    def stacked(name: str) -> Floats | None:
        if any(getattr(frame, name) is None for frame in frames):
            return None
        return np.array([frame.by_atom(getattr(frame, name), atoms) for frame in frames])

    positions, box = stacked("positions"), Box.join([frame.box for frame in frames])
    assert positions is not None
    return Sample(positions, stacked("velocities"), stacked("unwrapped"), box, resolution)


def data_file_sample(topology: Topology | None) -> Sample | None:
    """Return a data file's one frame, with its velocities if a run has shaped them."""
    if not topology or not topology.state:
        return None
    state = topology.state()
    shaped = state.velocities is not None and state.step[0] > 0
    return Sample(state.x[None], state.v[None] if shaped else None, None, state.box, 0.0)


def atom_kinds(bonds: BondGraph) -> Ints:
    """Number the atoms' types, or failing those their masses, (N,)."""
    labels = bonds.atoms.types.codes if bonds.atoms.types else bonds.masses
    return np.unique(labels, return_inverse=True)[1]


def detect(sample: Sample, bonds: BondGraph) -> DetectedConstraints:
    return find_constraints(
        sample,
        bonds=bonds.pairs,
        bond_kinds=bonds.kinds,
        atom_kinds=atom_kinds(bonds),
        masses=bonds.masses,
        molecules=bonds.molecules,
    )


def hydrogen_is_free(sample: Sample | None, bonds: BondGraph, units: Units) -> bool:
    """Say whether the hydrogen that has no known bond vibrates against its nearest atom, as under
    a reactive or many-body potential. Where atoms are left out, its partner may be among those."""
    if sample is None:
        return False
    is_whole = bonds.present.all() and bonds.atoms.ids.max() <= len(bonds.atoms)
    share = free_share(
        sample,
        centres=np.setdiff1d(np.flatnonzero(bonds.hydrogen), bonds.pairs),
        atoms=np.flatnonzero((bonds.masses > 0) & ~bonds.sites),
        atom_kinds=atom_kinds(bonds),
        reach=np.inf if is_whole else _LONGEST_TO_HYDROGEN / units.nm,
    )
    return (1 - share) / 3 <= MATTERS  # a fixed bond takes at most one of its degrees of freedom


def water_is_rigid(
    trajectory: OpenTrajectory, converter: Converter, bonds: BondGraph
) -> bool | None:
    """Tell rigid water by its velocities alone. Return None if that is unclear, or if other bonds
    may have been constrained too.

    A hydrogen atom of rigid water has 1.6 degrees of freedom and the oxygen 2.8, so that its mean
    kinetic energy is 0.57 of the oxygen's. With only its bonds fixed that is about 0.72, and with
    none it is 1.
    """
    waters = bonds.waters
    if not len(waters) or len(bonds.pairs) > 2 * len(waters) or bonds.unbonded_hydrogens:
        return None
    masses = bonds.masses[waters]
    if not np.allclose(masses[:, ::2] / masses[:, 1:2], _LIGHT_WATER, rtol=_MASS_SLACK):
        return None
    energies, count = np.zeros(3), 0
    with suppress(InputError):  # it is raised again if that frame is used
        for ref in islice(trajectory.ahead(), _FRAMES):
            if count >= _WATERS:
                break
            if ref.step == 0 or not all(ref.layout.velocities):  # they may not be constrained yet
                continue
            trajectory.fetch(ref)
            frame = converter.frames([ref], EVERYTHING)
            if frame.atoms is None:
                return None
            velocities = frame.by_atom(frame.v, len(bonds.masses))[waters]
            energies += (masses * (velocities**2).sum(axis=2)).sum(axis=0)
            count += len(waters)
    if count < _FEWEST_WATERS or not energies.min() > 0:
        return None
    share = (energies[0] + energies[2]) / 2 / energies[1]
    if abs(share - _RIGID) < _MARGIN:
        return True
    return False if abs(share - _FLEXIBLE) < 2 * _MARGIN else None
