"""The styles: one class for each of LAMMPS's temperature computes, and `compute` for its words."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from trajtemp.core.errors import MissingOption, UsageError
from trajtemp.options import parse
from trajtemp.options.common import OWN, Counts, Rows, Switch, Texts, bins_option, switch
from trajtemp.options.option import Option, positional, required
from trajtemp.options.table import TableOptions
from trajtemp.styles.base import Lattice, Space, Style, flagged_axes, keywords, lattice_option

if TYPE_CHECKING:
    from trajtemp.engines.lammps.script.model import Compute
    from trajtemp.physics.measurement import Measurement

Axes = tuple[bool, bool, bool]
RampWords = tuple[int, float, float, int, float, float]  # VDIM VLO VHI DIM CLO CHI


class Temp(Style):
    """The plain temperature (compute temp)."""

    name = lammps_name = "temp"
    examples = ("temp traj.dump --by type --average",)


class Com(Style):
    """Without the drift of the centre of mass (temp/com)."""

    name, lammps_name = "com", "temp/com"
    examples = ('com traj.dump --top traj.data --select "type 1 2" -o temp.parquet',)

    def measurement(self, plain: "Measurement", space: Space) -> "Measurement":
        from trajtemp.physics.bias import Bias

        return replace(plain, bias=Bias(subtract=(True, True, True)))


class Rotate(Style):
    """Without the group's drift and rotation (temp/rotate)."""

    name, lammps_name = "rotate", "temp/rotate"
    examples = ('rotate traj.dump --select "id 1:50" --dof-rule exact',)

    def measurement(self, plain: "Measurement", space: Space) -> "Measurement":
        from trajtemp.physics.bias import Rotation

        return replace(plain, bias=Rotation(subtract=(True, True, True)))


class Partial(Style):
    """From some velocity components only (temp/partial)."""

    name, lammps_name = "partial", "temp/partial"
    examples = ("partial traj.dump --keep xz",)

    keep: Option[str, Axes] = required(
        Option(OWN, "--keep AXES", "The components that count, such as yz.", parse.axes)
    )

    def measurement(self, plain: "Measurement", space: Space) -> "Measurement":
        from trajtemp.physics.bias import Bias

        space.refuse_z(self.keep[2], "--keep")
        return replace(plain, bias=Bias(keep=self.keep))

    @classmethod
    def from_lammps(cls, compute: "Compute", plain: "Measurement", space: Space) -> "Measurement":
        keep = flagged_axes(compute.words[:3])
        keywords(compute.words[3:], ())
        return cls.without_files(keep=keep).measurement(plain, space)


def _ramp_words(flag: str, value: Any) -> RampWords:
    try:
        component, *speeds, coordinate, low, high = parse.words(value)
        along = ["vx", "vy", "vz"].index(component.lower())
        axis = ["x", "y", "z"].index(coordinate.lower())
        first, last, start, end = (parse.number(flag, word) for word in (*speeds, low, high))
    except ValueError:
        raise UsageError(f"{flag} takes VDIM VLO VHI DIM CLO CHI, as in vx 0 8 y 2 12.") from None
    if start == end:
        raise UsageError(f"{flag} needs two different coordinates to rise between.")
    return along, first, last, axis, start, end


class Ramp(Style):
    """Without a given linear flow (temp/ramp)."""

    name, lammps_name = "ramp", "temp/ramp"
    examples = ("ramp traj.dump --ramp vy -0.002 0.002 x -20 20",)

    ramp: Option[str | Iterable[str | float], RampWords] = required(
        Option(
            OWN,
            "--ramp VDIM VLO VHI DIM CLO CHI",
            "The component VDIM rises from VLO to VHI as the coordinate DIM goes from CLO to CHI.",
            _ramp_words,
            words=lambda first: 1 if " " in first else 6,
        )
    )
    lattice: Lattice = lattice_option()

    def measurement(self, plain: "Measurement", space: Space) -> "Measurement":
        from trajtemp.physics.bias import LinearFlow

        component, first, last, axis, low, high = self.ramp
        space.refuse_z(2 in (component, axis), "--ramp")
        scale = self.lattice or (1.0, 1.0, 1.0)
        speeds = (first * scale[component], last * scale[component])
        planes = (low * scale[axis], high * scale[axis])
        return replace(plain, bias=LinearFlow(component, speeds, axis, planes))

    @classmethod
    def from_lammps(cls, compute: "Compute", plain: "Measurement", space: Space) -> "Measurement":
        from trajtemp.styles.lammps.regions import script_scale

        units = keywords(compute.words[6:], ("units",)).get("units")
        lattice = script_scale(compute.line, compute.lattice, None, space).spacings(units)
        return cls.without_files(ramp=compute.words[:6], lattice=lattice).measurement(plain, space)


class Region(Style):
    """Of the atoms in a region of space (temp/region)."""

    name, lammps_name = "region", "temp/region"
    examples = ('region traj.dump --region "block -10 10 INF INF EDGE EDGE side out"',)

    region: Option[Texts, tuple[str, ...]] = required(
        Option(
            OWN,
            "--region WORDS",
            "A block, sphere, cylinder, cone, ellipsoid, plane or prism, in LAMMPS's words. "
            "Repeat for a union.",
            parse.numeric_texts,
            repeatable=True,
        )
    )
    intersect: Switch = switch(OWN, "--intersect", "Take the regions' intersection.")
    lattice: Lattice = lattice_option()

    def check(self) -> None:
        from trajtemp.styles.regions import boundless_box, typed_region

        super().check()  # and report wrong words before any file is opened:
        typed_region(self.region, self.intersect, self.lattice, boundless_box, dim=3)

    def measurement(self, plain: "Measurement", space: Space) -> "Measurement":
        from trajtemp.styles.regions import typed_region

        region = typed_region(self.region, self.intersect, self.lattice, space.box, dim=space.dim)
        return replace(plain, selection=replace(plain.selection, region=region))

    @classmethod
    def from_lammps(cls, compute: "Compute", plain: "Measurement", space: Space) -> "Measurement":
        from trajtemp.styles.lammps.regions import script_region

        assert compute.region
        region = script_region(compute.region, space)
        keywords(compute.words[1:], ())
        return replace(plain, selection=replace(plain.selection, region=region))


class Profile(Style):
    """Without a flow measured in bins (temp/profile)."""

    name, lammps_name = "profile", "temp/profile"
    examples = (
        "profile traj.dcd --bins x 10",
        "profile traj.dcd --bins x 10 --out bin --average --plot profile.png",
    )

    bins: Counts = bins_option(OWN, "Where the flow is measured; r 20 for shells.")
    subtract: Option[str, Axes | None] = Option(
        OWN,
        "--subtract AXES",
        "Components of each bin's mean to remove, or none.  [default: all]",
        parse.axes,
    )
    out: Option[Rows, str | None] = Option(
        OWN,
        "--out tensor|bin",
        "A row for each frame (the default), or for each bin.",
        parse.OneOf(Rows),
        default="tensor",
    )

    def check(self) -> None:
        if not self.bins and not self.bin_width:
            raise MissingOption("`profile` needs --bins, as in --bins x 10, or --bin-width.")
        if self.subtract and "r" in self.binned_axes:
            raise UsageError("--subtract is not for shells. To subtract nothing, use `temp`.")
        super().check()

    def measurement(self, plain: "Measurement", space: Space) -> "Measurement":
        from trajtemp.physics.bias import Bias, FlowProfile, ShellFlow
        from trajtemp.physics.bins.grid import Grid
        from trajtemp.styles.layout import bins_of, with_rows

        subtract = self.subtract or (True, True, space.dim == 3)
        space.refuse_z(subtract[2], "--subtract")
        bins = bins_of(self, space)
        bias: Bias = FlowProfile(subtract=subtract, bins=bins)
        if isinstance(bins, Grid) and bins.has_shells:
            if (axis := bins.axis) is not None:
                subtract = axis == 0, axis == 1, axis == 2 and space.dim == 3
            bias = ShellFlow(axis, subtract=subtract, bins=bins)
        return with_rows(replace(plain, bias=bias), bins, self)

    @classmethod
    def from_lammps(cls, compute: "Compute", plain: "Measurement", space: Space) -> "Measurement":
        words = compute.words
        end = 4 + len("".join(words[3:4]))  # after the axes, and a count for each
        out = keywords(words[end:], ("out",)).get("out")
        style = cls.without_files(subtract=flagged_axes(words[:3]), bins=words[3:end], out=out)
        return style.measurement(plain, space)


class Deform(Style):
    """Without the flow of a deforming box (temp/deform)."""

    name, lammps_name = "deform", "temp/deform"
    examples = ("deform traj.dump --timestep 5",)

    def measurement(self, plain: "Measurement", space: Space) -> "Measurement":
        from trajtemp.physics.bias import BoxFlow

        space.box()  # refuses if it is not known where the box is
        return replace(plain, bias=BoxFlow())


STYLES: dict[str, type[Style]] = {
    style.name: style for style in (Temp, Com, Rotate, Partial, Ramp, Region, Profile, Deform)
}


class Computes(TableOptions):
    """Any style in LAMMPS's words, typed or from a script or log.

    Several computes run in one pass. -o "{id}.csv" writes a file for each.
    """

    name = "compute"
    examples = (
        'compute traj.dump -c "compute t all temp/profile 1 1 1 x 10 out bin"',
        "compute traj.dump --input in.flow --id thermal",
    )

    command: Option[Texts, tuple[str, ...]] = positional(
        Option(
            OWN,
            "-c --command LINE",
            "A compute, compute_modify, fix, region, group or lattice command. Repeatable.",
            parse.numeric_texts,
            default=(),
            repeatable=True,
        ),
        default=None,
        kw_only=False,
    )
    id: Option[Texts, list[str]] = Option(
        OWN,
        "--id ID",
        "Run only this compute, or fix ave/chunk. Repeatable.",
        lambda _, value: parse.words(value),
        default=(),
        repeatable=True,
    )
    lattice: Lattice = lattice_option()
