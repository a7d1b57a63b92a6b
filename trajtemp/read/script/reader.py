"""The commands of a script or log, in the order that they run, as far as that can be known."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from trajtemp.errors import Unknown
from trajtemp.read.script.line import USE_THE_LOG, Line
from trajtemp.read.script.variables import Variables, has_reference, split, without_comment
from trajtemp.read.stream import Stream

_DEEPEST = 16  # includes within includes, as in LAMMPS
_LOG_OUTPUT = re.compile(r"\s*\w+ CPU = |\s*[-+.\d]")
_JUMP = re.compile(r"""(?:^\s*|["'])jump\s+([^\s"']+)[ \t]*([^\s"']*)""")
GAP = "(gap)"  # a command of ours, for lines that we cannot see


class Reader:
    def __init__(self) -> None:
        self.variables = Variables()
        self.folder = ""
        self._stopped = False

    def file(self, path: str) -> Iterator[Line]:
        self.folder = os.path.dirname(path)
        with Stream(path) as stream:
            head = stream.peek(2**12)
            if re.search(rb"^LAMMPS \(", head, re.MULTILINE):
                yield from _log(stream)
            elif b"\0" not in head and not head.lstrip().startswith(b"ITEM:"):
                yield from self._script(stream, None, 0)

    def text(self, where: str, text: str) -> Iterator[Line]:
        """Read lines typed as an option."""
        self._stopped = False
        for _, command in _joined(enumerate(text.encode().splitlines(), 1)):
            line = replace(self.variables.line(where, command, None), from_command_line=True)
            yield from self._command(line, "", 0)

    def locate(self, name: str) -> str | None:
        """Find a file that the script names, beside it or in the working folder."""
        return next(filter(os.path.isfile, (os.path.join(self.folder, name), name)), None)

    def _script(self, stream: Stream, doubt: Unknown | None, depth: int) -> Iterator[Line]:
        path, commands = stream.name, list(_joined(enumerate(stream.lines(), 1)))
        unsure = _jumped_over([without_comment(text) for _, text in commands], path)
        for place, (number, text) in enumerate(commands):
            where = f"{path}, line {number}"
            reason = doubt
            if place in unsure and not doubt:
                cause = "this is in a loop, or may be jumped over"
                reason = Unknown(f"{where}: {cause}. {USE_THE_LOG}")
            if self._stopped:
                return
            line = replace(self.variables.line(where, text, reason), number=number)
            yield from self._command(line, path, depth)

    def _command(self, line: Line, path: str, depth: int) -> Iterator[Line]:
        match line.words:
            case ("variable", *_):
                self.variables.define(line)
            case ("next", *names):
                for name in names:
                    self.variables.forget(name)
            case ("if", condition, "then", *rest):
                yield from self._branches(line, [condition, *rest], path, depth)
            case ("include" | "jump" as verb, name, *_) if not _is_self(name, path):
                found = self.locate(name)
                if found and depth < _DEEPEST and len(line.words) == 2:
                    with Stream(found) as stream:
                        yield from self._script(stream, line.doubt, depth + 1)
                    self._stopped |= verb == "jump" and not line.doubt
                else:
                    cause = f"the file {name}, which it goes on in, cannot be followed"
                    yield replace(line, words=(GAP,), doubt=line.unknown(cause, USE_THE_LOG))
            case ("quit", *_):
                self._stopped |= not line.doubt
            case (_, *_):
                yield line

    def _branches(self, line: Line, words: list[str], path: str, depth: int) -> Iterator[Line]:
        branches: list[list[str]] = [[]]
        for word in words:
            if word in ("elif", "else"):
                branches.append(["1"] if word == "else" else [])
            else:
                branches[-1].append(word)
        doubt = line.doubt
        for condition, *commands in filter(None, branches):
            taken = self.variables.truth(condition)
            if taken is None:
                doubt = doubt or line.unknown(f"it is not known whether {condition}", USE_THE_LOG)
            if taken is not False and depth < _DEEPEST:
                for command in commands:
                    parsed = self.variables.line(line.where, command, doubt)
                    inner = replace(line, words=parsed.words, doubt=parsed.doubt)
                    yield from self._command(inner, path, depth + 1)
            if taken:
                return


def _is_self(name: str, path: str) -> bool:
    return name in ("SELF", os.path.basename(path))


def _joined(lines: Iterator[tuple[int, bytes]]) -> Iterator[tuple[int, str]]:
    """Yield each command with the number of its first line, joining & and triple quotes."""
    held, first = "", 0
    for number, raw in lines:
        first = first or number
        held += raw.decode(errors="replace").replace("\xa0", " ").rstrip()
        if held.endswith("&"):
            held = held[:-1]
        elif held.count('"""') % 2:
            held += "\n"
        else:
            yield first, held
            held, first = "", 0
    if held:
        yield first, held


def _jumped_over(commands: list[str], path: str) -> set[int]:
    """Return the commands between each jump within the script and its label."""
    labels: dict[str, int] = {}
    for place, command in enumerate(commands):
        match command.split():
            case ["label", label, *_]:
                labels.setdefault(label, place)
    unsure: set[int] = set()
    for place, command in enumerate(commands):
        for name, label in _JUMP.findall(command):
            if _is_self(name, path) or "$" in name:
                target = labels.get(label, len(commands) if label else 0)
                unsure.update(range(min(place, target), max(place, target) + 1))
    return unsure


def _log(stream: Stream) -> Iterator[Line]:
    """A log repeats each command as it runs, and again after each substitution."""
    lines = enumerate(stream.lines(), 1)
    for number, text in _joined(lines):
        if _LOG_OUTPUT.match(text):
            continue
        text = without_comment(text)
        if has_reference(text) or not (words := split(text)):
            continue
        line = Line(f"{stream.name}, line {number}", words, number=number)
        if words in (("echo", "none"), ("echo", "screen")) or (words[0] == "log" and words[1:]):
            cause = "the log stops repeating the commands here"
            doubt = line.unknown(cause, "Give the script as --input.")
            yield replace(line, words=(GAP,), doubt=doubt)
        else:
            yield line
        for _ in islice(lines, _lines_printed(words)):
            pass


def _lines_printed(words: tuple[str, ...]) -> int:
    """Return how many lines a print command adds to the log. They may look like anything."""
    match words:
        case ("print", text, *options):
            screen = dict(zip(options[::2], options[1::2], strict=False)).get("screen")
            return 0 if screen in ("no", "off", "false", "0") else 1 + text.count("\n")
    return 0
