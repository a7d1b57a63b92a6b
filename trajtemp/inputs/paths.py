"""From what a user names to files: patterns, ranks, and topologies lying beside a trajectory."""

import glob
import os
import re
from collections.abc import Iterable, Sequence

from trajtemp.core.errors import InputError
from trajtemp.core.record import record
from trajtemp.core.stream import COMPRESSED_SUFFIXES, STDIN, Stream, suffix, without_compression
from trajtemp.engines.lammps.data_sections import is_data_file, read_header
from trajtemp.engines.openmm.system import count_particles, dynamics_key

_MMCIF = ("cif", "mmcif", "pdbx")
# Those that state masses and bonds come first.
_TOPOLOGY_SUFFIXES = (("tpr", "psf", "prmtop", "parm7"), ("top",), ("pdb",), ("gro",), _MMCIF)
_NOT_TOPOLOGIES = {"dump", "lammpstrj", "dcd", "xtc", "trr", "nc", "csv", "parquet", "png", "log"}
_TRAJECTORY_SUFFIXES = {
    *("dump", "lammpstrj", "dcd", "xtc", "trr", "tng", "nc", "ncdf", "netcdf"),
    *("h5", "h5md", "gsd", "traj", "xyz", "extxyz"),
}
_NAMING_SUFFIXES = (
    "prmtop",
    "parm7",
    "pdb",
    "psf",
    "top",
    "gro",
    *_MMCIF,
)  # those with elements first
_MOST_FILES = 500  # to look into, in a folder
_MOST_NAMING_FILES = 12  # each of which has to be read in full


def natural(path: str) -> list[list[str | int]]:
    """A sort key that puts dump.900 before dump.1000, and md.trr before md.part0002.trr."""
    halves = (re.split(r"(\d+)", half) for half in os.path.splitext(path))
    return [[int(part) if i % 2 else part for i, part in enumerate(half)] for half in halves]


def expand(names: Sequence[str]) -> list[tuple[str, list[str]]]:
    """Return the parts of a run in order, each with its file or, for ``%``, its ranks' files."""
    if len(names) > 1 and list(names) == sorted(names) and _one_series(names):
        names = sorted(names, key=natural)  # the shell's order, which would put 1000 before 900
    parts = []
    for name in names:
        if name == STDIN or os.path.exists(name) or not re.search(r"[*?[%]", name):
            parts.append((name, [name]))
            continue
        found = _by_rank(name) if "%" in name else [(path, [path]) for path in glob.glob(name)]
        if not found:
            raise InputError(f"{name}: no file matches this pattern. Check the path.")
        parts += sorted(found, key=lambda part: natural(part[0]))
    return parts


def _one_series(names: Iterable[str]) -> bool:
    return len({re.sub(r"\d+", "0", re.sub(r"\.part\d{4}", "", name)) for name in names}) == 1


def _by_rank(pattern: str) -> list[tuple[str, list[str]]]:
    escaped = re.escape(pattern).replace(r"\*", ".*?").replace(r"\?", ".").replace("%", r"(\d+)", 1)
    parts: dict[str, dict[int, str]] = {}
    for path in glob.glob(pattern.replace("%", "[0-9]*", 1)):
        if match := re.fullmatch(escaped, path):
            name = f"{path[: match.start(1)]}%{path[match.end(1) :]}"
            parts.setdefault(name, {})[int(match[1])] = path
    expected = max((max(ranks) + 1 for ranks in parts.values()), default=0)
    for name, ranks in parts.items():
        if len(ranks) < expected:
            missing = next(rank for rank in range(expected) if rank not in ranks)
            raise InputError(f"{name}: the file of rank {missing} is missing. Copy all the ranks.")
    return [(name, [ranks[rank] for rank in sorted(ranks)]) for name, ranks in parts.items()]


@record
class Candidate:
    """A file that may be the topology."""

    path: str
    rank: int  # lower for formats that state more
    same_stem: bool
    atoms: float | None  # if its header says


def candidates(trajectory: str, skip: Iterable[str], atoms: int | None = None) -> list[Candidate]:
    """List the topologies in a trajectory's folder.

    An OpenMM system is listed only if it has that many ``atoms``. It then replaces the files that
    it may have been built from.
    """
    folder, own = os.path.split(trajectory)
    skipped = {os.path.basename(path) for path in skip}
    names = [name for name in names_in(folder) if name not in skipped]
    names = [name for name in names if suffix(name) not in _NOT_TOPOLOGIES]
    names.sort(key=lambda name: (_stem(name) != _stem(own), not _is_likely(name), name))
    found, systems = [], []
    for name in names[:_MOST_FILES]:
        path, same = os.path.join(folder, name), _stem(name) == _stem(own)
        ranks = [rank for rank, group in enumerate(_TOPOLOGY_SUFFIXES) if suffix(name) in group]
        if not os.path.isfile(path):
            continue
        if suffix(name) in _MMCIF and b"_atom_site." not in _head(path, 2**22):
            continue  # the CIF of a crystal
        if ranks:
            found.append(Candidate(path, ranks[0], same, None))
        elif suffix(name) == "xml":
            if atoms is not None and count_particles(path) == atoms:
                systems.append(Candidate(path, 0, same, None))
        elif (stated := _data_atoms(path)) is not None:
            found.append(Candidate(path, 0, same, stated))
    if not systems or _run_by_gromacs(own, found):
        return found
    data_files = [one for one in found if one.atoms is not None]
    return data_files + _distinct(systems)


def _is_likely(name: str) -> bool:
    return "data" in name or "system" in name


def _run_by_gromacs(trajectory: str, found: list[Candidate]) -> bool:
    tprs = [one for one in found if suffix(one.path) == "tpr"]
    if any(one.same_stem for one in tprs):
        return True
    return bool(tprs) and (suffix(trajectory) in ("trr", "tng") or trajectory == "traj_comp.xtc")


def _distinct(systems: list[Candidate]) -> list[Candidate]:
    """Keep the first of the systems that differ only in their forces, such as a barostat."""
    if len(systems) == 1:
        return systems
    first: dict[object, Candidate] = {}
    for system in systems:
        first.setdefault(dynamics_key(system.path), system)
    return list(first.values())


def naming_files(system: str, trajectory: str | None) -> list[str]:
    """List the files beside an OpenMM system or its trajectory that may name its atoms."""
    stems = {_stem(os.path.basename(path)) for path in (system, trajectory) if path}
    found = []
    for folder in dict.fromkeys(os.path.dirname(path) for path in (system, trajectory) if path):
        for name in names_in(folder):
            if suffix(name) in _NAMING_SUFFIXES:
                order = _stem(name) not in stems, _NAMING_SUFFIXES.index(suffix(name))
                found.append((order, os.path.join(folder, name)))
    return [path for _, path in sorted(found)[:_MOST_NAMING_FILES] if os.path.isfile(path)]


def names_in(folder: str) -> list[str]:
    """Return the names in a folder that are not hidden, or none if it cannot be listed."""
    try:
        return [name for name in os.listdir(folder or ".") if name[0] != "."]
    except OSError:
        return []


def is_only_trajectory(path: str, names: Iterable[str]) -> bool:
    """Say whether all the trajectories among the names in its folder have this one's stem."""
    own = _stem(os.path.basename(path))
    return all(_stem(name) == own for name in names if suffix(name) in _TRAJECTORY_SUFFIXES)


def _stem(name: str) -> str:
    """Return "melt" for melt.dump.gz, and for LAMMPS's habit of dump.melt and data.melt."""
    name = without_compression(name)
    prefix, _, rest = name.partition(".")
    if prefix in ("dump", "data") and rest and rest not in ("data", "lammpstrj", "lmp"):
        return rest.removesuffix(".lammpstrj")
    return re.sub(r"\.part\d{4}$", "", os.path.splitext(name)[0])  # from mdrun -noappend


def _head(path: str, size: int) -> bytes:
    try:
        with Stream(path) as stream:
            return stream.read(size)
    except InputError:
        return b""


def _data_atoms(path: str) -> float | None:
    head = _head(path, 2**13)
    return read_header(head)["atoms"][0] if is_data_file(head) else None


def is_topology(path: str, *, beside: Iterable[str]) -> bool:
    """Say whether a path is the topology of the others that were named with it. A PDB or GRO file
    is one only if they are of another format."""
    if not os.path.isfile(path):
        return False
    if any(suffix(path) in group for group in _TOPOLOGY_SUFFIXES):
        return all(suffix(other) != suffix(path) for other in beside)
    if suffix(path) == "xml":
        return count_particles(path) is not None
    is_data = suffix(path) not in _NOT_TOPOLOGIES and _data_atoms(path) is not None
    return is_data and all(_data_atoms(other) is None for other in beside if os.path.isfile(other))


def beside(path: str, name: str) -> str | None:
    """Return the file of this name in another's folder, compressed or not, if there is one."""
    plain = os.path.join(os.path.dirname(path), name)
    return next(filter(os.path.isfile, (plain + end for end in ("", *COMPRESSED_SUFFIXES))), None)
