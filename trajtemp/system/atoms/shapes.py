"""The sizes of a run's particles, and where its frames hold how they turn."""

from collections.abc import Mapping, Sequence
from dataclasses import field, replace

import numpy as np

from trajtemp.core.arrays import Floats, Mask
from trajtemp.core.errors import InputError, Unknown, listing
from trajtemp.core.frames import SPINS, Frames
from trajtemp.core.provenance import Warn
from trajtemp.core.record import record
from trajtemp.core.stated import Stated, value_of
from trajtemp.options.motion_words import SPIN, SPIN_COLUMNS, SPIN_NAMES
from trajtemp.physics.inertia import DISC, SOLID, principal_moments
from trajtemp.physics.measurement import Measurement
from trajtemp.system.run import Run

_DUMP_SPHERES = (
    "`dump 1 all custom N run.dump id type radius mass x y z vx vy vz omegax omegay omegaz`"
)
_DUMP_ELLIPSOIDS = (
    "`compute q all property/atom quatw quati quatj quatk shapex shapey shapez` and "
    "`dump 1 all custom N run.dump id type mass x y z vx vy vz angmomx angmomy angmomz c_q[*]`, "
    "with the script as --input"
)
_KNOWN = ((), ("sphere",), ("bpm/sphere",), ("ellipsoid",))
_POINT_SEMI_AXIS = 0.5  # LAMMPS dumps the shape 1 1 1 for a point among ellipsoids


@record
class Shapes:
    remedy: str  # for anything that is missing
    expected: bool = False  # whether anything says that particles may have a size
    styles: tuple[str, ...] = ()  # the atom styles that give it, if they are known
    are_ellipsoids: bool = False
    columns: Mapping[str, str] = field(default_factory=dict)  # a dump's, by LAMMPS's names
    semi_axes: Floats | None = None  # (N, 3), if the frames do not have them
    points: Mask | None = None  # (N,) among ellipsoids, for which LAMMPS dumps the shape 1 1 1
    factor: float = SOLID  # as principal_moments takes it
    unknown: Unknown | None = None  # why the spin cannot be measured
    source: str = ""

    @property
    def are_other_shapes(self) -> bool:
        """Whether there are lines, triangles or bodies, or a hybrid of shapes."""
        return self.styles not in _KNOWN

    def with_inertias(self, frames: Frames) -> Frames:
        """Add the principal moments to frames that have masses, if the sizes are known."""
        axes = frames.semi_axes
        if axes is None and self.semi_axes is not None and frames.atoms is not None:
            axes = np.where(frames.atoms[:, None] >= 0, self.semi_axes[frames.atoms], np.nan)
        elif axes is not None and self.points is not None and frames.atoms is not None:
            is_point = self.points[frames.atoms] & (frames.atoms >= 0)
            is_point &= (axes == _POINT_SEMI_AXIS).all(axis=1)
            axes = np.where(is_point[:, None], 0.0, axes)
            frames = replace(frames, semi_axes=axes)
        if axes is None or (self.are_ellipsoids and frames.orientations is None):
            return frames
        moments = principal_moments(masses=frames.m, semi_axes=axes, factor=self.factor)
        return replace(frames, inertias=moments)


def find_shapes(run: Run, dim: int) -> Shapes:
    name, topology = run.file.name, run.topology
    if run.file.holds_inertias:
        remedy = "Write the angular momenta to every frame, with dynamic=['property', 'momentum']"
        return Shapes(remedy, expected=True, source=f"moments of inertia from {name}")
    columns = _columns(run)
    styles = value_of(run.stated.shape_styles) or ()
    if not (styles or columns or (topology and topology.has_radii)):
        remedy = f"For spheres, use {_DUMP_SPHERES}; for ellipsoids, {_DUMP_ELLIPSOIDS}"
        return Shapes(remedy, unknown=Unknown(f"{name} holds no spin. {remedy}."))

    def has(quantity: str) -> bool:
        """In 2D, particles turn only about z."""
        names = SPIN_COLUMNS[quantity]
        flat = dim == 2 and quantity in ("omega", "angmom")
        return all(name in columns for name in (names[-1:] if flat else names))

    by_columns = not styles and (has("shape") or (has("angmom") and not has("omega")))
    ellipsoids = styles == ("ellipsoid",) or by_columns
    sizes = "shape" if ellipsoids else "radius" if has("radius") else "diameter"
    turning = ("angmom", "quat") if ellipsoids else ("omega",)
    wanted = [name for one in (sizes, *turning) if has(one) for name in SPIN_COLUMNS[one]]
    remedy = f"Use {_DUMP_ELLIPSOIDS if ellipsoids else _DUMP_SPHERES}"
    table, why_none = (None, "") if has(sizes) else _stored_sizes(run)

    lacking = [one for one in turning if not has(one)] if not _is_in_frame(run) else []
    cause = f"{name} has no {' or '.join(lacking)} columns, which spin needs" if lacking else ""
    if not cause and why_none:
        cause = f"{name} has no {'shape' if ellipsoids else 'radius'} column, and {why_none}"
    if cause and (unnamed := _unnamed(run, columns)):
        remedy += f". If they are among {listing(unnamed)}, name them as in --column quat=c_q"
    return Shapes(
        remedy,
        expected=True,
        styles=styles,
        are_ellipsoids=ellipsoids,
        columns={name: columns[name] for name in wanted if name in columns},
        semi_axes=table,
        points=_points(run) if ellipsoids and has(sizes) else None,
        unknown=Unknown(f"{cause}. {remedy}.") if cause else None,
        source=f"{'ellipsoids' if ellipsoids else 'spheres'}, with sizes from "
        f"{topology.name if topology and table is not None else name}",
    )


def _columns(run: Run) -> dict[str, str]:
    """Return the dump's own name for each of LAMMPS's that it has."""
    held = run.trajectory.first.layout.columns
    for name, column in run.options.column.items():
        if column not in held:
            raise InputError(
                f"{run.file.name} has no column {column}, which --column names for {name}. "
                f"It has {listing(held, 30) or 'no named columns'}."
            )
    named = {name: name for name in SPIN_NAMES}
    stated = value_of(run.stated.columns) or {}
    named |= {name: stated[name] for name in named if stated.get(name) in held}
    return {name: column for name, column in (named | run.options.column).items() if column in held}


def _unnamed(run: Run, columns: Mapping[str, str]) -> list[str]:
    held = run.trajectory.first.layout.columns
    return [one for one in held if one[:2] in ("c_", "f_", "v_") and one not in columns.values()]


def _is_in_frame(run: Run) -> bool:
    """Say whether a file that has no columns, such as a data file, holds the spin."""
    first = run.trajectory.first
    if first.layout.columns:
        return False
    frame = run.file.decode([first], SPINS)
    return frame.angular_velocities is not None or frame.angular_momenta is not None


def _points(run: Run) -> Mask | None:
    """Flag the particles that have no shape in the data file, if that still holds."""
    axes = run.topology.semi_axes if run.topology else None
    if axes is None or axes.all() or not axes.any():
        return None
    if _stored_sizes(run)[0] is None:  # asked last, as it may read a log
        return None
    return np.asarray(~axes.any(axis=1))


def _stored_sizes(run: Run) -> tuple[Floats | None, str]:
    """Return the data file's semi-axes, or else why they will not do."""
    topology = run.topology
    if not topology or topology.semi_axes is None:
        return None, "no data file gives the sizes"
    from trajtemp.system.script.data_file import why_sizes_changed

    if cause := why_sizes_changed(run, topology.name):
        return None, cause
    if run.trajectory.frame.ids is None:
        return None, f"no ids by which to find the sizes in {topology.name}"
    return topology.semi_axes, ""


def with_discs(
    shapes: Shapes, stated: Stated, measurements: Sequence[Measurement], warn: Warn
) -> Shapes:
    """Give particles that turned as flat discs a disc's inertia under the exact rule, and warn
    under LAMMPS's, which takes them for spheres."""
    rules = [one.rule for one in measurements if SPIN in one.motion.kinds]
    if not (rules and stated.turns_discs):
        return shapes
    if all(rule.uses_projector for rule in rules):
        return replace(shapes, factor=DISC)
    warn(
        f"{stated.turns_discs.source} turns discs, but as in LAMMPS they have the inertia "
        "of spheres here, so their spin is 20% too cold. --dof-rule exact takes them as discs"
    )
    return shapes
