"""Which atoms the rows of a trajectory are, when it has no ids and that is not plain."""

import os
import shlex
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.errors import InputError
from trajtemp.core.frame import EVERYTHING, Frames
from trajtemp.core.provenance import Fact
from trajtemp.core.stream import suffix
from trajtemp.core.topology import Topology
from trajtemp.options.common import InputOptions
from trajtemp.system.script.state import ScriptState
from trajtemp.system.survey import spread_frames
from trajtemp.system.trajectory import OpenTrajectory

_ALTERNATIONS = 10  # of type from row to row, which an unsorted dump does not keep by chance
_USUAL_CHANGE, _MOST_CHANGE = 0.12, 0.5  # of the length of a bond, even between beads
_FEWEST_BONDS = 10


def with_sorted_rows(
    topology: Topology, trajectory: OpenTrajectory, script: ScriptState
) -> Fact[Topology]:
    """Take the rows of a dump for the atoms in order of id, if its script or its types say so."""
    frame, dumps = trajectory.frame, script.script.dumps.of(trajectory.file.name)
    if frame.ids is not None or frame.size != len(topology) or not topology.lammps:
        return Fact(topology)
    sorted_rows = replace(topology, written=np.arange(len(topology)))
    if not (frame.types and topology.types):
        is_stated = bool(dumps) and all(dump.is_sorted for dump in dumps)
        return Fact(sorted_rows, "the dump is sorted by id") if is_stated else Fact(topology)
    if not np.array_equal(topology.type_codes(frame.types), topology.types.codes):
        return Fact(topology)
    if dumps and all(dump.is_sorted for dump in dumps):
        return Fact(sorted_rows, "the dump is sorted by id")
    alternates = np.count_nonzero(np.diff(topology.types.codes)) >= _ALTERNATIONS
    if not (alternates and len(topology.bonds)):
        return Fact(topology)
    if all(map(os.path.isfile, trajectory.files.paths)):
        for ref in spread_frames(trajectory.files):
            types = ref.file.decode([ref], EVERYTHING).types
            if not types or not np.array_equal(topology.type_codes(types), topology.types.codes):
                return Fact(topology)
    return Fact(sorted_rows, "the dump has its atoms in this order, as their types show")


def with_output_group(
    topology: Topology, trajectory: OpenTrajectory, options: InputOptions
) -> Fact[Topology]:
    """Find the part of a GROMACS system that a trajectory holds, or refuse.

    That is the output group of the TPR. Or it is the only named group with so many atoms, if the
    bonds among those have their lengths in the first frame. With an index, it may have too few.
    """
    size, name = trajectory.frame.size, trajectory.file.name
    output = topology.output_group
    has_size = output is not None and len(output) == size
    if output is not None and has_size and _bonds_fit(output, topology, trajectory) is not False:
        return Fact(replace(topology, written=output), "its compressed-x-grps were written")
    fitting = {
        places.tobytes(): (group, places)
        for group, places in _named_groups(topology, options.index)
        if len(places) == size
    }
    if len(fitting) == 1:
        ((group, places),) = fitting.values()
        fits, source = _bonds_fit(places, topology, trajectory), f"the group {group} was written"
        if fits:
            return Fact(replace(topology, written=places), source)
        if fits is None and options.index:
            doubt = (
                f"{name} is taken for the group {group}, as no other has {size:,} atoms, "
                "but no bonds confirm that. If it holds other atoms, give an --index of just those"
            )
            return Fact(replace(topology, written=places), source, doubt)
    index = f" -n {shlex.quote(options.index)}" if options.index else ""
    raise InputError(
        f"{topology.name} has {len(topology):,} atoms, but {name} has {size:,}, and nothing tells "
        "which they are. Give an --index that has their group or, if they are whole molecules, "
        "make a TPR of them for --top:\n"
        f"  gmx convert-tpr -s {shlex.quote(topology.name)}{index} -o part.tpr"
    )


def may_hold_part(topology: Topology, trajectory: OpenTrajectory) -> bool:
    is_fewer = trajectory.frame.size < len(topology) and not trajectory.file.keyed_by_id
    return is_fewer and suffix(topology.name) == "tpr"


def _named_groups(topology: Topology, index: str | None) -> Iterator[tuple[str, Ints]]:
    for labels in filter(None, (topology.coupling_groups, topology.moltypes)):
        for name in labels.present():
            yield name, np.flatnonzero(labels.among([name]))
    if index:
        from trajtemp.formats.ndx import read_index

        for name, ids in read_index(index):
            if ((ids > 0) & (ids <= len(topology))).all():
                yield name, ids - 1


def _bonds_fit(places: Ints, topology: Topology, trajectory: OpenTrajectory) -> bool | None:
    """Say whether the bonds would have the lengths that they started with, if the rows were these
    atoms. Return None if there are too few to tell."""
    frame, rows = trajectory.frame, np.full(len(topology), -1)
    rows[places] = np.arange(len(places))
    bonds = topology.bonds[(rows[topology.bonds] >= 0).all(axis=1)]
    if frame.positions is None or len(bonds) < _FEWEST_BONDS or not topology.state:
        return None
    lengths = _lengths(frame, rows[bonds]) * trajectory.file.angstroms
    changes = np.abs(lengths / _lengths(topology.state(), bonds) - 1)
    return bool(np.median(changes) < _USUAL_CHANGE and np.quantile(changes, 0.99) < _MOST_CHANGE)


def _lengths(frame: Frames, pairs: Ints) -> Floats:
    gaps = frame.box.shortest(frame.x[pairs[:, 0]] - frame.x[pairs[:, 1]], np.array([len(pairs)]))
    return np.asarray(np.linalg.norm(gaps, axis=1))
