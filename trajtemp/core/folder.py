"""The files that lie beside one of a run's. Nothing else lists a directory to find them."""

import os
import re
from functools import cached_property
from typing import Any

from trajtemp.core.errors import InputError
from trajtemp.core.stream import COMPRESSED_SUFFIXES, Stream, suffix, without_compression

TRAJECTORY_SUFFIXES = frozenset(
    {"dump", "lammpstrj", "dcd", "xtc", "trr", "tng", "nc", "ncdf", "netcdf"}
    | {"h5", "h5md", "gsd", "traj", "xyz", "extxyz"}
)
_NOT_TOPOLOGIES = {"dump", "lammpstrj", "dcd", "xtc", "trr", "nc", "csv", "parquet", "png", "log"}
_MOST_TOPOLOGIES = 500  # to look into


class Folder:
    """Lists its names, and reads each file's first bytes, once and only when it is asked to.

    ``path`` is spelt as the user spelt it, so "" is the working folder. None stands for no folder
    at all, as beside a pipe.
    """

    def __init__(self, path: str | None) -> None:
        self._path = path
        self._heads: dict[str, bytes] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """The workers of a cluster are not sent what it has read."""
        return Folder, (self._path,)

    def around(self, file: str) -> "Folder":
        """Return the folder of any file, which is this one if it lies here."""
        path = os.path.dirname(file) if os.path.isfile(file) else None
        return self if path == self._path or self is ALONE else Folder(path)

    def outer(self) -> list["Folder"]:
        """Return the others in which a run may have been started that wrote to this one."""
        if self._path is None:
            return []
        above = [os.path.normpath(os.path.join(self._path, *[os.pardir] * n)) for n in (1, 2)]
        paths = {os.path.realpath(path): path for path in (*above, os.curdir)}
        paths.pop(os.path.realpath(self._path), None)
        return [Folder("" if path == os.curdir else path) for path in paths.values()]

    @cached_property
    def names(self) -> list[str]:
        """Those that are not hidden, in order. There are none if it cannot be listed."""
        if self._path is None:
            return []
        try:
            return sorted(name for name in os.listdir(self._path or ".") if name[0] != ".")
        except OSError:
            return []

    @cached_property
    def plain_names(self) -> dict[str, str]:
        """Each name in lower case, and without the ending of a compression."""
        return {name: without_compression(name).lower() for name in self.names}

    def find(self, name: str) -> str | None:
        """Return the path of the plain file with this name, if there is one."""
        if self._path is None:
            return None
        path = os.path.join(self._path, name)
        return path if os.path.isfile(path) else None

    def find_compressed_too(self, name: str) -> str | None:
        paths = (self.find(name + ending) for ending in ("", *COMPRESSED_SUFFIXES))
        return next(filter(None, paths), None)

    def paths(self, names: list[str]) -> list[str]:
        """Return the paths of those that are plain files."""
        return list(filter(None, map(self.find, names)))

    def head(self, path: str) -> bytes:
        """Return the first bytes of a file, or none if it cannot be read."""
        if path not in self._heads:
            try:
                with Stream(path) as stream:
                    self._heads[path] = stream.peek()
            except InputError:
                self._heads[path] = b""
        return self._heads[path]

    def possible_topologies(self, trajectory: str) -> list[str]:
        """Return the paths of the files that may be a trajectory's topology, likely ones first."""

        def unlikeliness(name: str) -> tuple[bool, bool]:
            is_own = own in name and stem(name) == own
            return not is_own, not ("data" in name or "system" in name)

        own = stem(trajectory)
        names = [name for name in self.names if may_be_topology(name)]
        return self.paths(sorted(names, key=unlikeliness)[:_MOST_TOPOLOGIES])

    def has_one_run(self, trajectory: str) -> bool:
        """Say whether all its trajectories have this one's stem."""
        own = stem(trajectory)
        return all(stem(name) == own for name in self.names if suffix(name) in TRAJECTORY_SUFFIXES)


NO_FOLDER = Folder(None)
ALONE = Folder(None)  # for --alone, under which no other file has a folder either


def may_be_topology(path: str) -> bool:
    return suffix(path) not in _NOT_TOPOLOGIES


def plain_stem(path: str) -> str:
    """Return "md.part0002" for runs/md.part0002.trr.gz."""
    return os.path.splitext(os.path.basename(without_compression(path)))[0]


def stem(path: str) -> str:
    """Return what the files of one run have in common: "melt" for melt.dump.gz, for LAMMPS's habit
    of dump.melt and data.melt, and for melt.part0002.trr from `mdrun -noappend`."""
    prefix, _, rest = os.path.basename(without_compression(path)).partition(".")
    if prefix in ("dump", "data") and rest and rest not in ("data", "lammpstrj", "lmp"):
        return rest.removesuffix(".lammpstrj")
    return re.sub(r"\.part\d{4}$", "", plain_stem(path))
