"""Whether a topology that was found in a trajectory's folder is of the same system.

The atoms alone cannot tell: a dump may hold some of them or have gained more, and another system
may have as many. The box alone cannot either, as a barostat changes it. So both are weighed.
"""

import os

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask
from trajtemp.core.frames import Box, Frames
from trajtemp.core.record import record
from trajtemp.core.stated import value_of
from trajtemp.core.topology import Topology
from trajtemp.core.units import MD_UNITS, UNIT_STYLES
from trajtemp.formats.mdanalysis.universe import stated_lengths
from trajtemp.physics.detection.water import HEAVIEST_NAMED_HYDROGEN
from trajtemp.system.origin import is_rescaled
from trajtemp.system.run import Run
from trajtemp.system.trajectory import OpenTrajectory, spread_frames
from trajtemp.system.units import length_unit

# Ratios of volumes. A run at constant volume often follows one that settled the density.
_SETTLING = 1.1
_BAROSTAT = 1.3
_TOO_FAR = 2.0
_SAME = 1e-3  # relative difference of lengths that files round
_LONGEST_BOND = 2.0  # Å, to a hydrogen atom
_STRETCH = 3.0  # times the length that a bond has in a data file
_FILLS_BOX = 0.7  # of each length, from which the span of the atoms stands for the box
_SHRUNK = 0.9  # of that span along every axis, below which the atoms may be others
_ATOMS_PER_PLANE = 4  # from which atoms that share coordinates are a lattice
_SAMPLE_BONDS = 2000
_WATERS = ["SOL", "HOH", "WAT", "TIP3", "TIP4", "SPC", "SPCE"]


@record
class Verdict:
    """Both are reasons in words, and both are empty for a file that belongs."""

    stranger: str = ""
    doubt: str = ""


def judge(topology: Topology, run: Run) -> Verdict:
    """The ``run`` has no topology yet."""
    file, frame = run.file, run.trajectory.frame
    units = value_of(topology.stated.units) or value_of(run.stated.units)
    scale = length_unit(file, UNIT_STYLES.get(units or "", MD_UNITS))
    theirs = topology.box.lengths[0] if topology.box else value_of(topology.stated.box_lengths)
    if theirs is None:
        theirs = stated_lengths(topology.name)
    if theirs is not None:
        theirs = theirs / scale
        if not frame.box.exists:
            return _by_positions(topology, frame, theirs, file.name)
        ours = frame.box.lengths[0]
        if _same(ours, theirs).all() or is_rescaled(file, ours, theirs):
            return Verdict()  # the second is refused with its own cause
    identified = frame.ids is not None or not file.keyed_by_id
    if identified and _bonds_are_torn(topology, frame, scale):
        return Verdict(stranger=f"atoms that it binds together are far apart in {file.name}")
    return Verdict() if theirs is None else _by_box(topology, run, theirs)


def _by_box(topology: Topology, run: Run, theirs: Floats) -> Verdict:
    """``theirs`` is lx, ly, lz of the topology's box, in the trajectory's unit of length."""
    trajectory, stated = run.trajectory, run.stated
    frame, name, box_changes = trajectory.frame, run.file.name, value_of(stated.box_changes)
    ours = np.abs(frame.box.lengths[0])
    axes = np.array(value_of(stated.periodic) or frame.box.periodic)  # others may be shrink-wrapped
    if not axes.any() or _same(ours, theirs)[axes].all():
        return Verdict()
    copies = frame.size / len(topology)
    replicated = copies > 1 and copies.is_integer()
    volume = theirs[axes].prod() * (copies if replicated else 1)
    same_atoms = replicated or _has_same_atoms(topology, frame)
    cause = f"its box is {_words(theirs)} and that of {name} is {_words(ours)}"
    if replicated and _ratio(ours[axes].prod(), volume) < 1 + _SAME:
        return Verdict()
    if stated.builds_box and not box_changes:
        script = stated.builds_box.source
        return Verdict(stranger=f"{cause}, which {script} builds and never changes")
    if not (replicated or box_changes) and _is_other_start(topology, frame, axes, theirs):
        return Verdict(stranger=f"{cause}, both at the start of a run")
    if same_atoms and _ratio(ours[axes].prod(), volume) < _SETTLING:
        return Verdict()

    lengths = np.array([ours, *_later_lengths(trajectory)])
    changing = ~_same(lengths, ours).all(axis=0) & axes
    steady = axes & ~changing
    if steady.any() and _same(ours, theirs)[steady].all():
        return Verdict()
    ratio = min(_ratio(one[axes].prod(), volume) for one in lengths)
    may_change = changing.any() or box_changes
    if ratio < (_BAROSTAT if may_change else _SETTLING):
        if same_atoms or may_change:
            return Verdict()
        return Verdict(doubt=f"it has other atoms, and {cause}")
    if same_atoms or (may_change and ratio < _TOO_FAR):
        return Verdict(doubt=cause)
    return Verdict(stranger=f"it has other atoms, and {cause}")


def _by_positions(topology: Topology, frame: Frames, theirs: Floats, name: str) -> Verdict:
    """With no box to compare, see whether the atoms fill the topology's as its own atoms do."""
    if frame.positions is None or not (topology.box and topology.state):
        return Verdict()
    ours, own = np.ptp(frame.x, axis=0), np.ptp(topology.state().x, axis=0)
    fills = own > _FILLS_BOX * theirs
    if fills.all() and (ours < _SHRUNK * own).all():
        return Verdict(doubt=f"its atoms span {_words(own)}, and those of {name} {_words(ours)}")
    return Verdict()


def _later_lengths(trajectory: OpenTrajectory) -> list[Floats]:
    if not all(map(os.path.isfile, trajectory.files.paths)):
        return []
    return [np.abs(ref.file.box(ref).lengths[0]) for ref in spread_frames(trajectory.files)]


def _has_same_atoms(topology: Topology, frame: Frames) -> bool:
    if frame.size != len(topology) or changed_types(topology, frame):
        return False
    return frame.ids is None or bool((topology.find(frame.ids) >= 0).all())


def _is_other_start(topology: Topology, frame: Frames, axes: Mask, theirs: Floats) -> bool:
    """A perfect lattice at step 0 has not been through a barostat, so its box is the first one."""
    if frame.step[0] != 0 or frame.positions is None or not (topology.box and topology.state):
        return False
    planes = max(len(np.unique(frame.x[:, axis])) for axis in range(3))
    scaled = _ratio(np.abs(frame.box.lengths[0, axes]).prod(), theirs[axes].prod()) > _SETTLING
    return scaled and planes <= frame.size / _ATOMS_PER_PLANE and topology.state().step[0] == 0


def _bonds_are_torn(topology: Topology, frame: Frames, scale: float) -> bool:
    """Say whether most pairs of atoms that the topology holds close are not so in a frame."""
    if frame.positions is None or not frame.box.exists or frame.size > len(topology):
        return False  # copies of a cell may be numbered in any way
    pairs, longest = _close_pairs(topology)
    if not len(pairs):
        return False
    positions = np.full((len(topology) + 1, 3), np.nan)
    rows = np.arange(frame.size) if topology.written is None else topology.written
    positions[rows if frame.ids is None else topology.find(frame.ids)] = frame.x
    pairs = pairs[np.isfinite(positions[pairs]).all(axis=(1, 2))]
    lengths = pair_lengths(positions, pairs, frame.box)
    return bool(len(pairs) and np.median(lengths) * scale > longest)


def _close_pairs(topology: Topology) -> tuple[Ints, float]:
    """Return up to some thousand pairs of atoms, and a length that half of them cannot exceed."""
    bonds = topology.bonds[:: len(topology.bonds) // _SAMPLE_BONDS + 1]
    if topology.box and topology.state and len(bonds):
        state = topology.state()
        own = float(np.median(pair_lengths(state.x, bonds, state.box)))
        return bonds, _STRETCH * own if own else np.inf
    if not topology.names:
        return bonds[:0], np.inf
    hydrogen = np.array([name.startswith("H") for name in topology.names.names])
    is_hydrogen = hydrogen[topology.names.codes]
    if topology.masses is not None:
        is_hydrogen &= topology.masses < HEAVIEST_NAMED_HYDROGEN
    if not len(bonds) and topology.resnames:  # a PDB or GRO file, which lists each water as O H H
        water = topology.resnames.among(_WATERS)
        oxygen = np.flatnonzero(water[:-1] & water[1:] & ~is_hydrogen[:-1] & is_hydrogen[1:])
        bonds = np.stack([oxygen, oxygen + 1], axis=1)
    return bonds[is_hydrogen[bonds].any(axis=1)], _LONGEST_BOND


def pair_lengths(positions: Floats, pairs: Ints, box: Box) -> Floats:
    """Return the distances, (k,), within pairs of one frame's atoms, by the minimum image."""
    gaps = box.shortest(positions[pairs[:, 0]] - positions[pairs[:, 1]], np.array([len(pairs)]))
    return np.asarray(np.linalg.norm(gaps, axis=1))


def changed_types(topology: Topology, frame: Frames) -> int:
    """Count the atoms whose type in a frame is not the one in a data file."""
    if not (topology.shares_types and topology.types and frame.types) or frame.ids is None:
        return 0
    ours, places = topology.type_codes(frame.types), topology.find(frame.ids)
    if (ours < 0).all():  # labels that the data file does not know
        return 0
    return int((ours != topology.types.codes[places])[places >= 0].sum())


def _same(lengths: Floats, others: Floats) -> Mask:
    return np.asarray(np.abs(lengths - others) <= _SAME * others)


def _ratio(first: float, second: float) -> float:
    return max(first, second) / max(min(first, second), 1e-300)


def _words(lengths: Floats) -> str:
    return " × ".join(f"{length:.4g}" for length in lengths)
