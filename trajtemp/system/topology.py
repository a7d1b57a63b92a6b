"""Finding the topology that goes with a trajectory."""

import os

from trajtemp.errors import InputError, listing
from trajtemp.frame import Frames
from trajtemp.options import InputOptions
from trajtemp.provenance import Fact, Warn
from trajtemp.read.base import File
from trajtemp.read.paths import Candidate, candidates
from trajtemp.read.registry import read_topology
from trajtemp.read.trajectory import Trajectory
from trajtemp.record import record
from trajtemp.system.script import ScriptState
from trajtemp.system.trajectory import OpenTrajectory
from trajtemp.topology import Topology


def _misfit(topology: Topology, file: File, frame: Frames) -> str | None:
    """Say why a topology cannot be that of a frame. A dump may hold any of its atoms, and more."""
    if not file.keyed_by_id and len(topology) != frame.size:
        return f"{topology.name} has {len(topology):,} atoms, but {file.name} has {frame.size:,}"
    return None


def find_topology(
    trajectory: OpenTrajectory, options: InputOptions, script: ScriptState, warn: Warn
) -> Fact[Topology | None]:
    if not (found := _choose(trajectory, options, script, warn)):
        return Fact(None)
    (topology, how), file, frame = found, trajectory.file, trajectory.frame
    if cause := _misfit(topology, file, frame):
        raise InputError(f"{cause}. Give the topology of just those atoms with --top.")
    if topology.unknown_bonds and "none" not in options.constraints:
        raise topology.unknown_bonds
    if changed := _changed_types(topology, frame):
        warn(
            f"{changed:,} atoms have another type in {file.name} than in {topology.name}. "
            "The trajectory's are used; check that it is this run's topology"
        )
    source = f"{topology.name} ({how})"
    if frame.size < len(topology):
        source += f"; the trajectory has {frame.size:,} of its {len(topology):,} atoms"
    return Fact(topology, source)


def _choose(
    trajectory: OpenTrajectory, options: InputOptions, script: ScriptState, warn: Warn
) -> tuple[Topology, str] | None:
    """Return the topology, and how it was found."""
    file, frame, style = trajectory.file, trajectory.frame, script.script.atom_style
    if options.top:
        return read_topology(options.top, style, file.name), "--top"
    if trajectory.inputs.topology:
        return trajectory.inputs.topology, "the Universe"
    if data := script.data_file(has_types=frame.types is not None):
        return read_topology(data, style), "read_data"
    units = options.units or trajectory.first.units or script.script.units
    has_masses = options.mass or frame.masses is not None or script.masses
    own = file.topology()
    if own and (has_masses or own.lammps or not own.names or options.guess_masses):
        return own, "the trajectory itself"
    needed = not has_masses or not (units or file.has_fixed_units)
    units = units if isinstance(units, str) else None
    if found := _Search(trajectory.files, frame, needed, units, style, warn).find():
        return found
    return (own, "the trajectory itself") if own else None


@record
class _Search:
    """The file with the trajectory's stem, or else the only one in its folder that fits."""

    trajectory: Trajectory
    frame: Frames
    needed: bool  # if not, it is wanted only for its bonds
    units: str | None  # as known so far
    atom_style: str | None
    warn: Warn

    def find(self) -> tuple[Topology, str] | None:
        file = self.trajectory.first
        if not os.path.isfile(self.trajectory.paths[0]):  # a pipe has no folder
            return None
        atoms = None if file.lammps else self.frame.size
        found = candidates(file.name, skip=self.trajectory.paths, atoms=atoms)
        if file.keyed_by_id:  # other formats have no LAMMPS ids to join on
            found = [
                one for one in found if one.atoms is not None or (one.same_stem and self.needed)
            ]
        if named := [one for one in found if one.same_stem]:
            best = min(one.rank for one in named)
            paths = [one.path for one in named if one.rank == best]
            topologies = [read_topology(path, self.atom_style, file.name) for path in paths]
            how = "same name"
        else:
            topologies, how = self._fitting(found), "the only one in the folder that fits"
        if len(topologies) > 1:
            names = listing(topology.name for topology in topologies)
            message = f"{file.name}: several topologies fit it ({names}). Choose one with --top"
            if self.needed:
                raise InputError(f"{message}.")
            if any(len(topology.bonds) for topology in topologies):
                self.warn(f"{message}; without its bonds, constraints may be missed")
            return None
        return (topologies[0], how) if topologies else None

    def _fitting(self, found: list[Candidate]) -> list[Topology]:
        size = self.frame.size
        tiers = [
            [one for one in found if one.atoms in (size, None) and one.rank == rank]
            for rank in range(4)
        ]
        if self.frame.ids is not None:
            tiers.append([one for one in found if one.atoms and one.atoms > size])
        for tier in tiers:
            if fitting := [topology for one in tier if (topology := self._tried(one))]:
                return fitting
        return []

    def _tried(self, candidate: Candidate) -> Topology | None:
        try:
            topology = read_topology(candidate.path, self.atom_style, self.trajectory.first.name)
        except InputError as error:
            if candidate.atoms == self.frame.size:
                self.warn(f"a possible topology is passed over: {error}", topic="passed")
            return None
        if _misfit(topology, self.trajectory.first, self.frame):
            return None
        if not self.needed and self.units and topology.units not in (None, self.units):
            return None
        if self.frame.ids is not None:
            places = topology.find(self.frame.ids)
            if (places < 0).any() or _changed_types(topology, self.frame):
                return None
        return topology


def _changed_types(topology: Topology, frame: Frames) -> int:
    """Count the atoms whose type in a frame is not the one in a LAMMPS data file."""
    if not (topology.lammps and topology.types and frame.types) or frame.ids is None:
        return 0
    codes = {
        spelling: code
        for code, name in enumerate(topology.types.names)
        for spelling in topology.spellings("atom", [name])
    }
    ours, places = frame.types.look_up(codes, -1), topology.find(frame.ids)
    if (ours < 0).all():  # labels that the data file does not know
        return 0
    return int((ours != topology.types.codes[places])[places >= 0].sum())
