"""The atoms of a run: those of its topology, with what the first frame adds, and their elements."""

import re
from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Labels, Mask
from trajtemp.core.errors import InputError
from trajtemp.core.frames import Frames
from trajtemp.core.stated import value_of
from trajtemp.core.topology import Topology, topology_of
from trajtemp.engines.base import Conventions
from trajtemp.formats.base import File
from trajtemp.formats.mdanalysis.universe import elements_by_mass
from trajtemp.physics.detection import water
from trajtemp.system.atoms.mass_table import MassTable
from trajtemp.system.run import Run

_DEUTERIUM, _DEUTERIUM_SLACK = 2.014, 0.001  # amu; doubled hydrogen is 2.016
_PLAIN_HYDROGEN = 1.1  # amu, up to which an atom is hydrogen whatever its name
_HYDROGEN_NAME = re.compile(r"\d*H.*", re.IGNORECASE)
_HEAVY_NAME = re.compile(r"\d*[BCNOPS].*", re.IGNORECASE)


def identified(frames: Frames, file: File, atoms: Topology) -> Frames:
    """Add each row's place among the atoms, and from there its type if the file has none."""
    places: Ints | None = None
    if atoms.written is not None and frames.ids is None:
        places = _written_places(frames, file, atoms, atoms.written)
        frames = replace(frames, ids=atoms.ids[places]) if file.keyed_by_id else frames
    elif not file.keyed_by_id:
        other = frames.counts != len(atoms)
        if not other.any():
            places = np.tile(np.arange(len(atoms)), len(frames))
        elif frames.types is None:
            frame = int(other.argmax())
            raise InputError(
                f"{file.name}, {frames.place(frame)}: {frames.counts[frame]:,} atoms, "
                f"where {atoms.name} has {len(atoms):,}. Analyse the parts separately."
            )
    elif frames.ids is not None:
        places = atoms.find(frames.ids)
    types = frames.types
    if types is None and atoms.types and places is not None:
        codes, names = atoms.types.codes[places], atoms.types.names
        types = Labels(np.where(places >= 0, codes, len(names)), (*names, ""))
    return replace(frames, atoms=places, types=types)


def _written_places(frames: Frames, file: File, atoms: Topology, written: Ints) -> Ints:
    differs = frames.counts != len(written)
    if not differs.any() and atoms.shares_types and frames.types and atoms.types:
        codes = atoms.type_codes(frames.types).reshape(len(frames), -1)
        differs = (codes != atoms.types.codes[written]).any(axis=1)
    if differs.any():
        remedy = "Dump `id` too" if file.keyed_by_id else "Analyse the parts separately"
        raise InputError(
            f"{file.name}, {frames.place(int(differs.argmax()))}: its rows are not the atoms of "
            f"{atoms.name} that the first frame has, in that order. {remedy}."
        )
    return np.tile(written, len(frames))


def listed_atoms(run: Run) -> Topology:
    """Return the topology, or else the first frame's atoms, with the script's type labels."""
    atoms = run.topology or topology_of(run.trajectory.frame, run.file.name)
    own = {kind: aliases for kind, aliases in atoms.aliases.items() if aliases}
    return replace(atoms, aliases={"atom": value_of(run.stated.type_labels) or {}, **own})


def atoms_in_frame(
    atoms: Topology, frame: Frames, types: Labels | None, table: MassTable
) -> Topology:
    """Give every atom its mass, and take over what a frame says of the atoms that it has.

    ``types`` are those that the file itself holds for the frame.
    """
    everyone = Frames(
        np.array([len(atoms)]),
        frame.box,
        frame.index,
        frame.step,
        frame.time,
        types=atoms.types,
        elements=atoms.elements,
        atoms=np.arange(len(atoms)),
    )
    masses = table.masses_of(everyone).copy()
    if frame.atoms is None:
        return replace(atoms, masses=masses)
    rows = np.flatnonzero(frame.atoms >= 0)
    places = frame.atoms[rows]
    masses[places] = frame.m[rows]
    if atoms.universe is not None:
        return replace(atoms, masses=masses)
    molecules = atoms.molecules
    if frame.molecules is not None:
        molecules = np.zeros_like(atoms.ids) if molecules is None else molecules.copy()
        molecules[places] = frame.molecules[rows]
    return replace(
        atoms,
        masses=masses,
        molecules=molecules,
        types=_updated(atoms.types, types, rows, places, len(atoms)),
        elements=_updated(atoms.elements, frame.elements, rows, places, len(atoms)),
    )


def _updated(
    old: Labels | None, new: Labels | None, rows: Ints, places: Ints, size: int
) -> Labels | None:
    if new is None:
        return old
    old = old or Labels(np.zeros(size, dtype=np.int64), ("",))
    names = tuple(dict.fromkeys(old.names + new.names))
    numbers = {name: code for code, name in enumerate(names)}
    codes = old.look_up(numbers, -1)
    codes[places] = new[rows].look_up(numbers, -1)
    return Labels(codes, names)


def stated_elements(atoms: Topology, conventions: Conventions) -> Labels | None:
    """Return the elements, unless all are the one that the engine writes when it is told none."""
    default = conventions.default_element
    if atoms.elements and default and set(atoms.elements.present()) <= {default, ""}:
        return None
    return atoms.elements


def find_hydrogen(atoms: Topology, masses: Floats, bonds: Ints, conventions: Conventions) -> Mask:
    """Tell hydrogen, (N,), by its element, else by its name or type label, else by its mass."""
    light = (masses > water.LIGHTEST_HYDROGEN) & (masses < water.HEAVIEST_NAMED_HYDROGEN)
    if not light.any():
        return light
    hydrogen = water.weighs_like_hydrogen(masses, bonds)
    if names := atoms.names or atoms.types:

        def spelled(name: str) -> str:
            return atoms.spellings("atom", [name])[-1] if name.isdecimal() else name

        def matching(pattern: re.Pattern[str]) -> Mask:
            return names.among(name for name in names.names if pattern.fullmatch(spelled(name)))

        # HE is helium too, which only its mass and bonds can tell.
        helium = matching(re.compile(r"HE\d*|He.*"))
        hydrogen[matching(_HYDROGEN_NAME) & ~helium] = True
        hydrogen[matching(_HEAVY_NAME) & (masses > _PLAIN_HYDROGEN)] = False
    if elements := stated_elements(atoms, conventions):
        stated = ~elements.among(["", "X"])
        hydrogen[stated] = elements.among(["H", "D", "T"])[stated]
    return np.asarray(hydrogen & light)


def elements_from_masses(masses: Floats, hydrogen: Mask, bonds: Ints) -> Labels:
    """Name each atom by its mass, after undoing any repartitioning of hydrogen's.

    Heavy hydrogen need not have taken its mass from its neighbours, so that is assumed only if it
    leaves more of them with the mass of an element.
    """
    deuterium = np.abs(masses - _DEUTERIUM) < _DEUTERIUM_SLACK
    restored = water.before_repartitioning(masses, hydrogen & ~deuterium, bonds)
    candidates = [elements_by_mass(np.where(hydrogen, restored, one)) for one in (masses, restored)]

    def unnamed(elements: Labels) -> int:
        return int(elements.among(name for name in elements.names if " " in name).sum())

    return min(candidates, key=unnamed)
