"""Following a script's commands, to know its state during each run."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

from trajtemp.errors import InputError, known, suggest
from trajtemp.read.script.lines import GAP, Reader
from trajtemp.read.script.model import (
    Compute,
    ConstraintFix,
    Group,
    Line,
    Script,
    ScriptRun,
    Shape,
    Spacings,
    Term,
)
from trajtemp.read.script.state import ACCELERATED, EVERYTHING, SELECT
from trajtemp.read.script.system import SystemCommands
from trajtemp.read.script.variables import PLACEHOLDER

_BOX_FIXES = re.compile(r"npt|nph|deform|press/|box/relax|msst|bocs|qbmsst")
_TYPE_FIXES = re.compile(r"atom/swap|bond/(create|react)|sgcmc|neighbor/swap|^set$")
_ADDING_FIXES = re.compile(r"deposit|pour|gcmc|append/atoms|charge/regulation")
_STATE_IT = "State the constraints with --constraints, --shake or --rigid."


def read_script(path: str | None, typed: Sequence[str], lattice: Spacings | None) -> Script:
    """Read a script or log, then the ``typed`` lines, for which ``lattice`` may be given."""
    reader = Reader()
    interpreter = _Interpreter(reader.locate)
    if path and not interpreter.follow(reader.file(path)):
        raise InputError(
            f"{path} has no LAMMPS command that we read. --input takes a script or log."
        )
    interpreter.lattice = lattice or interpreter.lattice
    for text in typed:
        interpreter.follow(reader.text(f"-c '{text}'", text))
    return replace(interpreter.finished(), path=path, assumed=reader.variables.defaults_used)


class _Interpreter(SystemCommands):
    """Adds definitions and runs. Commands that have no method are skipped."""

    def __init__(self, locate: Callable[[str], str | None]) -> None:
        super().__init__(locate)
        self._earlier: list[Script] = []  # the parts before each `clear`

    def follow(self, lines: Iterable[Line]) -> int:
        """Return how many of the lines were commands that matter."""
        followed = 0
        for line in lines:
            name = {"temp_modify": "compute_modify", GAP: "gap"}.get(line.words[0], line.words[0])
            command = getattr(self, f"_do_{name}", None)
            if line.from_command_line and (
                not command or (name == "compute" and not _is_temperature(line.words))
            ):
                raise InputError(
                    f"{line.where}: not a temperature compute, or a command that one depends on. "
                    "Write it as in `compute t all temp/profile 1 1 1 x 10`."
                )
            try:
                if command:
                    command(line, *line.words[1:])
                    followed += 1
            except (TypeError, ValueError) as error:  # in a log, some output looks like a command
                if line.from_command_line:
                    raise InputError(f"{line.where}: an argument is missing or wrong.") from error
        return followed

    def finished(self) -> Script:
        """Return the script. Of parts that ``clear`` divides, all must agree on the system."""
        scripts = [s for s in self._earlier if any(stage.dumps for stage in s.runs)]
        if not scripts:
            return self._script
        if len(scripts) == 1 and not any(stage.dumps for stage in self._script.runs):
            return scripts[0]
        raise (
            scripts[0]
            .runs[-1]
            .line.unknown(
                "the script dumps several systems, with `clear` between them",
                "Give --input only the part that wrote this trajectory.",
            )
        )

    def _do_clear(self, line: Line) -> None:
        self._earlier.append(self._script)
        self._reset()

    # Regions, groups, fixes and computes

    def _do_region(self, line: Line, name: str, *words: str) -> None:
        def read() -> Shape:
            if moving := next((w for w in words if w in ("move", "rotate") or w[:2] == "v_"), None):
                cause = f"the region {name} moves or changes ({moving})"
                raise line.unknown(cause, "Only fixed regions can be applied afterwards.")
            names = words[2 : 2 + int(words[1])] if words[0] in ("union", "intersect") else ()
            members = tuple(self._named(self._regions, "region", one, line) for one in names)
            return Shape(line, words, self.lattice, self._box, members)

        self._regions[name] = self._attempt(line, read)

    def _do_group(self, line: Line, name: str, style: str, *words: str) -> None:
        groups, moment = self._script.groups, len(self._script.changes)

        def read() -> Group:
            if style in ("clear", "empty", "delete"):
                return known(groups.get(name, ())) if style == "empty" else ()
            term = Term(line, style, moment, words)
            if style == "region":
                term = replace(term, region=self._named(self._regions, "region", words[0], line))
            elif style in ("union", "intersect", "subtract"):
                term = replace(term, groups=tuple(self._group(word, line) for word in words))
            elif style not in ("type", "id", "molecule"):
                raise line.unknown(
                    f"the group {name} is of style {style}, which is not read", SELECT
                )
            return (*known(groups.get(name, ())), term)

        groups[name] = self._attempt(line, read)

    def _do_fix(self, line: Line, name: str, group: str, style: str, *words: str) -> None:
        style = ACCELERATED.sub("", style)
        self._fixes[name] = (style, *words)
        if style == "property/atom" and "rmass" in words:
            self._lose_masses(line, "fix property/atom")
        holds = self._script.constraint_fixes
        holds.pop(name, None)
        if style in ("shake", "rattle") or style.startswith("rigid"):
            holds[name] = self._attempt(line, lambda: self._hold(line, group, style, words))
        elif style in ("poems", "ilves", "lb/rigid/pc/sphere", PLACEHOLDER):
            holds[name] = line.unknown(f"what fix {style} constrains is not read", _STATE_IT)
        elif _ADDING_FIXES.search(style) and group != "all":
            cause = f"fix {style} adds atoms to the group {group} during the run"
            self._script.groups[group] = line.unknown(cause, SELECT)

    def _hold(self, line: Line, name: str, style: str, words: tuple[str, ...]) -> ConstraintFix:
        group = self._group(name, line)
        if "mol" in words or "infile" in words:
            raise line.unknown(f"fix {style} takes molecules from another file", _STATE_IT)
        if not style.startswith("rigid"):
            return ConstraintFix(line, group, shake=words[3 : (*words, "kbond").index("kbond")])
        if words[0] == "molecule":
            return ConstraintFix(line, group)
        if words[0] == "single":
            return ConstraintFix(line, group, bodies=(group,))
        if words[0] == "group":
            names = words[2 : 2 + int(words[1])]
            return ConstraintFix(line, group, bodies=tuple(self._group(one, line) for one in names))
        raise line.unknown(f"the bodies of fix {style} {words[0]} cannot be known", _STATE_IT)

    def _do_unfix(self, line: Line, name: str) -> None:
        self._fixes.pop(name, None)
        if self._script.constraint_fixes.pop(name, None) and line.doubt:
            self._script.constraint_fixes[name] = line.doubt

    def _do_compute(self, line: Line, name: str, group: str, style: str, *words: str) -> None:
        if not _is_temperature(line.words):
            return
        style, region, script = ACCELERATED.sub("", style), None, self._script
        if style == "temp/region":
            region = self._attempt(
                line, lambda: self._named(self._regions, "region", words[0], line)
            )
        script.computes[name] = Compute(line, group, style, words, self.lattice, region)

    def _do_temperature(self, line: Line, name: str, group: str, style: str, *words: str) -> None:
        """The command that came before ``compute temp``."""
        style = "temp" if style == "full" else f"temp/{style}"
        line = replace(line, words=("compute", name, group, style, *words))
        self._do_compute(line, *line.words[1:])

    def _do_compute_modify(self, line: Line, name: str, *words: str) -> None:
        computes = self._script.computes
        name = "thermo_temp" if name == "default" else name
        if name == "thermo_temp" and name not in computes:
            self._do_temperature(line, name, "all", "full")
        if name not in computes and line.from_command_line:
            raise InputError(f"{line.where}: there is no compute {name}.{suggest(name, computes)}")
        for keyword, value in zip(words[::2], words[1::2], strict=True):
            if keyword in ("extra", "extra/dof") and name in computes:
                extra = self._attempt(line, partial(float, value))
                computes[name] = replace(computes[name], extra_dof=extra, modifier=line)
            elif keyword not in ("extra", "extra/dof", "dynamic", "dynamic/dof"):
                raise ValueError(keyword)

    # Runs

    def _do_dump(
        self, line: Line, name: str, _: str, style: str, __: str, file: str, *___: str
    ) -> None:
        if not re.match("image|movie|local|grid", style):
            self._dumps[name] = file

    def _do_undump(self, line: Line, name: str) -> None:
        if not line.doubt:
            self._dumps.pop(name, None)

    def _do_write_dump(self, line: Line, _: str, style: str, file: str, *__: str) -> None:
        self._stage(line, (file,))

    def _do_run(self, line: Line, steps: str, *words: str) -> None:
        self._stage(line, tuple(self._dumps.values()))
        if self._step is None or line.doubt or not steps.isdecimal():
            self._step = None
        else:
            self._step = int(steps) + (0 if "upto" in words else self._step)
        styles = [fix[0] for fix in self._fixes.values()]
        fixes = " ".join(styles)
        if steps != "0":
            retyped = any(map(_TYPE_FIXES.search, styles))
            self._change(line, ["region", "type"] if retyped else ["region"])
            if _ADDING_FIXES.search(fixes):
                self._change(line, EVERYTHING)
        if self._shrinks or (steps != "0" and _BOX_FIXES.search(fixes)):
            self._lose_box(line)

    def _do_minimize(self, line: Line, *_: str) -> None:
        self._do_run(line, PLACEHOLDER)

    def _stage(self, line: Line, dumps: tuple[str, ...]) -> None:
        script = self._script
        timestep, fixes = script.timestep, tuple(self._fixes.values())
        if any(fix[0] == "dt/reset" for fix in fixes):
            timestep = line.unknown("fix dt/reset varies the time step", "Dump with `time yes`.")
        script.runs.append(
            ScriptRun(
                line,
                len(script.changes),
                self._step,
                timestep,
                tuple(script.constraint_fixes.values()),
                fixes,
                dumps,
                dict(script.groups),
                dict(script.computes),
                dict(script.masses),
            )
        )


def _is_temperature(words: tuple[str, ...]) -> bool:
    return len(words) > 3 and words[3].partition("/")[0] == "temp"
