"""The commands in a log, which repeats each as it runs and has LAMMPS's output between them."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from trajtemp.core.stream import Stream, first_text, without_compression
from trajtemp.engines.lammps.script.model import GAP, GAP_BEFORE_BOX, GAP_WITH_RUNS, Line, joined
from trajtemp.engines.lammps.script.variables import (
    PLACEHOLDER,
    has_reference,
    split,
    without_comment,
)
from trajtemp.formats.long_logs import blocks_of

HEAD_BYTES = 2**18  # that tell a log from a script
BOX_COMMANDS = ("create_box", "read_data", "read_restart")
_REPLICA_RUNS = ("neb", "neb/spin", "prd", "tad", "hyper", "temper", "temper/grem", "temper/npt")
RUN_COMMANDS = ("run", "minimize", "rerun", *_REPLICA_RUNS)

# A log that the `log` command began has no banner, so other output has to tell.
_ONLY_IN_LOGS = re.compile(
    r"^(?:LAMMPS \(|Lattice spacing in x|Created \w+ (?:box =|atoms)|Reading \w+ file \.\.\."
    r"|Per MPI rank memory|Memory usage per processor|Loop time of \d|\d+ atoms in group )",
    re.MULTILINE,
)
_OUTPUT = re.compile(r"\s*(?:[^a-z\s]|(?:\S+ )+CPU = |\S+\s+=|\S+:)")
_RUN_STARTS = re.compile(r"Per MPI rank memory|Memory usage per processor|[-\s]*Step\s")
_RUN_ENDS = re.compile(r"Loop time of .* for (\d+) steps(?: with (\d+) atoms)?")
_END = re.compile(rb"\n(Total wall time:|ERROR)")
_TAIL_BYTES = 2**12  # in which a log shows that LAMMPS has ended
_IN_A_THERMO_ROW = b"0123456789 .e+-\t\r\n"
_LONGEST_LOG_COMMAND, _MOST_FOR_VARIABLES = 2**10, 2**22  # bytes
_STARTED, _ENDED = "(started)", "(ended)"  # LAMMPS itself
_USE_THE_SCRIPT = "Give the script as --input."


def is_log(head: str) -> bool:
    return bool(_ONLY_IN_LOGS.search(head))


def is_log_file(path: str) -> bool:
    """A pipe is not looked into, as it cannot be read again."""
    return os.path.isfile(path) and is_log(first_text(path, HEAD_BYTES))


def has_ended(log: str) -> bool:
    """LAMMPS writes its log in blocks, so that of a running or killed job lacks the last lines."""
    return log != without_compression(log) or bool(_END.search(_last_bytes(log, _TAIL_BYTES)))


def _last_bytes(path: str, size: int) -> bytes:
    with open(path, "rb") as file:
        file.seek(max(os.path.getsize(path) - size, 0))
        return file.read()


def logs_from(path: str) -> list[str]:
    """Return a log, and those in which the same job went on after its `log` commands."""
    paths = [path]
    while os.path.isfile(paths[-1]) and paths[-1] == without_compression(paths[-1]):
        end = _last_bytes(paths[-1], _LONGEST_LOG_COMMAND)
        last = end.rstrip().rpartition(b"\n")[2].decode(errors="replace")
        match split(without_comment(last)):
            case ("log", name):
                following = os.path.normpath(os.path.join(os.path.dirname(path), name))
            case _:
                break
        # One that begins with the banner has been written anew by another job.
        if following in map(os.path.normpath, paths) or not os.path.isfile(following):
            break
        if first_text(following, _LONGEST_LOG_COMMAND).startswith("LAMMPS ("):
            break
        paths.append(following)
    return paths


def log_commands(first: Stream) -> Iterator[Line]:
    """Yield the commands, a gap wherever some are missing, and `clear` between appended jobs."""
    paths = logs_from(first.name)
    commands = _outside_runs(_entries_of_all(first, paths[1:]))
    return _with_gaps_at_starts(_with_gaps(commands, paths))


def _entries_of_all(first: Stream, others: list[str]) -> Iterator[Line | str]:
    yield from _entries(first)
    for path in others:
        with Stream(path) as stream:
            yield from _entries(stream)


def variable_values(log: str) -> dict[str, list[str]]:
    """Return the values that each variable had. A command comes again after each substitution."""
    values: dict[str, dict[str, None]] = {}
    text = "".join(first_text(path, _MOST_FOR_VARIABLES) for path in logs_from(log))
    for before, after in re.findall(r"(?m)^(.*\$.*)(?=\n(.*))", text):
        before, after = without_comment(before).strip(), after.strip()
        if found := re.search(r"\$(?:\{(\w+)\}|(\w))", before):
            start, end = before[: found.start()], before[found.end() :]
            if after.startswith(start) and after.endswith(end) and not {*"\"'$"} & set(start):
                value = after[len(start) : len(after) - len(end)]
                values.setdefault(found[1] or found[2], {})[value] = None
    return {name: list(seen) for name, seen in values.items()}


def needs_no_box(words: tuple[str, ...]) -> bool:
    """Say whether LAMMPS takes this command only while it has no box."""
    if words[0] == "read_data":
        return "add" not in words
    return words[0] in ("units", "dimension", "atom_style", *BOX_COMMANDS)


def _entries(stream: Stream) -> Iterator[Line | str]:
    """Yield what may be a command as a line, and what starts or ends a run's output as text."""
    name, numbered, citing = stream.name, _without_thermo_rows(stream), False
    for number, text in joined(numbered):
        words: tuple[str, ...] = ()
        if text.startswith("CITE-CITE-"):
            citing = not citing
        elif text.startswith("Read molecule template"):
            next(numbered, None)  # its title, which may look like anything
        elif text.startswith("LAMMPS ("):
            words = (_STARTED,)
        elif text.startswith("Total wall time:"):
            words = (_ENDED,)
        elif _RUN_STARTS.match(text) or _RUN_ENDS.match(text):
            yield text
        elif not (citing or _OUTPUT.match(text)):
            text = without_comment(text)
            # A command with a variable comes again after each substitution.
            words = () if has_reference(text) else split(text)
        if words:
            where, indented = f"{name}, line {number}", text[0].isspace()
            yield Line(where, words, number=number, from_log=True, indented=indented)
            for _ in islice(numbered, _lines_printed(words)):
                pass


def _without_thermo_rows(stream: Stream) -> Iterator[tuple[int, bytes]]:
    """Number the lines, and pass quickly over those of which a long log has millions."""
    number, in_table = 0, False
    for block in blocks_of(stream):
        if in_table and not block.translate(None, _IN_A_THERMO_ROW):
            number += block.count(b"\n")
            continue
        for line in block.replace(b"\0", b"").removesuffix(b"\n").split(b"\n"):
            number += 1
            if not in_table or line.translate(None, _IN_A_THERMO_ROW):
                ends_table = line.startswith((b"Loop time", b"print"))
                in_table = (in_table or b"Step " in line) and not ends_table
                yield number, line


def _lines_printed(words: tuple[str, ...]) -> int:
    """Return how many lines a print command adds to the log. They may look like anything."""
    match words:
        case ("print", text, *options):
            screen = dict(zip(options[::2], options[1::2], strict=False)).get("screen")
            return 0 if screen in ("no", "off", "false", "0") else 1 + text.count("\n")
    return 0


def _outside_runs(entries: Iterator[Line | str]) -> Iterator[Line]:
    """Leave out what is printed during a run, and give each run the steps that it really took."""
    run: Line | None = None  # whose end has not come yet
    during: list[Line] = []
    repeating: Line | None = None  # after which runs may follow with no command of their own
    has_output = False
    for entry in entries:
        if isinstance(entry, str):
            if repeating and not run:
                run = replace(repeating, words=("run", PLACEHOLDER))
            has_output = True
            if run and (end := _RUN_ENDS.match(entry)):
                words = ("run", end[1]) if run.words[0] == "run" else run.words
                yield replace(run, words=words, steps=int(end[1]), atoms=int(end[2] or 0) or None)
                run, during = None, []
            continue
        if run and entry.words[0] in (*RUN_COMMANDS, _STARTED):
            yield from (run, *during)  # the job was killed, and these are commands of the next
            run, during = None, []
        if run:
            during.append(entry)
        elif entry.words[0] in RUN_COMMANDS:
            run, has_output = entry, False
            repeating = entry if "every" in entry.words and entry.words[0] == "run" else None
        else:
            repeating = entry if _stops_echo(entry.words) else repeating
            yield entry
    if run:
        yield run
        yield from () if has_output else during


def _stops_echo(words: tuple[str, ...]) -> bool:
    return words in (("echo", "none"), ("echo", "screen"))


def _with_gaps(lines: Iterator[Line], paths: list[str]) -> Iterator[Line]:
    names = list(map(os.path.basename, paths))  # of the log that is open, and of those to come
    for line in lines:
        match line.words:
            case ("log", name, "append") if os.path.basename(name) == names[0]:
                yield line
            case ("log", name) if os.path.basename(name) in names[1:2]:
                del names[0]
            case ("log", "none"):
                yield _gap(line, GAP_WITH_RUNS, "the log is closed here, and LAMMPS goes on")
            case ("log", name, *_):
                cause = f"the log is closed here, and LAMMPS goes on in {name}"
                yield _gap(line, GAP_WITH_RUNS, cause)
            case words if _stops_echo(words):
                yield _gap(line, GAP, "the log stops repeating the commands here")
            case _:
                yield line


def _gap(line: Line, kind: str, cause: str) -> Line:
    return replace(line, words=(kind,), doubt=line.unknown(cause, _USE_THE_SCRIPT))


def _with_gaps_at_starts(lines: Iterator[Line]) -> Iterator[Line]:
    """A log may begin at any point of its script, and another job's may be appended to it."""
    cause = "the log does not show the commands before this one"
    for place, (system, from_start) in enumerate(_systems(lines)):
        first = system[0]
        if place:
            yield replace(first, words=("clear",), doubt=None)
        names = {line.words[0] for line in system}
        if not names.isdisjoint(BOX_COMMANDS):
            if not from_start:
                yield _gap(first, GAP_BEFORE_BOX, cause)
        elif not (from_start and names.isdisjoint(RUN_COMMANDS)):
            yield _gap(first, GAP, cause)
        yield from system


def _systems(lines: Iterator[Line]) -> Iterator[tuple[list[Line], bool]]:
    """Yield the commands of each system, and whether the log was open when it began."""
    system: list[Line] = []
    from_start = has_box = False
    for line in lines:
        name = line.words[0]
        divides = line.words in ((_STARTED,), (_ENDED,), ("clear",))
        if divides or (has_box and needs_no_box(line.words)):
            if system:
                yield system, from_start
            system, has_box, from_start = [], False, name in (_STARTED, "clear")
        if not divides:
            system.append(line)
            has_box |= name in (*BOX_COMMANDS, *RUN_COMMANDS)
    if system:
        yield system, from_start
