"""Plots of a run: a time series, a 1D profile, or maps of 2D and 3D bins. No display is needed."""

import warnings
from collections.abc import Sequence
from typing import Any, BinaryIO

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trajtemp.arrays import Floats, ratio
from trajtemp.write.plot_data import PlotData, Timeline, main_flow
from trajtemp.write.tables import Columns

# Okabe and Ito's colours, which colour-blind readers can tell apart; markers differ too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^vPX"
_MOST_NAMED = 12  # lines in a legend
_STYLE: dict[Any, Any] = {
    "font.size": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "legend.frameon": False,
    "legend.fontsize": 10,
    "svg.fonttype": "none",
    "text.parse_math": False,
}


def draw(picture: PlotData, file: BinaryIO, format: str) -> None:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        figure = Figure(layout="constrained")
        figure.suptitle(picture.title, fontweight="bold")
        if picture.bins is None:
            assert picture.timeline
            figure.set_size_inches(8, 4.5)
            _timeline(figure.subplots(), picture, picture.timeline)
        elif len(picture.binned_axes) == 1:
            _profile(figure, picture)
        else:
            _maps(figure, picture)
        figure.savefig(file, format=format, dpi=150)


def _look(number: int, total: int) -> dict[str, Any]:
    colour = (
        _COLOURS[number]
        if total <= len(_COLOURS)
        else matplotlib.colormaps["viridis"](number / total)
    )
    return {"color": colour, "linewidth": 1.4 if total <= _MOST_NAMED else 0.5}


def _legend(axes: Axes) -> None:
    if 0 < len(axes.get_legend_handles_labels()[1]) <= _MOST_NAMED:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _timeline(axes: Axes, picture: PlotData, timeline: Timeline) -> None:
    means, unit, ticks = timeline.means, picture.units["temperature"], timeline.ticks
    rows = len(means["temp"])
    for row, (mean, error) in enumerate(zip(means["temp"], means["temp_err"], strict=True)):
        look, name = _look(row, rows), picture.label(means, row)
        marker = _MARKERS[row % len(_MARKERS)] if len(ticks) <= 40 and rows <= _MOST_NAMED else None
        thin: dict[str, Any] = look | {"linewidth": min(look["linewidth"], 0.9)}
        axes.plot(
            ticks, timeline.temperatures[:, row], marker=marker, markersize=4, alpha=0.55, **thin
        )
        if rows > _MOST_NAMED or not np.isfinite(mean):
            continue
        text = f"{name + ': ' if name else 'mean '}{_with_error(mean, error)} {unit}"
        axes.axhline(mean, label=text, linestyle="--", zorder=3, **look)
        if np.isfinite(error):
            axes.axhspan(mean - error, mean + error, color=look["color"], alpha=0.25, linewidth=0)
        if blocks := timeline.blocks:
            sizes = blocks["frames"][row::rows]
            middles = np.interp(
                (np.cumsum(sizes) - (sizes + 1) / 2) / timeline.frames_per_point,
                np.arange(len(ticks)),
                ticks,
            )
            temperatures, errors = blocks["temp"][row::rows], blocks["temp_err"][row::rows]
            look |= {"fmt": "s", "mec": "black", "label": "block means" * (row == 0)}
            axes.errorbar(middles, temperatures, errors, capsize=3, zorder=4, **look)
    clock = f"time ({picture.units['time']})" if timeline.clock == "time" else timeline.clock
    if timeline.frames_per_point > 1:
        clock += f"; each point is the mean of {timeline.frames_per_point:,} frames"
    axes.set(xlabel=clock, ylabel=f"temperature ({unit})")
    _legend(axes)


def _with_error(mean: float, error: float) -> str:
    if not error > 0:
        return f"{mean:.5g}"
    decimals = max(1 - int(np.floor(np.log10(error))), 0)
    return f"{mean:.{decimals}f} ± {error:.{decimals}f}"


def _profile(figure: Figure, picture: PlotData) -> None:
    assert picture.bins is not None
    axis, units, profiles = picture.binned_axes, picture.units, list(picture.profiles())
    figure.set_size_inches(8, 9.5 if picture.timeline else 7.5)
    heat, flow, density, *rest = figure.subplots(4 if picture.timeline else 3)
    components = ["vx", "vy", "vz"] if len(profiles) == 1 else [main_flow(picture.bins)]
    for number, (name, bins) in enumerate(profiles):
        size = 4 if len(bins[axis]) <= 60 and len(profiles) <= _MOST_NAMED else 0
        look = _look(number, len(profiles)) | {
            "marker": _MARKERS[number % len(_MARKERS)],
            "markersize": size,
        }
        heat.errorbar(
            bins[axis], bins["temp"], bins["temp_err"], label=name, capsize=size / 2, **look
        )
        density.plot(bins[axis], bins["density"], **look)
        for place, component in enumerate(components):
            own = {"color": _COLOURS[place], "marker": _MARKERS[place], "label": component}
            if np.isfinite(bins[component]).any():
                flow.plot(bins[axis], bins[component], **look | (own if components[1:] else {}))
    heat.set_ylabel(f"temperature ({units['temperature']})")
    flow.set_ylabel(
        f"streaming {'velocity' if components[1:] else components[0]} ({units['velocity']})"
    )
    density.set(ylabel=f"density ({units['density']})", xlabel=f"{axis} ({units['length']})")
    density.set_ylim(0, 1.15 * np.nanmax(picture.bins["density"]) or None)
    for axes in (heat, flow):
        axes.sharex(density)
        axes.tick_params(labelbottom=False)
        _legend(axes)
    if picture.timeline:
        _timeline(rest[0], picture, picture.timeline)
    figure.align_ylabels()


def _maps(figure: Figure, picture: PlotData) -> None:
    """For 2D bins, maps of temperature, flow and density; for 3D, temperature along each axis."""
    assert picture.bins is not None
    profiles, units = list(picture.profiles()), picture.units
    flow = main_flow(picture.bins)
    labels = {
        "temp": f"temperature ({units['temperature']})",
        flow: f"streaming {flow} ({units['velocity']})",
        "density": f"density ({units['density']})",
    }
    panels = [(name, picture.binned_axes) for name in labels]
    if picture.binned_axes == "xyz":
        panels = [("temp", plane) for plane in ("xy", "xz", "yz")]
    figure.set_size_inches(13, 0.9 + 3.4 * len(profiles))
    grid = figure.subplots(len(profiles), 3, squeeze=False)
    maps = [[_projected(bins, picture.shape, *panel) for _, bins in profiles] for panel in panels]
    for column, (name, plane) in enumerate(panels):
        alike = [
            one[2]
            for (other, _), row in zip(panels, maps, strict=True)
            if other == name
            for one in row
        ]
        low, high = _limits(alike, symmetric=name == flow)
        for row, (title, _) in enumerate(profiles):
            axes = grid[row, column]
            colours = {"temp": "inferno", "density": "cividis"}.get(name, "RdBu_r")
            mesh = axes.pcolormesh(
                *maps[column][row], cmap=colours, vmin=low, vmax=high, shading="nearest"
            )
            hidden = f"through {({*'xyz'} - {*plane}).pop()}" * (picture.binned_axes == "xyz")
            axes.set(
                xlabel=f"{plane[0]} ({units['length']})", ylabel=f"{plane[1]} ({units['length']})"
            )
            axes.set(facecolor="0.85", title=", ".join(filter(None, (title, hidden))))
        if picture.binned_axes != "xyz" or column == 2:
            figure.colorbar(mesh, ax=grid[:, column], label=labels[name], aspect=20 * len(profiles))


def _projected(
    bins: Columns, shape: tuple[int, int, int], name: str, plane: str
) -> tuple[Floats, Floats, Floats]:
    """Return the centres and values of a map. Temperatures are pooled by degrees of freedom."""
    hidden = 2 - "xyz".index(({*"xyz"} - {*plane}).pop())
    values = bins[name].reshape(shape[::-1])
    weights = np.isfinite(values) * (bins["dof"].reshape(values.shape) if name == "temp" else 1.0)
    first, second = (bins[axis].reshape(values.shape).mean(axis=hidden) for axis in plane)
    return first, second, ratio(np.nansum(values * weights, axis=hidden), weights.sum(axis=hidden))


def _limits(maps: Sequence[Floats], *, symmetric: bool) -> tuple[float, float]:
    known = np.concatenate([values[np.isfinite(values)] for values in maps])
    low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
    return (-max(-low, high), max(-low, high)) if symmetric else (low, high)
