"""What the first frames show about a system's bonds."""

from contextlib import suppress

import numpy as np

from trajtemp.arrays import Floats
from trajtemp.box import Box
from trajtemp.errors import InputError
from trajtemp.frame import EVERYTHING
from trajtemp.physics.detect import SUCCESSIVE, DetectedConstraints, Sample, find_constraints
from trajtemp.record import record
from trajtemp.system.bonds import BondGraph
from trajtemp.system.converter import Converter
from trajtemp.system.files import RunFiles
from trajtemp.system.trajectory import OpenTrajectory
from trajtemp.topology import Topology

_SAMPLE_ATOMS = 300_000  # over all the frames of a sample, which has 8 to 20


@record
class Evidence:
    """Both are None if there was no reason to look, or the frames do not place identified atoms."""

    sample: Sample | None = None
    detected: DetectedConstraints | None = None


def examine_frames(run: RunFiles, converter: Converter, bonds: BondGraph, dim: int) -> Evidence:
    trajectory, options = run.trajectory, run.options
    has_bodies = options.rigid or options.rigid_body or run.script.constraint_fixes
    # Velocities from positions need to know the flexible bonds, whatever is stated.
    matters = "none" not in options.constraints or not trajectory.stores_velocities
    if not has_bodies and not (matters and bonds.joins_atoms):
        return Evidence()
    sample = _sample(trajectory, converter, len(bonds.masses), dim)
    return Evidence(sample, detect(sample, bonds) if sample and bonds.joins_atoms else None)


def _sample(
    trajectory: OpenTrajectory, converter: Converter, atoms: int, dim: int
) -> Sample | None:
    size = int(np.clip(_SAMPLE_ATOMS // atoms, 8, 20))
    refs = trajectory.sample(SUCCESSIVE + 1, spread=size - SUCCESSIVE - 1)
    if len(refs) > (3 if refs and refs[0].step else 1):
        refs = refs[1:]  # a starting structure need not obey the constraints
    frames = []
    for ref in refs:
        with suppress(InputError):  # it is raised again if that frame is used
            frames.append(converter.frames([ref], EVERYTHING))
    if not frames or frames[0].atoms is None or not all(refs[0].layout.positions[:dim]):
        return None

    def stacked(name: str) -> Floats | None:
        if any(getattr(frame, name) is None for frame in frames):
            return None
        return np.array([frame.by_atom(getattr(frame, name), atoms) for frame in frames])

    positions, box = stacked("positions"), Box.join([frame.box for frame in frames])
    assert positions is not None
    resolution = converter.resolution(refs[0])
    return Sample(positions, stacked("velocities"), stacked("unwrapped"), box, resolution)


def data_file_sample(topology: Topology | None) -> Sample | None:
    """Return a data file's one frame, with its velocities if a run has shaped them."""
    if not topology or not topology.state:
        return None
    state = topology.state()
    shaped = state.velocities is not None and state.step[0] > 0
    return Sample(state.x[None], state.v[None] if shaped else None, None, state.box, 0.0)


def detect(sample: Sample, bonds: BondGraph) -> DetectedConstraints:
    labels = bonds.atoms.types.codes if bonds.atoms.types else bonds.masses
    return find_constraints(
        sample,
        bonds=bonds.pairs,
        bond_kinds=bonds.kinds,
        atom_kinds=np.unique(labels, return_inverse=True)[1],
        elements=np.unique(bonds.masses.round(), return_inverse=True)[1],
        molecules=bonds.molecules,
    )
