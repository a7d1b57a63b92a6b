"""Plots of a run: a time series, a 1D profile, or maps of 2D and 3D bins. No display is needed."""

import warnings
from collections.abc import Sequence
from itertools import chain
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
_LEGEND_LIMIT = 12  # lines in a legend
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


def draw(data: PlotData, file: BinaryIO, format: str) -> None:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        figure = Figure(layout="constrained")
        figure.suptitle(data.title, fontweight="bold")
        if data.bins is None:
            assert data.timeline
            figure.set_size_inches(8, 4.5)
            _timeline(figure.subplots(), data, data.timeline)
        elif len(data.binned_axes) == 1:
            _profile(figure, data)
        else:
            _maps(figure, data)
        figure.savefig(file, format=format, dpi=150)


def _line_style(number: int, total: int) -> dict[str, Any]:
    if total <= len(_COLOURS):
        return {"color": _COLOURS[number], "linewidth": 1.4}
    colour = matplotlib.colormaps["viridis"](number / total)
    return {"color": colour, "linewidth": 1.4 if total <= _LEGEND_LIMIT else 0.5}


def _legend(axes: Axes) -> None:
    if 0 < len(axes.get_legend_handles_labels()[1]) <= _LEGEND_LIMIT:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _timeline(axes: Axes, data: PlotData, timeline: Timeline) -> None:
    means, unit, ticks = timeline.means, data.units["temperature"], timeline.ticks
    rows = len(means["temp"])
    for row, (mean, error) in enumerate(zip(means["temp"], means["temp_err"], strict=True)):
        style, name = _line_style(row, rows), data.label(means, row)
        marker = (
            _MARKERS[row % len(_MARKERS)] if len(ticks) <= 40 and rows <= _LEGEND_LIMIT else None
        )
        faint: dict[str, Any] = style | {"linewidth": min(style["linewidth"], 0.9), "alpha": 0.55}
        axes.plot(ticks, timeline.temperatures[:, row], marker=marker, markersize=4, **faint)
        if rows > _LEGEND_LIMIT or not np.isfinite(mean):
            continue
        prefix = f"{name}:" if name else "mean"
        text = f"{prefix} {_with_error(mean, error)} {unit}"
        axes.axhline(mean, label=text, linestyle="--", zorder=3, **style)
        if np.isfinite(error):
            axes.axhspan(mean - error, mean + error, color=style["color"], alpha=0.25, linewidth=0)
        if blocks := timeline.blocks:
            sizes = blocks["frames"][row::rows]
            middle_points = (np.cumsum(sizes) - (sizes + 1) / 2) / timeline.frames_per_point
            middles = np.interp(middle_points, np.arange(len(ticks)), ticks)
            temperatures, errors = blocks["temp"][row::rows], blocks["temp_err"][row::rows]
            style |= {"fmt": "s", "mec": "black", "label": "block means" if row == 0 else ""}
            axes.errorbar(middles, temperatures, errors, capsize=3, zorder=4, **style)
    clock = f"time ({data.units['time']})" if timeline.clock == "time" else timeline.clock
    if timeline.frames_per_point > 1:
        clock += f"; each point is the mean of {timeline.frames_per_point:,} frames"
    axes.set(xlabel=clock, ylabel=f"temperature ({unit})")
    _legend(axes)


def _with_error(mean: float, error: float) -> str:
    if not error > 0:
        return f"{mean:.5g}"
    decimals = max(1 - int(np.floor(np.log10(error))), 0)
    return f"{mean:.{decimals}f} ± {error:.{decimals}f}"


def _profile(figure: Figure, data: PlotData) -> None:
    assert data.bins is not None
    axis, units, profiles = data.binned_axes, data.units, list(data.profiles())
    figure.set_size_inches(8, 5.5 + 2 * data.has_flow + 2 * bool(data.timeline))
    panels = list(figure.subplots(2 + data.has_flow + bool(data.timeline)))
    temperature, flow = panels.pop(0), panels.pop(0) if data.has_flow else None
    density = panels.pop(0)
    component = main_flow(data.bins)
    for number, (name, bins) in enumerate(profiles):
        size = 4 if len(bins[axis]) <= 60 and len(profiles) <= _LEGEND_LIMIT else 0
        style = _line_style(number, len(profiles))
        style |= {"marker": _MARKERS[number % len(_MARKERS)], "markersize": size}
        temperature.errorbar(
            bins[axis], bins["temp"], bins["temp_err"], label=name, capsize=size / 2, **style
        )
        density.plot(bins[axis], bins["density"], **style)
        flow_styles = {component: style}
        if len(profiles) == 1:
            flow_styles = {
                column: style | {"color": _COLOURS[i], "marker": _MARKERS[i], "label": column}
                for i, column in enumerate(("vx", "vy", "vz"))
            }
        for column, flow_style in flow_styles.items():
            if flow and np.isfinite(bins[column]).any():
                flow.plot(bins[axis], bins[column], **flow_style)
    temperature.set_ylabel(f"temperature ({units['temperature']})")
    if flow:
        flow_name = "velocity" if len(profiles) == 1 else component
        flow.set_ylabel(f"streaming {flow_name} ({units['velocity']})")
    density.set(ylabel=f"density ({units['density']})", xlabel=f"{axis} ({units['length']})")
    density.set_ylim(0, 1.15 * np.nanmax(data.bins["density"]) or None)
    for axes in filter(None, (temperature, flow)):
        axes.sharex(density)
        axes.tick_params(labelbottom=False)
        _legend(axes)
    if data.timeline:
        _timeline(panels[0], data, data.timeline)
    figure.align_ylabels()


def _maps(figure: Figure, data: PlotData) -> None:
    """For 2D bins, maps of temperature, flow and density; for 3D, temperature along each axis."""
    assert data.bins is not None
    profiles, units = list(data.profiles()), data.units
    flow = main_flow(data.bins)
    labels = {
        "temp": f"temperature ({units['temperature']})",
        flow: f"streaming {flow} ({units['velocity']})",
        "density": f"density ({units['density']})",
    }
    if not data.has_flow:
        del labels[flow]
    is_3d = data.binned_axes == "xyz"
    panels = [(name, data.binned_axes) for name in labels]
    if is_3d:
        panels = [("temp", plane) for plane in ("xy", "xz", "yz")]
    figure.set_size_inches(1 + 4 * len(panels), 0.9 + 3.4 * len(profiles))
    grid = figure.subplots(len(profiles), len(panels), squeeze=False)
    maps = [[_projected(bins, data.shape, *panel) for _, bins in profiles] for panel in panels]
    for column, (name, plane) in enumerate(panels):
        # Maps of the same quantity share one colour scale.
        same_scale = chain(*maps) if is_3d else maps[column]
        low, high = _limits([values for _, _, values in same_scale], symmetric=name == flow)
        colours = {"temp": "inferno", "density": "cividis"}.get(name, "RdBu_r")
        for row, (title, _) in enumerate(profiles):
            axes = grid[row, column]
            mesh = axes.pcolormesh(
                *maps[column][row], cmap=colours, vmin=low, vmax=high, shading="nearest"
            )
            view = f"through {_normal(plane)}" if is_3d else ""
            xlabel, ylabel = (f"{axis} ({units['length']})" for axis in plane)
            axes.set(xlabel=xlabel, ylabel=ylabel)
            axes.set(facecolor="0.85", title=", ".join(filter(None, (title, view))))
        if not is_3d or column == 2:
            figure.colorbar(mesh, ax=grid[:, column], label=labels[name], aspect=20 * len(profiles))


def _normal(plane: str) -> str:
    return next(axis for axis in "xyz" if axis not in plane)


def _projected(
    bins: Columns, shape: tuple[int, int, int], name: str, plane: str
) -> tuple[Floats, Floats, Floats]:
    """Return the centres and values of a map. T is pooled by degrees of freedom, or by atoms."""
    normal = "zyx".index(_normal(plane))
    values = bins[name].reshape(shape[::-1])
    shares = np.where(np.isnan(bins["dof"]), bins["count"], bins["dof"]).reshape(values.shape)
    weights = np.isfinite(values) * (shares if name == "temp" else 1.0)
    first, second = (bins[axis].reshape(values.shape).mean(axis=normal) for axis in plane)
    return first, second, ratio(np.nansum(values * weights, axis=normal), weights.sum(axis=normal))


def _limits(maps: Sequence[Floats], *, symmetric: bool) -> tuple[float, float]:
    known = np.concatenate([values[np.isfinite(values)] for values in maps])
    low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
    return (-max(-low, high), max(-low, high)) if symmetric else (low, high)
