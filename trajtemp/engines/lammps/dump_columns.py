"""From the columns of a dump to the arrays of frames."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Labels, spread, vectors
from trajtemp.core.box import ALL_AXES, Axes, Box
from trajtemp.core.frame import LABELS, Needs
from trajtemp.engines.lammps.dump_header import PositionForm, position_form, present
from trajtemp.formats.table import LABEL, REAL, SKIP, WHOLE, as_labels
from trajtemp.options.motion_words import SPIN_COLUMNS


class ColumnPlan:
    """Which columns to parse for what is needed, and what to make of them."""

    def __init__(self, columns: Sequence[str], needs: Needs, *, rotated: bool, labelled: bool):
        """``rotated`` is for a box in which components mix; ``labelled`` for words as types."""
        self._columns = columns
        self._axes: Axes = ALL_AXES if rotated and any(needs.positions) else needs.positions
        self._form = position_form(columns) if any(self._axes) else None
        self._unwrapped_form = None
        self._images = False
        if self._form and "unwrapped" in needs.fields:
            self._axes = ALL_AXES
            held = present(columns, "", self._form.ending)
            form = position_form(columns, unwrapped=True)
            if form and present(columns, "", form.ending) == held:
                self._unwrapped_form = form
            else:
                images = present(columns, "i", "")
                self._images = all(flag or not had for flag, had in zip(images, held, strict=True))

        self._kinds = dict.fromkeys(("vx", "vy", "vz", "mass"), REAL)
        for form in filter(None, (self._form, self._unwrapped_form)):
            axes = (axis for axis, wanted in zip("xyz", self._axes, strict=True) if wanted)
            self._kinds |= {axis + form.ending: REAL for axis in axes}
        if "forces" in needs.fields:
            self._kinds |= dict.fromkeys(("fx", "fy", "fz"), REAL)
        self._spin_columns = needs.columns
        self._kinds |= dict.fromkeys(needs.columns.values(), REAL)
        if self._images:
            self._kinds |= dict.fromkeys(("ix", "iy", "iz"), WHOLE)
        self._type = "type" if "type" in columns else "typelabel"
        if LABELS & needs.fields or "mass" not in columns:
            self._kinds[self._type] = LABEL if labelled else WHOLE
        if "ids" in needs.fields:
            self._kinds["id"] = WHOLE
        if LABELS & needs.fields or not {"mass", self._type} & set(columns):
            self._kinds |= {"element": LABEL, "mol": WHOLE}

    @property
    def kinds(self) -> str:
        """The kind of each field. Of two columns with one name, the first is read."""
        unread = dict(self._kinds)
        return "".join(unread.pop(name, SKIP) for name in self._columns)

    def fields(
        self,
        values: Floats,
        labels: Sequence[str] | None,
        box: Box,
        rotation: Floats | None,
        counts: Ints,
    ) -> dict[str, Any]:
        """Return the per-atom fields of Frames. ``labels`` is None for a binary dump."""
        read = [name for name, kind in zip(self._columns, self.kinds, strict=True) if kind != SKIP]
        table = _Table(values, read)

        def rotated(rows: Floats) -> Floats:
            if rotation is None:
                return rows
            return np.asarray(np.einsum("...a,...ab->...b", rows, spread(rotation, counts)))

        def cartesian(form: PositionForm) -> Floats:
            rows = table.vectors("", form.ending)
            if form.scaled:
                return box.positions(rows, counts)
            if rotation is None:
                return rows
            origin = spread(box.origin, counts)
            return rotated(rows - origin) + origin

        def labelled(name: str) -> Labels | None:
            if name not in read:
                return None
            return as_labels(table[name], labels if self._kinds[name] == LABEL else None)

        positions = unwrapped = None
        if self._form:
            positions = cartesian(self._form)
            if self._unwrapped_form:
                unwrapped = cartesian(self._unwrapped_form)
            elif self._images:
                unwrapped = positions + box.along_edges(table.vectors("i", ""), counts)
            if self._form.unwrapped:
                positions = box.wrap(positions, counts)
        spin = {}
        if self._spin_columns:
            spin = spin_fields(self._spin_columns, read, table.__getitem__)
            for name in ("angular_velocities", "angular_momenta"):
                spin[name] = None if spin[name] is None else rotated(spin[name])
        return spin | {
            "positions": positions,
            "unwrapped": unwrapped,
            "velocities": rotated(table.vectors("v", "")) if {"vx", "vy", "vz"} & {*read} else None,
            "forces": rotated(table.vectors("f", "")) if "fx" in read else None,
            "masses": table["mass"] if "mass" in read else None,
            "ids": table["id"].astype(np.int64) if "id" in read else None,
            "molecules": table["mol"].astype(np.int64) if "mol" in read else None,
            "types": labelled(self._type),
            "elements": None if labels is None else labelled("element"),
        }


class _Table:
    """Parsed columns by name."""

    def __init__(self, values: Floats, names: list[str]) -> None:
        self._values = values
        self._names = names

    def __getitem__(self, name: str) -> Floats:
        return np.asarray(self._values[self._names.index(name)])

    def vectors(self, prefix: str, ending: str) -> Floats:
        """Return three columns as (n, 3), a view if they are adjacent. Missing ones are 0."""
        names = [f"{prefix}{axis}{ending}" for axis in "xyz"]
        if names[0] in self._names:
            first = self._names.index(names[0])
            if self._names[first : first + 3] == names:
                return self._values[first : first + 3].T
        rows = vectors(self._values.shape[1])
        for axis, name in enumerate(names):
            if name in self._names:
                rows[:, axis] = self[name]
        return rows


def spin_fields(
    wanted: Mapping[str, str], read: Sequence[str], column: Callable[[str], Floats]
) -> dict[str, Any]:
    """Return fields of Frames, from the dump's own name for each of LAMMPS's that is ``wanted``.

    A component that is not wanted is 0. A quantity with one that was not ``read`` is left out.
    """

    def stacked(quantity: str) -> Floats | None:
        names = [wanted.get(name) for name in SPIN_COLUMNS[quantity]]
        given = [name for name in names if name]
        if not given or not set(given) <= set(read):
            return None
        return np.array([column(name) if name else 0 * column(given[0]) for name in names]).T

    semi_axes = None
    for quantity, factor in (("shape", 0.5), ("radius", 1.0), ("diameter", 0.5)):
        if (sizes := stacked(quantity)) is not None:
            semi_axes = sizes * np.full(3, factor)
    return {
        "semi_axes": semi_axes,
        "orientations": stacked("quat"),
        "angular_velocities": stacked("omega"),
        "angular_momenta": stacked("angmom"),
    }
