"""Where the box is, for formats that do not say."""

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.errors import InputError, Unknown
from trajtemp.core.frames import Axes, Box, Frames
from trajtemp.core.provenance import Fact
from trajtemp.core.record import record
from trajtemp.core.stated import value_of
from trajtemp.core.units import Units
from trajtemp.formats.base import File
from trajtemp.physics.periodic import error_of_length
from trajtemp.system.run import Run
from trajtemp.system.units import length_unit

_SAMPLE_ATOMS, _SAMPLE_FRAMES = 200_000, (3, 200)  # over which a borrowed box is tested
_RESCALED = 4  # ratio of lengths from which another unit is the cause, and not a barostat
_SAME_LENGTH = 1e-4  # relative difference up to which the box is the topology's
_STILL_INSIDE = 0.55  # of the box from its middle, as atoms stray a little before they are wrapped


@record
class BoxOrigin:
    """LAMMPS scales a box about its middle, and other engines about its corner."""

    point: Floats  # that stays still
    centred: bool  # whether that is the middle
    periodic: Axes | None = None
    assumed: bool = False  # whether nothing states the point
    edges: Floats | None = None  # (3, 3), for a file that has no box at all

    def placed(self, box: Box) -> Box:
        if self.edges is not None:
            box = Box(box.origin, np.tile(self.edges, (len(box.edges), 1, 1)))
        origin = self.point - box.lengths * (0.5 if self.centred else 0.0)
        return Box(origin, box.edges, self.periodic or box.periodic)


def find_origin(run: Run, units: Units) -> Fact[BoxOrigin | None]:
    """Return None if the file has its own. `placed_box` gives the source, where it matters."""
    file, options, stated = run.file, run.options, _stated_box(run)
    periodic = value_of(run.stated.periodic)
    if file.has_origin:
        unused = f"--origin is not used, as {file.name} has its own" if options.origin else ""
        return Fact(None, warning=unused)
    lengths = run.trajectory.frame.box.lengths[0] * length_unit(file, units)
    if not lengths.any():
        return _borrowed(run, stated) if stated else Fact(None)
    if not options.origin and stated:
        box = stated.value
        if stated is not run.stated.made_box and is_rescaled(file, lengths, box.lengths[0]):
            scale = lengths[0] / box.lengths[0, 0]
            raise InputError(
                f"the box of {file.name} is {scale:.3g} times that of {stated.source}. "
                "Check the units, and write it with no `dump_modify sfactor`."
            )
        return Fact(BoxOrigin(box.origin[0] + box.lengths[0] / 2, True, periodic))
    corner = np.array(options.origin or (0.0, 0.0, 0.0))
    centred = run.conventions.box_grows_about_centre
    point = corner + lengths / 2 if centred else corner
    return Fact(BoxOrigin(point, centred, periodic, assumed=not options.origin))


def is_rescaled(file: File, lengths: Floats, expected: Floats) -> bool:
    """Say whether a box's lx, ly, lz look as if LAMMPS had converted them by another factor."""
    scale = (lengths / expected)[:2]
    is_far = (scale > _RESCALED).all() or (scale < 1 / _RESCALED).all()
    return file.scaled_from_any_units and bool(is_far)


def _stated_box(run: Run) -> Fact[Box] | None:
    """Return that of the topology, or else the one that the run's input makes."""
    if run.topology and run.topology.box:
        return Fact(run.topology.box, run.topology.name)
    return run.stated.made_box


def _borrowed(run: Run, stated: Fact[Box]) -> Fact[BoxOrigin | None]:
    """Give that box to a trajectory that has none, unless the script changes it."""
    box, source, script = stated.value, stated.source, run.script
    name, remedy = run.file.name, "Dump a format that stores the box, such as `custom` or `dcd`"
    if script and script.changes_box_of(source):
        if source == script.name:
            return Fact(None)
        cause = f"{name} has no box, and {script.name} changes that of {source}"
        return Fact(None, warning=f"{cause}. {remedy}")
    corner = np.array(run.options.origin or box.origin[0])
    origin = BoxOrigin(corner, False, value_of(run.stated.periodic), edges=box.edges[0])
    warning = ""
    if error := _error_of_length(run, box):
        warning = (
            f"{name} has no box, and atoms that cross a face show that of {source} "
            f"to be off by about {error:.2g}, as under a barostat. "
            f"Bins and velocities from positions are then wrong. {remedy}"
        )
    return Fact(origin, f"the box is that of {source}, taken to stay the same", warning)


def _error_of_length(run: Run, box: Box) -> float:
    frames = int(np.clip(_SAMPLE_ATOMS // run.trajectory.first.count, *_SAMPLE_FRAMES))
    snapshots = [ref.file.snapshot(ref) for ref in run.trajectory.sample(frames)]
    positions = [one.positions for one in snapshots if one.positions is not None]
    if len(positions) < 3 or len({len(one) for one in positions}) > 1:
        return 0.0
    return error_of_length(positions=np.array(positions, dtype=np.float64), box=box)


def placed_box(run: Run, frame: Frames, dim: int) -> Fact[Box] | Unknown:
    """Return the first frame's box, if it is known where that is."""
    file, stated, box = run.file, _stated_box(run), frame.box
    if not box.exists:
        return Unknown(f"{file.name} has no box, which this needs. Use `temp`, `com` or `region`.")
    if file.has_origin:
        return Fact(box)
    corner = " ".join(f"{x:.6g}" for x in box.origin[0].round(9) + 0.0)  # and never -0
    if run.options.origin:
        return Fact(box, f"{corner} (--origin)")
    if stated:
        if np.allclose(stated.value.lengths, box.lengths, rtol=_SAME_LENGTH):
            return Fact(box, f"{corner} ({stated.source})")
        return Fact(box, f"{corner} (with the middle of the box in {stated.source})")
    if not run.conventions.box_lies_anywhere:
        return Fact(box, "0 0 0, as the format has none (see --origin)")
    lacking = f"{file.name} does not hold the box's origin"
    fractions = box.fractions(frame.x, frame.counts) if frame.positions is not None else None
    if fractions is None or np.abs(fractions[:, :dim] - 0.5).max() < _STILL_INSIDE:
        return Fact(box, warning=f"{lacking}. 0 0 0 fits, and is used (see --origin)")
    return Unknown(
        f"{lacking}, and its atoms show that it is not 0 0 0. "
        "Give --origin X Y Z, or the data file as --top."
    )
