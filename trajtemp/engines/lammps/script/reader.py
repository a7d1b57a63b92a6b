"""The commands of a script or log, in the order that they run, as far as that can be known."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from trajtemp.core.errors import Unknown
from trajtemp.core.stream import Stream
from trajtemp.engines.lammps.script.log import HEAD_BYTES, is_log, log_commands
from trajtemp.engines.lammps.script.model import GAP, USE_THE_LOG, Line, joined
from trajtemp.engines.lammps.script.variables import PLACEHOLDER, Variables, without_comment

_DEEPEST = 16  # includes within includes, as in LAMMPS
_MOST_UNROLLED = 20_000  # commands, after which loops are no longer gone through
# Commands after which a second round of `run ... every` may not do what the first did
_DIFFERS_EACH_TIME = re.compile(r"\b(variable|next|include|jump|reset_timestep)\b")


class Reader:
    def __init__(self, logged: Mapping[str, list[str]]) -> None:
        self.variables = Variables(logged)
        self.folder = ""
        self._stopped = False
        self._working_folder: str | None = ""  # where `shell cd` has gone, if that is known
        self._driving: set[str] = set()  # the Python functions that are handed LAMMPS itself
        self._followed = 0  # how many commands
        self._jump: Line | None = None  # within the file, which the last command has asked for
        self._takes_jump: bool | None = True  # after `next`, or None if that is not known

    def file(self, path: str) -> Iterator[Line]:
        self.folder = os.path.dirname(path)
        with Stream(path) as stream:
            head = stream.peek(HEAD_BYTES)
            if is_log(head.decode(errors="replace")):
                for line in log_commands(stream):
                    self._change_folder(line)
                    yield line
            elif b"\0" not in head and not head.lstrip().startswith(b"ITEM:"):
                yield from self._script(stream, None, 0)

    def text(self, where: str, text: str) -> Iterator[Line]:
        """Read lines typed as an option."""
        self._stopped = False
        for _, command in joined(enumerate(text.encode().splitlines(), 1)):
            typed = self.variables.line(where, command, None)
            # After these, there is nothing to follow.
            is_final = typed.words[:1] in (("quit",), ("next",), ("jump",))
            for line in [typed] if is_final else self._command(typed, "", 0):
                if line.words == (GAP,):
                    line.certain()
                if line.words[0] == "variable":
                    continue
                is_included = line.number > 0
                yield replace(line, from_command_line=not is_included)

    def locate(self, name: str) -> str | None:
        """Find a file that the script names, beside it or in the working folder."""
        if self._working_folder is None and not os.path.isabs(name):
            return None
        name = os.path.join(self._working_folder or "", name)
        return next(filter(os.path.isfile, (os.path.join(self.folder, name), name)), None)

    def _change_folder(self, line: Line) -> None:
        match line.words:
            case ("shell", "cd", folder, *_) if self._working_folder is not None:
                inner = os.path.normpath(os.path.join(self._working_folder, folder))
                self._working_folder = None if line.doubt else inner

    def _script(self, stream: Stream, doubt: Unknown | None, depth: int) -> Iterator[Line]:
        path, commands = stream.name, list(joined(enumerate(stream.lines(), 1)))
        labels = _labels([without_comment(text) for _, text in commands])
        unsure: set[int] = set()  # the commands that may be jumped over, or repeated
        repeated: set[int] = set()  # the jumps back that have been taken in doubt
        place = 0
        while place < len(commands) and not self._stopped:
            number, text = commands[place]
            where, reason = f"{path}, line {number}", doubt
            if place in unsure and not doubt:
                cause = "this is in a loop, or may be jumped over"
                reason = Unknown(f"{where}: {cause}. {USE_THE_LOG}")
            line = replace(self.variables.line(where, text, reason), number=number)
            if self._calls_python(text):
                yield self._gap(line, "a Python function may run any command here")
            yield from self._command(line, path, depth)
            self._followed += 1
            jump, self._jump, place = self._jump, None, place + 1
            if jump is None:
                continue
            label = "".join(jump.words[2:3])
            target = 0 if not label or PLACEHOLDER in label else labels.get(label, len(commands))
            is_endless = target < place and self._followed > _MOST_UNROLLED
            if not jump.doubt and not is_endless:
                place = target
                continue
            end = len(commands) if PLACEHOLDER in label else max(place, target)
            unsure.update(range(min(place, target), end))
            if target < place and place not in repeated:
                repeated.add(place)
                place = target

    def _calls_python(self, text: str) -> bool:
        """Say whether a line uses a variable whose function can run commands."""
        functions = self.variables.python_functions
        if not functions:
            return False
        names = re.findall(r"(?:\bv_|\bpy_|\$\{)(\w+)|\$(\w)", without_comment(text))
        return any(functions.get(long or short) in self._driving for long, short in names)

    def _gap(self, line: Line, cause: str) -> Line:
        self.variables.forget_redefinable()
        return replace(line, words=(GAP,), doubt=line.unknown(cause, USE_THE_LOG))

    def _command(self, line: Line, path: str, depth: int) -> Iterator[Line]:
        match line.words:
            case ("variable", *_):
                self.variables.define(line)
                yield line
            case ("next", *names):
                self._next(line, names)
            case ("jump", *_) if self._takes_jump is False and not line.doubt:
                self._takes_jump = True  # a variable has run out
            case ("jump", name, *_) if _is_self(name, path):
                if not self._takes_jump:
                    line = replace(line, doubt=line.unknown("the loop may end here", USE_THE_LOG))
                self._jump, self._takes_jump = line, True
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
                    yield self._gap(line, cause)
            case ("if", *_):
                yield self._gap(line, "this `if` is not understood")
            case ("partition", flag, which, *command) if command:
                doubt = line.doubt
                if (flag, which) not in (("yes", "*"), ("yes", "1*")):
                    cause = "this is for some partitions, and it is not known which one was dumped"
                    doubt = doubt or line.unknown(cause, USE_THE_LOG)
                inner = replace(line, words=tuple(command), doubt=doubt)
                yield from self._command(inner, path, depth)
            case ("run", _, *options) if "every" in options[:-2]:
                yield from self._interrupted_run(line, path, depth)
            case ("python", function, "invoke", *_) if function in self._driving:
                yield self._gap(line, f"the Python function {function} may run any command")
            case ("python", function, *options) if "SELF" in options:
                self._driving.add(function)
                yield line
            case ("kim", "query", name, *_) | ("kim_query", name, *_):
                self.variables.forget(name)
                yield line
            case ("kim", "param", "get", *names) | ("kim_param", "get", *names):
                for name in names:
                    self.variables.forget(name)
                yield line
            case ("quit", *_):
                self._stopped |= not line.doubt
            case (_, *_):
                self._change_folder(line)
                yield line

    def _next(self, line: Line, names: list[str]) -> None:
        if line.doubt:
            for name in names:
                self.variables.forget(name)
        advanced = [self.variables.advance(name) for name in names]
        self._takes_jump = None if None in advanced else all(advanced)

    def _interrupted_run(self, line: Line, path: str, depth: int) -> Iterator[Line]:
        """Yield the first stretch of `run ... every`, then the rest, each with the commands."""
        place = line.words.index("every")
        steps, every, commands = line.words[1], line.words[place + 1], line.words[place + 2 :]
        stretches: list[tuple[str, ...]] = [(every,), (PLACEHOLDER,)]
        if "upto" in line.words[:place]:
            stretches = [(every,), (steps, "upto")]
        elif steps.isdecimal() and every.isdecimal():
            rest = int(steps) - int(every)
            stretches = [(every,), (str(rest),)] if rest > 0 else [(steps,)]
        doubt = line.doubt
        if any(map(_DIFFERS_EACH_TIME.search, commands)):
            cause = "the commands of this run may do something else each time"
            doubt = doubt or line.unknown(cause, USE_THE_LOG)
        for stretch in stretches:
            yield replace(line, words=("run", *stretch))
            if commands != ("NULL",):
                yield from self._quoted(replace(line, doubt=doubt), commands, path, depth)

    def _quoted(self, line: Line, commands: Iterable[str], path: str, depth: int) -> Iterator[Line]:
        """Follow the commands that a line holds in quotes."""
        if depth >= _DEEPEST:
            yield self._gap(line, "the commands here are nested too deeply")
            return
        for command in commands:
            if self._stopped:
                return
            parsed = self.variables.line(line.where, command, line.doubt)
            inner = replace(line, words=parsed.words, doubt=parsed.doubt)
            yield from self._command(inner, path, depth + 1)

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
            if taken is not False:
                yield from self._quoted(replace(line, doubt=doubt), commands, path, depth)
            if taken:
                return


def _is_self(name: str, path: str) -> bool:
    return name in ("SELF", os.path.basename(path))


def _labels(commands: list[str]) -> dict[str, int]:
    labels: dict[str, int] = {}
    for place, command in enumerate(commands):
        match command.split():
            case ["label", label, *_]:
                labels.setdefault(label, place)
    return labels
