"""What a script's computes, regions and groups mean, in the terms of the other commands."""

from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np

from trajtemp.arrays import Array, Labels, Mask
from trajtemp.box import Box
from trajtemp.errors import InputError, Unknown, UsageError, known, listing, suggest
from trajtemp.physics.regions import Block, Prism, Region
from trajtemp.pipeline.loader import length_of
from trajtemp.read.formats.lammps.data import read_data
from trajtemp.read.script.model import (
    ALL,
    Change,
    Compute,
    Extent,
    Group,
    Line,
    Shape,
    Spacings,
    Term,
)
from trajtemp.record import record
from trajtemp.styles.parse_region import LengthScale, keywords, region_of
from trajtemp.styles.styles import STYLE_NAMES, Asked
from trajtemp.system.system import System

_SUPPORTED = [name if name == "temp" else f"temp/{name}" for name in STYLE_NAMES]
_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_COMPARISONS |= {"==": np.equal, "!=": np.not_equal}


@record
class Translator:
    system: System

    def chosen(self, ids: Sequence[str]) -> dict[str, Compute]:
        """Return those picked by id, or else the typed computes, or else all of the script's."""
        setting = self.system.setting
        plain = Compute(Line(setting.name, ()), "all", "temp", (), (1, 1, 1))
        computes = {"thermo_temp": plain} | setting.computes
        for name in ids:
            if name not in computes:
                raise InputError(
                    f"{setting.name} has no temperature compute {name}; it has "
                    f"{listing(computes, 30)}."
                    f"{suggest(name, computes)}"
                )
        if ids:
            return {name: computes[name] for name in ids}
        if typed := {name: one for name, one in computes.items() if one.line.from_command_line}:
            return typed
        for name, one in computes.items():
            if one.style not in _SUPPORTED:
                self.system.account.warn(
                    f"{one.line.where}: {name} is left out, as {one.style} is not supported"
                )
        own = {
            n: one for n, one in computes.items() if one.style in _SUPPORTED and n != "thermo_temp"
        }
        return own or {"thermo_temp": computes["thermo_temp"]}

    def asked(self, compute: Compute) -> Asked:
        """Return the command and options that do what a compute does."""
        compute.line.certain()
        if compute.style not in _SUPPORTED:
            raise compute.line.unknown(
                f"{compute.style} is not supported", f"There are {listing(_SUPPORTED)}."
            )
        name, words = compute.style.rpartition("/")[2], compute.words
        settings: dict[str, object] = {}
        try:
            if name == "partial":
                settings, rest = {"keep": _flags(words[:3])}, keywords(words[3:], ())
            elif name == "ramp":
                rest = keywords(words[6:], ("units",))
                scale = self._ruler(compute.line, compute.lattice, None).scale(rest.get("units"))
                settings = {"ramp": words[:6], "lattice": scale}
            elif name == "region":
                assert compute.region
                settings, rest = (
                    {"region": self.region(known(compute.region))},
                    keywords(words[1:], ()),
                )
            elif name == "profile":
                end = 4 + len("".join(words[3:4]))
                rest = keywords(words[end:], ("out",))
                settings = {"subtract": _flags(words[:3]), "bins": words[3:end], **rest}
            else:
                keywords(words, ())
            asked = Asked(name, settings)
            asked.style(self.system.dim, self.system.placed_box)
        except ValueError as error:
            raise _wrong(compute.line, error) from None
        return asked

    def region(self, shape: Shape) -> Region:
        members = [self.region(member) for member in shape.members]
        try:
            return region_of(
                shape.words, self._ruler(shape.line, shape.lattice, shape.box), members
            )
        except ValueError as error:
            raise _wrong(shape.line, error) from None

    def _ruler(self, line: Line, lattice: Spacings | Unknown, box: Extent) -> LengthScale:
        def spacings() -> Spacings:
            if lattice == (1, 1, 1) and not self.system.setting.script.path:
                self.system.account.warn(
                    f"{line.where} is in lattice units, and with no lattice the spacing is 1. "
                    "Give --lattice, or add `units box`"
                )
            return known(lattice)

        return LengthScale(
            spacings,
            lambda: self._box(None if line.from_command_line else box),
            True,
            self.system.dim,
        )

    def _box(self, extent: Extent) -> Box:
        extent = known(extent)
        if isinstance(extent, str):
            extent = read_data(extent, self.system.setting.script.atom_style).box
        if not isinstance(extent, Shape):
            return extent or self.system.placed_box()
        region = self.region(extent)
        if not isinstance(region, Block | Prism):
            raise extent.line.unknown(
                "EDGE is read only for a box made from a block or prism", "Give a number."
            )
        edges = np.diag(np.subtract(region.high, region.low))
        edges[[1, 2, 2], [0, 0, 1]] = region.tilts if isinstance(region, Prism) else 0
        return Box.single(np.array(region.low), edges)

    def group(self, name: str) -> Group:
        groups = self.system.setting.groups
        if name == "all":
            return ALL
        if name not in groups:
            raise InputError(
                f"the group {name} is not defined.{suggest(name, groups)} "
                f"Give --group '{name}=SELECTION', or the run's script as --input."
            )
        return known(groups[name])

    def members(self, group: Group, types: Labels | None = None) -> Mask:
        """Say which of the system's atoms are in a group.

        Inputs ``types``, say it for atoms of which nothing else is known.
        """
        size = len(types.codes) if types else len(self.system.atoms)
        return reduce(
            np.logical_or, (self._term(term, size, types) for term in group), np.zeros(size, bool)
        )

    def _term(self, term: Term, size: int, types: Labels | None) -> Mask:
        if term.style == "all":
            return np.ones(size, dtype=bool)
        if term.groups:
            first, *others = (self.members(group, types) for group in term.groups)
            if term.style == "subtract":
                others = [~other for other in others]
            return reduce(np.logical_or if term.style == "union" else np.logical_and, others, first)
        if types and term.style != "type":
            raise term.line.unknown(
                f"{self.system.name} has no ids to follow this group by", "Dump `id` too."
            )
        from_data = self._needs_data_file(term)
        atoms = self.system.topology if from_data else self.system.atoms
        assert atoms is not None
        if term.region:
            return self._in_region(term, self.region(term.region), from_data=from_data)
        values: Array | None = atoms.ids if term.style == "id" else atoms.molecules
        aliases, words = self.system.atoms.aliases["atom"], list(term.words)
        if term.style == "type" and (labels := types or atoms.types):
            numbers = {
                n: int(m) for n in labels.names if (m := n if n.isdecimal() else aliases.get(n))
            }
            values = labels.look_up(numbers, -1)
            words = [word if word.isdecimal() else aliases.get(word, word) for word in words]
        elif term.style == "type":
            values = None
        if values is None:
            raise term.line.unknown(
                f"no {term.style}s are known for this group", "Give the data file as --top."
            )
        try:
            return _matching(values, words)
        except (ValueError, IndexError) as error:
            raise _wrong(term.line, error) from None

    def _needs_data_file(self, term: Term) -> bool:
        """Say which shows the atoms as they were when a group was made: the first frame, or failing
        that the data file. Refuse if neither does."""
        setting = self.system.setting
        script, changes = setting.script, setting.script.changes

        def first_blocker(among: Sequence[Change]) -> Change | None:
            def blocks(change: Change) -> bool:
                if term.style == "type" and change.types and all(map(str.isdecimal, term.words)):
                    return term.style in change.affects and bool(change.types & set(term.words))
                return term.style in change.affects

            return next(filter(blocks, among), None)

        if term.line.from_command_line:
            return False
        moment = setting.runs[0].moment if setting.runs else len(changes)
        if setting.runs and setting.runs[0].step != self.system.source.first.step:
            moment += sum(change.line is setting.runs[0].line for change in changes)
        blocker = first_blocker(changes[min(moment, term.moment) : max(moment, term.moment)])
        unsure = term.region and (not setting.runs or self.system.frame.positions is None)
        topology = self.system.topology
        if (
            topology
            and topology.name == script.data
            and not first_blocker(changes[script.data_moment : term.moment])
        ):
            if blocker or term.region:
                return True
        elif blocker or unsure:
            cause = (
                f"the group depends on {'positions' if term.region else term.style + 's'} that "
                "we do not have"
            )
            after = f" (they change at {blocker.line.where})" if blocker else ""
            raise term.line.unknown(
                cause + after, f"Define it with --group '{term.line.words[1]}=SELECTION'."
            )
        return False

    def _in_region(self, term: Term, region: Region, *, from_data: bool) -> Mask:
        system = self.system
        if from_data:
            assert system.topology
            assert system.topology.state
            state = system.topology.state()
            return region.contains(
                Box(state.box.origin, state.box.edges, system.frame.box.periodic).wrap(
                    state.x, state.counts
                )
            )
        positions = system.by_atom(system.frame, system.frame.positions)
        inside = region.contains(positions)
        # Lattice sites often lie on a region's surface, and a rounded one could be on either side.
        resolution = system.file.resolution(system.source.first) * length_of(
            system.file, system.units
        )
        for shift in product((-1, 1), repeat=3) if resolution else ():
            moved = positions + np.multiply(shift, resolution) * (positions != 0) / 2
            if (doubtful := (region.contains(moved) != inside).sum()) > 1e-3 * inside.sum():
                raise term.line.unknown(
                    f"{doubtful:,} atoms lie on the surface of this group's region, to the "
                    f"precision of {system.name}",
                    f"Define it with --group '{term.line.words[1]}=SELECTION'.",
                )
        return inside


def _flags(words: Sequence[str]) -> str:
    if len(words) < 3 or set(words) - {"0", "1"}:
        raise ValueError("it needs three flags, each 0 or 1")
    return "".join(axis for axis, word in zip("xyz", words, strict=True) if word == "1") or "none"


def _matching(values: Array, words: Sequence[str]) -> Mask:
    """Read a list of values and A:B:C sequences, or a comparison."""
    if words[0] == "<>":
        return (values >= int(words[1])) & (values <= int(words[2]))
    if words[0] in _COMPARISONS:
        return np.asarray(_COMPARISONS[words[0]](values, int(words[1])))
    matched = np.isin(values, [int(word) for word in words if ":" not in word])
    for word in (word for word in words if ":" in word):
        first, last, stride, *_ = *map(int, word.split(":")), 1
        matched |= (values >= first) & (values <= last) & ((values - first) % stride == 0)
    return matched


def _wrong(line: Line, error: Exception) -> Exception:
    message = f"{line.where}: {str(error).rstrip('.')}."
    return UsageError(message) if line.from_command_line else InputError(message)
