"""Topologies that MDAnalysis reads or holds for us, with what it misreads in a PSF and the box that
it leaves out; its table of the elements; and its search for pairs. Nothing is guessed unasked."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Labels
from trajtemp.core.errors import InputError
from trajtemp.core.frames import Box, edges_from_cosines
from trajtemp.core.stream import Stream, suffix
from trajtemp.core.topology import Topology
from trajtemp.formats.libraries import mdanalysis, plainly_encoded, quietly, reading

OTHER_TOPOLOGY = "Give the topology in another format, or masses with --mass."
_SITE = re.compile(r"MW?\d*|EPW?\d*|LP[A-Z]?\d*|OM|DUM\w*|MN[CH]\d*|MCH\d*")  # massless
_ORGANIC = "HCNOSP"
Residue = tuple[str, int, str]  # its chain, number and name
_COUNT = re.compile(rb"(?m)^\s*\d+\s+!NATOM.*\n")
_DECIMAL = rb"[-+]?\d*\.\d*(?:[eE][-+]?\d+)?"
_CHARGE_AND_MASS = re.compile(rb"\s%b\s+(%b)(?!\S)" % (_DECIMAL, _DECIMAL))
_MISREAD = slice(66, 70)  # the columns of an extended PSF that MDAnalysis may take for the mass
_LIGHTEST_SHELL, _HEAVIEST_SHELL = 0.01, 0.9  # amu, between a massless site and hydrogen
_LIGHTEST_CORE = 3  # amu; hydrogen has no shell
_SAME_ELEMENT = 0.05  # amu from the standard mass


def read_with_mdanalysis(path: str, format: str | None) -> Topology:
    try:
        parser = mdanalysis("topology.core").get_parser_for(path, format=format)
    except ValueError as error:
        raise InputError(
            f"{path}: not a topology in a known format. --top takes a LAMMPS data file, "
            "TPR, OpenMM system XML, PSF, prmtop, PDB, mmCIF, GRO and others."
        ) from error
    with plainly_encoded(path) as plain, reading(path, OTHER_TOPOLOGY):
        return parsed_topology(parser(plain), path)


def parsed_topology(parser: Any, name: str) -> Topology:
    """Run one of MDAnalysis's topology parsers."""
    with parser:
        parsed = parser.parse()
    universe = mdanalysis().Universe(parsed, to_guess=())
    topology = from_universe(universe, name)
    if suffix(name) == "psf" and topology.masses is not None:
        universe.atoms.masses = topology.masses  # for selections by mass
    return topology


def from_universe(universe: Any, name: str) -> Topology:
    atoms = universe.atoms

    def labels(attribute: str) -> Labels | None:
        values = getattr(atoms, attribute, None)
        return None if values is None else Labels.of(values.astype(str))

    with quietly():
        bonds = universe._topology.bonds.values if hasattr(universe._topology, "bonds") else []
        topology = Topology(
            name,
            ids=np.arange(1, len(atoms) + 1),
            types=labels("types") or labels("names"),
            masses=stated_masses(universe),
            molecules=atoms.molnums + 1 if hasattr(atoms, "molnums") else None,
            residues=atoms.resindices if len(universe.residues) > 1 else None,
            names=labels("names"),
            resnames=labels("resnames"),
            elements=labels("elements"),
            moltypes=labels("moltypes"),
            bonds=np.array(bonds, dtype=np.int64).reshape(-1, 2),
            universe=universe,
        )
    # A PDB's element field is a statement. Other formats' elements are only names.
    if topology.masses is None and topology.elements and hasattr(atoms, "record_types"):
        topology = with_element_masses(topology)
    if suffix(name) == "psf" and topology.masses is not None:
        topology = replace(topology, masses=_mended_masses(name, topology.masses))
        topology = replace(topology, drude_pairs=_drude_pairs(topology))
    return topology


def named_topology(
    path: str,
    names: Sequence[str],
    *,
    residues: Sequence[Residue] | None = None,
    residue_of: Sequence[int] | None = None,
    elements: Sequence[str] | None = None,
    bonds: Ints | None = None,
) -> Topology:
    """``residue_of`` has each atom's place among the ``residues``. Elements give the masses."""
    count = len(residues) if residues else 1
    chains = list(dict.fromkeys(chain for chain, _, _ in residues or [("", 1, "")]))
    attributes: dict[str, Any] = {"names": names, "ids": np.arange(1, len(names) + 1)}
    attributes["types"] = elements or names
    if residues:
        attributes["segids"] = chains
        attributes["resids"] = attributes["resnums"] = [number for _, number, _ in residues]
        attributes["resnames"] = [name for _, _, name in residues]
    if residues and residue_of:
        attributes["chainIDs"] = [residues[place][0] for place in residue_of]
    if elements:
        attributes["elements"] = elements
    if bonds is not None and len(bonds):
        attributes["bonds"] = bonds
    places = {chain: place for place, chain in enumerate(chains)}
    with quietly():
        universe = mdanalysis().Universe.empty(
            len(names),
            count,
            len(chains),
            atom_resindex=residue_of or np.zeros(len(names), dtype=np.int64),
            residue_segindex=[places[chain] for chain, _, _ in residues] if residues else [0],
        )
        for name, values in attributes.items():
            universe.add_TopologyAttr(name, values)
    topology = from_universe(universe, path)
    return with_element_masses(topology) if elements else topology


def with_element_masses(topology: Topology) -> Topology:
    assert topology.elements
    masses = topology.elements.look_up(element_masses(topology.elements) | {"VS": 0.0}, np.nan)
    if topology.names:
        sites = [name for name in topology.names.names if _SITE.fullmatch(name)]
        masses[np.isnan(masses) & topology.names.among(sites)] = 0
    return replace(topology, masses=masses, by_element=True)


def _mended_masses(path: str, masses: Floats) -> Floats:
    """Put the file's masses in place of those that are just what these columns hold."""
    mended = masses.copy()
    for atom, line in enumerate(_extended_atom_lines(path, len(masses))):
        with suppress(ValueError):
            if float(line[_MISREAD]) == masses[atom] and (found := _CHARGE_AND_MASS.search(line)):
                mended[atom] = float(found[1])
    return mended


def _extended_atom_lines(path: str, atoms: int) -> list[bytes]:
    """Return none for another kind of file, or one that has gone since a caller read it."""
    with suppress(InputError), Stream(path) as stream:
        is_extended = re.match(rb"PSF.*\bEXT\b", stream.peek(200))
        if is_extended and (count := _COUNT.search(text := stream.read())):
            return text[count.end() :].split(b"\n", atoms)[:atoms]
    return []


def _drude_pairs(topology: Topology) -> Ints | None:
    """Return (core, shell) for the Drude particles of a PSF, if it has any.

    A shell is lighter than hydrogen, or has one of CHARMM's types for it. Its core is the heavy
    atom that it is bonded to, or with no bond the atom before it.
    """
    masses, types = topology.masses, topology.types
    if masses is None or types is None:
        return None
    light = (masses > _LIGHTEST_SHELL) & (masses < _HEAVIEST_SHELL)
    shells = np.flatnonzero(light | types.among(["DRUD", "DOH2"]))
    cores = np.arange(len(masses)) - 1
    for shell, core in (topology.bonds.T, topology.bonds.T[::-1]):
        cores[shell[masses[core] > 0]] = core[masses[core] > 0]
    pairs = np.stack([cores[shells], shells], axis=1)
    pairs = pairs[(pairs[:, 0] >= 0) & (masses[pairs[:, 0]] > _LIGHTEST_CORE)]
    return pairs if len(pairs) else None


def stated_masses(universe: Any) -> Floats | None:
    """Return the masses that a file or the caller gave, and not those that MDAnalysis made up."""
    attribute = getattr(universe._topology, "masses", None)
    if attribute is None:
        return None
    masses: Floats = attribute.values.astype(np.float64)
    if not masses.any():
        return None
    if np.all(attribute.is_guessed):
        try:
            guess = mdanalysis("guesser").DefaultGuesser(universe).guess_masses()
        except Exception:  # it had nothing to guess from
            guess = np.ones_like(masses)
        if np.array_equal(masses, guess, equal_nan=True) or (masses == 1).all():
            return None
    return masses


def element_masses(elements: Labels) -> dict[str, float]:
    """Return the standard mass of each label that is the symbol of an element."""
    tables = mdanalysis("guesser.tables")
    known = {symbol.upper(): mass for symbol, mass in tables.masses.items() if len(symbol) <= 2}
    known |= {"D": 2.01410178, "T": 3.01604928}
    return {name: known[name.upper()] for name in elements.names if known.get(name.upper())}


def guess_elements(names: Labels, resnames: Labels | None) -> Labels:
    """Guess from atom names; a massless site gets "".

    A name is a two-letter element only in a residue of that name, or with no residues: CA is
    calcium in CA and carbon in ALA.
    """
    symbols = set(mdanalysis("guesser.tables").SYMB2Z)

    def guess(name: str, resname: str | None) -> str:
        letters = "".join(re.findall("[A-Za-z]+", name)[:1])
        if _SITE.fullmatch(name):
            return ""
        alone = resname is None or resname.rstrip("+-0123456789").upper() == letters.upper()
        cased = letters[1:].islower()
        if letters.title() in symbols and (alone or cased or letters[0].upper() not in _ORGANIC):
            return letters.title()
        if letters and letters[0].upper() in _ORGANIC and not alone:
            return letters[0].upper()
        return "?"

    size = len(resnames.names) if resnames else 1
    keys, codes = np.unique(
        names.codes * size + (resnames.codes if resnames else 0), return_inverse=True
    )
    guesses = [
        guess(names.names[key // size], resnames.names[key % size] if resnames else None)
        for key in keys
    ]
    return Labels.of(np.array(guesses)[codes])


def elements_by_mass(masses: Floats) -> Labels:
    """Name each mass by the element that has nearly the same, or else by its own value."""
    tables = mdanalysis("guesser.tables")
    known = element_masses(Labels(np.zeros(0, dtype=np.int64), tuple(tables.SYMB2Z)))

    def name(mass: float) -> str:
        nearest = min(known, key=lambda symbol: abs(known[symbol] - mass))
        return nearest if abs(known[nearest] - mass) < _SAME_ELEMENT else f"mass {mass:g}"

    values, codes = np.unique(masses, return_inverse=True)
    return Labels.of(np.array([name(mass) for mass in values])[codes])


def close_pairs(positions: Floats, box: Box, reach: float) -> tuple[Ints, Floats]:
    """Return the pairs of one frame's atoms that are within reach, and their distances."""
    with quietly():
        cell = mdanalysis("lib.mdamath").triclinic_box(*box.edges[0]) if box.exists else None
        search = mdanalysis("lib.distances").self_capped_distance
        pairs, lengths = search(positions, reach, box=cell)
    return pairs.astype(np.int64), lengths


def stated_lengths(path: str) -> Floats | None:
    """Return lx, ly, lz in Å from a PDB or GRO file, or None if it gives none."""
    read = {"pdb": _of_pdb, "gro": _of_gro}.get(suffix(path))
    with suppress(InputError), reading(path), Stream(path) as stream:
        lengths = read(stream) if read else None
        if lengths is not None and (lengths > 1).all():  # a cube of 1 Å stands for no box
            return lengths
    return None


def _of_pdb(stream: Stream) -> Floats | None:
    for line in stream.lines():
        if line.startswith(b"CRYST1"):
            lengths = np.array([float(line[at : at + 9]) for at in (6, 15, 24)])
            angles = np.array([float(line[at : at + 7]) for at in (33, 40, 47)])
            return np.diagonal(edges_from_cosines(lengths, np.cos(np.radians(angles))))
        if line.startswith((b"ATOM", b"HETATM")):
            break
    return None


def _of_gro(stream: Stream) -> Floats:
    *_, last = (line for line in stream.lines() if line.strip())
    return np.array([10 * float(word) for word in last.split()[:3]])
