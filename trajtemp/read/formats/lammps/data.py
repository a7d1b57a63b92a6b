"""LAMMPS data files."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from trajtemp.arrays import Floats, Ints, Labels
from trajtemp.box import Box, restricting_rotation
from trajtemp.errors import InputError, listing
from trajtemp.frame import UNKNOWN_STEP, Frames
from trajtemp.read import table
from trajtemp.read.base import File, FormatRow, FrameRef, Layout, Snapshot, TruncatedFrame
from trajtemp.read.formats.lammps.data_sections import Section, Sections, is_data_file
from trajtemp.read.stream import Stream
from trajtemp.topology import Topology

_STYLES = {
    "atomic": "id type x y z",
    "charge": "id type q x y z",
    "molecular": "id mol type x y z",
    "full": "id mol type q x y z",
    "sphere": "id type diameter density x y z",
    "dipole": "id type q x y z mux muy muz",
}
_NAMED_STYLES = _STYLES | {  # these are read only where the file names them
    "bond": _STYLES["molecular"],
    "angle": _STYLES["molecular"],
    "ellipsoid": "id type flag rho x y z",
    "spin": "id type x y z spx spy spz sp",
    "dpd": "id type theta x y z",
    "template": "id mol index member type x y z",
    "hybrid": "id type x y z ...",
}


def read_data(path: str, style: str | None = None) -> Topology:
    """Read a data file. ``style`` is the atom style, if an input script has named it."""
    with Stream(path) as stream:
        return _Parser(path, stream.read(), style).topology()


class _Parser(Sections):
    """Makes sense of the sections."""

    def __init__(self, path: str, text: bytes, style: str | None) -> None:
        super().__init__(path, text)
        self._style = style

    def topology(self) -> Topology:
        aliases = {kind: self._aliases(kind) for kind in ("atom", "bond", "angle")}
        section = self._required("Atoms", "atoms")
        names = self._atom_columns(section, aliases["atom"]) if section.rows else ["id", "type"]
        atoms, types = self._columns(section, names, ("id", "mol", "q", "diameter", "density"))
        ids = atoms["id"].astype(np.int64)
        order = np.argsort(ids, kind="stable")
        if len(twice := ids[order][1:][np.diff(ids[order]) == 0]):
            raise self._error(section.line, f"atom id {twice[0]} is given twice")
        masses = None
        if "density" in atoms:  # a sphere of no size has its mass there
            volumes = np.where(atoms["diameter"] > 0, np.pi / 6 * atoms["diameter"] ** 3, 1)
            masses = (atoms["density"] * volumes)[order]
        masses = self._own_masses(ids[order]) if masses is None else masses
        units = re.search(r"\bunits\s*=\s*(\w+)", self._title)
        topology = Topology(
            self._path,
            ids=ids[order],
            types=types[order],
            masses=masses,
            type_masses=self._masses(aliases["atom"]),
            molecules=atoms["mol"].astype(np.int64)[order] if "mol" in atoms else None,
            charges=atoms["q"][order] if "q" in atoms else None,
            aliases=aliases,
            lammps=True,
            units=units[1] if units else None,
            box=self._box[0],
            has_radii="rho" in names or bool("diameter" in atoms and atoms["diameter"].any()),
        )
        bonds, bond_types = self._links("Bonds", topology, ["first", "second"])
        angles, angle_types = self._links("Angles", topology, ["first", "second", "third"])
        return replace(
            topology,
            bonds=bonds,
            bond_types=bond_types,
            angles=angles,
            angle_types=angle_types,
            state=partial(_read_state, self._path, names, topology),
        )

    def state(self, names: list[str], topology: Topology) -> Frames:
        """Read the positions and velocities, in order of id."""
        wanted = ("id", "x", "y", "z", "ix", "iy", "iz")
        atoms, _ = self._columns(self._required("Atoms", "atoms"), names, wanted)
        (box, rotation), counts = self._box, np.array([len(topology)])

        def by_id(columns: dict[str, Floats], names: tuple[str, ...]) -> Floats:
            places = topology.find(columns["id"].astype(np.int64))
            if not np.array_equal(np.sort(places), np.arange(len(topology))):
                raise InputError(f"{self._path}: Velocities and Atoms have different ids. Mend it.")
            return np.stack([columns[name] for name in names], axis=1)[np.argsort(places)]

        positions = by_id(atoms, wanted[1:4])
        if rotation is not None:
            positions = (positions - box.origin) @ rotation + box.origin
        images = by_id(atoms, wanted[4:]) if "ix" in atoms else None
        velocities = None
        if section := self._section("Velocities", "atoms"):
            columns = ["id", "vx", "vy", "vz", *["spin"] * (len(section.first) - 4)]
            velocities = by_id(self._columns(section, columns, columns[:4])[0], ("vx", "vy", "vz"))
            velocities = velocities if rotation is None else velocities @ rotation
        step = re.search(r"\btimestep\s*=\s*(\d{1,18})", self._title)
        return Frames(
            counts,
            box,
            np.zeros(1, dtype=np.int64),
            np.array([int(step[1]) if step else UNKNOWN_STEP]),
            np.full(1, np.nan),
            positions=positions,
            velocities=velocities,
            ids=topology.ids,
            types=topology.types,
            unwrapped=None if images is None else positions + box.along_edges(images, counts),
            atoms=np.arange(len(topology)),
        )

    @cached_property
    def _box(self) -> tuple[Box, Floats | None]:
        """The box with a along x, and the rotation that took a general one there."""
        header = self._header
        try:
            if "avec" in header:
                edges = np.array([header[name] for name in ("avec", "bvec", "cvec")])
                rotation = restricting_rotation(edges)
                origin = np.array(header.get("abc origin", [0, 0, 0]))
                return Box.single(origin, np.tril(edges @ rotation)), rotation
            low, high = np.array([header.get(f"{a}lo {a}hi", [-0.5, 0.5]) for a in "xyz"]).T
            edges = np.diag(high - low)
            edges[[1, 2, 2], [0, 0, 1]] = header.get("xy xz yz", 0)
            return Box.single(low, edges), None
        except (KeyError, ValueError) as error:
            raise InputError(
                f"{self._path}: the box in its header is incomplete. Mend it."
            ) from error

    def _atom_columns(self, section: Section, labels: dict[str, str]) -> list[str]:
        """Name the columns of Atoms by the style's name, or else by what alone fits the rows."""
        width = len(section.first)
        style = next(iter(section.comment.replace("/", " ").split()), "")
        style = style if style in _NAMED_STYLES else self._style or ""
        if style in _NAMED_STYLES and (names := _fitted(_NAMED_STYLES[style], width)):
            return names
        fits = {}
        for name, columns in _STYLES.items():
            names = _fitted(columns, width)
            if names and (types := self._plausible_types(section, names, labels)) is not None:
                fits[name] = (names, types.words().tolist(), "density" in names)
        first = next(iter(fits.values()), None)
        if first and all(fit[1:] == first[1:] for fit in fits.values()):
            return first[0]
        if not fits and width in (5, 8):  # only one style has so many: let it name the bad row
            self._columns(section, _fitted(_STYLES["atomic"], width) or [], ("id",))
        could = (
            f"could be of atom style {' or '.join(fits)}" if fits else "fit no common atom style"
        )
        raise InputError(
            f"{self._path}, line {section.line}: these {width} columns {could}. Name the style in "
            f"the section's title, as in `Atoms # full` (known: {listing(_NAMED_STYLES, 20)})."
        )

    def _plausible_types(
        self, section: Section, names: list[str], labels: dict[str, str]
    ) -> Labels | None:
        if self._count("bonds") and "mol" not in names:
            return None
        if "density" in names and self._section("Masses", "atom types"):
            return None
        try:
            columns, types = self._columns(section, names, ("mol", "density", "ix", "iy", "iz"))
        except InputError:
            return None
        most = self._count("atom types")
        valid = (n in labels or (n.isdecimal() and 1 <= int(n) <= most) for n in types.present())
        positive = (columns.get("mol", 0) >= np.zeros(1)) & (
            columns.get("density", 1) > np.zeros(1)
        )
        return types if all(valid) and positive.all() else None

    def _aliases(self, kind: str) -> dict[str, str]:
        pairs = [pair[1:] for pair in self._pairs(f"{kind.title()} Type Labels", f"{kind} types")]
        return dict(pairs) | {label: number for number, label in pairs}

    def _masses(self, aliases: dict[str, str]) -> dict[str, float]:
        masses = {}
        for line, name, mass in self._pairs("Masses", "atom types"):
            if not table.is_number(mass.encode()) or not 0 <= float(mass) < np.inf:
                raise self._error(line, f"the mass of type {name} is '{mass}'")
            masses[name] = masses[aliases.get(name, name)] = float(mass)
        return masses

    def _own_masses(self, ids: Ints) -> Floats | None:
        """Read the masses of fix property/atom, from a section titled like "name # rmass"."""
        at = self._text.rfind(b"#")
        while at > 0 and b"rmass" not in self._text[at : self._text.index(b"\n", at)].split():
            at = self._text.rfind(b"#", 0, at)
        if at <= self._newlines[0]:
            return None
        line = int(np.searchsorted(self._newlines, at))
        name, _, comment = self._text[
            self._newlines[line - 1] + 1 : self._newlines[line]
        ].partition(b"#")
        if len(name.split()) != 1:
            return None
        section = self._body(name.strip().decode(errors="replace"), "", line + 1, len(ids))
        names = ["id", *comment.decode(errors="replace").split()]
        columns, _ = self._columns(section, names, ("id", "rmass"))
        if not np.array_equal(np.sort(columns["id"]), ids):
            raise self._error(section.line, f"{section.name} and Atoms have different ids")
        return columns["rmass"][np.argsort(columns["id"])]

    def _links(self, name: str, topology: Topology, ends: list[str]) -> tuple[Ints, Labels]:
        section = self._required(name, name.lower())
        columns, types = self._columns(section, ["number", "type", *ends], ends)
        ids = np.stack([columns[end] for end in ends], axis=1).astype(np.int64)
        places = topology.find(ids.ravel())
        if len(unknown := np.flatnonzero(places < 0)):
            cause = f"{name} names atom {ids.flat[unknown[0]]}, which is not in Atoms"
            raise self._error(section.line + int(unknown[0]) // len(ends), cause)
        return places.reshape(ids.shape), types


def _read_state(path: str, names: list[str], topology: Topology) -> Frames:
    with Stream(path) as stream:
        return _Parser(path, stream.read(), None).state(names, topology)


def _fitted(columns: str, width: int) -> list[str] | None:
    """Return a style's columns for rows of this width, with image flags if there is room."""
    names = columns.split()
    if names[-1] == "...":
        return names[:-1] + ["other"] * (width - len(names) + 1) if width >= 5 else None
    return {len(names): names, len(names) + 3: [*names, "ix", "iy", "iz"]}.get(width)


class DataFile(File):
    """A data file as a trajectory of one frame."""

    format = "LAMMPS data file"
    documentation = (
        FormatRow(
            "LAMMPS data file, as one frame", "stored", "masses, bonds; units since 2025", ""
        ),
    )
    may_be_compressed = True
    lammps = has_origin = keyed_by_id = True
    has_fixed_units = False

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return is_data_file(head)

    def topology(self) -> Topology:
        return read_data(self.name)

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        topology = self.topology()
        assert topology.state
        state = topology.state()
        yield FrameRef(
            self,
            None,
            len(topology),
            Layout.holding(positions=True, velocities=state.velocities is not None),
            None if state.step[0] == UNKNOWN_STEP else int(state.step[0]),
            content=Snapshot(
                state.box, state.x, state.velocities, 0.0, state.unwrapped, ids=state.ids
            ),
        )
