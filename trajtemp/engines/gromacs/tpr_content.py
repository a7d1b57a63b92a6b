"""The parts of a TPR that MDAnalysis's parser steps over: its groups, its constraints, and the mdp
options that bear on the degrees of freedom.

Its routines read the header, the force field and each molecule. A TPR then holds the groups of
atoms, the coordinates and the mdp options, in that order. Numbers in tests of ``version`` are those
of the TPX format: 103 is GROMACS 5.1, 119 is 2020, 127 is 2022 and 138 is 2026.
"""

import re
import struct
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from trajtemp.core.arrays import Array, Floats, Ints, Labels, Mask
from trajtemp.core.record import record
from trajtemp.engines.gromacs.mdp import RunOptions
from trajtemp.engines.gromacs.tpr_routines import tpr_module

# Of the ten ways in which a TPR divides the atoms into groups
THERMOSTAT, ENERGY, ACCELERATION, FREEZE, MOMENTUM, COMPRESSED_OUTPUT = 0, 1, 2, 3, 6, 7
_GROUPINGS = 10
_BONDS = {"BONDS", "G96BONDS", "MORSE", "CUBICBONDS", "CONNBONDS", "HARMONIC", "FENEBONDS"}
_BONDS |= {"RESTRAINTPOT", "CONSTR", "CONSTRNC", "TABBONDS", "TABBONDSNC"}
_NEWEST_VERSION = 138  # whose layout is known
# By their numbers in the file
_INTEGRATORS = (
    *("md", "steep", "cg", "bd", "sd2", "nm", "l-bfgs", "tpi", "tpic"),
    *("sd", "md-vv", "md-vv-avek", "mimic"),
)
_COMM_MODES = ("linear", "angular", "none", "linear-acceleration-correction")
_PBC = ("xyz", "no", "xy", "screw")


class Cursor:
    """A place in a TPR, with the header that says how its numbers are stored."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        self.routines = tpr_module("topology.tpr.utils")
        self.data = self.routines.TPXUnpacker(content)
        self.header = self.routines.read_tpxheader(self.data)
        self.version: int = self.header.fver
        self.real = f">f{self.header.precision}"
        self.byte = ">u4"
        if self.header.sizeOfTprBody is not None:
            self.data = self.routines.TPXUnpacker2020.from_unpacker(self.data)
            self.byte = ">u1"

    @property
    def place(self) -> int:
        return int(self.data.get_position())

    def array(self, dtype: str, count: int) -> Array:
        if count < 0:
            raise ValueError("a negative count")
        values = np.frombuffer(self.content, dtype, count, self.place)
        self.data.set_position(self.place + values.nbytes)
        return values

    def ints(self, count: int) -> Ints:
        return self.array(">i4", count).astype(np.int64)

    def reals(self, count: int) -> Floats:
        return self.array(self.real, count).astype(np.float64)

    def integer(self) -> int:
        return int(self.ints(1)[0])

    def flag(self) -> bool:
        return bool(self.array(self.byte, 1)[0])


@record
class Grouping:
    """One division of the atoms, such as that by ``tc-grps``."""

    names: tuple[str, ...]
    members: Ints  # each atom's group; empty if all are in the first


@record
class Molecules:
    """The n atoms of one molecule or of many. Interactions are named as GROMACS does."""

    masses: Floats  # (n, 2) in amu, in the states A and B of a free-energy run
    particle_types: Ints  # (n,)
    interactions: dict[str, Ints]  # (k, atoms in each)
    labels: dict[str, Labels]  # names, types, resnames, moltypes and elements
    residues: Ints  # (n,) from 0
    molecules: Ints  # (n,) from 0


@record
class TprContent:
    molecules: Molecules
    bonds: Ints  # (k, 2) within molecules
    groupings: list[Grouping]
    edges: Floats  # (3, 3) in nm
    positions: Floats | None  # (N, 3) in nm
    # The file less its [ intermolecular_interactions ], at which MDAnalysis loses its place
    for_mdanalysis: bytes


def read_content(cursor: Cursor) -> TprContent:
    """Read from the end of the header to the start of the mdp options."""
    header, version = cursor.header, cursor.version
    edges = cursor.reals(27)[:9].reshape(3, 3) if header.bBox else np.zeros((3, 3))
    cursor.reals(header.ngtc * (2 if version < 69 else 1))
    symbols = cursor.routines.do_symtab(cursor.data)
    cursor.integer()  # the system's name
    cursor.routines.do_ffparams(cursor.data, version)
    kinds = [_molecule(cursor, symbols) for _ in range(cursor.integer())]
    blocks = [_block(cursor, kinds) for _ in range(cursor.integer())]
    if cursor.integer() != header.natoms:
        raise ValueError("its atom counts differ")

    between: dict[str, Ints] = {}
    plain, start = cursor.content, cursor.place
    if version >= 103 and cursor.flag():
        between = _interactions(cursor)
        no_flag = bytes(np.dtype(cursor.byte).itemsize)
        plain = plain[:start] + no_flag + plain[cursor.place :]
    _skip_tables(cursor)
    groupings = _groupings(cursor, symbols)
    if version >= 120:
        cursor.ints(int(cursor.array(">i8", 1)[0]))  # atoms with no forces between them

    positions = cursor.reals(3 * header.natoms).reshape(-1, 3) if header.bX else None
    cursor.array(cursor.real, 3 * header.natoms * (bool(header.bV) + bool(header.bF)))
    molecules = _joined(blocks, between)
    return TprContent(molecules, _bonds(molecules, between), groupings, edges, positions, plain)


def _molecule(cursor: Cursor, symbols: Any) -> Molecules:
    name = symbols[cursor.integer()]
    listed = cursor.routines.do_atoms(cursor.data, symbols, cursor.version)
    atoms = listed.atoms
    interactions = _interactions(cursor)
    cursor.ints(cursor.integer() + 1)  # the charge groups
    cursor.ints(int(cursor.ints(2).sum()) + 1)  # the exclusions
    masses = np.array([(atom.m, atom.mB) for atom in atoms]).reshape(-1, 2)
    symbol_of = tpr_module("guesser.tables").Z2SYMB
    words = {
        "names": listed.atomnames,
        "types": listed.type,
        "resnames": [listed.resnames[atom.resind] for atom in atoms],
        "moltypes": [name] * len(atoms),
        "elements": [symbol_of.get(atom.atomnumber, "").encode() for atom in atoms],
    }
    return Molecules(
        masses,
        np.array([atom.ptype for atom in atoms], np.int64),
        interactions,
        {key: Labels.of([one.decode(errors="replace") for one in words[key]]) for key in words},
        np.array([atom.resind for atom in atoms], np.int64),
        np.zeros(len(atoms), np.int64),
    )


def _interactions(cursor: Cursor) -> dict[str, Ints]:
    """Read the interactions of two atoms, and those that define rigid or polarisable water."""
    found: dict[str, Ints] = {}
    tables = cursor.routines.setting
    later = {kind for version, kind in tables.ftupd if cursor.version < version}
    # Each row of a list starts with the number of its parameters.
    lists = [cursor.ints(0 if kind in later else cursor.integer()) for kind in range(tables.F_NRE)]
    for numbers, (name, _, size) in zip(lists, tables.interaction_types, strict=False):
        if not len(numbers) or (size != 2 and name not in ("SETTLE", "WATERPOL")):
            continue
        if name == "SETTLE" and cursor.version < 78:  # which names only the oxygen
            found[name] = numbers[1::2, None] + np.arange(3)
        else:
            found[name] = numbers.reshape(-1, size + 1)[:, 1:]
    return found


def _block(cursor: Cursor, kinds: list[Molecules]) -> tuple[Molecules, int]:
    """Read one line of [ molecules ]: a kind of molecule, and how many there are."""
    kind, count, _ = cursor.ints(3).tolist()
    for _state in "AB":
        cursor.reals(3 * cursor.integer())  # where position restraints hold the atoms
    if count * len(kinds[kind].masses) > cursor.header.natoms:
        raise ValueError("its atom counts differ")
    return kinds[kind], count


def _joined(blocks: list[tuple[Molecules, int]], between: dict[str, Ints]) -> Molecules:
    parts = defaultdict(list, {name: [rows] for name, rows in between.items()})
    residues, molecules = [], []
    first = first_residue = first_molecule = 0
    for kind, count in blocks:
        copy = np.repeat(np.arange(count), len(kind.masses))
        each = int(kind.residues.max(initial=-1)) + 1
        residues.append(first_residue + copy * each + np.tile(kind.residues, count))
        molecules.append(first_molecule + copy)
        first_residue, first_molecule = first_residue + count * each, first_molecule + count
        starts = first + len(kind.masses) * np.arange(count)
        for name, rows in kind.interactions.items():
            parts[name].append((starts[:, None, None] + rows).reshape(-1, rows.shape[1]))
        first += len(kind.masses) * count
    return Molecules(
        np.concatenate([np.tile(kind.masses, (count, 1)) for kind, count in blocks]),
        np.concatenate([np.tile(kind.particle_types, count) for kind, count in blocks]),
        {name: np.concatenate(rows) for name, rows in parts.items()},
        {key: _joined_labels(blocks, key) for key in blocks[0][0].labels},
        np.concatenate(residues),
        np.concatenate(molecules),
    )


def _joined_labels(blocks: list[tuple[Molecules, int]], key: str) -> Labels:
    names = sorted({name for kind, _ in blocks for name in kind.labels[key].names})
    codes = {name: code for code, name in enumerate(names)}
    parts = [np.tile(kind.labels[key].look_up(codes, -1), count) for kind, count in blocks]
    return Labels(np.concatenate(parts), tuple(names))


def _bonds(molecules: Molecules, between: dict[str, Ints]) -> Ints:
    """Return each bond once, in order. SETTLE stands for the two bonds of a water."""
    pairs: list[Ints] = [np.empty((0, 2), dtype=np.int64)]
    for name, rows in molecules.interactions.items():
        own = rows[len(between.get(name, ())) :]
        if name in _BONDS:
            pairs.append(own)
        elif name == "SETTLE":
            pairs += [own[:, :2], own[:, ::2]]
    low, high = np.sort(np.concatenate(pairs)).T
    return np.stack(np.divmod(np.unique(low << 32 | high), 2**32), axis=1)


def _skip_tables(cursor: Cursor) -> None:
    """Step over the properties of atom types, and the CMAP grids."""
    version = cursor.version
    if version < 128:
        types = cursor.integer()
        cursor.ints(types)
        if version < 113:  # for implicit solvent
            cursor.reals(types * (5 if version >= 60 else 3))
    if version >= 65:
        grids, side = cursor.ints(2).tolist()
        cursor.reals(4 * grids * side**2)


def _groupings(cursor: Cursor, symbols: Any) -> list[Grouping]:
    chosen = [cursor.ints(cursor.integer()) for _ in range(_GROUPINGS)]
    names = [symbols[number].decode(errors="replace") for number in cursor.ints(cursor.integer())]
    groupings = []
    for numbers in chosen:
        members = cursor.array(cursor.byte, cursor.integer()).astype(np.int64)
        groupings.append(Grouping(tuple(names[number] for number in numbers), members))
    return groupings


def read_inputrec(cursor: Cursor, groupings: list[Grouping]) -> RunOptions:
    """Read the options from where they start. What does not pass its checks is left as None."""
    if not cursor.header.bIr:
        return RunOptions()
    freeze, dof = _group_options(cursor, groupings)
    try:
        return replace(_leading_options(cursor), freeze=freeze, dof=dof)
    except ValueError:
        return RunOptions(freeze=freeze, dof=dof)


def _leading_options(cursor: Cursor) -> RunOptions:
    """Read up to the time step. Comments name the options that are stepped over."""
    version = cursor.version
    if version > _NEWEST_VERSION:
        raise ValueError("an unknown layout")
    pbc = _named(cursor.integer(), _PBC)
    cursor.flag()  # periodic-molecules
    integrator = _named(cursor.integer(), _INTEGRATORS)
    cursor.ints(5 if version >= 62 else 3)  # nsteps, init-step, simulation-part
    if version >= 122 and cursor.flag():
        cursor.ints(2 * cursor.integer())  # the levels of mts
    if version >= 131:
        cursor.reals(1)  # mass-repartition-factor, which the masses already include
    if version >= 129:
        cursor.integer()  # ensemble-temperature-setting
        cursor.reals(1)  # ensemble-temperature
    if version >= 67:
        cursor.integer()  # nstcalcenergy
    if version >= 81:
        cursor.integer()  # cutoff-scheme
    cursor.ints(3)  # nstlist, between two that are no longer used
    cursor.reals(1)  # rtpi
    interval = cursor.integer()
    comm_mode = _named(cursor.integer(), _COMM_MODES)

    # A sensible time step further on shows that the place was not lost.
    cursor.ints(2 if version >= 100 else 3)  # for minimisation
    intervals_at = cursor.place
    cursor.ints(6)  # nstlog, nstxout, nstvout, nstfout, nstenergy, nstxout-compressed
    _, timestep = cursor.array(">f8", 2) if version >= 59 else cursor.reals(2)
    if interval < 0 or not (timestep == 0 or 1e-9 < timestep < 1e3):
        raise ValueError("an unknown layout")
    comm_mode = comm_mode if interval else "none"
    return RunOptions(
        integrator, comm_mode, pbc, timestep=float(timestep), intervals_at=intervals_at
    )


def _named(number: int, names: tuple[str, ...]) -> str:
    if not 0 <= number < len(names):
        raise ValueError("an unknown layout")
    return names[number]


def _group_options(cursor: Cursor, groupings: list[Grouping]) -> tuple[Mask | None, float | None]:
    """Return ``freezedim`` as (groups, 3), and the sum of ``nrdf``.

    Hundreds of options come before them, which change with every version. But they start with the
    numbers of groups, which are known by now, so they are found by those. Only one place may fit.
    """
    counts = [len(groupings[kind].names) for kind in (THERMOSTAT, ACCELERATION, FREEZE, ENERGY)]
    thermostats, _, freezes, _ = counts
    chain_length = b"\0\0.." if cursor.version >= 69 else b""
    first, others = struct.pack(">i", counts[0]), struct.pack(">3i", *counts[1:])
    pattern = b"(?=(" + re.escape(first) + chain_length + re.escape(others) + b"))"

    fitting = []
    for match in re.compile(pattern, re.DOTALL).finditer(cursor.content, cursor.place):
        try:
            reals = np.frombuffer(cursor.content, cursor.real, 3 * thermostats, match.end(1))
            flags = np.frombuffer(cursor.content, ">i4", 3 * freezes, match.end(1) + reals.nbytes)
        except ValueError:  # too near the end
            continue
        dof = reals[:thermostats]  # ref-t and tau-t follow
        sizes = np.abs(reals[reals != 0])
        ordinary = ((sizes > 1e-12) & (sizes < 1e15)).all()  # an integer would read as 1e-45
        if ordinary and (dof >= 0).all() and dof.any() and np.isin(flags, (0, 1)).all():
            fitting.append((flags.reshape(-1, 3) == 1, float(dof.sum(dtype=np.float64))))
    return fitting[0] if len(fitting) == 1 else (None, None)
