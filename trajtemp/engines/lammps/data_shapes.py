"""The spheres and ellipsoids of a LAMMPS data file, and how they turn."""

from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats, Ints
from trajtemp.engines.lammps.data_masses import shape_rows
from trajtemp.engines.lammps.data_sections import Sections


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
