"""Forces from LAMMPS's `rerun`, after the commands of a run that set up its forces.

Only commands that are listed here are passed on, so no `shell` or `python` line can be.
"""

import os
import re
import shutil
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress

import numpy as np
import orjson

from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.errors import InputError, Unknown
from trajtemp.core.frames import FORCES, IDS, LABELS, Box, Frames, Needs
from trajtemp.core.stream import Stream
from trajtemp.core.topology import Topology
from trajtemp.engines.lammps.dump import Dump
from trajtemp.engines.lammps.records import thermo_rows
from trajtemp.engines.lammps.script import fix_styles
from trajtemp.engines.lammps.script.commands.unfollowed import HARMLESS
from trajtemp.engines.lammps.script.interpreter import COMMANDS
from trajtemp.engines.lammps.script.log import RUN_COMMANDS
from trajtemp.engines.lammps.script.model import (
    GAP,
    GAP_BEFORE_BOX,
    GAP_WITH_RUNS,
    Line,
    Script,
    ScriptRun,
)
from trajtemp.engines.lammps.script.state import ACCELERATED
from trajtemp.engines.rerun import Computed, Program
from trajtemp.formats.base import FrameRef
from trajtemp.write.dump import box_lines

PROGRAMS = ("lmp", "lmp_serial", "lmp_mpi")
_WRITTEN = ("forces.bin", "output.txt", "made-by-lammps.data")
# The first frame is read beforehand, as a long-range solver fits its grid to the box that it finds.
_RERUN = """
read_dump positions.dump 1 {axes} box yes
reset_timestep 0
thermo 1
thermo_style custom step pe epair emol
thermo_modify norm no format float %.15g
dump forces all custom 1 forces.bin id type fx fy fz
rerun positions.dump dump {axes} box yes
"""
_FORCE_FIELD = re.compile(
    r"(pair|bond|angle|dihedral|improper|kspace)_(style|coeff|modify)|special_bonds|dielectric"
    r"|set|create_bonds|delete_bonds|kim|kim_init|kim_interactions|kim_param"
)
_SYSTEM = """
    units dimension boundary atom_style newton box lattice create_box create_atoms read_data
    read_restart replicate mass labelmap delete_atoms displace_atoms change_box reset_atoms
    reset_atom_ids reset_ids reset_mol_ids neighbor neigh_modify comm_modify plugin
"""
_DEFINITIONS = ("group", "region", "variable", "molecule")  # passed on if they are used

# Fixes whose forces derive from the positions, or that the force field rests on
_FIXES_KEPT = re.compile(
    r"wall/(lj93|lj126|lj1043|colloid|harmonic|morse|table|lepton|ees|region|region/ees)"
    r"|addforce|efield(/\w+)?|gravity|indent|restrain|spring(/self)?|cmap|drude|property/atom"
    r"|qeq/[\w/]+|(acks2|qtpie)/reax(ff)?|amoeba/\w+"
)
# Integrators, thermostats, constraints and output, none of which belongs in the forces
_FIXES_DROPPED = re.compile(
    r"(nve|nvt|npt|nph|rigid|langevin|temp|press|momentum|ave|store|deform|viscous|wall/reflect"
    r"|drude/transform|tgnvt|tgnpt)(/[\w/]+)?|shake|rattle|recenter|enforce2d|print|halt|balance"
    r"|heat|ehex|thermal/conductivity|viscosity|box/relax|dt/reset|vector|controller|gld|gle|gjf"
    r"|ffl|move|setforce|aveforce|planeforce|lineforce|flow/gauss|accelerate/cos|msst|nphug|nvk"
    r"|phonon|tune/kspace|reax(ff|/c)/(bonds|species)|electron/stopping"
)
_CHANGING = re.compile(
    r"\b(step|time|elapsed|elaplong|ramp|vdisplace|[sc]wiggle|[cf]_\w+|v[xyz])\b"
)
_STORE_FORCES = "Dump fx fy fz in the run, and use --configurational."


class Setup:
    """LAMMPS, with the commands that make a run's atoms and forces."""

    def __init__(
        self, script: Script, runs: Sequence[ScriptRun], command: str | None, stack: ExitStack
    ) -> None:
        self.name = str(script.path)
        if not runs:
            raise InputError(f"{self.name} has no run. Give the run's script or log as --input.")
        self._links: dict[str, str] = {}  # to the files that the commands name
        lines = force_commands(script, runs)
        self._commands = "\n".join(["atom_modify map yes", *map(self._with_files, lines)])
        self.program = Program("LAMMPS", command, PROGRAMS, _error_in, stack)

    def _with_files(self, line: Line) -> str:
        """A bare name stays as it is, with a link in the engine's folder. A path is made whole."""
        words = list(line.words)
        for place, word in enumerate(words[1:], 1):
            places = (os.path.join(os.path.dirname(self.name), word), word)
            found = next(filter(os.path.isfile, places), None)
            if found and os.path.basename(word) == word:
                self._links[word] = os.path.abspath(found)
            elif found or (place == 1 and words[0] == "read_restart"):  # which may be a pattern
                words[place] = os.path.abspath(found or places[0])
        return as_text(words)

    def start(self, folder: str, commands: str) -> Callable[[], str]:
        """Run more commands after those. The function that is returned waits for the output."""
        with open(os.path.join(folder, "in.rerun"), "x", errors="surrogateescape") as file:
            file.write(f"{self._commands}\n{commands}\n")
        for name, target in self._links.items():
            if name not in _WRITTEN:
                with suppress(FileExistsError):
                    os.symlink(target, os.path.join(folder, name))
        return self.program.start(folder, ["-in", "in.rerun", "-log", "none", "-nocite"])

    def data_file(self) -> str:
        """Return the path of a temporary data file of the atoms that the commands make."""
        folder = self.program.new_folder()
        self.start(folder, "write_data made-by-lammps.data nocoeff nofix")()
        return os.path.join(folder, "made-by-lammps.data")


class LammpsForces:
    """``atoms`` are those of the trajectory, which the script must make again."""

    def __init__(self, setup: Setup, atoms: Topology, dim: int) -> None:
        self._setup, self._name = setup, setup.name
        self.source = f"recomputed by LAMMPS from {setup.name}"
        self._atoms = atoms
        self._commands = _RERUN.format(axes=" ".join("xyz"[:dim]))
        self._triclinic: bool | None = None  # LAMMPS's box, once that is known

    def start(self, positions: Floats, box: Box) -> Callable[[], Computed]:
        folder = self._setup.program.new_folder()
        triclinic = box.tilted or box.triclinic if self._triclinic is None else self._triclinic
        _write_positions(
            os.path.join(folder, "positions.dump"), positions, box, self._atoms.ids, triclinic
        )
        wait = self._setup.start(folder, self._commands)

        def result() -> Computed:
            try:
                computed = self._read(folder, wait(), len(positions))
            except InputError as error:
                # A box may be triclinic with no tilt, which few formats can show.
                if self._triclinic == triclinic or "triclinic status" not in str(error):
                    raise
                self._triclinic = not triclinic
                return self.start(positions, box)()
            finally:
                shutil.rmtree(folder)
            self._triclinic = triclinic
            return computed

        return result

    def _read(self, folder: str, output: str, frames: int) -> Computed:
        rows = [row for _, row in thermo_rows(output, ["PotEng", "E_pair", "E_mol"])]
        path = os.path.join(folder, "forces.bin")
        if len(rows) != frames or not os.path.exists(path):
            raise self._setup.program.failure(output, "it gave no forces")
        with Stream(path) as stream:
            file = Dump(path, stream, binary=True)
        forces = np.empty((frames, len(self._atoms), 3))
        refs = (ref for ref in file.scan() if isinstance(ref, FrameRef))
        for number, ref in zip(range(frames), refs, strict=True):
            frame = file.decode([ref], Needs(fields=FORCES.fields | IDS.fields | LABELS))
            forces[number, self._places(frame, check_types=not number)] = frame.forces
        total, pair, molecular = np.array(rows, dtype=np.float64).T
        return Computed(forces, {"PotEng": total, "E_pair+E_mol": pair + molecular})

    def _places(self, frame: Frames, *, check_types: bool) -> Ints:
        assert frame.ids is not None
        atoms, places = self._atoms, self._atoms.find(frame.ids)
        if frame.size != len(atoms) or (places < 0).any():
            raise InputError(
                f"{self._name} makes {frame.size:,} atoms, and they are not the {len(atoms):,} of "
                "the trajectory. --rerun needs all the run's atoms, in every frame."
            )
        if check_types and atoms.types and frame.types:
            aliases = atoms.aliases.get("atom", {})
            numbers = {
                name: name if name.isdecimal() else aliases.get(name) for name in atoms.types.names
            }
            ours = atoms.types.look_up({name: int(n) for name, n in numbers.items() if n}, 0)[
                places
            ]
            theirs = frame.types.look_up({name: int(name) for name in frame.types.names}, 0)
            if ((ours != theirs) & (ours > 0)).any():
                raise InputError(
                    f"{self._name} gives the atoms other types than the trajectory has. "
                    "create_atoms numbers them by processor, so use as many as the run did, "
                    "as in --engine 'mpirun -np 8 lmp'."
                )
        return places


def _error_in(output: str) -> str:
    found = re.search(r"^ERROR.*(\nLast (command|input line).*)?", output, re.MULTILINE)
    return re.sub(r" \(\S+\.cpp:\d+\)", ".", found[0]) if found else ""


def _write_positions(path: str, positions: Floats, box: Box, ids: Ints, triclinic: bool) -> None:
    """Write a text dump, which every version reads. Its steps count from 1."""
    box = Box(box.origin, box.edges, box.periodic, triclinic)
    rows = np.empty((len(ids), 4))
    rows[:, 0] = ids
    with open(path, "xb") as file:
        for number, frame in enumerate(positions):
            head = ["ITEM: TIMESTEP", str(number + 1), "ITEM: NUMBER OF ATOMS", str(len(ids))]
            head += [*box_lines(box[number : number + 1]), "ITEM: ATOMS id x y z\n"]
            # Ten digits are more than any trajectory has, and are read sooner than seventeen.
            rows[:, 1:] = frame.round(9 - int(np.log10(np.abs(frame).max() or 1.0)))
            text = orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2]
            text = text.replace(b".0,", b",").replace(b"],[", b"\n").replace(b",", b" ")
            file.write("\n".join(head).encode() + text + b"\n")


def force_commands(script: Script, runs: Sequence[ScriptRun]) -> list[Line]:
    """Return the commands that were in force during the ``runs``. Refuse if they cannot be told."""
    kept: list[Line] = []
    names: set[str] = set()  # that the commands after this one use
    fixes = _fixes_passed_on(script, runs)
    first_run = next(i for i, line in enumerate([*script.lines, None]) if not line or _moves(line))
    for place in reversed(range(runs[-1].place)):
        line = script.lines[place]
        if not _is_needed(line, names, fixes):
            continue
        line.certain()
        if place >= runs[0].place and (line.words[0] in ("fix", "unfix") or _sets_forces(line)):
            cause = "the forces change here, between two runs that were both dumped"
            raise line.unknown(cause, "Pick the last run's frames with --start.")
        _check_repeatable(line, after_a_run=place > first_run, resized=script.resized)
        names.update(line.words[1:], _names_in(line.words[1:]))
        kept.append(line)
    return kept[::-1]


def as_text(words: Sequence[str]) -> str:
    """Write a command again, for the plain processor."""
    if words[0].endswith(("_style", "_coeff")) or words[0] == "fix":
        words = [ACCELERATED.sub("", word) for word in words]
    return " ".join(
        f'"""{word}"""' if re.search(r"""[\s#$&'"]|^$""", word) else word for word in words
    )


def _moves(line: Line) -> bool:
    return line.words[0] in RUN_COMMANDS and line.words[:2] != ("run", "0")


def _sets_forces(line: Line) -> bool:
    return bool(_FORCE_FIELD.fullmatch(line.words[0]))


def _names_in(words: Sequence[str]) -> list[str]:
    """Return the variables and groups that formulas may name."""
    return [name.removeprefix("v_") for word in words for name in re.findall(r"[A-Za-z]\w*", word)]


def _is_needed(line: Line, names: set[str], fixes: set[Line]) -> bool:
    command, *words = line.words
    if command in (GAP, GAP_WITH_RUNS, GAP_BEFORE_BOX):
        return True  # which refuses
    if command not in COMMANDS and command not in HARMLESS:
        cause = f"`{command}` is not a command that we know, so it is not run"
        raise line.unknown(cause, "If the forces do not depend on it, take it out.")
    if command in ("fix", "unfix", "fix_modify"):
        return line in fixes
    if command in _DEFINITIONS:
        return bool(words) and words[0] in names
    if command == "kim":
        return words[:1] in (["init"], ["interactions"]) or words[:2] == ["param", "set"]
    return _sets_forces(line) or command in _SYSTEM.split()


def _fixes_passed_on(script: Script, runs: Sequence[ScriptRun]) -> set[Line]:
    """Return the lines that define, modify and remove the fixes that add forces."""
    lines: set[Line] = set()
    active: dict[str, Line] = {}
    during = {fix for run in runs for fix in run.fixes}
    for line in script.lines[: runs[-1].place]:
        match line.words:
            case ("fix", name, _, style, *words):
                style = ACCELERATED.sub("", style)
                if _FIXES_KEPT.fullmatch(style):
                    active[name] = line
                    lines.add(line)
                elif not _FIXES_DROPPED.fullmatch(style):
                    lasting = fix_styles.effects(style, *words) - {"box", "timestep", "constraints"}
                    if (style, *words) in during or lasting or style.startswith(("adapt", "evap")):
                        cause = f"what fix {style} does to the forces cannot be repeated in a rerun"
                        raise line.unknown(cause, _STORE_FORCES)
            case ("fix_modify", name, "energy", _) if name in active:
                lines.add(line)
            case ("unfix", name) if active.pop(name, None):
                lines.add(line)
    return lines


def _check_repeatable(line: Line, *, after_a_run: bool, resized: bool) -> None:
    command, *words = line.words
    if _runs_python(line):
        raise _refusal(line, "this needs Python code, which a rerun does not run")
    if command == "variable" and _CHANGING.search(" ".join(words[2:])):
        raise _refusal(line, f"a force depends on {words[0]}, which changes during the run")
    if command == "region" and {"move", "rotate"} & set(words):
        raise _refusal(line, f"a force depends on the region {words[0]}, which moves")
    uses_positions = (
        command in ("delete_atoms", "create_bonds")
        or (command == "set" and words[0] == "region")
        or (command == "group" and words[1] in ("region", "variable", "dynamic"))
        or (command == "fix" and words[2] == "spring/self")
        or (resized and "EDGE" in words)
    )
    if after_a_run and uses_positions:
        raise _refusal(line, "this depends on where an earlier run left the atoms")


def _runs_python(line: Line) -> bool:
    if line.words[0] == "variable":
        return line.words[2:3] == ("python",) or "py_" in " ".join(line.words[3:])
    return line.words[0] == "pair_style" and bool({"python", "mliappy", "unified"} & {*line.words})


def _refusal(line: Line, cause: str) -> Unknown:
    return line.unknown(cause, _STORE_FORCES)
