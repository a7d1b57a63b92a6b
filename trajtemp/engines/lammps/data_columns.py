"""What the columns of a LAMMPS data file's atoms are: their atom style, and the masses, axes and
spin of particles that have a size.

If the style cannot be told, the columns on which all possible styles agree are still read.
"""

from itertools import permutations
from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask
from trajtemp.core.errors import InputError, Unknown
from trajtemp.core.record import record
from trajtemp.engines.lammps import atom_styles
from trajtemp.engines.lammps.data_sections import Section, Sections

# For each style: its section of shapes, which is also the header's keyword, and their columns.
SHAPES = {"ellipsoid": ("Ellipsoids", 7), "line": ("Lines", 4), "tri": ("Triangles", 9)}
MASS_COLUMNS = ("diameter", "rmass", *SHAPES)
NAME_THE_STYLE = "Name the style in the section's title, as in `Atoms # full`"
_HYBRID = "hybrid"  # write_data does not say of which styles
_FIRST_COLUMNS = ["id", "type", "x", "y", "z"]  # of every hybrid, and of tdpd
# For each style whose atoms may have a shape, the keyword that counts them in the header.
SHAPE_COUNTS = {"ellipsoid": "ellipsoids", "line": "lines", "tri": "triangles", "body": "bodies"}
_POSITIVE = ("rmass", "volume", "rho", "cv", "epsilon", "edpd_temp", "edpd_cv", "theta")
_WHOLE = ("status", "etag", "index", "member", "previous", "next")
_SPINS = (-1, 0, 1, 2, 3, 4)  # an electron, a nucleus, or a kind of core


def masses_of_style(sections: Sections, styles: list[str], atoms: dict[str, Floats]) -> Floats:
    """Return the masses that read_data gives, (n,), in the order of the rows of Atoms.

    The column is a density for an atom with a size, and otherwise its mass. A sphere's volume is
    π d³ / 6 even in 2D, and write_data states the density of a disc so that this holds.
    """
    masses = atoms["rmass"].copy()
    for style in styles:
        if style in ("sphere", "bpm/sphere"):
            masses *= np.where(atoms["diameter"] > 0, np.pi / 6 * atoms["diameter"] ** 3, 1)
        elif style in SHAPES:
            shaped = atoms[style] != 0
            masses[shaped] *= _sizes(sections, style, atoms["id"][shaped].astype(np.int64))
            if style != "ellipsoid":
                # The others are read as spheres of diameter 1. But write_data divides each mass
                # by the volume that the sphere then has, and does not write its diameter.
                masses[~shaped] *= np.nan if "write_data" in sections.title else np.pi / 6
    return masses


def shape_rows(sections: Sections, style: str, ids: Ints) -> Floats:
    """Return the numbers that describe these ellipsoids, lines or triangles, in that order."""
    if not len(ids):
        return np.zeros((0, SHAPES[style][1]))
    name, width = SHAPES[style]
    section = sections.required(name, name.lower())
    names = ["id", *(f"column {number + 2}" for number in range(width))]
    columns, _ = sections.columns(section, names, names)
    order = np.argsort(columns["id"])
    if not np.array_equal(columns["id"][order], np.sort(ids)):
        raise sections.error(section.line, f"{name} does not list the atoms that Atoms flags")
    rows = order[np.searchsorted(columns["id"][order], ids)]
    return np.stack([columns[name][rows] for name in names[1:]], axis=1)


def _sizes(sections: Sections, style: str, ids: Ints) -> Floats:
    """Return the volume of these ellipsoids, the length of lines or the area of triangles."""
    shapes = shape_rows(sections, style, ids)
    if style == "ellipsoid":
        return np.asarray(np.pi / 6 * shapes[:, :3].prod(axis=1))
    if style == "line":
        return np.asarray(np.linalg.norm(shapes[:, 2:] - shapes[:, :2], axis=1))
    first, second, third = np.split(shapes, 3, axis=1)
    return np.asarray(np.linalg.norm(np.cross(second - first, third - first), axis=1) / 2)


def may_hold_masses(sections: Sections, section: Section, names: list[str]) -> bool:
    """Say whether a hybrid that does not name its styles may have a column of masses.

    Such a column is positive, and follows a diameter, flag or volume, which is not negative. Of the
    styles that have one, only peri and smd store no spin in Velocities, and they have a volume.
    """
    others = names[5:]
    columns, _ = sections.columns(section, names, others)
    least = np.array([columns[name].min() for name in others])
    velocities = sections.find("Velocities", "atoms")
    without_spin = velocities is not None and len(velocities.first) == 4
    sizes: Mask = least[:-1] > 0 if without_spin else least[:-1] >= 0
    return bool((sizes & (least[1:] > 0)).any())


def semi_axes(
    sections: Sections, styles: tuple[str, ...], atoms: dict[str, Floats]
) -> Floats | None:
    """Return them, (n, 3), in the order of Atoms, if the ``styles`` give one kind of shape."""
    if styles in (("sphere",), ("bpm/sphere",)) and "diameter" in atoms:
        return np.repeat(atoms["diameter"][:, None] / 2, 3, axis=1)
    if styles != ("ellipsoid",) or "ellipsoid" not in atoms:
        return None
    shaped, axes = atoms["ellipsoid"] != 0, np.zeros((len(atoms["id"]), 3))
    axes[shaped] = (
        shape_rows(sections, "ellipsoid", atoms["id"][shaped].astype(np.int64))[:, :3] / 2
    )
    return axes


def spin_state(sections: Sections, ids: Ints, semi_axes: Floats, spin: Floats) -> dict[str, Any]:
    """Return fields of Frames from the last columns of Velocities, ``spin``, in order of id."""
    if not sections.count("ellipsoids"):
        return {"angular_velocities": spin}
    shaped, turned = semi_axes.any(axis=1), np.tile([1.0, 0, 0, 0], (len(ids), 1))
    turned[shaped] = shape_rows(sections, "ellipsoid", ids[shaped])[:, 3:]
    turned /= np.linalg.norm(turned, axis=1, keepdims=True)  # as read_data does
    return {"angular_momenta": spin, "orientations": turned}


@record
class Layout:
    style: str  # empty if it cannot be told
    names: list[str]  # "column 3" is one whose meaning is not known
    unknown_masses: Unknown | None = None  # why the file alone does not give each atom's mass
    may_have_own_masses: bool = False  # in one of those columns, and in place of Masses


def atom_columns(
    sections: Sections, section: Section, labels: dict[str, str], script_style: str | None
) -> Layout:
    """Go by the style's name, or else by what fits."""
    if not section.rows:
        return Layout("atomic", ["id", "type"])
    width = len(section.first)
    named = _named_styles(section.comment, script_style or "")
    for style in named:
        if names := _columns_for_width(style, width):
            return Layout(style, names)
    if width < len(_FIRST_COLUMNS):
        raise sections.error(section.line, f"these {width} columns fit no common atom style")
    if any(style.startswith(_HYBRID) for style in named):
        return _unnamed_hybrid(sections, section, labels)
    if "tdpd" in named:
        return Layout("tdpd", _padded(_FIRST_COLUMNS, width))
    if script_style and not atom_styles.parts(script_style):
        return _unknown_style(sections, section, script_style)

    if fits := _fits(sections, section, labels, _common_styles(sections)):
        if len({(fit.types, "rmass" in fit.names) for fit in fits}) == 1:
            return Layout(fits[0].style, fits[0].names)  # they give the same types and masses
        return _agreed(sections, section, fits)
    if len(named[0].split()) == 1 and not atom_styles.parts(named[0]):
        return _unknown_style(sections, section, named[0])
    if fits := _rare_fits(sections, section, labels):
        return _agreed(sections, section, fits)
    if width in (5, 8):  # only one common style has so many: let it name the bad row
        sections.columns(section, _columns_for_width("atomic", width) or [], ("id",))
    unknown = _unknown(sections, section, f"these {width} columns fit no common atom style")
    return Layout("", _padded(["id"], width), unknown, may_have_own_masses=True)


def _named_styles(comment: str, script_style: str) -> list[str]:
    """Return the style in the section's title and then the script's, where they can both hold."""
    titled = atom_styles.without_accelerators(comment.partition(":")[0])
    if titled.startswith(_HYBRID) and not script_style.startswith(_HYBRID):
        return [titled]
    return [titled] if atom_styles.columns(titled) else [titled, script_style]


def _common_styles(sections: Sections) -> list[str]:
    """Return the styles that are tried first for a file that names none."""
    if shaped := _styles_of_shapes(sections):
        return shaped[:1]
    velocities = sections.find("Velocities", "atoms")
    if velocities and len(velocities.first) == 4:  # spheres would have their spin there
        return ["peri" if style == "sphere" else style for style in atom_styles.COMMON]
    return list(atom_styles.COMMON)


def _styles_of_shapes(sections: Sections) -> list[str]:
    return [style for style, keyword in SHAPE_COUNTS.items() if keyword in sections.header]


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


def _fits(
    sections: Sections, section: Section, labels: dict[str, str], styles: list[str]
) -> list[Fit]:
    fits = []
    for style in styles:
        names = _columns_for_width(style, len(section.first))
        if names and (fit := fit_of(sections, section, labels, style, names)):
            fits.append(fit)
    return fits


def _rare_fits(sections: Sections, section: Section, labels: dict[str, str]) -> list[Fit]:
    """Try the other styles, and a hybrid of any."""
    rare = [style for style in atom_styles.COLUMNS if style not in atom_styles.COMMON]
    fits = _fits(sections, section, labels, rare)
    if electrons := [fit for fit in fits if "espin" in fit.names]:
        return electrons  # no other columns pass for their spins and radii
    names = _padded(_FIRST_COLUMNS, len(section.first))
    if hybrid := fit_of(sections, section, labels, _HYBRID, names):
        fits.append(hybrid)
    return [fit for fit in fits if not fit.atoms_coincide]


def _agreed(sections: Sections, section: Section, fits: list[Fit]) -> Layout:
    """Keep the columns that mean the same in all these styles."""
    first = fits[0]
    if len(fits) == 1 and first.style != _HYBRID:
        return Layout(first.style, first.names)
    same_types = all(fit.types == first.types for fit in fits)
    names = _padded([], len(first.names))
    for place, name in enumerate(first.names):
        if name == "type":
            agreed = same_types
        else:  # what `rmass` means depends on the style
            agreed = name != "rmass" and all(fit.names[place] == name for fit in fits)
        if agreed:
            names[place] = name
    own_masses = any(
        may_hold_masses(sections, section, fit.names)
        if fit.style == _HYBRID
        else "rmass" in fit.names
        for fit in fits
    )
    if same_types and not own_masses:
        return Layout("", names)
    styles = " or ".join(fit.style for fit in fits)
    cause = f"these {len(names)} columns could be of atom style {styles}"
    return Layout("", names, _unknown(sections, section, cause), own_masses)


def _unnamed_hybrid(sections: Sections, section: Section, labels: dict[str, str]) -> Layout:
    """The header calls for some styles. If they account for every column, there are no others."""
    width = len(section.first)
    needed = _styles_of_shapes(sections)
    if sections.count("bonds"):
        needed.append("bond")
    hybrids = [" ".join([_HYBRID, *order]) for order in permutations(needed) if order]
    fits = _fits(sections, section, labels, hybrids)
    # Only write_data is sure to end each row with image flags.
    if len(fits) == 1 and ("ix" in fits[0].names) == ("write_data" in sections.title):
        return Layout(fits[0].style, fits[0].names)
    names = _padded(_FIRST_COLUMNS, width)
    if not may_hold_masses(sections, section, names):
        return Layout(_HYBRID, names)
    unknown = Unknown(
        f"{sections.path}: its hybrid atom style may give atoms masses of their own, "
        "which LAMMPS then uses in place of the Masses section. Give the script as --input, "
        "name the styles as in `Atoms # hybrid sphere dipole`, or give --mass."
    )
    return Layout(_HYBRID, names, unknown, may_have_own_masses=True)


def _unknown_style(sections: Sections, section: Section, style: str) -> Layout:
    """All that is sure is that a row starts with the id."""
    unknown = Unknown(
        f"{sections.path}: the atom style {style} is not known, and so neither are its masses. "
        "Dump a mass column, or give --mass."
    )
    return Layout("", _padded(["id"], len(section.first)), unknown, may_have_own_masses=True)


def _unknown(sections: Sections, section: Section, cause: str) -> Unknown:
    return Unknown(
        f"{sections.path}, line {section.line}: {cause}. "
        f"{NAME_THE_STYLE}, or give the script as --input, or --mass."
    )


def _padded(names: list[str], width: int) -> list[str]:
    return [*names, *(f"column {place + 1}" for place in range(len(names), width))]


def _columns_for_width(style: str, width: int) -> list[str] | None:
    """Return a style's columns for rows of this width, with image flags if there is room."""
    if (names := atom_styles.columns(style)) is None:
        return None
    return {len(names): names, len(names) + 3: [*names, "ix", "iy", "iz"]}.get(width)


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
