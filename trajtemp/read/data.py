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
from trajtemp.read.base import Entry, File, Layout, Loss, Snapshot
from trajtemp.read.stream import Stream
from trajtemp.read.topology import Topology
from trajtemp.record import record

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
_KINDS = {"id": table.WHOLE, "mol": table.WHOLE, "ix": table.WHOLE, "iy": table.WHOLE}
_KINDS |= {"iz": table.WHOLE} | dict.fromkeys(("first", "second", "third"), table.WHOLE)
_HEADER_LINE = re.compile(r"((?:[-+.\d][-+.\deE]*\s+)+)([a-z][a-z ]*)")


def read_header(text: bytes) -> dict[str, list[float]]:
    """Return the numbers before each keyword of the header. Line 1 is a title, whatever it says."""
    header = {}
    for line in text[: 2**16].decode(errors="replace").split("\n")[1:]:
        if line := " ".join(line.partition("#")[0].split()):
            match = _HEADER_LINE.fullmatch(line)
            if not match or not all(table.is_number(word.encode()) for word in match[1].split()):
                break
            header[match[2]] = [float(word) for word in match[1].split()]
    return header


def is_data_file(head: bytes) -> bool:
    return {"atoms", "atom types"} <= read_header(head).keys()


def read_data(path: str, style: str | None = None) -> Topology:
    """Read a data file. ``style`` is the atom style, if an input script has named it."""
    with Stream(path) as stream:
        return _Parser(path, stream.read(), style).topology()


@record
class _Section:
    name: str
    comment: str
    text: table.Text
    rows: int
    line: int  # of the first row
    first: list[bytes]  # the words of that row


class _Parser:
    def __init__(self, path: str, text: bytes, style: str | None) -> None:
        self._path = path
        self._text = text if text.endswith(b"\n") else text + b"\n"
        self._style = style
        self._header = read_header(text)
        self._title = text[:1000].partition(b"\n")[0].decode(errors="replace")
        if not is_data_file(text):
            raise InputError(f"{path}: its header gives no atoms and atom types. Mend the header.")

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
        (box, turn), counts = self._box, np.array([len(topology)])

        def by_id(columns: dict[str, Floats], names: tuple[str, ...]) -> Floats:
            places = topology.find(columns["id"].astype(np.int64))
            if not np.array_equal(np.sort(places), np.arange(len(topology))):
                raise InputError(f"{self._path}: Velocities and Atoms have different ids. Mend it.")
            return np.stack([columns[name] for name in names], axis=1)[np.argsort(places)]

        positions = by_id(atoms, wanted[1:4])
        if turn is not None:
            positions = (positions - box.origin) @ turn + box.origin
        images = by_id(atoms, wanted[4:]) if "ix" in atoms else None
        velocities = None
        if section := self._section("Velocities", "atoms"):
            columns = ["id", "vx", "vy", "vz", *["spin"] * (len(section.first) - 4)]
            velocities = by_id(self._columns(section, columns, columns[:4])[0], ("vx", "vy", "vz"))
            velocities = velocities if turn is None else velocities @ turn
        step = re.search(r"\btimestep\s*=\s*(\d{1,18})", self._title)
        return Frames(
            counts, box, np.zeros(1, dtype=np.int64),
            np.array([int(step[1]) if step else UNKNOWN_STEP]), np.full(1, np.nan),
            positions=positions, velocities=velocities, ids=topology.ids, types=topology.types,
            unwrapped=None if images is None else positions + box.along_edges(images, counts),
            atoms=np.arange(len(topology)),
        )  # fmt: skip

    @cached_property
    def _box(self) -> tuple[Box, Floats | None]:
        """The box with a along x, and the rotation that took a general one there."""
        header = self._header
        try:
            if "avec" in header:
                edges = np.array([header[name] for name in ("avec", "bvec", "cvec")])
                turn = restricting_rotation(edges)
                origin = np.array(header.get("abc origin", [0, 0, 0]))
                return Box.single(origin, np.tril(edges @ turn)), turn
            low, high = np.array([header.get(f"{a}lo {a}hi", [-0.5, 0.5]) for a in "xyz"]).T
            edges = np.diag(high - low)
            edges[[1, 2, 2], [0, 0, 1]] = header.get("xy xz yz", 0)
            return Box.single(low, edges), None
        except (KeyError, ValueError) as error:
            raise InputError(
                f"{self._path}: the box in its header is incomplete. Mend it."
            ) from error

    @cached_property
    def _newlines(self) -> Ints:
        return np.flatnonzero(np.frombuffer(self._text, dtype=np.uint8) == ord("\n"))

    def _count(self, keyword: str) -> int:
        count = self._header.get(keyword, [0])[0]
        if not 0 <= count <= len(self._newlines) and not keyword.endswith("types"):
            raise self._error(
                1, f"the header claims {count:,.0f} {keyword}, more than it has lines"
            )
        return int(min(max(count, 0), 2**31))

    def _section(self, name: str, keyword: str) -> _Section | None:
        """Find a section by its title. Those that we never ask for, known or not, are skipped."""
        text, newlines, rows = self._text, self._newlines, self._count(keyword)
        # Looking for one capital is far faster than for a word, in a file of numbers.
        at, initial = int(newlines[0]), name.split()[-1][0].encode()
        while rows and (at := text.find(initial, at + 1)) > 0:
            if not text.startswith(name.split()[-1].encode(), at):
                continue
            line = int(np.searchsorted(newlines, at))
            title, _, comment = text[newlines[line - 1] + 1 : newlines[line]].partition(b"#")
            if title.strip() == name.encode():
                return self._body(name, comment.decode(errors="replace"), line + 1, rows)
        return None

    def _body(self, name: str, comment: str, first: int, rows: int) -> _Section:
        text, newlines = self._text, self._newlines

        def words(line: int) -> list[bytes]:
            return text[newlines[line - 1] + 1 : newlines[line]].partition(b"#")[0].split()

        while first < len(newlines) and not words(first):
            first += 1
        if first + rows > len(newlines):
            raise self._error(len(newlines), f"the file ends within the {rows:,} rows of {name}")
        start, end = newlines[first - 1] + 1, newlines[first + rows - 1] + 1
        body: table.Text = memoryview(text)[start:end]
        if text.find(b"#", start, end) >= 0:
            body = re.sub(rb"#.*", b"", body)
        return _Section(name, comment, body, rows, first + 1, words(first))

    def _required(self, name: str, keyword: str) -> _Section:
        if not self._count(keyword):
            return _Section(name, "", b"", 0, 1, [])
        if section := self._section(name, keyword):
            return section
        raise self._error(1, f"the header announces {keyword}, but there is no {name} section")

    def _columns(
        self, section: _Section, names: list[str], wanted: tuple[str, ...] | list[str]
    ) -> tuple[dict[str, Floats], Labels]:
        """Parse the wanted columns and the types, which may be numbers, labels or both."""
        read = [name for name in names if name in wanted or name == "type"]
        for type_kind in (table.WHOLE, table.LABEL):
            known = _KINDS | {"type": type_kind}
            kinds = "".join(known.get(n, table.REAL) if n in read else table.SKIP for n in names)
            try:
                values, labels = table.parse([(section.text, section.rows)], kinds, names)
            except table.BadRow as fault:
                error = self._error(section.line + fault.line, f"in {section.name}, {fault.cause}")
                continue
            columns = dict(zip(read, values, strict=True))
            types = columns.pop("type", np.zeros(0))
            return columns, table.as_labels(types, labels if type_kind == table.LABEL else None)
        raise error

    def _atom_columns(self, section: _Section, labels: dict[str, str]) -> list[str]:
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
        self, section: _Section, names: list[str], labels: dict[str, str]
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

    def _pairs(self, name: str, keyword: str) -> Iterator[tuple[int, str, str]]:
        if section := self._section(name, keyword):
            lines = bytes(section.text).decode(errors="replace").split("\n")[:-1]
            for number, line in enumerate(lines, section.line):
                if not line.strip():  # some tools list only the types that they use
                    return
                if len(words := line.split()) != 2:
                    raise self._error(number, f"a row of {name} needs two fields")
                yield number, words[0], words[1]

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

    def _links(self, name: str, topology: Topology, ends: list[str]) -> tuple[Ints, Labels]:
        section = self._required(name, name.lower())
        columns, types = self._columns(section, ["number", "type", *ends], ends)
        ids = np.stack([columns[end] for end in ends], axis=1).astype(np.int64)
        places = topology.find(ids.ravel())
        if len(unknown := np.flatnonzero(places < 0)):
            cause = f"{name} names atom {ids.flat[unknown[0]]}, which is not in Atoms"
            raise self._error(section.line + int(unknown[0]) // len(ends), cause)
        return places.reshape(ids.shape), types

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {cause}. Mend the data file.")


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
    lammps = has_origin = keyed_by_id = True
    physical = False

    def topology(self) -> Topology:
        return read_data(self.name)

    def scan(self) -> Iterator[Entry | Loss]:
        topology = self.topology()
        assert topology.state
        state = topology.state()
        yield Entry(
            self, None, len(topology),
            Layout.holding(positions=True, velocities=state.velocities is not None),
            None if state.step[0] == UNKNOWN_STEP else int(state.step[0]),
            content=Snapshot(state.box, state.x, state.velocities, 0.0, state.unwrapped, ids=state.ids),
        )  # fmt: skip
