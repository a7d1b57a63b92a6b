"""A GROMACS .top as a topology, and its preprocessor. Both go by `define` in the run's mdp."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from trajtemp.core.arrays import Floats, Labels
from trajtemp.core.errors import InputError, Unknown
from trajtemp.core.folder import Folder
from trajtemp.core.stream import Stream
from trajtemp.core.topology import Topology
from trajtemp.engines.gromacs.mdp import OptionsFile, mdp_of_trajectory
from trajtemp.formats.libraries import mdanalysis, reading
from trajtemp.formats.mdanalysis.universe import OTHER_TOPOLOGY, parsed_topology

_SECTIONS = ("atomtypes", "moleculetype", "atoms", "bonds", "constraints", "settles", "molecules")
_NEVER_CONSTRAINED = ("5", "6", "9", "10")  # of the functions in [ bonds ]
_PARTICLE_TYPES = ("A", "N", "S", "B", "V", "D")
_MOST_VARIANTS = 64
_DEEPEST = 32  # includes within includes
_SAME_MASS = 1e-3  # relative change up to which a define leaves a mass alone


@dataclass
class _Molecule:
    masses: list[float] = field(default_factory=list)
    atomic_numbers: list[int] = field(default_factory=list)
    links: set[frozenset[int]] = field(default_factory=set)  # the pairs that may be constrained


class _Variant:
    """The topology under one set of defines."""

    def __init__(self, path: str, defines: Mapping[str, str], folders: list[str]) -> None:
        preprocessor = Preprocessor(defines, folders)
        self.lines: list[str] = []  # for MDAnalysis
        self.blocks: list[tuple[_Molecule, int]] = []
        self._types: dict[str, tuple[float, int]] = {}  # mass and atomic number
        self._kinds: dict[str, _Molecule] = {}
        self._molecule = _Molecule()
        for section, words in _by_section(preprocessor.lines(path)):
            self.lines += [f"[ {section} ]", " ".join(self._read(section, words))]
        self.blocks = self.blocks or [(kind, 1) for kind in self._kinds.values()]  # of an .itp
        self.tested = preprocessor.tested

    def _read(self, section: str, words: list[str]) -> list[str]:
        """Take in one line, and return it with what MDAnalysis cannot do without."""
        molecule = self._molecule
        if section == "atomtypes":
            # The particle type is one letter. Mass and charge come before it, and before those
            # there may be a bonded type, an atomic number or both.
            letter = max(i for i, word in enumerate(words[:6]) if word in _PARTICLE_TYPES)
            number = int(words[letter - 3]) if letter > 3 and words[letter - 3].isdecimal() else 0
            self._types[words[0]] = float(words[letter - 2]), number
        elif section == "moleculetype":
            self._molecule = self._kinds[words[0]] = _Molecule()
        elif section == "atoms":
            mass, number = self._types.get(words[1], (np.nan, 0))
            molecule.masses.append(float(words[7]) if len(words) > 7 else mass)
            molecule.atomic_numbers.append(number)
        elif section == "settles":
            oxygen = int(words[0])
            molecule.links |= {frozenset((oxygen, oxygen + step)) for step in (1, 2)}
        elif section == "molecules":
            self.blocks.append((self._kinds[words[0]], int(words[1])))
        else:
            words = [*words, "1"][:3]  # the function may be left out
            if section == "constraints" or words[2] not in _NEVER_CONSTRAINED:
                molecule.links.add(frozenset(map(int, words[:2])))
        return words

    def for_each_atom(self, name: str) -> Floats:
        return np.concatenate([np.tile(getattr(kind, name), count) for kind, count in self.blocks])

    def has_links_beyond(self, other: "_Variant") -> bool:
        pairs = zip(self.blocks, other.blocks, strict=False)
        return any(count and ours.links - theirs.links for (ours, count), (theirs, _) in pairs)


def _by_section(lines: Iterable[list[str]]) -> Iterator[tuple[str, list[str]]]:
    """Yield the lines that bear on masses and constraints. Those between molecules cannot."""
    section, between_molecules = "", False
    for words in lines:
        if words and words[0].startswith("["):
            section = "".join(words).strip("[]").lower()
            between_molecules |= section == "intermolecular_interactions"
        elif words and section in _SECTIONS and not between_molecules:
            yield section, words


def read_top(path: str, trajectory: str, folder: Folder) -> Topology:
    mdp = mdp_of_trajectory(trajectory, path, folder)
    folders = _include_folders(path, mdp.values.get("include", "") if mdp else "")
    with reading(path, OTHER_TOPOLOGY):
        variant = _Variant(path, mdp.defines if mdp else {}, folders)
        topology = _parsed(variant, path)
        if mdp:
            return _with_options(topology, mdp)
        return _with_unknowns(topology, variant, folders, trajectory)


def _parsed(variant: _Variant, name: str) -> Topology:
    with tempfile.TemporaryDirectory() as folder:  # MDAnalysis's parser takes only a file
        path = os.path.join(folder, "whole.itp")
        with open(path, "w", encoding="utf-8") as file:
            file.write("\n".join(variant.lines))
        topology = parsed_topology(mdanalysis("topology.ITPParser").ITPParser(path), name)

    # MDAnalysis guesses elements from the types, which makes oxygen of every opls_ type.
    numbers, codes = np.unique(variant.for_each_atom("atomic_numbers"), return_inverse=True)
    symbols = mdanalysis("guesser.tables").Z2SYMB
    elements = Labels.of(np.array([symbols.get(number, "") for number in numbers])[codes])
    if not numbers.any():
        return replace(topology, elements=None)
    topology.universe.add_TopologyAttr("elements", elements.words())
    return replace(topology, elements=elements)


def _with_options(topology: Topology, mdp: OptionsFile) -> Topology:
    """Take what needs no index file from the mdp, and warn of the rest."""
    if mdp.values.get("commgrps", "system").lower() == "system":
        topology = topology.stating(momentum_removal=mdp.options.momentum_removal(mdp.path))
    if groups := mdp.values.get("freezegrps"):
        doubt = (
            f"{mdp.path} freezes {groups}, but {topology.name} does not say which atoms those are, "
            "so T is too low. Give the run's TPR as --top"
        )
        topology = topology.stating(doubts=(doubt,))
    return topology


def _with_unknowns(
    topology: Topology, plain: _Variant, folders: list[str], trajectory: str
) -> Topology:
    """With no mdp, try what each define would do, and mark what it would change."""
    masses = plain.for_each_atom("masses")
    unknown = np.zeros(len(masses), dtype=bool)
    about_masses = about_bonds = None
    for name, place, variant in _other_variants(topology.name, plain, folders):
        theirs = variant.for_each_atom("masses") if variant else None
        if theirs is None or len(theirs) != len(masses):
            changed = np.ones(len(masses), dtype=bool)
        else:
            changed = ~np.isclose(masses, theirs, rtol=_SAME_MASS, atol=0, equal_nan=True)
        if changed.any():
            unknown |= changed
            about_masses = about_masses or _unknown("masses", name, place, topology, trajectory)
        if variant and variant.has_links_beyond(plain):
            about_bonds = about_bonds or _unknown("constraints", name, place, topology, trajectory)
    if about_masses and topology.masses is not None:
        topology = replace(topology, masses=np.where(unknown, np.nan, topology.masses))
    return replace(topology, unknown_masses=about_masses, unknown_bonds=about_bonds)


def _other_variants(
    path: str, plain: _Variant, folders: list[str]
) -> Iterator[tuple[str, str, _Variant | None]]:
    """Define each tested name in turn, then also those that are tested only under it.

    Yields the name, where it is tested, and the variant. That is None if it cannot be read.
    """
    waiting: list[tuple[list[str], str, set[str]]] = []  # names, last one's place, places so far

    def add_tests_of(variant: _Variant, names: list[str], seen: set[str]) -> None:
        for place, name in variant.tested.items():
            is_new = all({*names, name} != set(others) for others, _, _ in waiting)
            if is_new and place not in seen:
                waiting.append(([*names, name], place, seen | set(variant.tested)))

    add_tests_of(plain, [], set())
    for count, (names, place, seen) in enumerate(waiting):  # which grows on the way
        if count == _MOST_VARIANTS:
            yield names[-1], place, None
            return
        try:
            variant = _Variant(path, dict.fromkeys(names, ""), folders)
        except (MissingInclude, ValueError, LookupError):
            if "POSRE" not in names[-1].upper():
                yield names[-1], place, None
            continue
        yield names[-1], place, variant
        add_tests_of(variant, names, seen)


def _unknown(what: str, name: str, place: str, topology: Topology, trajectory: str) -> Unknown:
    mdp = f"{os.path.splitext(trajectory)[0]}.mdp"
    return Unknown(
        f"{place}: the {what} depend on #ifdef {name}, and the run's `define` is not known. "
        f"Give its TPR as --top, or copy its mdp to {mdp}, "
        f"or start {topology.name} with `#define {name}` or `#undef {name}`."
    )


class MissingInclude(InputError):
    pass


class Preprocessor:
    """One pass over a topology, with the ``defines`` that an mdp would give."""

    def __init__(self, defines: Mapping[str, str], folders: list[str]) -> None:
        self._defines, self._folders = dict(defines), folders
        self._settled: set[str] = set()  # by #define or #undef in the files themselves
        self.tested: dict[str, str] = {}  # each place where another name is tested, with it

    def lines(self, path: str, depth: int = 0) -> Iterator[list[str]]:
        """Yield the words of each line that is in force."""
        taken: list[bool] = []  # for each #ifdef that is open
        for number, line in _lines(path):
            if not line.startswith("#"):
                if all(taken):
                    yield " ".join(self._defines.get(word) or word for word in line.split()).split()
                continue
            place = f"{path}, line {number}"
            match line[1:].split(None, 2):
                case ["ifdef" | "ifndef" as test, name, *_]:
                    if all(taken) and name not in self._settled:
                        self.tested[place] = name
                    taken.append((name in self._defines) == (test == "ifdef"))
                case ["else", *_] if taken:
                    taken[-1] = not taken[-1]
                case ["endif", *_] if taken:
                    taken.pop()
                case _ if not all(taken):
                    pass
                case ["define", name, *value]:
                    self._defines[name] = "".join(value)
                    self._settled.add(name)
                case ["undef", name, *_]:
                    self._defines.pop(name, None)
                    self._settled.add(name)
                case ["include", *words] if words and depth < _DEEPEST:
                    name = " ".join(words).strip('"<>')
                    if found := self._locate(name, path, place):
                        yield from self.lines(found, depth + 1)
                case _:
                    raise InputError(
                        f"{place}: `{line}` cannot be followed. Give the run's TPR as --top."
                    )

    def _locate(self, name: str, including: str, place: str) -> str | None:
        """Return an included file, or None for position restraints that are not at hand."""
        for folder in (os.path.dirname(including), *self._folders):
            if os.path.isfile(path := os.path.join(folder, name)):
                return path
        if "posre" in os.path.basename(name).lower():
            return None
        raise MissingInclude(
            f"{place}: the included file {name} is not found. Put it beside the topology, "
            "set GMXLIB to the folder of force fields, or give the run's TPR as --top."
        )


def _lines(path: str) -> Iterator[tuple[int, str]]:
    """Yield the lines that hold more than a comment, joining those that end in a backslash."""
    with Stream(path) as stream:
        text = b"".join(stream.lines()).decode(errors="replace")
    held = ""
    for number, line in enumerate(text.splitlines(), 1):
        held += line.rstrip()
        if held.endswith("\\"):
            held = f"{held[:-1]} "
            continue
        if content := held.partition(";")[0].strip():
            yield number, content
        held = ""


def _include_folders(top: str, include_option: str) -> list[str]:
    """Return where GROMACS looks for included files, given the mdp's ``include``."""
    own = os.path.dirname(top)
    given = [os.path.join(own, name) for name in re.findall(r"-I(\S+)", include_option)]
    library = [name for name in os.environ.get("GMXLIB", "").split(os.pathsep) if name]
    program = shutil.which("gmx") or shutil.which("gmx_mpi") or "/usr/local/gromacs/bin/gmx"
    installed = os.path.dirname(os.path.dirname(program))
    return [own, *given, *library, os.path.join(installed, "share", "gromacs", "top")]
