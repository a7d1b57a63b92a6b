"""Whether the rows of a data file's Atoms section could be those of an atom style."""

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.errors import InputError
from trajtemp.core.record import record
from trajtemp.engines.lammps.data_sections import Section, Sections

# For each style whose atoms may have a shape, the keyword that counts them in the header.
SHAPE_COUNTS = {"ellipsoid": "ellipsoids", "line": "lines", "tri": "triangles", "body": "bodies"}
_POSITIVE = ("rmass", "volume", "rho", "cv", "epsilon", "edpd_temp", "edpd_cv", "theta")
_WHOLE = ("status", "etag", "index", "member", "previous", "next")
_SPINS = (-1, 0, 1, 2, 3, 4)  # an electron, a nucleus, or a kind of core


@record
class Fit:
    """One way to read the rows."""

    style: str
    names: list[str]
    types: tuple[str, ...]
    positions: Floats

    @property
    def atoms_coincide(self) -> bool:
        """A core and its shell may share a place, but four atoms do not."""
        return 4 * len(np.unique(self.positions, axis=0)) <= len(self.positions)


def fit_of(
    sections: Sections, section: Section, labels: dict[str, str], style: str, names: list[str]
) -> Fit | None:
    """Read the rows as these columns. Return None if LAMMPS could not have done so."""
    is_hybrid = style.startswith("hybrid")
    if sections.count("bonds") and "mol" not in names and not is_hybrid:
        return None
    if "mol" in names and sections.with_column("mol", section.rows):
        return None  # fix property/atom adds molecules only to a style that has none
    takes_type_masses = "rmass" not in names or is_hybrid or style == "mesont"
    if not takes_type_masses and sections.find("Masses", "atom types"):
        return None
    try:
        columns, types = sections.columns(section, names, names)
    except InputError:
        return None
    most = sections.count("atom types")
    if not all(n in labels or (n.isdecimal() and 1 <= int(n) <= most) for n in types.present()):
        return None
    if not _in_range(sections, columns):
        return None
    positions = np.stack([columns[axis] for axis in "xyz"], axis=1)
    return Fit(style, names, tuple(types.words().tolist()), positions)


def _in_range(sections: Sections, columns: dict[str, Floats]) -> bool:
    for name, values in columns.items():
        if name in _POSITIVE:
            valid = np.all(values > 0)
        elif name in _WHOLE:
            valid = np.all(values == np.round(values))
        elif name in SHAPE_COUNTS:
            counted = sections.count(SHAPE_COUNTS[name])
            valid = np.isin(values, (0, 1)).all() & (np.count_nonzero(values) == counted)
        elif name == "espin":  # only a nucleus has no radius
            has_radius = np.array_equal(values != 0, columns["eradius"] > 0)
            valid = np.isin(values, _SPINS).all() & values.any() & has_radius
        elif name == "mol":
            valid = np.all(values >= 0)
        else:
            continue
        if not valid:
            return False
    return True
