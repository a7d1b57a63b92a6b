"""How a script has its dumps written."""

import os
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from trajtemp.core.errors import Unknown
from trajtemp.core.record import record


@record
class Factor:
    """What `dump_modify` has the lengths or times multiplied by, in place of a change of units."""

    value: float | Unknown
    where: str


@dataclass
class DumpFile:
    style: str
    columns: tuple[str, ...]
    length_factor: Factor | None = None
    time_factor: Factor | None = None
    unreadable: Unknown | None = None  # why its numbers may not mean what they seem to
    uneven: Unknown | None = None  # why its frames are not as far apart as its header says
    is_sorted: bool = False  # by id
    filtered: str = ""  # how it comes to hold only some of its group's atoms
    renamed: dict[str, str] = field(default_factory=dict)  # by `colname`, with a name or a number


@dataclass
class DumpSettings:
    unwrapped: set[str] = field(default_factory=set)  # files with `dump_modify unwrap yes`
    files: dict[str, DumpFile] = field(default_factory=dict)

    def of(self, path: str) -> list[DumpFile]:
        """Return the dumps with this file's name. If it was renamed, those with its ending."""
        named = [dump for name, dump in self.files.items() if is_named(path, name)]
        ending = os.path.splitext(path)[1]
        return named or [
            dump for name, dump in self.files.items() if os.path.splitext(name)[1] == ending
        ]


def is_named(path: str, dump: str) -> bool:
    """Say whether a file is one of those that a dump command names."""
    name = os.path.basename(path)
    pattern = os.path.basename(dump).replace("%", "*").replace("?", "*")
    return fnmatchcase(name, pattern) or fnmatchcase(name, f"{pattern}.*")
