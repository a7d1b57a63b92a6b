"""Finding the topology that goes with a trajectory, and which of its atoms the rows are."""

import os
import shlex
from collections.abc import Iterator
from dataclasses import field, replace

import numpy as np

from trajtemp.core.arrays import Ints
from trajtemp.core.errors import InputError, listing
from trajtemp.core.frames import EVERYTHING, Frames
from trajtemp.core.provenance import Fact, Warn
from trajtemp.core.record import record
from trajtemp.core.stated import value_of
from trajtemp.core.topology import Topology
from trajtemp.engines.base import SAME_NAME, RunFile
from trajtemp.formats.base import File
from trajtemp.formats.ndx import read_index
from trajtemp.inputs.opening import read_topology
from trajtemp.system.run import Run
from trajtemp.system.topology_match import changed_types, judge, pair_lengths
from trajtemp.system.trajectory import OpenTrajectory, spread_frames

_ALTERNATIONS = 10  # of type from row to row, which an unsorted dump does not keep by chance
_USUAL_CHANGE, _MOST_CHANGE = 0.12, 0.5  # of the length of a bond, even between beads
_MOST_BONDS = 0.99  # of all, which must stay within the second
_FEWEST_BONDS = 10  # that tell which atoms were written


def _misfit(topology: Topology, file: File, frame: Frames) -> str | None:
    """Say why a topology cannot be that of a frame. A dump may hold any of its atoms, and more."""
    size = len(topology) if topology.written is None else len(topology.written)
    if not file.keyed_by_id and size != frame.size:
        return f"{topology.name} has {len(topology):,} atoms, but {file.name} has {frame.size:,}"
    return None


def find_topology(run: Run, warn: Warn) -> Fact[Topology | None]:
    trajectory, options = run.trajectory, run.options
    if not (found := _choose(run, warn)):
        return Fact(None)
    (topology, how), file, frame = found, trajectory.file, trajectory.frame
    rows = Fact(topology)
    if topology.may_be_written_in_part and frame.size < len(topology) and not file.keyed_by_id:
        rows = _with_output_group(topology, trajectory, run.inputs.index)
    elif file.keyed_by_id:
        rows = _with_sorted_rows(topology, run)
    topology = rows.value
    if cause := _misfit(topology, file, frame):
        raise InputError(f"{cause}. Give the topology of just those atoms with --top.")
    if topology.unknown_bonds and "none" not in options.constraints:
        raise topology.unknown_bonds
    for doubt in topology.stated.doubts:
        warn(doubt)
    if changed := changed_types(topology, frame):
        warn(
            f"{changed:,} atoms have another type in {file.name} than in {topology.name}. "
            "The trajectory's are used; check that it is this run's topology"
        )
    source = f"{topology.name} ({how})"
    if frame.size < len(topology):
        source += f"; the trajectory has {frame.size:,} of its {len(topology):,} atoms"
    return Fact(topology, f"{source}; {rows.source}" if rows.source else source, rows.warning)


def _choose(run: Run, warn: Warn) -> tuple[Topology, str] | None:
    """Return the topology, and how it was found."""
    file, options, stated = run.file, run.options, run.stated
    if run.inputs.top:
        return read_topology(run.inputs.top, value_of(stated.atom_style), file), "--top"
    if run.inputs.topology:
        return run.inputs.topology, "the Universe"
    if run.script:
        from trajtemp.system.script.data_file import script_topology

        if found := script_topology(run):
            return found
    has_masses = bool(options.states_masses or stated.masses or (run.script and run.script.masses))
    has_masses |= run.trajectory.frame.masses is not None
    own = file.topology()
    if own and (has_masses or not own.names or options.guess_masses):
        return own, "the trajectory itself"
    needed = not has_masses or not (stated.units or file.has_fixed_units)
    if found := _Search(run, needed, warn).find():
        return found
    return (own, "the trajectory itself") if own else None


@record
class _Search:
    """The file with the trajectory's stem, or else the only one in its folder that fits.

    Either must also show that it belongs to the run.
    """

    run: Run
    needed: bool  # if not, it is wanted only for its bonds
    warn: Warn
    strangers: list[str] = field(default_factory=list)  # why each that mattered was passed over
    doubts: dict[str, str] = field(default_factory=dict)  # by path

    def find(self) -> tuple[Topology, str] | None:
        run, file = self.run, self.run.file
        found = run.inputs.topologies(run.trajectory.frame.size)
        if run.script:
            renumbered = set(map(os.path.realpath, run.script.script.mass_history.renumbered))
            found = [one for one in found if os.path.realpath(one.path) not in renumbered]
        if file.keyed_by_id:  # other formats have no ids to join on
            found = [
                one for one in found if one.atoms is not None or (one.evidence and self.needed)
            ]
        topologies, how = self._named([one for one in found if one.evidence]), SAME_NAME
        if not topologies:
            topologies = self._fitting([one for one in found if not one.evidence])
            how = "the only one in the folder that fits"
        if len(topologies) > 1:
            names = listing(topology.name for topology in topologies)
            message = f"{file.name}: several topologies fit it ({names}). Choose one with --top"
            if self.needed:
                raise InputError(f"{message}.")
            if any(len(topology.bonds) for topology in topologies):
                self.warn(f"{message}; without its bonds, constraints may be missed")
            return None
        if not topologies:
            for stranger in self.strangers:
                self.warn(f"{stranger}. If it is this run's, give it as --top", topic="passed")
            return None
        if doubt := self.doubts.get(topologies[0].name):
            self.warn(
                f"{topologies[0].name} is used, but may be of another system: {doubt}. "
                "Give the run's own topology as --top, even if it is this one"
            )
        return topologies[0], how

    def _named(self, found: list[RunFile]) -> list[Topology]:
        for rank in sorted({one.rank for one in found}):
            read = [self._read(one) for one in found if one.rank == rank]
            if belonging := [topology for topology in read if self._belongs(topology)]:
                return belonging
        return []

    def _fitting(self, found: list[RunFile]) -> list[Topology]:
        frame = self.run.trajectory.frame
        tiers = [
            [one for one in found if one.atoms in (frame.size, None) and one.rank == rank]
            for rank in sorted({one.rank for one in found})
        ]
        if frame.ids is not None:
            tiers.append([one for one in found if one.atoms and one.atoms > frame.size])
        for tier in tiers:
            if fitting := [topology for one in tier if (topology := self._tried(one))]:
                return fitting
        return []

    def _read(self, candidate: RunFile) -> Topology:
        return read_topology(candidate.path, value_of(self.run.stated.atom_style), self.run.file)

    def _tried(self, candidate: RunFile) -> Topology | None:
        frame = self.run.trajectory.frame
        try:
            topology = self._read(candidate)
        except InputError as error:
            if candidate.atoms == frame.size:
                self.warn(f"a possible topology is passed over: {error}", topic="passed")
            return None
        output = value_of(topology.stated.output_group)
        if output is not None and len(output) == frame.size:
            topology = replace(topology, written=output)
        if _misfit(topology, self.run.file, frame):
            return None
        units = value_of(self.run.stated.units)
        if not self.needed and units and value_of(topology.stated.units) not in (None, units):
            return None
        has_other_ids = frame.ids is not None and (topology.find(frame.ids) < 0).any()
        if has_other_ids or changed_types(topology, frame):
            return None
        return topology if self._belongs(topology) else None

    def _belongs(self, topology: Topology) -> bool:
        file = self.run.file
        if _misfit(topology, file, self.run.trajectory.frame):
            return True  # which is refused with the numbers of atoms
        matters = self.needed or len(topology.bonds) > 0
        # It would make the run one of an engine that cannot have written it, and add nothing.
        engine = value_of(topology.stated.engine)
        may_be_its = not engine or file.is_from(engine) or file.possible_writer == engine
        if file.has_fixed_units and not (may_be_its or matters or self.run.stated.engine):
            return False
        verdict = judge(topology, self.run)
        if verdict.doubt and self.needed:
            self.doubts[topology.name] = verdict.doubt
        # A run that builds its own system has read no file.
        if verdict.stranger and matters and (self.needed or not self.run.stated.builds_box):
            self.strangers.append(
                f"{topology.name} is taken for another system's: {verdict.stranger}"
            )
        return not verdict.stranger


def _with_sorted_rows(topology: Topology, run: Run) -> Fact[Topology]:
    """Take the rows of a dump for the atoms in order of id, if its script or its types say so."""
    trajectory, frame = run.trajectory, run.trajectory.frame
    if frame.ids is not None or frame.size != len(topology) or not topology.shares_types:
        return Fact(topology)
    is_stated = value_of(run.stated.sorted_rows)
    sorted_rows = replace(topology, written=np.arange(len(topology)))
    if not (frame.types and topology.types):
        return Fact(sorted_rows, "the dump is sorted by id") if is_stated else Fact(topology)
    if not np.array_equal(topology.type_codes(frame.types), topology.types.codes):
        return Fact(topology)
    if is_stated:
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


def _with_output_group(
    topology: Topology, trajectory: OpenTrajectory, index: str | None
) -> Fact[Topology]:
    """Find the part of a GROMACS system that a trajectory holds, or refuse.

    That is the output group of the TPR. Or it is the only named group with so many atoms, if the
    bonds among those have their lengths in the first frame. With an index, it may have too few.
    """
    size, name = trajectory.frame.size, trajectory.file.name
    output = value_of(topology.stated.output_group)
    has_size = output is not None and len(output) == size
    if output is not None and has_size and _bonds_fit(output, topology, trajectory) is not False:
        return Fact(replace(topology, written=output), "its compressed-x-grps were written")
    fitting = {
        places.tobytes(): (group, places)
        for group, places in _named_groups(topology, index)
        if len(places) == size
    }
    if len(fitting) == 1:
        ((group, places),) = fitting.values()
        fits, source = _bonds_fit(places, topology, trajectory), f"the group {group} was written"
        if fits:
            return Fact(replace(topology, written=places), source)
        if fits is None and index:
            doubt = (
                f"{name} is taken for the group {group}, as no other has {size:,} atoms, "
                "but no bonds confirm that. If it holds other atoms, give an --index of just those"
            )
            return Fact(replace(topology, written=places), source, doubt)
    flag = f" -n {shlex.quote(index)}" if index else ""
    raise InputError(
        f"{topology.name} has {len(topology):,} atoms, but {name} has {size:,}, and nothing tells "
        "which they are. Give an --index that has their group or, if they are whole molecules, "
        "make a TPR of them for --top:\n"
        f"  gmx convert-tpr -s {shlex.quote(topology.name)}{flag} -o part.tpr"
    )


def _named_groups(topology: Topology, index: str | None) -> Iterator[tuple[str, Ints]]:
    for labels in filter(None, (topology.coupling_groups, topology.moltypes)):
        for name in labels.present():
            yield name, np.flatnonzero(labels.among([name]))
    if index:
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
    start = topology.state()
    lengths = pair_lengths(frame.x, rows[bonds], frame.box) * trajectory.file.angstroms
    changes = np.abs(lengths / pair_lengths(start.x, bonds, start.box) - 1)
    usual, most = np.median(changes), np.quantile(changes, _MOST_BONDS)
    return bool(usual < _USUAL_CHANGE and most < _MOST_CHANGE)
