"""Which atoms one ``group`` command of style type, id, molecule or region picks."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np

from trajtemp.core.arrays import Array, Floats, Mask
from trajtemp.core.box import Box
from trajtemp.core.errors import Unknown, counted, known
from trajtemp.core.provenance import Provenance
from trajtemp.core.record import record
from trajtemp.engines.lammps.script.model import Term
from trajtemp.engines.lammps.script.state import SELECT
from trajtemp.physics.regions import Region
from trajtemp.styles.lammps.regions import script_region, wrong_words
from trajtemp.system.script.group_atoms import GroupAtoms
from trajtemp.system.script.state import script_of

_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_COMPARISONS |= {"==": np.equal, "!=": np.not_equal}
_PROPERTIES = {"type": "types", "id": "ids", "molecule": "molecules", "region": "positions"}


@record
class Picked:
    chosen: Mask
    told: Mask  # the rows for which that is known
    why: Unknown  # it is not known for the others


class TermReader:
    """Takes the atoms as the first frame shows them if they were so when a group was made, and
    failing that as the data file does."""

    def __init__(self, atoms: GroupAtoms, provenance: Provenance) -> None:
        self._atoms = atoms
        self._system = atoms.system
        self._provenance = provenance

    def picked(self, term: Term) -> Picked:
        if term.region:
            return self._by_region(term)
        values, told, why = self.values(term, term.style)
        words = term.words
        if term.style == "type":
            words = tuple(map(self._atoms.type_number, words))
        try:
            return Picked(_matching(values, words), told, why)
        except (ValueError, IndexError) as error:
            raise wrong_words(term.line, error) from None

    def values(self, term: Term, what: str) -> tuple[Array, Mask, Unknown]:
        """Return each row's type, id or molecule at a term, where that is known, and why not."""
        atoms, history = self._atoms, self._atoms.history
        values = {"type": atoms.types, "id": atoms.ids, "molecule": atoms.molecules}[what]
        told = values >= (0 if what == "molecule" else 1)
        why = term.line.unknown(
            f"no {what}s are known for this group", "Give the data file as --top."
        )
        if not atoms.rows.by_id:
            why = self._not_followed(term)
        if term.line.from_command_line:
            return values, told, why
        if change := history.change(what, term.moment, history.earliest, history.end):
            told = told & atoms.single
            if what == "type":
                why = self._lacking(term, what, change.line.where)
        if change := history.change(what, term.moment, history.earliest, history.latest):
            told, why = np.zeros_like(told), self._lacking(term, what, change.line.where)
            if (listed := self._in_data_file(term, what)) is not None:
                values = values.copy()
                values[: len(listed)] = listed
                told[: len(listed)] = True
        return values, told, why

    def _data_file_holds(self, term: Term, what: str) -> bool:
        moment, data = self._atoms.data_moment, self._system.topology
        if moment is None or term.line.from_command_line or not data:
            return False
        if (what == "region" and not data.state) or (what == "type" and not data.types):
            return False
        return not self._atoms.history.change(what, moment, term.moment)

    def _in_data_file(self, term: Term, what: str) -> Array | None:
        data = self._system.topology
        if not data or not self._data_file_holds(term, what):
            return None
        if what == "type":
            return self._atoms.type_numbers(data.types, len(data))
        return data.ids if what == "id" else data.molecules

    def _lacking(self, term: Term, what: str, where: str | None) -> Unknown:
        cause = f"the group depends on {_PROPERTIES[what]} that we do not have"
        return term.line.unknown(cause + (f" (they change at {where})" if where else ""), SELECT)

    def _not_followed(self, term: Term) -> Unknown:
        if change := self._atoms.renumbering:
            cause = f"the atoms of this group may get new ids at {change.line.where}"
            return term.line.unknown(cause, SELECT)
        cause = f"{self._system.name} has no ids to follow this group by"
        return term.line.unknown(cause, "Dump `id` too.")

    def _by_region(self, term: Term) -> Picked:
        assert term.region
        atoms, history, system = self._atoms, self._atoms.history, self._system
        region = script_region(term.region, system.space(self._provenance))
        chosen, told = np.zeros((2, len(atoms)), dtype=bool)
        change = None
        if not term.line.from_command_line:
            change = history.change("region", term.moment, history.earliest, history.latest)
        why = self._lacking(term, "region", change.line.where if change else None)
        if self._data_file_holds(term, "region"):
            chosen[: len(system.atoms)] = region.contains(self._data_positions)
            told[: len(system.atoms)] = True
        reached = bool(script_of(system).runs) or term.line.from_command_line
        if not atoms.rows.by_id:
            why = self._not_followed(term)
        elif reached and not change and system.frame.positions is not None:
            wanted = ~told[atoms.of_frame]
            rows, positions = atoms.of_frame[wanted], atoms.positions[wanted]
            chosen[rows] = inside = region.contains(positions)
            if rounded := self._rounded(region, positions, inside):
                cause = (
                    f"{rounded:,} atoms lie on the surface of this group's region, "
                    f"to the precision of {system.name}"
                )
                return Picked(chosen, told, term.line.unknown(cause, SELECT))
            told[rows] = True
            self._warn_of_wrapping(term, region, positions, inside)
        return Picked(chosen, told, why)

    @cached_property
    def _data_positions(self) -> Floats:
        data = self._system.topology
        assert data
        assert data.state
        state = data.state()
        box = Box(state.box.origin, state.box.edges, self._system.frame.box.periodic)
        return box.wrap(state.x, state.counts)

    def _rounded(self, region: Region, positions: Floats, inside: Mask) -> int:
        """Lattice sites often lie on a region's surface, and may be rounded to either side."""
        resolution = self._system.converter.resolution(self._system.first)
        for shift in product((-1, 1), repeat=3) if resolution else ():
            moved = positions + np.multiply(shift, resolution) * (positions != 0) / 2
            if (doubtful := (region.contains(moved) != inside).sum()) > 1e-3 * inside.sum():
                return int(doubtful)
        return 0

    def _warn_of_wrapping(
        self, term: Term, region: Region, positions: Floats, inside: Mask
    ) -> None:
        """A run leaves atoms up to half the neighbour skin outside a periodic box. The group took
        them there, and the next run moved them back in before it wrote the frame."""
        system = self._system
        last = self._atoms.history.last_change("region", term.moment)
        if term.line.from_command_line or not last or last.line.words[0] not in ("run", "minimize"):
            return
        box, counts = known(system.box).value, np.array([len(positions)])
        reach = 1.0 if system.units.atomistic else 0.15  # half of LAMMPS's default skin
        fractions = box.fractions(positions, counts)
        doubtful = np.zeros_like(inside)
        for axis in np.flatnonzero(box.periodic[: system.dim]):
            margin = reach / box.lengths[0, axis]
            way = (fractions[:, axis] < margin) * 1.0 - (fractions[:, axis] > 1 - margin)
            doubtful |= region.contains(positions + way[:, None] * box.edges[0, axis]) != inside
        if doubtful.any():
            self._provenance.warn(
                f"{term.line.where}: LAMMPS's group may differ in up to "
                f"{counted(int(doubtful.sum()), 'atom')} next to a periodic boundary, which the "
                "run before may have left on its other side. To be sure, give its ids with --group",
                topic="group at a boundary",
            )


def _matching(values: Array, words: Sequence[str]) -> Mask:
    """Read a list of values and A:B:C sequences, or a comparison."""
    if words[0] == "<>":
        return (values >= int(words[1])) & (values <= int(words[2]))
    if words[0] in _COMPARISONS:
        return np.asarray(_COMPARISONS[words[0]](values, int(words[1])))
    listed = [int(word) for word in words if ":" not in word]
    matched: Mask = values == listed[0] if len(listed) == 1 else np.isin(values, listed)
    for word in (word for word in words if ":" in word):
        first, last, stride, *_ = *map(int, word.split(":")), 1
        if stride < 1:
            raise ValueError(f"the step of {word} must be positive")
        matched |= (values >= first) & (values <= last) & ((values - first) % stride == 0)
    return matched
