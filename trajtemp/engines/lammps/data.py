"""LAMMPS data files."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Labels, Mask
from trajtemp.core.errors import InputError, Unknown
from trajtemp.core.frames import UNKNOWN_STEP, Box, Frames, restricting_rotation
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import Stated, fact_or_none
from trajtemp.core.topology import Topology
from trajtemp.engines.lammps import atom_styles
from trajtemp.engines.lammps.data_columns import (
    MASS_COLUMNS,
    NAME_THE_STYLE,
    SHAPES,
    atom_columns,
    masses_of_style,
    semi_axes,
    spin_state,
)
from trajtemp.engines.lammps.data_sections import Sections, is_data_file
from trajtemp.formats import table
from trajtemp.formats.base import File, FrameRef, Snapshot, TruncatedFrame, docs_row


def read_data(path: str, style: str | None = None) -> Topology:
    """Read a data file. ``style`` is the atom style, if an input script has named it."""
    sections = Sections(path)
    aliases = {kind: _aliases(sections, kind) for kind in ("atom", "bond", "angle")}
    section = sections.required("Atoms", "atoms")
    layout = atom_columns(sections, section, aliases["atom"], style)
    names = layout.names
    atoms, types = sections.columns(section, names, ("id", "mol", "q", "body", *MASS_COLUMNS))
    ids = atoms["id"].astype(np.int64)
    order = np.argsort(ids, kind="stable")
    if len(twice := ids[order][1:][np.diff(ids[order]) == 0]):
        raise sections.error(section.line, f"atom id {twice[0]} is given twice")
    ids = ids[order]
    masses, unknown = None, layout.unknown_masses
    if "rmass" in atoms:
        unknown = _why_sizes_clash(path, atoms)
        if not unknown:
            masses = masses_of_style(sections, atom_styles.parts(layout.style) or [], atoms)[order]
    elif (masses := _column_of_fix(sections, "rmass", ids)) is not None:
        unknown = None
    molecules = atoms["mol"][order] if "mol" in atoms else _column_of_fix(sections, "mol", ids)
    sizes = [atoms[name] for name in ("diameter", "body", *SHAPES) if name in atoms]
    by_type = "rmass" not in atoms and (masses is not None or not layout.may_have_own_masses)
    units = re.search(r"\bunits\s*=\s*(\w+)", sections.title)
    shape_styles = atom_styles.shape_styles(layout.style)
    axes = semi_axes(sections, shape_styles, atoms)
    has_radii = layout.may_have_own_masses or any(size.any() for size in sizes)
    sized: Mask | None = np.zeros(len(ids), dtype=bool)
    if has_radii:
        sized = _sized(atoms)[order] if sizes and "body" not in atoms else None
    topology = Topology(
        path,
        ids=ids,
        types=types[order] if "type" in names else None,
        masses=masses,
        type_masses=_type_masses(sections, aliases["atom"]) if by_type else {},
        unknown_masses=unknown,
        molecules=None if molecules is None else molecules.astype(np.int64),
        charges=atoms["q"][order] if "q" in atoms else _column_of_fix(sections, "q", ids),
        aliases=aliases,
        shares_types=True,
        lists_all_bonds=True,
        free_molecule_numbers=True,
        box=_box(sections)[0],
        has_radii=has_radii,
        sized=sized,
        semi_axes=None if axes is None else axes[order],
        stated=Stated(
            engine=Fact("LAMMPS", path),
            units=Fact(units[1], path) if units else None,
            shape_styles=fact_or_none(shape_styles or None, path),
        ),
    )
    bonds, bond_types = _links(sections, "Bonds", topology, ["first", "second"])
    angles, angle_types = _links(sections, "Angles", topology, ["first", "second", "third"])
    return replace(
        topology,
        bonds=bonds,
        bond_types=bond_types,
        angles=angles,
        angle_types=angle_types,
        state=partial(_read_state, path, names, topology) if "x" in names else None,
    )


def _column_of_fix(sections: Sections, column: str, ids: Ints) -> Floats | None:
    """Read a quantity that fix property/atom gave the atoms, in order of id."""
    if not (section := sections.with_column(column, len(ids))):
        return None
    columns, _ = sections.columns(section, ["id", *section.comment.split()], ("id", column))
    if not np.array_equal(np.sort(columns["id"]), ids):
        raise sections.error(section.line, f"{section.name} and Atoms have different ids")
    return columns[column][np.argsort(columns["id"])]


def _sized(atoms: dict[str, Floats]) -> Mask:
    """Flag the atoms with a size. Among lines or triangles, the others are spheres."""
    sized = np.full(len(atoms["id"]), "line" in atoms or "tri" in atoms)
    for name in ("diameter", "ellipsoid"):
        if name in atoms:
            sized |= atoms[name] > 0
    return sized


def _why_sizes_clash(path: str, atoms: dict[str, Floats]) -> Unknown | None:
    """LAMMPS does not read back the masses that it wrote for these hybrids."""
    if "diameter" not in atoms or not {"line", "tri"} & atoms.keys():
        return None
    return Unknown(
        f"{path}: in a hybrid of spheres with lines or triangles, "
        "a density does not tell the mass. Dump a mass column, or give --mass."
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
    velocities, spin = None, {}
    if section := sections.find("Velocities", "atoms"):
        listed = [
            "id",
            "vx",
            "vy",
            "vz",
            *(f"column {n + 1}" for n in range(4, len(section.first))),
        ]
        has_spin = topology.semi_axes is not None and len(listed) == 7 and rotation is None
        columns = sections.columns(section, listed, listed if has_spin else listed[:4])[0]
        velocities = by_id(columns, ("vx", "vy", "vz"))
        velocities = velocities if rotation is None else velocities @ rotation
        if has_spin and topology.semi_axes is not None:
            turning = by_id(columns, tuple(listed[4:]))
            spin = spin_state(sections, topology.ids, topology.semi_axes, turning)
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
        **spin,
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


class DataFile(File):
    """A data file as a trajectory of one frame."""

    format = "LAMMPS data file"
    documentation = docs_row(
        "LAMMPS data file, as one frame", "stored", "masses, bonds; units since 2025", ""
    )
    is_topology = may_be_compressed = True
    writer = "LAMMPS"
    has_origin = keyed_by_id = True
    has_fixed_units = False

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return is_data_file(head)

    def topology(self) -> Topology:
        return read_data(self.name)

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        topology = self.topology()
        if not len(topology):
            raise InputError(f"{self.name} has no atoms. Write it after they have been made.")
        if not topology.state:
            raise InputError(
                f"{self.name}: it does not tell which columns are the positions. {NAME_THE_STYLE}."
            )
        state = topology.state()
        frame = Snapshot(
            state.box,
            state.x,
            state.velocities,
            unwrapped=state.unwrapped,
            ids=state.ids,
            orientations=state.orientations,
            angular_velocities=state.angular_velocities,
            angular_momenta=state.angular_momenta,
        )
        step = None if state.step[0] == UNKNOWN_STEP else int(state.step[0])
        yield self.ref_with_content(frame, len(topology), step=step)
