"""LAMMPS data files."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from trajtemp.arrays import Floats, Ints, Labels
from trajtemp.box import Box, restricting_rotation
from trajtemp.errors import InputError, listing
from trajtemp.frame import UNKNOWN_STEP, Frames
from trajtemp.read import table
from trajtemp.read.base import File, FrameRef, Snapshot, TruncatedFrame
from trajtemp.read.formats.lammps.data_sections import Section, Sections, is_data_file
from trajtemp.read.opening import docs_row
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
    sections = Sections(path)
    aliases = {kind: _aliases(sections, kind) for kind in ("atom", "bond", "angle")}
    section = sections.required("Atoms", "atoms")
    names = _atom_columns(sections, section, aliases["atom"], style)
    atoms, types = sections.columns(section, names, ("id", "mol", "q", "diameter", "density"))
    ids = atoms["id"].astype(np.int64)
    order = np.argsort(ids, kind="stable")
    if len(twice := ids[order][1:][np.diff(ids[order]) == 0]):
        raise sections.error(section.line, f"atom id {twice[0]} is given twice")
    masses: Floats | None
    if "density" in atoms:  # a sphere of no size has its mass there
        volumes = np.where(atoms["diameter"] > 0, np.pi / 6 * atoms["diameter"] ** 3, 1)
        masses = (atoms["density"] * volumes)[order]
    else:
        masses = _per_atom_masses(sections, ids[order])
    units = re.search(r"\bunits\s*=\s*(\w+)", sections.title)
    topology = Topology(
        path,
        ids=ids[order],
        types=types[order],
        masses=masses,
        type_masses=_type_masses(sections, aliases["atom"]),
        molecules=atoms["mol"].astype(np.int64)[order] if "mol" in atoms else None,
        charges=atoms["q"][order] if "q" in atoms else None,
        aliases=aliases,
        lammps=True,
        units=units[1] if units else None,
        box=_box(sections)[0],
        has_radii="rho" in names or bool("diameter" in atoms and atoms["diameter"].any()),
    )
    bonds, bond_types = _links(sections, "Bonds", topology, ["first", "second"])
    angles, angle_types = _links(sections, "Angles", topology, ["first", "second", "third"])
    return replace(
        topology,
        bonds=bonds,
        bond_types=bond_types,
        angles=angles,
        angle_types=angle_types,
        state=partial(_read_state, path, names, topology),
    )


def _read_state(path: str, names: list[str], topology: Topology) -> Frames:
    """Read the positions and velocities, in order of id."""
    sections = Sections(path)
    wanted = ("id", "x", "y", "z", "ix", "iy", "iz")
    atoms, _ = sections.columns(sections.required("Atoms", "atoms"), names, wanted)
    (box, rotation), counts = _box(sections), np.array([len(topology)])

    def by_id(columns: dict[str, Floats], names: tuple[str, ...]) -> Floats:
        places = topology.find(columns["id"].astype(np.int64))
        if not np.array_equal(np.sort(places), np.arange(len(topology))):
            raise InputError(f"{sections.path}: Velocities and Atoms have different ids. Mend it.")
        return np.stack([columns[name] for name in names], axis=1)[np.argsort(places)]

    positions = by_id(atoms, ("x", "y", "z"))
    if rotation is not None:
        positions = (positions - box.origin) @ rotation + box.origin
    images = by_id(atoms, ("ix", "iy", "iz")) if "ix" in atoms else None
    velocities = None
    if section := sections.find("Velocities", "atoms"):
        columns = ["id", "vx", "vy", "vz", *["spin"] * (len(section.first) - 4)]
        velocities = by_id(sections.columns(section, columns, columns[:4])[0], ("vx", "vy", "vz"))
        velocities = velocities if rotation is None else velocities @ rotation
    step = re.search(r"\btimestep\s*=\s*(\d{1,18})", sections.title)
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


def _box(sections: Sections) -> tuple[Box, Floats | None]:
    """Return the box with a along x, and the rotation that took a general one there."""
    header = sections.header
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
            f"{sections.path}: the box in its header is incomplete. Mend it."
        ) from error


def _atom_columns(
    sections: Sections, section: Section, labels: dict[str, str], script_style: str | None
) -> list[str]:
    """Name the columns of Atoms by the style's name, or else by what alone fits the rows."""
    if not section.rows:
        return ["id", "type"]
    width = len(section.first)
    style = next(iter(section.comment.replace("/", " ").split()), "")
    style = style if style in _NAMED_STYLES else script_style or ""
    if style in _NAMED_STYLES and (names := _columns_for_width(_NAMED_STYLES[style], width)):
        return names
    fits, meanings = {}, set()
    for name, columns in _STYLES.items():
        names = _columns_for_width(columns, width)
        if names and (types := _plausible_types(sections, section, names, labels)) is not None:
            fits[name] = names
            meanings.add((tuple(types.words().tolist()), "density" in names))
    if len(meanings) == 1:  # the styles that fit all give the same types and masses
        return next(iter(fits.values()))
    if not fits and width in (5, 8):  # only one style has so many: let it name the bad row
        sections.columns(section, _columns_for_width(_STYLES["atomic"], width) or [], ("id",))
    could = f"could be of atom style {' or '.join(fits)}" if fits else "fit no common atom style"
    raise InputError(
        f"{sections.path}, line {section.line}: these {width} columns {could}. "
        "Name the style in the section's title, "
        f"as in `Atoms # full` (known: {listing(_NAMED_STYLES, 20)})."
    )


def _plausible_types(
    sections: Sections, section: Section, names: list[str], labels: dict[str, str]
) -> Labels | None:
    if sections.count("bonds") and "mol" not in names:
        return None
    if "density" in names and sections.find("Masses", "atom types"):
        return None
    try:
        columns, types = sections.columns(section, names, ("mol", "density", "ix", "iy", "iz"))
    except InputError:
        return None
    most = sections.count("atom types")
    valid = (n in labels or (n.isdecimal() and 1 <= int(n) <= most) for n in types.present())
    positive = np.all(columns.get("mol", 0) >= 0) and np.all(columns.get("density", 1) > 0)
    return types if all(valid) and positive else None


def _aliases(sections: Sections, kind: str) -> dict[str, str]:
    rows = sections.pairs(f"{kind.title()} Type Labels", f"{kind} types")
    pairs = [(number, label) for _, number, label in rows]
    return dict(pairs) | {label: number for number, label in pairs}


def _type_masses(sections: Sections, aliases: dict[str, str]) -> dict[str, float]:
    masses = {}
    for line, name, mass in sections.pairs("Masses", "atom types"):
        if not table.is_number(mass.encode()) or not 0 <= float(mass) < np.inf:
            raise sections.error(line, f"the mass of type {name} is '{mass}'")
        masses[name] = masses[aliases.get(name, name)] = float(mass)
    return masses


def _per_atom_masses(sections: Sections, ids: Ints) -> Floats | None:
    """Read the masses of fix property/atom, in order of id."""
    if not (section := sections.with_column("rmass", len(ids))):
        return None
    names = ["id", *section.comment.split()]
    columns, _ = sections.columns(section, names, ("id", "rmass"))
    if not np.array_equal(np.sort(columns["id"]), ids):
        raise sections.error(section.line, f"{section.name} and Atoms have different ids")
    return columns["rmass"][np.argsort(columns["id"])]


def _links(
    sections: Sections, name: str, topology: Topology, ends: list[str]
) -> tuple[Ints, Labels]:
    section = sections.required(name, name.lower())
    columns, types = sections.columns(section, ["number", "type", *ends], ends)
    ids = np.stack([columns[end] for end in ends], axis=1).astype(np.int64)
    places = topology.find(ids.ravel())
    if len(unknown := np.flatnonzero(places < 0)):
        cause = f"{name} names atom {ids.flat[unknown[0]]}, which is not in Atoms"
        raise sections.error(section.line + int(unknown[0]) // len(ends), cause)
    return places.reshape(ids.shape), types


def _columns_for_width(columns: str, width: int) -> list[str] | None:
    """Return a style's columns for rows of this width, with image flags if there is room."""
    names = columns.split()
    if names[-1] == "...":
        return names[:-1] + ["other"] * (width - len(names) + 1) if width >= 5 else None
    return {len(names): names, len(names) + 3: [*names, "ix", "iy", "iz"]}.get(width)


class DataFile(File):
    """A data file as a trajectory of one frame."""

    format = "LAMMPS data file"
    documentation = docs_row(
        "LAMMPS data file, as one frame", "stored", "masses, bonds; units since 2025", ""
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
        frame = Snapshot(state.box, state.x, state.velocities, 0.0, state.unwrapped, ids=state.ids)
        step = None if state.step[0] == UNKNOWN_STEP else int(state.step[0])
        yield self._ref_with_content(frame, len(topology), step=step)
