"""From what a user names to files: patterns, ranks, and topologies lying beside a trajectory."""

import glob
import os
import re
from collections.abc import Iterable, Sequence

from trajtemp.errors import InputError
from trajtemp.read.formats.lammps.data_sections import is_data_file, read_header
from trajtemp.read.stream import STDIN, Stream, suffix, without_compression
from trajtemp.record import record

# Those that state masses and bonds come first.
_TOPOLOGY_SUFFIXES = (("tpr", "psf", "prmtop", "parm7"), ("top",), ("pdb",), ("gro",))
_NOT_TOPOLOGIES = {"dump", "lammpstrj", "dcd", "xtc", "trr", "nc", "csv", "parquet", "png", "log"}
_MOST_FILES = 500  # to look into, in a folder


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


def candidates(trajectory: str, skip: Iterable[str]) -> list[Candidate]:
    """List the topologies in a trajectory's folder."""
    folder, own = os.path.split(trajectory)
    skipped = {os.path.basename(path) for path in skip}
    try:
        names = [n for n in os.listdir(folder or ".") if n not in skipped and n[0] != "."]
    except OSError:
        return []
    names = [name for name in names if suffix(name) not in _NOT_TOPOLOGIES]
    names.sort(key=lambda name: (_stem(name) != _stem(own), "data" not in name, name))
    found = []
    for name in names[:_MOST_FILES]:
        path, same = os.path.join(folder, name), _stem(name) == _stem(own)
        ranks = [rank for rank, group in enumerate(_TOPOLOGY_SUFFIXES) if suffix(name) in group]
        if not os.path.isfile(path):
            continue
        if ranks:
            found.append(Candidate(path, ranks[0], same, None))
        elif (atoms := _data_atoms(path)) is not None:
            found.append(Candidate(path, 0, same, atoms))
    return found


def _stem(name: str) -> str:
    """Return "melt" for melt.dump.gz, and for LAMMPS's habit of dump.melt and data.melt."""
    name = without_compression(name)
    prefix, _, rest = name.partition(".")
    if prefix in ("dump", "data") and rest and rest not in ("data", "lammpstrj", "lmp"):
        return rest.removesuffix(".lammpstrj")
    return re.sub(r"\.part\d{4}$", "", os.path.splitext(name)[0])  # from mdrun -noappend


def _data_atoms(path: str) -> float | None:
    try:
        with Stream(path) as stream:
            head = stream.peek(2**13)
    except InputError:
        return None
    return read_header(head)["atoms"][0] if is_data_file(head) else None
