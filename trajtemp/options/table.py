"""The options of the commands that write a table."""

from collections.abc import Iterable
from typing import Any

from trajtemp.core.errors import UsageError
from trajtemp.options import bin_words, motion_words, parse
from trajtemp.options.bin_words import FitWords, RangeWords, WidthWords
from trajtemp.options.common import (
    ATOMS,
    BINS,
    DOF,
    FORCES,
    FORCES_ERROR,
    OUTPUT,
    Attribute,
    Axis,
    Counts,
    File,
    Integer,
    MeasureOptions,
    Number,
    Rows,
    RuleName,
    Switch,
    TableFormat,
    Text,
    Texts,
    bins_option,
    switch,
)
from trajtemp.options.option import Option


class BinOptions(MeasureOptions):
    """Where the temperature is measured, which is apart from what is subtracted."""

    bins: Counts = bins_option(BINS, "Fractions of the box, or shells as r 20 or rz 10 4.")
    bin_width: Option[WidthWords, dict[str, float]] = Option(
        BINS,
        "--bin-width AXIS WIDTH",
        "Bins of a fixed length, as many as cover the box. Repeatable.",
        bin_words.widths,
        default=(),
        repeatable=True,
        words=lambda first: 2 if len(first) == 1 else 1,
    )
    bin_range: Option[RangeWords, dict[str, tuple[float, float]]] = Option(
        BINS,
        "--bin-range AXIS LO HI",
        "Bins between two coordinates only. Repeatable.",
        bin_words.ranges,
        default=(),
        repeatable=True,
        words=lambda first: 3 if len(first) == 1 else 1,
    )
    center: Option[str | Iterable[float], tuple[float, ...] | str | None] = Option(
        BINS,
        "--center POINT|SELECTION",
        "Measure the bins from 'X Y Z', or from the centre of mass of some atoms.",
        bin_words.centre,
    )
    axis: Option[Axis, str | None] = Option(
        BINS, "--axis AXIS", "Make the shells cylinders along x, y or z.", parse.OneOf(Axis)
    )
    fold: Switch = switch(BINS, "--fold", "Pool the two mirror halves of a profile.")
    out: Option[Rows, str | None] = Option(
        BINS,
        "--out tensor|bin",
        "A row for each bin (the default), or one for all their atoms.",
        parse.OneOf(Rows),
    )
    fit: Option[FitWords, list[tuple[float, float]]] = Option(
        BINS,
        "--fit LO HI",
        "Fit a line to the mean profile between two coordinates. Repeatable.",
        bin_words.fit_ranges,
        default=(),
        repeatable=True,
        words=lambda first: 2 if bin_words.is_number(first) else 1,
    )
    interface: Number = Option(
        BINS, "--interface X", "Give the jump between the fits on either side.", parse.number
    )
    flux: Number = Option(
        BINS,
        "--flux J",
        "The heat flux, as energy over area and time, for conductivity and resistance.",
        parse.number,
    )

    @property
    def selections(self) -> list[str]:
        return [*super().selections, self.center if isinstance(self.center, str) else ""]

    @property
    def binned_axes(self) -> set[str]:
        return {*(self.bins or ()), *self.bin_width, *self.bin_range}

    def check(self) -> None:
        super().check()
        axes = self.binned_axes
        for name in ("center", "axis", "fold", "out"):
            if self.given.get(name) not in (None, False) and not axes:
                raise UsageError(f"--{name} needs --bins or --bin-width.")
        if both := sorted(self.bin_width.keys() & (self.bins or {})):
            raise UsageError(f"--bins and --bin-width both divide {both[0]}. Give one of them.")
        if "r" in axes:
            self._check_shells(axes - {"r"})
        elif self.axis:
            raise UsageError("--axis is for cylindrical shells, as in --bins r 20.")
        if self.fold and ("r" in axes or len(self.bins or ()) + len(self.bin_width) != 1):
            raise UsageError("--fold needs --bins or --bin-width along just one of x, y and z.")
        if self.given.get("out") and self.out == "tensor" and (self.fit or self.fold):
            raise UsageError("--fit and --fold need a row for each bin, so leave out --out tensor.")
        self._check_fits()

    def _check_shells(self, others: set[str]) -> None:
        if self.center is None:
            raise UsageError("shells need --center, as a point 'X Y Z' or a selection to follow.")
        if len(others) > 1 or (self.axis and not others <= {self.axis, "z"}):
            raise UsageError("shells can be cut only along their --axis, as in --bins rz 10 4.")

    def _check_fits(self) -> None:
        if not self.fit and (self.interface is not None or self.flux is not None):
            raise UsageError("--interface and --flux need --fit LO HI.")
        if self.flux == 0:
            raise UsageError("--flux must not be 0.")
        if self.interface is not None:
            below = any(high <= self.interface for _, high in self.fit)
            if not below or not any(low >= self.interface for low, _ in self.fit):
                raise UsageError(f"--interface {self.interface:g} needs a --fit on either side.")


class TableOptions(BinOptions):
    """What every command takes that writes a table."""

    by: Option[Attribute, str | None] = Option(
        ATOMS,
        "--by WHAT",
        "A group for each type, element, resname, residue, molecule, moltype or tc-grp.",
        parse.OneOf(Attribute),
    )
    motion: Option[Texts, tuple[str, ...]] = Option(
        ATOMS,
        "--motion KIND",
        "atoms (the default), spin, translation, rotation, vibration, pairs, shells, or each. "
        "Add kinds as atoms+spin. Repeatable.",
        motion_words.motions,
        default=(),
        repeatable=True,
    )
    dof_rule: Option[RuleName, str | None] = Option(
        DOF,
        "--dof-rule RULE",
        "lammps (default for LAMMPS runs), lammps-2021, or exact (default for others).",
        parse.OneOf(RuleName),
    )

    configurational: Switch = switch(
        FORCES, "--configurational", "Take the temperature from positions and stored forces."
    )
    rerun: Switch = switch(
        FORCES, "--rerun", "The same, with forces from your LAMMPS, GROMACS or OpenMM."
    )
    engine: Text = Option(
        FORCES, "--engine COMMAND", "How to start the engine, if not as lmp or gmx.", parse.text
    )
    trust_forces: Switch = switch(
        FORCES, "--trust-forces", "Only warn if the forces fail their checks."
    )

    output: File = Option(
        OUTPUT, "-o --output FILE", "Write to a .csv, .parquet or .xvg file.", parse.path
    )
    format: Option[TableFormat, str | None] = Option(
        OUTPUT,
        "--format FORMAT",
        "csv, parquet or xvg, whatever the name.",
        parse.OneOf(TableFormat),
    )
    average: Switch = switch(OUTPUT, "--average", "Average over the frames, with an error bar.")
    blocks: Integer = Option(OUTPUT, "--blocks N", "Give N successive averages.", parse.count)
    plot: File = Option(OUTPUT, "--plot FILE", "Draw the result as .png, .svg or .pdf.", parse.path)
    pressure: Switch = switch(OUTPUT, "--pressure", "Add the kinetic part of the pressure tensor.")
    velocities_out: File = Option(
        OUTPUT,
        "--velocities-out FILE",
        "Write the thermal velocities as a LAMMPS dump.",
        parse.path,
    )
    rescale: Number = Option(
        OUTPUT,
        "--rescale T",
        "Scale the written velocities to this temperature, and put the bias back.",
        parse.positive,
    )

    @property
    def measures_forces(self) -> bool:
        return self.configurational or self.rerun

    @property
    def forces_error(self) -> float:
        return FORCES_ERROR if self.given.get("max_error") is None else self.max_error

    def implied(self) -> dict[str, Any]:
        return {"average": True} if self.blocks or self.fit else {}

    def _check_forces(self) -> None:
        if self.engine is not None and not self.rerun:
            raise UsageError("--engine is for --rerun. Add that, or leave it out.")
        if self.trust_forces and not self.measures_forces:
            raise UsageError("--trust-forces is for --configurational or --rerun.")
        for name in ("velocities", "velocities_out", "pressure", "motion"):
            if self.measures_forces and getattr(self, name):
                flag = "--rerun" if self.rerun else "--configurational"
                raise UsageError(
                    f"{flag} uses no velocities, so leave out {self.options()[name].flag}."
                )

    def check(self) -> None:
        super().check()
        self._check_forces()
        if self.group and self.by:
            raise UsageError("--group and --by cannot be combined; use --select with --by.")
        if self.rescale and not self.velocities_out:
            raise UsageError("--rescale needs --velocities-out FILE.")
        if self.velocities_out and self.by:
            raise UsageError(
                "--velocities-out takes one group; use --select in place of --group or --by."
            )
        if self.plot and "{id}" in self.plot:
            raise UsageError("--plot overlays the computes in one file, so its name takes no {id}.")
        if self.plot and self.plot.lower().rpartition(".")[2] not in ("png", "svg", "pdf"):
            raise UsageError("--plot takes a name that ends in .png, .svg, .pdf.")
