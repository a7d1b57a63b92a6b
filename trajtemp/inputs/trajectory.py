"""A run as one sequence of frames, however many files, ranks and restarts it is in."""

import glob
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property, partial
from typing import Any, Self

from trajtemp.core.errors import InputError
from trajtemp.core.folder import ALONE, NO_FOLDER
from trajtemp.core.provenance import Warn
from trajtemp.core.stated import difference
from trajtemp.core.stream import STDIN
from trajtemp.engines import registry
from trajtemp.formats.base import File, FrameRef, Mapper, TruncatedFrame
from trajtemp.formats.damage import Damage
from trajtemp.inputs.opening import open_file

JOIN = "join"  # the topic of a step that is repeated within one file


class Trajectory:
    """The files of a run. All but the first are opened only when they are reached."""

    def __init__(self, names: Sequence[str], opener: Callable[[str, list[str]], File]) -> None:
        self.names = names  # as they were given
        self._parts = expand(names)
        self._opener = opener
        self.first = opener(*self._parts[0])
        if 1 < len(names) == len(self) <= 3 and all(map(os.path.isfile, self.paths)):
            list(self.files())  # a topology among them is a likely slip, to be named first

    @classmethod
    def named(
        cls,
        names: Sequence[str],
        *,
        alone: bool = False,
        velocities: bool = False,
        through_mdanalysis: bool = False,
        forces: bool = False,
        atoms: int | None = None,
        count_atoms: Callable[[], int] | None = None,
    ) -> Self:
        open_one = partial(open_file, velocities=velocities, atoms=atoms, count_atoms=count_atoms)

        folder = ALONE if alone else NO_FOLDER

        def opener(name: str, paths: list[str]) -> File:
            nonlocal folder
            folder = folder.around(paths[0])
            file, *others = (open_one(path, folder) for path in paths)
            file.reads_forces = forces
            if paths != [name]:
                file = file.with_ranks(name, others)
            elif through_mdanalysis:
                file = file.through_mdanalysis()
            file.folder = folder
            return file

        return cls(names, opener)

    @classmethod
    def of(cls, file: File) -> Self:
        return cls([file.name], lambda *_: file)

    def __len__(self) -> int:
        return len(self._parts)

    @cached_property
    def paths(self) -> list[str]:
        return [path for _, paths in self._parts for path in paths]

    @property
    def name(self) -> str:
        return self.first.name + (f" and {len(self) - 1:,} more" if len(self) > 1 else "")

    def entries(
        self, *, strict: bool, warn: Warn, mapper: Mapper | None = None
    ) -> Iterator[FrameRef]:
        """Yield the whole frames, numbered, with a step that is repeated at a join counted once."""
        last: FrameRef | None = None
        truncated = units = None
        for item in self._scan_to_damage(mapper):
            if isinstance(item, Damage):
                stored = not last or any(last.layout.velocities) or not any(last.layout.positions)
                raise item.with_remedy(last.index + 1 if last else 0, has_velocities=stored)
            if isinstance(item, TruncatedFrame):
                if strict:
                    raise InputError(f"{item.what}. Leave out --strict to use the rest.")
                if last or truncated:
                    warn(str(item), topic="cut")
                else:
                    truncated = item  # an error instead, if no whole frame follows
                continue
            if last is None and truncated:
                warn(str(truncated), topic="cut")
            item.index = last.index + 1 if last else 0
            if item.units and item.units != (units := units or item.units):
                raise InputError(
                    f"{item}: units change from {units} to {item.units}. Read each alone."
                )
            if last is None or _follows(item, last, warn):
                last = item
                yield item
        if last is None:
            cause = f"{truncated.what}, so there are" if truncated else f"{self.name}: it has"
            raise InputError(f"{cause} no frames to read. Check that the run wrote some.")

    def _scan_to_damage(
        self, mapper: Mapper | None
    ) -> Iterator[FrameRef | TruncatedFrame | Damage]:
        try:
            yield from self._scan(mapper)
        except Damage as damage:
            yield damage

    def _scan(self, mapper: Mapper | None) -> Iterator[FrameRef | TruncatedFrame]:
        if mapper:
            jobs = (job for file in self.files() for job in file.parts())
            scans: Iterable[Iterable[FrameRef | TruncatedFrame]] = mapper(jobs)
        else:
            scans = (file.scan() for file in self.files())
        number, path, several = -1, None, len(self) > 1
        for scan in scans:
            for item in scan:
                if several and isinstance(item, FrameRef):
                    if item.file.path != path:
                        number, path = number + 1, item.file.path
                    item.progress = (number + item.progress) / len(self)
                yield item

    def files(self) -> Iterator[File]:
        yield self.first
        for name, paths in self._parts[1:]:
            if any(os.path.isfile(path) and not os.path.getsize(path) for path in paths):
                yield _Unwritten(name)
                continue
            file = self._opener(name, paths)
            is_alike = registry.conventions_of(file) is registry.conventions_of(self.first)
            if file.variant != self.first.variant or not is_alike:
                raise InputError(
                    f"{name} is {file.format}, but {self.first.name} is {self.first.format}, "
                    "and they cannot be one run. A topology goes after --top."
                )
            if what := difference(self.first.stated, file.stated):
                raise InputError(
                    f"{name} has other {what} than {self.first.name}. Analyse them separately."
                )
            yield file


class _Unwritten(File):
    """A later file of a run, which the engine has only just made."""

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        yield TruncatedFrame(
            f"{self.name} is empty, so its frames are incomplete", partly_there=False
        )


def _follows(ref: FrameRef, last: FrameRef, warn: Warn) -> bool:
    """Say whether a frame is a new one."""
    stepped = ref.step is not None and last.step is not None
    now, before = (ref.step, last.step) if stepped else (ref.time, last.time)
    if now is None or before is None or now > before:
        return True
    what, name = "step" if stepped else "time", ref.file.name
    if ref.file.path != last.file.path and ref.file.restarts_steps and last.file.restarts_steps:
        warn(
            f"{name}: its {what}s start again, at {now}, as in each file that OpenMM writes. "
            "All frames are kept, in the order of the files",
            topic="back",
        )
        return True
    if now < before:
        message = f"{name}: {what}s go backwards, from {before} to {now}; all frames are kept."
        if name != last.file.name and ref.file.may_be_one_rank:
            message += " If these are one file for each rank, name them with %."
        warn(message, topic="back")
        return True
    if not stepped and ref.time_error:
        return True  # too coarse a clock to tell
    if ref.time is not None and last.time is not None:
        slack = ref.time_error + last.time_error + 1e-9 * abs(ref.time)
        if ref.time > last.time + slack:
            return True
    message = f"{name}: {what} {now} is repeated"
    if ref.count != last.count:
        message += ", with other atoms (name one file for each rank with %)"
    is_join = ref.count == last.count and ref.file.path == last.file.path
    warn(f"{message}; it counts once", topic=JOIN if is_join else "repeat")
    return False


class Fetcher:
    """Fills in the content of frames, keeping open the file that each kind last came from."""

    def __init__(self, helpers: int = 1) -> None:
        """``helpers`` is how many other processes may decode frames."""
        self._helpers = helpers
        self._open: dict[bool, tuple[str, ExitStack, Callable[[FrameRef], Any]]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for _path, stack, _fetch in self._open.values():
            stack.close()

    def __call__(self, ref: FrameRef, *, partner: bool = False) -> None:
        if ref.content is None:
            path, stack, fetch = self._open.get(partner, (None, ExitStack(), None))
            if fetch is None or path != ref.file.path:
                stack.close()
                fetch = stack.enter_context(ref.file.opened_with(self._helpers))
                self._open[partner] = (ref.file.path, stack, fetch)
            try:
                ref.content = fetch(ref)
            except Damage as damage:
                stored = any(ref.layout.velocities)
                raise damage.with_remedy(ref.index, has_velocities=stored) from None
        if ref.partner:
            self(ref.partner, partner=True)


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
