"""The list of engines, with the signs of each one's files.

An engine's package is imported only when one of its signs is seen, and it has the last word. So a
sign may be too wide, which costs an import, but it must not be too narrow.
"""

import os
import re
from collections.abc import Iterator
from fnmatch import translate
from functools import lru_cache
from importlib import import_module
from itertools import islice
from typing import Any

from trajtemp.core.folder import TRAJECTORY_SUFFIXES, Folder
from trajtemp.core.record import record
from trajtemp.core.stream import suffix, without_compression
from trajtemp.engines.base import Conventions, Engine
from trajtemp.formats.base import File

_MOST_HEADS = 100  # to read for one engine. With more files than that, its package is asked.
_TABLES = ("log*", "*.log", "*.csv", "*.tsv", "*.txt", "*.dat", "*.out")
_NEVER_LOOKED_INTO = TRAJECTORY_SUFFIXES | {"parquet", "png", "pdf", "svg"}


@record
class Entry:
    """Names are shell patterns in lower case, without the ending of a compression."""

    package: str  # in this folder
    heads: tuple[bytes, ...] = ()  # regular expressions, to search a file's first bytes for
    names: tuple[str, ...] = ()  # that are a sign whatever the content
    beside: tuple[str, ...] = ()  # the files of a trajectory's folder to look at for those signs
    writers: tuple[str, ...] = ()  # what files call it, if not by the name of the package
    method: str | None = None  # that its Python objects have, if they can stand for a trajectory
    how_to_store_velocities: str = ""

    @property
    def engine(self) -> Engine:
        engine: Engine = import_module(f"trajtemp.engines.{self.package}").ENGINE
        return engine

    def matches(self, path: str, head: bytes) -> bool:
        return _is_named(path, self.names) or any(re.search(sign, head) for sign in self.heads)

    def is_in(self, folder: Folder) -> bool:
        plain = folder.plain_names
        names = [name for name in folder.names if _any_of(self.beside).match(plain[name])]
        if self.names and any(_any_of(self.names).match(plain[name]) for name in names):
            return True
        readable = (name for name in names if suffix(name) not in _NEVER_LOOKED_INTO)
        names = list(islice(readable, _MOST_HEADS + 1))
        if len(names) > _MOST_HEADS:
            return True
        return any(self.matches(path, folder.head(path)) for path in folder.paths(names))


# Of two engines that would take a file, the first does.
ENTRIES = [
    Entry(
        "lammps",
        heads=(
            *(rb"ITEM:", rb"DUMP(CUSTOM|ATOM)", rb"Atoms\. Timestep", rb"\ACDF\x05"),
            *(rb"LAMMPS", rb"LammpS", rb"\ANumber of particles", rb"Loop time of"),
            rb"atom(?<=[\d \t]{2}atom)[ \t]+types",
            rb"dump[ \t]+\S+[ \t]+\S+[ \t]+\S+[ \t]+[\d$v]",
        ),
        names=("*.data", "data", "*.bin", "*.lammpsbin"),
        beside=("*",),
        how_to_store_velocities="LAMMPS: `dump 1 all custom N run.dump id type x y z vx vy vz`",
    ),
    Entry(
        "gromacs",
        heads=(
            rb"(?s)\A.{8}VERSION",  # a TPR
            rb"\A\xff\xff\x26\xfd",  # an energy file
            rb"\A\x00\x02\x9f\x29",  # a checkpoint
            rb"Input Parameters:",
        ),
        names=("*.tpr", "*.top", "*.itp", "*.edr", "*.tng", "*.trr", "*.gro"),
        beside=("*.tpr", "*.top", "*.edr", "*.trr", "*.gro", "*.log"),
        how_to_store_velocities="GROMACS: nstvout",
    ),
    Entry(
        "namd",
        names=("*.vel", "*.vel.old", "*.vel.bak", "*vel.dcd", "*veldcd"),
        beside=("*vel.dcd", "*veldcd"),
        writers=("CHARMM",),
        how_to_store_velocities="NAMD: velDCDfile",
    ),
    Entry(
        "amber",
        heads=(rb"\A[^\n\0]*\n *\d+[^\n]*\n[ \d-]{4}\.\d{7}",),
        names=("*.mdvel", "mdvel"),
        how_to_store_velocities="Amber: ntwv",
    ),
    Entry(
        "openmm",
        heads=(
            rb"<(System|State|Integrator|ForceField)\b",
            rb"\AOpenMM Binary",
            rb'"(Temperature \(K|Potential Energy \(kJ/mole)\)"',
        ),
        beside=("*.xml", *_TABLES),
        how_to_store_velocities="OpenMM: ParmEd's NetCDFReporter with vels=True",
    ),
    Entry(
        "hoomd",
        heads=(rb"\A(\xdf\x65){4}", rb"Created by HOOMD"),
        how_to_store_velocities="HOOMD: a GSD with dynamic=['property', 'momentum']",
    ),
    Entry(
        "vasp",
        heads=(rb"<modeling>", rb" vasp\.\d", rb"Direct configuration="),
        names=("*xdatcar*",),
    ),
    Entry(
        "cp2k",
        heads=(rb"CP2K", rb"&(GLOBAL|FORCE_EVAL|MOTION)", rb", time = ", rb"Step Nr\."),
    ),
    Entry("ipi", heads=(rb"Bead:", rb"<simulation"), writers=("i-PI",)),
    Entry("gpumd", heads=(rb'pbc="[TF ]+" Lattice="',)),
    Entry(
        "ase",
        heads=(rb"\A(- of Ulm|AFFormat)", rb" T\[K\]"),
        beside=_TABLES,
        method="get_chemical_symbols",
    ),
    Entry("dl_poly", heads=(rb"timestep +\d+ +\d+ +[012] ",)),
    Entry(
        "espresso",
        heads=(rb"Program (PWSCF|CP )", rb"<qes:espresso"),
        names=("*.pos", "*.vel", "*.cel", "*.evp"),
    ),
]


def engines_of(path: str, head: bytes) -> Iterator[Engine]:
    """Yield the engines whose file this may be, importing each when it is reached."""
    return (entry.engine for entry in ENTRIES if entry.matches(path, head))


def engines_in(folder: Folder) -> list[Engine]:
    """Return the engines that may have left files beside a trajectory."""
    return [entry.engine for entry in ENTRIES if entry.beside and entry.is_in(folder)]


def engine_of(file: File) -> Engine | None:
    """Return the engine whose own format this is, or else the one that it names as its writer."""
    _, folder, package, *_ = type(file).__module__.split(".")
    return engine_named(package if folder == "engines" else file.writer)


def engine_named(writer: str | None) -> Engine | None:
    for entry in ENTRIES if writer else ():
        if str(writer).lower() in map(str.lower, (entry.package, *entry.writers)):
            return entry.engine
    return None


def engine_of_object(frame: Any) -> Engine | None:
    found = (entry.engine for entry in ENTRIES if entry.method and hasattr(frame, entry.method))
    return next(found, None)


def conventions_of(file: File) -> Conventions:
    """Return those of a file's own engine, or the usual ones if that is not known."""
    return (engine_of(file) or Engine).conventions


def how_to_store_velocities() -> str:
    ways = filter(None, (entry.how_to_store_velocities for entry in ENTRIES))
    return " ".join(f"{way}." for way in ways)


def _is_named(path: str, patterns: tuple[str, ...]) -> bool:
    name = os.path.basename(without_compression(path)).lower()
    return bool(patterns and _any_of(patterns).match(name))


@lru_cache
def _any_of(patterns: tuple[str, ...]) -> re.Pattern[str]:
    return re.compile("|".join(map(translate, patterns)))
