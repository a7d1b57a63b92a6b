"""The commands that set up the system, and those that do something to its atoms."""

import re

from trajtemp.errors import known
from trajtemp.read.script.lattice import spacings
from trajtemp.read.script.lines import GAP
from trajtemp.read.script.model import Line, Spacings
from trajtemp.read.script.state import ACCELERATED, EVERYTHING, SELECT, State
from trajtemp.read.script.variables import PLACEHOLDER
from trajtemp.units import LAMMPS_UNITS

_SET_AFFECTS = {"type": "type", "mol": "molecule", "x": "region", "y": "region", "z": "region"}
_SET_AFFECTS |= {"bond": "bonds", "angle": "bonds"}


class SystemCommands(State):
    # The system

    def _do_gap(self, line: Line) -> None:
        assert line.doubt
        self._gap = self._script.constraint_fixes[GAP] = line.doubt
        self._script.units = self._script.units or line.doubt
        self._step = None

    def _do_units(self, line: Line, style: str) -> None:
        if style in LAMMPS_UNITS or line.doubt:
            self._script.units = line.doubt or style

    def _do_dimension(self, line: Line, dim: str) -> None:
        self._script.dim = self._attempt(line, lambda: {"2": 2, "3": 3}[dim])

    def _do_boundary(self, line: Line, x: str, y: str, z: str) -> None:
        if not line.doubt:
            self._script.periodic = (x[0] == "p", y[0] == "p", z[0] == "p")
        self._shrinks = bool(set(x + y + z) - {"p", "f"})

    def _do_atom_style(self, line: Line, style: str, *_: str) -> None:
        self._script.atom_style = None if line.doubt else ACCELERATED.sub("", style)

    def _do_timestep(self, line: Line, size: str) -> None:
        self._script.timestep = self._attempt(line, lambda: float(size))

    def _do_reset_timestep(self, line: Line, step: str, *_: str) -> None:
        self._step = int(step) if step.isdecimal() and not line.doubt else None

    def _do_mass(self, line: Line, types: str, mass: str) -> None:
        types = "*" if types == PLACEHOLDER else types
        self._script.masses.pop(types, None)
        self._script.masses[types] = self._attempt(line, lambda: float(mass))

    def _do_pair_style(self, line: Line, *words: str) -> None:
        self._potential_has_masses = any(re.match(r"m?eam(?!/s)|adp|eim", word) for word in words)

    def _do_pair_coeff(self, line: Line, *_: str) -> None:
        if self._script.masses and self._potential_has_masses:
            cause = "this potential file sets the masses anew"
            self._script.masses = {"*": line.unknown(cause, "Give them with --mass.")}

    def _do_labelmap(self, line: Line, kind: str, *words: str) -> None:
        if kind == "atom" and not line.doubt:
            for number, label in zip(words[::2], words[1::2], strict=True):
                self._script.labels |= {number: label, label: number}

    def _do_lattice(self, line: Line, *words: str) -> None:
        def read() -> Spacings:
            units, dim = known(self._script.units), known(self._script.dim)
            if units is None and self._gap:
                raise self._gap
            return spacings(words, reduced=units in (None, "lj"), dim=dim or 3)

        self.lattice = self._attempt(line, read)

    def _begin(self) -> None:
        """A box is made, so what has not been set keeps LAMMPS's default."""
        script = self._script
        script.units = script.units or self._gap or "lj"
        script.dim = script.dim or (None if self._gap else 3)
        if script.timestep is None and isinstance(script.units, str):
            script.timestep = self._gap or LAMMPS_UNITS[script.units].timestep

    def _do_create_box(self, line: Line, _: str, region: str, *__: str) -> None:
        self._begin()
        self._box = self._attempt(line, lambda: self._named(self._regions, "region", region, line))

    def _do_read_data(self, line: Line, name: str, *options: str) -> None:
        self._begin()
        script = self._script
        self._change(line, EVERYTHING)
        self._lose_box(line)
        script.data = script.data_moment = None
        if not {"add", "offset", "shift"} & set(options):
            script.data, script.data_moment = self._locate(name), len(script.changes)
            if script.data and not self._shrinks and not line.doubt:
                self._box = script.data
        if "group" in options[:-1]:
            name = options[options.index("group") + 1]
            script.groups[name] = line.unknown(f"read_data fills the group {name}", SELECT)

    def _do_read_restart(self, line: Line, *_: str) -> None:
        self._change(line, EVERYTHING)
        self._lose_box(line)
        self._step = None
        self._script.timestep = self._script.data = None
        self._script.restarted = True

    # What happens to the atoms

    def _do_create_atoms(self, line: Line, kind: str, *words: str) -> None:
        simple = kind.isdecimal() and not {"mol", "basis"} & set(words)
        self._change(line, EVERYTHING - {"id"}, frozenset([kind]) if simple else None)
        self._script.data = None

    def _do_replicate(self, line: Line, *_: str) -> None:
        self._change(line, EVERYTHING - {"type"})
        self._lose_box(line)
        self._script.data = None

    def _do_delete_atoms(self, line: Line, *words: str) -> None:
        # Only systems with no molecules are numbered afresh.
        molecular = self._script.atom_style in ("bond", "angle", "molecular", "full", "template")
        if not molecular and "compress no" not in " ".join(words):
            self._do_reset_atom_ids(line)

    def _do_reset_atom_ids(self, line: Line, *_: str) -> None:
        self._change(line, ["id"])
        self._script.data = None

    def _do_reset_atoms(self, line: Line, what: str, *_: str) -> None:
        if what == "id":
            self._do_reset_atom_ids(line)
        elif what == "mol":
            self._change(line, ["molecule"])

    def _do_reset_mol_ids(self, line: Line, *_: str) -> None:
        self._change(line, ["molecule"])

    def _do_displace_atoms(self, line: Line, *_: str) -> None:
        self._change(line, ["region"])

    def _do_change_box(self, line: Line, _: str, *words: str) -> None:
        if words != ("triclinic",):
            self._change(line, ["region"])
            self._lose_box(line)
        if "boundary" in words:
            self._do_boundary(line, *words[words.index("boundary") + 1 :][:3])

    def _do_read_dump(self, line: Line, *_: str) -> None:
        self._change(line, ["region"])
        self._lose_box(line)
        self._step = None

    def _do_set(self, line: Line, _: str, __: str, *words: str) -> None:
        keywords = {word.partition("/")[0] for word in words}
        self._change(line, [_SET_AFFECTS[word] for word in keywords & _SET_AFFECTS.keys()])
        if keywords & {"mass", "density"}:
            self._lose_masses(line, "`set`")

    def _lose_masses(self, line: Line, culprit: str) -> None:
        remedy = "Dump a mass column, or give a data file that has them as --top."
        self._script.masses = {
            "*": line.unknown(f"{culprit} gives atoms masses of their own", remedy)
        }

    def _do_delete_bonds(self, line: Line, *_: str) -> None:
        self._change(line, ["bonds"])

    _do_create_bonds = _do_delete_bonds
