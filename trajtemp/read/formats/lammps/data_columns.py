"""Telling the atom style of a LAMMPS data file, and so what the columns of Atoms mean."""

import numpy as np

from trajtemp.arrays import Labels
from trajtemp.errors import InputError, listing
from trajtemp.read import atom_styles
from trajtemp.read.formats.lammps.data_sections import Section, Sections

UNNAMED_HYBRID = "hybrid"  # write_data does not say of which styles
_BY_HEADER = {"ellipsoids": "ellipsoid", "lines": "line", "triangles": "tri", "bodies": "body"}


def atom_columns(
    sections: Sections, section: Section, labels: dict[str, str], script_style: str | None
) -> tuple[str, list[str]]:
    """Return the style and its columns: by the style's name, or else by what alone fits."""
    if not section.rows:
        return "atomic", ["id", "type"]
    width = len(section.first)
    named = _named_styles(section.comment, script_style or "")
    for style in named:
        if names := _columns_for_width(style, width):
            return style, names
    if width >= 5 and any(style.startswith("hybrid") for style in named):
        others = [f"column {number}" for number in range(6, width + 1)]
        return UNNAMED_HYBRID, ["id", "type", "x", "y", "z", *others]
    fits, meanings = {}, set()
    for style in _possible_styles(sections):
        names = _columns_for_width(style, width)
        if names and (types := _plausible_types(sections, section, names, labels)) is not None:
            fits[style] = names
            meanings.add((tuple(types.words().tolist()), "rmass" in names))
    if len(meanings) == 1:  # the styles that fit all give the same types and masses
        return next(iter(fits.items()))
    if not fits and width in (5, 8):  # only one common style has so many: let it name the bad row
        sections.columns(section, _columns_for_width("atomic", width) or [], ("id",))
    could = f"could be of atom style {' or '.join(fits)}" if fits else "fit no common atom style"
    raise InputError(
        f"{sections.path}, line {section.line}: these {width} columns {could}. "
        "Name the style in the section's title, "
        f"as in `Atoms # full` (known: {listing([*atom_styles.COLUMNS, 'hybrid'], 40)})."
    )


def _named_styles(comment: str, script_style: str) -> list[str]:
    """Return the style in the section's title and then the script's, where they can both hold."""
    titled = atom_styles.without_accelerators(comment)
    if titled.startswith("hybrid") and not script_style.startswith("hybrid"):
        return [titled]
    return [titled] if atom_styles.parts(titled) else [titled, script_style]


def _possible_styles(sections: Sections) -> list[str]:
    """Return the styles that a file may have if it names none."""
    if shaped := [style for keyword, style in _BY_HEADER.items() if keyword in sections.header]:
        return shaped[:1]
    velocities = sections.find("Velocities", "atoms")
    if velocities and len(velocities.first) == 4:  # spheres would have their spin there
        return ["peri" if style == "sphere" else style for style in atom_styles.COMMON]
    return list(atom_styles.COMMON)


def _plausible_types(
    sections: Sections, section: Section, names: list[str], labels: dict[str, str]
) -> Labels | None:
    if sections.count("bonds") and "mol" not in names:
        return None
    if "rmass" in names and sections.find("Masses", "atom types"):
        return None
    try:
        columns, types = sections.columns(section, names, ("mol", "rmass", "ix", "iy", "iz"))
    except InputError:
        return None
    most = sections.count("atom types")
    valid = (n in labels or (n.isdecimal() and 1 <= int(n) <= most) for n in types.present())
    positive = np.all(columns.get("mol", 0) >= 0) and np.all(columns.get("rmass", 1) > 0)
    return types if all(valid) and positive else None


def _columns_for_width(style: str, width: int) -> list[str] | None:
    """Return a style's columns for rows of this width, with image flags if there is room."""
    if (names := atom_styles.columns(style)) is None:
        return None
    return {len(names): names, len(names) + 3: [*names, "ix", "iy", "iz"]}.get(width)
