"""The files of a run: those that a request names, and those that the engines find beside them."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import field, replace
from functools import cache, cached_property, partial
from itertools import islice
from typing import Any

from trajtemp.core.arrays import Ints
from trajtemp.core.errors import InputError, UsageError, listing
from trajtemp.core.folder import NO_FOLDER, may_be_topology
from trajtemp.core.provenance import Warn
from trajtemp.core.record import record
from trajtemp.core.stated import Stated, merge
from trajtemp.core.stream import Stream, suffix
from trajtemp.core.topology import Topology
from trajtemp.engines import registry
from trajtemp.engines.base import Engine, Role, RunFile, topology_file
from trajtemp.formats.base import File, FrameRef
from trajtemp.formats.records import TEMPERATURE, Quantity, Recorded
from trajtemp.inputs.opening import open_file, read_topology
from trajtemp.inputs.trajectory import Trajectory
from trajtemp.options.common import InputOptions
from trajtemp.options.table import TableOptions

# The topologies that belong to no one engine, with their ranks as in RunFile
_MMCIF = ("cif", "mmcif", "pdbx")
_RANKS = {"psf": 0, "prmtop": 0, "parm7": 0, "pdb": 2, "gro": 3} | dict.fromkeys(_MMCIF, 4)
_COMPARED = 3  # frames of the file that was named, with those of its partner
_SEARCHED = 100  # frames of another file, for those or for one with velocities


@record
class Inputs:
    """What was not named is looked for when it is first asked for."""

    trajectory: Trajectory
    velocities: Trajectory | None = None  # a second one that holds those
    top: str | None = None  # as --top, or among the paths
    index: str | None = None  # likewise
    script: str | None = None  # as --input, or as found for a rerun
    # What a Universe or an AtomGroup says about its atoms
    topology: Topology | None = None
    ids: Ints | None = None  # of an AtomGroup's atoms
    updating: Any = None  # the AtomGroup itself, if they change from frame to frame
    chosen: str = ""  # why this trajectory, if a folder was named
    _found: dict[Role, list[RunFile]] = field(default_factory=dict)

    @property
    def file(self) -> File:
        return self.trajectory.first

    @property
    def paths(self) -> list[str]:
        """Those that were named or paired."""
        others = [
            self.top,
            self.index,
            self.script,
            *(self.velocities.paths if self.velocities else ()),
        ]
        return [*self.trajectory.paths, *filter(None, others)]

    @cached_property
    def engines(self) -> list[Engine]:
        """The trajectory's own, and then all that may have written the other files."""
        engines = [registry.engine_of(self.file), *registry.engines_in(self.file.folder)]
        if self.script and os.path.isfile(self.script):
            engines += registry.engines_of(self.script, self.file.folder.head(self.script))
        return list(dict.fromkeys(filter(None, engines)))

    @cached_property
    def stated(self) -> Stated:
        """What the trajectory says of the run, and then the engines' files beside it."""
        others = (one for one in self.engines if one is not registry.engine_of(self.file))
        return merge(self.file.stated, *(engine.stated(self.file) for engine in others))

    def files(self, role: Role, atoms: int | None = None) -> list[RunFile]:
        """``atoms`` is how many the first frame has."""
        if role not in self._found:
            found = (engine.files(role, self.file, atoms) for engine in self.engines)
            self._found[role] = [file for files in found for file in files]
        return self._found[role]

    def topologies(self, atoms: int) -> list[RunFile]:
        """List the topologies in the trajectory's folder, the likely ones first."""
        found = {one.path: one for one in self.files(Role.TOPOLOGY, atoms)}
        paths = self.file.folder.possible_topologies(self.file.name)
        if any(one.replaces_structures for one in found.values()):
            found = {
                path: one
                for path, one in found.items()
                if one.replaces_structures or one.atoms is not None
            }
        else:
            for path in filter(_is_shared_topology, paths):
                found[path] = topology_file(path, self.file, rank=_RANKS[suffix(path)])
        own = set(map(os.path.basename, self.trajectory.paths))
        return [
            found[path] for path in paths if path in found and os.path.basename(path) not in own
        ]

    def recorded(self, quantity: Quantity, atoms: int) -> Recorded | None:
        """Return the first records of the run, from its script or log or from a file that shows
        that it belongs. If there is any doubt of that, or the file is damaged, return None."""
        finders: list[Callable[[], Recorded | None]] = [
            partial(engine.recorded, quantity, self.file, atoms, self.script)
            for engine in self.engines
        ]
        if quantity is TEMPERATURE:
            finders.insert(0, self.file.recorded_temperatures)
        for find in finders if os.path.isfile(self.file.path) else ():
            try:
                found = find()
            except Exception:  # a log is only a check, so no damage in it may stop a measurement
                continue
            if found and found.is_sound(quantity):
                return found
        return None

    def with_velocities(self) -> list[str]:
        """Return the run's other trajectories that hold velocities."""
        found = []
        for other in self.files(Role.OTHER_TRAJECTORY):
            with suppress(InputError):
                if any(any(ref.layout.velocities) for ref in _first_frames(open_file(other.path))):
                    found.append(other.path)
        return found

    def script_for_rerun(self) -> str | None:
        """Return the script or log that was named, or else the one that wrote the trajectory."""
        found = [one for one in self.files(Role.INPUT) if one.evidence]
        paths = (
            [self.script]
            if self.script
            else [one.path for one in found if one.rank == found[0].rank]
        )
        if len(paths) > 1:
            raise InputError(
                f"{self.file.name}: several files dump it ({listing(paths)}). "
                "Choose one with --input."
            )
        return paths[0] if paths else None

    def topology_for_rerun(self, topology: str | None, atoms: int) -> tuple[Engine, str] | None:
        """Return an engine, with a topology that is all it needs to give forces. That is the run's
        own, or else the only one beside the trajectory that is surely of this run."""
        if topology and (engine := _engine_to_rerun(topology)):
            return engine, topology
        if registry.conventions_of(self.file).has_script:
            return None
        paths = [
            one.path for one in self.topologies(atoms) if one.evidence or one.replaces_structures
        ]
        found = [(engine, path) for path in paths if (engine := _engine_to_rerun(path))]
        return found[0] if len(found) == 1 else None


def find_inputs(request: InputOptions, warn: Warn) -> Inputs:
    inputs = _named(request)
    through = request.reader == "mdanalysis"
    if request.velocities:
        named = Trajectory.named(
            [request.velocities], alone=request.alone, velocities=True, through_mdanalysis=through
        )
        inputs = replace(inputs, velocities=named)
    elif not request.measures_forces:
        inputs = _with_partners(inputs, warn, through_mdanalysis=through)
    if isinstance(request, TableOptions) and request.rerun:
        inputs = replace(inputs, script=inputs.script_for_rerun())
    return inputs


def _named(request: InputOptions) -> Inputs:
    given, top, index = request.trajectory, request.top, request.index
    through, forces = request.reader == "mdanalysis", request.reads_forces
    if hasattr(given, "universe"):
        from trajtemp.inputs.objects import chosen_ids, topology_in, trajectory_of

        trajectory = trajectory_of(
            given.universe, alone=request.alone, through_mdanalysis=through, forces=forces
        )
        updating = given if hasattr(given, "update_selection") else None
        ids = None if updating is not None else chosen_ids(given)
        topology = topology_in(given.universe)
        return Inputs(trajectory, None, top, index, request.input, topology, ids, updating)
    if file := _of_objects(given):
        return Inputs(Trajectory.of(file), top=top, index=index, script=request.input)
    if not (names := _names(given)):
        raise UsageError(
            "the trajectory is a path, a list of paths, a Universe, an AtomGroup or ASE's Atoms."
        )
    indexes = [name for name in names if suffix(name) == "ndx"]
    if len(names) > 1 and len(indexes) == 1 and not index:
        names.remove(index := indexes[0])
    if len(names) > 1 and not top and (top := _topology_among(names)):
        names.remove(top)
    chosen = ""
    if len(names) == 1 and os.path.isdir(names[0]):
        from trajtemp.inputs.best import trajectory_in

        best = trajectory_in(names[0])
        names, chosen = best.value, best.source
    count_atoms = cache(lambda: len(read_topology(top))) if top else None
    trajectory = Trajectory.named(
        names,
        alone=request.alone,
        through_mdanalysis=through,
        forces=forces,
        count_atoms=count_atoms,
    )
    return Inputs(trajectory, top=top, index=index, script=request.input, chosen=chosen)


def _of_objects(given: Any) -> File | None:
    """Open one frame that is a Python object, or a list or an open trajectory of them."""
    frames = [given] if registry.engine_of_object(given) else given
    engine = None
    with suppress(TypeError, LookupError):
        engine = registry.engine_of_object(frames[0])
    return engine.open_objects(frames) if engine else None


def _names(trajectory: Any) -> list[str]:
    """Return nothing for what is neither a path nor paths."""
    single = isinstance(trajectory, str | os.PathLike) or not hasattr(trajectory, "__iter__")
    try:
        return [os.fspath(path) for path in ([trajectory] if single else trajectory)]
    except TypeError:
        return []


def _topology_among(names: list[str]) -> str | None:
    """A topology is one only if the other files are of another kind. Of a structure and a TPR, the
    structure is the frame."""
    kinds = {name: _kind_of_topology(name) for name in [*names[:3], *names[-3:]]}
    found = []
    for name in dict.fromkeys([*names[:2], *names[-2:]]):  # of what may be thousands of files
        if kinds[name] and len(kinds) > 1 and list(kinds.values()).count(kinds[name]) == 1:
            found.append(name)
    return min(found, key=lambda name: suffix(name) in ("gro", "pdb"), default=None)


def _kind_of_topology(path: str) -> str | None:
    if not (os.path.isfile(path) and may_be_topology(path)):
        return None
    if suffix(path) in _RANKS:
        return suffix(path)
    head = NO_FOLDER.around(path).head(path)
    engines = registry.engines_of(path, head)
    return next((engine.name for engine in engines if engine.is_topology(path, head)), None)


def _is_shared_topology(path: str) -> bool:
    if suffix(path) not in _MMCIF:
        return suffix(path) in _RANKS
    with suppress(InputError), Stream(path) as stream:
        return b"_atom_site." in stream.read(2**22)  # which the CIF of a crystal lacks
    return False


def _engine_to_rerun(path: str) -> Engine | None:
    head = NO_FOLDER.around(path).head(path)
    return next((one for one in registry.engines_of(path, head) if one.can_rerun(head)), None)


def _with_partners(inputs: Inputs, warn: Warn, *, through_mdanalysis: bool) -> Inputs:
    """A run may have its positions and its velocities in two files, of which one was named. The
    other is used if it has the same frames."""
    named, has_velocities = inputs.trajectory, bool(inputs.files(Role.POSITIONS))
    role = Role.POSITIONS if has_velocities else Role.VELOCITIES
    if not inputs.files(role):
        return inputs
    with suppress(InputError):  # the file that was named can be read without its partner
        paths = []
        for file in named.files():
            found = [one for engine in inputs.engines for one in engine.files(role, file, None)]
            if not found:
                return inputs
            paths.append(found[0].path)
        others = Trajectory.named(
            paths, velocities=not has_velocities, through_mdanalysis=through_mdanalysis
        )
        ours, theirs = _stamps(named.first, _COMPARED), _stamps(others.first, _SEARCHED)
        if has_velocities:
            if ours == theirs[:_COMPARED]:
                return replace(inputs, trajectory=others, velocities=named, _found={})
            return inputs
        if set(ours) <= set(theirs):
            return replace(inputs, velocities=others)
        warn(
            f"{others.name} does not have all the frames of {os.path.basename(named.first.name)}, "
            "so it is not used. To use it, give it as --velocities"
        )
    return inputs


def _first_frames(file: File, count: int = _SEARCHED) -> Iterator[FrameRef]:
    return (ref for ref in islice(file.scan(), count) if isinstance(ref, FrameRef))


def _stamps(file: File, count: int) -> list[tuple[int | None, int]]:
    """Return the steps and the numbers of atoms of the first frames."""
    return [(ref.step, ref.count) for ref in _first_frames(file, count)]
