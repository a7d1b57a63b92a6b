"""Where the box is, for formats that do not say."""

import numpy as np

from trajtemp.arrays import Floats
from trajtemp.box import Axes, Box
from trajtemp.errors import InputError, Unknown
from trajtemp.frame import Frames
from trajtemp.provenance import Fact
from trajtemp.record import record
from trajtemp.system.files import RunFiles
from trajtemp.system.units import length_unit
from trajtemp.units import Units


@record
class BoxOrigin:
    """LAMMPS scales a box about its middle, and other engines about its corner."""

    point: Floats  # that stays still
    centred: bool  # whether that is the middle
    periodic: Axes | None = None

    def placed(self, box: Box) -> Box:
        origin = self.point - box.lengths * (0.5 if self.centred else 0.0)
        return Box(origin, box.edges, self.periodic or box.periodic)


def find_origin(run: RunFiles, units: Units) -> Fact[BoxOrigin | None]:
    """Return None if the file has its own. `placed_box` gives the source, where it matters."""
    file, options, topology, periodic = (
        run.file,
        run.options,
        run.topology,
        run.script.script.periodic,
    )
    if file.has_origin:
        unused = f"--origin is not used, as {file.name} has its own" if options.origin else ""
        return Fact(None, warning=unused)
    lengths = run.trajectory.frame.box.lengths[0] * length_unit(file, units)
    if not options.origin and topology and (box := topology.box):
        scale = (lengths / box.lengths[0])[:2]
        if file.scaled_from_any_units and ((scale > 4).all() or (scale < 0.25).all()):
            raise InputError(
                f"the box of {file.name} is {scale[0]:.3g} times that of {topology.name}. "
                "Check the units, and write it with no `dump_modify sfactor`."
            )
        return Fact(BoxOrigin(box.origin[0] + box.lengths[0] / 2, True, periodic))
    corner = np.array(options.origin or (0.0, 0.0, 0.0))
    return Fact(
        BoxOrigin(corner + lengths / 2 if run.is_lammps else corner, run.is_lammps, periodic)
    )


def placed_box(run: RunFiles, frame: Frames, dim: int) -> Fact[Box] | Unknown:
    """Return the first frame's box, if it is known where that is."""
    file, topology, box = run.file, run.topology, frame.box
    if not box.exists:
        return Unknown(f"{file.name} has no box, which this needs. Use `temp`, `com` or `region`.")
    if file.has_origin:
        return Fact(box)
    corner = " ".join(f"{x:.6g}" for x in box.origin[0].round(9) + 0.0)  # and never -0
    if run.options.origin:
        return Fact(box, f"{corner} (--origin)")
    if topology and topology.box:
        if np.allclose(topology.box.lengths, box.lengths, rtol=1e-4):
            return Fact(box, f"{corner} ({topology.name})")
        return Fact(box, f"{corner} (with the middle of the box in {topology.name})")
    if not run.is_lammps:
        return Fact(box, "0 0 0, as the format has none (see --origin)")
    lacking = f"{file.name} does not hold the box's origin"
    fractions = box.fractions(frame.x, frame.counts) if frame.positions is not None else None
    if fractions is None or np.abs(fractions[:, :dim] - 0.5).max() < 0.55:
        return Fact(box, warning=f"{lacking}. 0 0 0 fits, and is used (see --origin)")
    return Unknown(
        f"{lacking}, and its atoms show that it is not 0 0 0. "
        "Give --origin X Y Z, or the data file as --top."
    )
