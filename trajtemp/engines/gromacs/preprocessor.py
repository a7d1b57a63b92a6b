"""The lines of a GROMACS .top as grompp sees them, after #include, #define and #ifdef."""

import os
import re
import shutil
from collections.abc import Iterator, Mapping

from trajtemp.core.errors import InputError
from trajtemp.core.stream import Stream

_DEEPEST = 32  # includes within includes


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


def include_folders(top: str, include_option: str) -> list[str]:
    """Return where GROMACS looks for included files, given the mdp's ``include``."""
    own = os.path.dirname(top)
    given = [os.path.join(own, name) for name in re.findall(r"-I(\S+)", include_option)]
    library = [name for name in os.environ.get("GMXLIB", "").split(os.pathsep) if name]
    program = shutil.which("gmx") or shutil.which("gmx_mpi") or "/usr/local/gromacs/bin/gmx"
    installed = os.path.dirname(os.path.dirname(program))
    return [own, *given, *library, os.path.join(installed, "share", "gromacs", "top")]
