"""What OpenMM's XmlSerializer writes: a System, which states all that a run's dynamics rest on,
and a State, which is one frame."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.errors import InputError
from trajtemp.core.frames import Box
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import MomentumRemoval, Stated
from trajtemp.core.stream import Stream, suffix
from trajtemp.core.topology import Topology
from trajtemp.formats.base import File, FrameRef, Snapshot, TruncatedFrame, docs_row
from trajtemp.formats.libraries import quietly, reading
from trajtemp.formats.mdanalysis.universe import read_with_mdanalysis
from trajtemp.formats.mmcif import SUFFIXES, read_mmcif

_ROOT = re.compile(rb"\s*(?:<\?xml[^>]*>\s*)?(?:<!--.*?-->\s*)*<(\w+)", re.DOTALL)
_CHUNK = 2**20
_ACROSS_ANGLE = 1.2  # times the longer of the other sides; a right angle gives 1.41
_REMEDY = "Write the System with XmlSerializer.serialize(system), and give that as --top."

Pair = tuple[int, int]
_VECTORS = ("A", "B", "C", "Position", "Velocity", "Force")


def root_element(head: bytes) -> bytes | None:
    match = _ROOT.match(head)
    return match[1] if match else None


def is_serialized(head: bytes) -> bool:
    """Say whether this is one of OpenMM's XML files, be it a System or not."""
    return root_element(head) in (b"System", b"State", b"Integrator", b"ForceField")


def count_particles(path: str) -> int | None:
    """Return the size of a System, reading no more than its particles. Other files give None."""
    try:
        with Stream(path) as stream:
            if root_element(stream.peek(2**12)) != b"System":
                return None
            text = bytearray()
            while b"</Particles>" not in text[-_CHUNK - 16 :] and (chunk := stream.read(_CHUNK)):
                text += chunk
    except InputError:
        return None
    return len(re.findall(rb"<Particle\s", text.partition(b"</Particles>")[0]))


def _parse(stream: Stream, start: Callable[..., None], end: Any = None) -> None:
    """Call ``start`` with the tag and the attributes of each element, and ``end`` with its tag."""
    from xml.parsers import expat

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    while chunk := stream.read(_CHUNK):
        parser.Parse(chunk)
    parser.Parse(b"", True)


class _System:
    """What matters of the file, gathered as its elements go by."""

    def __init__(self, path: str) -> None:
        self.masses: list[float] = []
        self.site_parents: list[Pair] = []  # as parent, virtual site
        self.constraints: dict[Pair, float] = {}  # with their lengths
        self.bonds: dict[Pair, float] = {}
        self.custom_bonds: list[list[Pair]] = []  # of each force
        self.drude_pairs: list[Pair] = []
        self.removes_momentum = False
        self._open: list[str] = []  # the elements around this one, with a force by its type

        with Stream(path) as stream, reading(path, _REMEDY):
            if (root := root_element(stream.peek())) != b"System":
                what = (root or b"file").decode()
                raise InputError(f"{path}: an OpenMM {what}, and not a System. {_REMEDY}")
            _parse(stream, self._start, lambda _: self._open.pop())

    def _start(self, tag: str, values: dict[str, str]) -> None:
        self._open.append(values.get("type", tag) if tag == "Force" else tag)
        match self._open[1:]:
            case ["Particles", "Particle"]:
                self.masses.append(float(values["mass"]))
            case ["Particles", "Particle", _]:
                parents = [int(values[key]) for key in values if re.fullmatch(r"p\d*", key)]
                site = len(self.masses) - 1
                self.site_parents += [(parent, site) for parent in parents or [site]]
            case ["Constraints", "Constraint"]:
                self.constraints[_pair(values)] = float(values["d"])
            case ["Forces", "CMMotionRemover"]:
                self.removes_momentum = True
            case ["Forces", *_, "HarmonicBondForce" | "AmoebaBondForce", "Bonds", "Bond"]:
                if float(values["k"]):
                    self.bonds[_pair(values)] = float(values["d"])
            case ["Forces", *_, "CustomBondForce", "Bonds"]:
                self.custom_bonds.append([])
            case ["Forces", *_, "CustomBondForce", "Bonds", "Bond"]:
                self.custom_bonds[-1].append(_pair(values))
            case ["Forces", *_, "DrudeForce", "Particles", "Particle"]:
                self.drude_pairs.append((int(values["p1"]), int(values["p"])))


def _pair(values: dict[str, str]) -> Pair:
    first, second = int(values["p1"]), int(values["p2"])
    return min(first, second), max(first, second)


def dynamics_key(path: str) -> object:
    """Return what is equal for two Systems only if they give the same temperatures."""
    try:
        system = _System(path)
    except InputError:
        return path
    pairs = map(frozenset, (system.constraints, system.site_parents, system.drude_pairs))
    return tuple(system.masses), system.removes_momentum, *pairs


def read_system(path: str, naming_files: Iterable[str]) -> Topology:
    """Read a System. Its atoms are named by the first of ``naming_files`` that has as many."""
    system = _System(path)
    with reading(path, _REMEDY):
        topology = _topology(system, path)
    for other in naming_files:
        is_mmcif = suffix(other) in SUFFIXES
        try:
            named = read_mmcif(other) if is_mmcif else read_with_mdanalysis(other, None)
        except InputError:
            continue
        if len(named) == len(topology):
            return _with_names(topology, named)
    return topology


def _topology(system: _System, name: str) -> Topology:
    masses = np.array(system.masses)
    size = len(masses)
    site_parents, drude_pairs = _array(system.site_parents), _array(system.drude_pairs)
    sites = np.zeros(size, dtype=bool)
    sites[site_parents[:, 1]] = True
    fixed = (masses == 0) & ~sites  # OpenMM never moves a particle that has no mass

    bonds = _array(_without_angles(system.bonds | system.constraints))
    for force in system.custom_bonds:
        # Within a molecule these are 1-4 terms or restraints. AMOEBA's and beads' are real bonds.
        molecules, pairs = _molecules(bonds, size), _array(force)
        bonds = np.concatenate([bonds, pairs[molecules[pairs[:, 0]] != molecules[pairs[:, 1]]]])
    constraints = _array(system.constraints)
    having = "a" if system.removes_momentum else "no"
    return Topology(
        name,
        ids=np.arange(1, size + 1),
        masses=masses,
        molecules=_molecules(np.concatenate([bonds, site_parents, drude_pairs]), size),
        bonds=bonds[~sites[bonds].any(axis=1)],
        drude_pairs=drude_pairs if len(drude_pairs) else None,
        stated=Stated(
            constraints=Fact(constraints[masses[constraints].any(axis=1)], name),
            frozen=Fact(np.repeat(fixed[:, None], 3, axis=1), name) if fixed.any() else None,
            momentum_removal=Fact(
                MomentumRemoval(linear=system.removes_momentum),
                f"{name}, which has {having} CMMotionRemover",
            ),
        ),
    )


def _array(pairs: Iterable[Pair]) -> Ints:
    return np.array(list(pairs), dtype=np.int64).reshape(-1, 2)


def _molecules(links: Ints, size: int) -> Ints:
    """Number the connected groups of particles from 1."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(links)), tuple(links.T)), shape=(size, size))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1] + 1, dtype=np.int64)


def _without_angles(lengths: dict[Pair, float]) -> list[Pair]:
    """Leave out the distances across an angle: water's H-H, and Urey-Bradley terms.

    Such a distance is much the longest side of a triangle, unlike a bond in a ring of three.
    """
    around: dict[int, dict[int, float]] = defaultdict(dict)
    for (first, second), length in lengths.items():
        around[first][second] = around[second][first] = length

    def spans_an_angle(pair: Pair) -> bool:
        one, other = around[pair[0]], around[pair[1]]
        longer_sides = (max(one[k], other[k]) for k in one.keys() & other.keys())
        return any(lengths[pair] > _ACROSS_ANGLE * side for side in longer_sides)

    return [pair for pair in lengths if not spans_an_angle(pair)]


def _with_names(system: Topology, named: Topology) -> Topology:
    """Take over the labels, and give the other file's Universe our masses for selections."""
    with quietly():
        named.universe.add_TopologyAttr("masses", system.masses)
        if not len(named.bonds):
            named.universe.add_TopologyAttr("bonds", system.bonds)
    return replace(
        system,
        types=named.types,
        residues=named.residues,
        names=named.names,
        resnames=named.resnames,
        elements=named.elements,
        universe=named.universe,
    )


class OpenMmState(File):
    format, writer = "State XML", "OpenMM"
    documentation = docs_row(
        "OpenMM State XML", "stored", "step, time", "`system.xml`, or another topology"
    )
    may_be_compressed = True
    angstroms = speed = 10.0
    force = 0.1
    velocity_remark = "half a step before the positions under most of OpenMM's integrators"

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return root_element(head) == b"State"

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        stamp: dict[str, str] = {}
        numbers: dict[str, list[float]] = {name: [] for name in _VECTORS}

        def start(tag: str, values: dict[str, str]) -> None:
            if tag == "State":
                stamp.update(values)
            elif tag in numbers:
                numbers[tag] += (float(values[axis]) for axis in "xyz")

        def vectors(*tags: str) -> Floats | None:
            values = np.concatenate([numbers[tag] for tag in tags])
            return values.reshape(-1, 3) if len(values) else None

        remedy = "Write it again, from context.getState(positions=True, velocities=True)."
        with Stream(self.path) as stream, reading(self.name, remedy):
            _parse(stream, start)
            x, v, forces = (vectors(tag) for tag in _VECTORS[3:])
            counts = {len(one) for one in (x, v, forces) if one is not None}
            if len(counts) != 1:
                raise ValueError("it has no positions or velocities, or not equally many")
            edges = vectors("A", "B", "C")
            box = Box.absent() if edges is None else Box.single(np.zeros(3), edges)
            step = int(stamp["stepCount"]) if "stepCount" in stamp else None
            time = float(f"{float(stamp['time']):.11g}") if "time" in stamp else None
        snapshot = Snapshot(box, x, v, forces=forces)
        yield self.ref_with_content(snapshot, counts.pop(), step=step, time=time, progress=1.0)
