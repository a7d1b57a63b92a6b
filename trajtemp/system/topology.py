"""Finding the topology that goes with a trajectory."""

import os
from dataclasses import field, replace

from trajtemp.core.errors import InputError, listing
from trajtemp.core.frame import Frames
from trajtemp.core.provenance import Fact, Warn
from trajtemp.core.record import record
from trajtemp.core.topology import Topology
from trajtemp.formats.base import File
from trajtemp.inputs.opening import read_topology
from trajtemp.inputs.paths import Candidate, candidates
from trajtemp.options.common import InputOptions
from trajtemp.system.script.replicated import replicated_topology
from trajtemp.system.script.state import ScriptState
from trajtemp.system.topology_match import changed_types, judge
from trajtemp.system.trajectory import OpenTrajectory
from trajtemp.system.written_atoms import may_hold_part, with_output_group, with_sorted_rows


def _misfit(topology: Topology, file: File, frame: Frames) -> str | None:
    """Say why a topology cannot be that of a frame. A dump may hold any of its atoms, and more."""
    size = len(topology) if topology.written is None else len(topology.written)
    if not file.keyed_by_id and size != frame.size:
        return f"{topology.name} has {len(topology):,} atoms, but {file.name} has {frame.size:,}"
    return None


def find_topology(
    trajectory: OpenTrajectory, options: InputOptions, script: ScriptState, warn: Warn
) -> Fact[Topology | None]:
    if not (found := _choose(trajectory, options, script, warn)):
        return Fact(None)
    (topology, how), file, frame = found, trajectory.file, trajectory.frame
    rows = Fact(topology)
    if may_hold_part(topology, trajectory):
        rows = with_output_group(topology, trajectory, options)
    elif file.keyed_by_id:
        rows = with_sorted_rows(topology, trajectory, script)
    topology = rows.value
    if cause := _misfit(topology, file, frame):
        raise InputError(f"{cause}. Give the topology of just those atoms with --top.")
    if topology.unknown_bonds and "none" not in options.constraints:
        raise topology.unknown_bonds
    for doubt in topology.doubts:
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


def _choose(
    trajectory: OpenTrajectory, options: InputOptions, script: ScriptState, warn: Warn
) -> tuple[Topology, str] | None:
    """Return the topology, and how it was found."""
    file, frame, style = trajectory.file, trajectory.frame, script.script.atom_style
    if options.top:
        return read_topology(options.top, style, file.name), "--top"
    if trajectory.inputs.topology:
        return trajectory.inputs.topology, "the Universe"
    shaken = script.may_shake or bool(options.shake or set(options.constraints) - {"none"})
    if data := script.data_file(has_types=frame.types is not None, shaken=shaken):
        return read_topology(data, style), "read_data"
    if copied := replicated_topology(script, frame):
        return copied, "read_data and replicate"
    units = options.units or trajectory.first.units or script.script.units
    has_masses = bool(options.states_masses or script.masses or file.stated.masses)
    has_masses |= frame.masses is not None
    own = file.topology()
    if own and (has_masses or own.lammps or not own.names or options.guess_masses):
        return own, "the trajectory itself"
    needed = not has_masses or not (units or file.has_fixed_units)
    units = units if isinstance(units, str) else None
    if found := _Search(trajectory, script, needed, units, warn).find():
        return found
    return (own, "the trajectory itself") if own else None


@record
class _Search:
    """The file with the trajectory's stem, or else the only one in its folder that fits.

    Either must also show that it belongs to the run.
    """

    trajectory: OpenTrajectory
    script: ScriptState
    needed: bool  # if not, it is wanted only for its bonds
    units: str | None  # as known so far
    warn: Warn
    strangers: list[str] = field(default_factory=list)  # why each that mattered was passed over
    doubts: dict[str, str] = field(default_factory=dict)  # by path

    def find(self) -> tuple[Topology, str] | None:
        file, paths = self.trajectory.file, self.trajectory.files.paths
        if not os.path.isfile(paths[0]):  # a pipe has no folder
            return None
        atoms = None if file.lammps else self.trajectory.frame.size
        found = candidates(file.name, skip=paths, atoms=atoms)
        renumbered = set(map(os.path.realpath, self.script.script.mass_history.renumbered))
        found = [one for one in found if os.path.realpath(one.path) not in renumbered]
        if file.keyed_by_id:  # other formats have no LAMMPS ids to join on
            found = [
                one for one in found if one.atoms is not None or (one.same_stem and self.needed)
            ]
        topologies, how = self._named([one for one in found if one.same_stem]), "same name"
        if not topologies:
            topologies = self._fitting([one for one in found if not one.same_stem])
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

    def _named(self, found: list[Candidate]) -> list[Topology]:
        for rank in sorted({one.rank for one in found}):
            read = [self._read(one) for one in found if one.rank == rank]
            if belonging := [topology for topology in read if self._belongs(topology)]:
                return belonging
        return []

    def _fitting(self, found: list[Candidate]) -> list[Topology]:
        frame = self.trajectory.frame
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

    def _read(self, candidate: Candidate) -> Topology:
        return read_topology(
            candidate.path, self.script.script.atom_style, self.trajectory.file.name
        )

    def _tried(self, candidate: Candidate) -> Topology | None:
        frame = self.trajectory.frame
        try:
            topology = self._read(candidate)
        except InputError as error:
            if candidate.atoms == frame.size:
                self.warn(f"a possible topology is passed over: {error}", topic="passed")
            return None
        if topology.output_group is not None and len(topology.output_group) == frame.size:
            topology = replace(topology, written=topology.output_group)
        if _misfit(topology, self.trajectory.file, frame):
            return None
        if not self.needed and self.units and topology.units not in (None, self.units):
            return None
        if frame.ids is not None:
            places = topology.find(frame.ids)
            if (places < 0).any() or changed_types(topology, frame):
                return None
        return topology if self._belongs(topology) else None

    def _belongs(self, topology: Topology) -> bool:
        file = self.trajectory.file
        if _misfit(topology, file, self.trajectory.frame):
            return True  # which is refused with the numbers of atoms
        matters = self.needed or len(topology.bonds) > 0
        # It would make a LAMMPS run of one that is not, and add nothing.
        other_engine = file.has_fixed_units and not (file.lammps or file.writer_may_be_lammps)
        if topology.lammps and other_engine and not matters and not self.script.script.path:
            return False
        verdict = judge(topology, self.trajectory, self.script, self.units)
        if verdict.doubt and self.needed:
            self.doubts[topology.name] = verdict.doubt
        if verdict.stranger and matters:
            self.strangers.append(
                f"{topology.name} is taken for another system's: {verdict.stranger}"
            )
        return not verdict.stranger
