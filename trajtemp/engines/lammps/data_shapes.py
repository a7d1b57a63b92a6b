"""The particles of a LAMMPS data file that have a size: their masses, their axes and their spin."""

from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask
from trajtemp.engines.lammps.data_sections import Section, Sections

# For each style: its section of shapes, which is also the header's keyword, and their columns.
SHAPES = {"ellipsoid": ("Ellipsoids", 7), "line": ("Lines", 4), "tri": ("Triangles", 9)}
MASS_COLUMNS = ("diameter", "rmass", *SHAPES)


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
