"""Forces from LAMMPS's `rerun`."""

import os
import re
import shutil
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress

import numpy as np
import orjson

from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.box import Box
from trajtemp.core.errors import InputError
from trajtemp.core.frame import FORCES, IDS, LABELS, Frames, Needs
from trajtemp.core.stream import Stream
from trajtemp.core.topology import Topology
from trajtemp.engines.lammps.dump import Dump
from trajtemp.engines.lammps.records import thermo_rows
from trajtemp.engines.lammps.rerun_input import as_text, force_commands
from trajtemp.engines.lammps.script.model import Line, Script, ScriptRun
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
