"""Plots of a run: a time series, a 1D profile, or maps of 2D and 3D bins. No display is needed."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, BinaryIO

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trajtemp.core.arrays import Floats, ratio
from trajtemp.write.plot_data import PlotData, Timeline, flow_names, main_flow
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
_WIDTH = 3.3  # of a map, in inches


def draw(data: PlotData, file: BinaryIO, format: str) -> None:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        figure = Figure(layout="constrained")
        figure.suptitle(data.title, fontweight="bold")
        if data.bins is None:
            assert data.timeline
            figure.set_size_inches(8, 4.5)
            _timeline(figure.subplots(), data, data.timeline)
        elif len(data.divided) == 1:
            _profile(figure, data)
        else:
            draw_maps(figure, data)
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
    if (rows := len(means["temp"])) > _LEGEND_LIMIT:
        _histogram(axes, data, means["temp"])
        return
    for row, (mean, error) in enumerate(zip(means["temp"], means["temp_err"], strict=True)):
        style, name = _line_style(row, rows), data.label(means, row)
        marker = _MARKERS[row % len(_MARKERS)] if len(ticks) <= 40 else None
        faint: dict[str, Any] = style | {"linewidth": min(style["linewidth"], 0.9), "alpha": 0.55}
        axes.plot(ticks, timeline.temperatures[:, row], marker=marker, markersize=4, **faint)
        if not np.isfinite(mean):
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


def _histogram(axes: Axes, data: PlotData, means: Floats) -> None:
    known, unit = means[np.isfinite(means)], data.units["temperature"]
    axes.hist(known, bins=int(np.clip(np.sqrt(len(known)), 5, 60)), color=_COLOURS[0], rwidth=0.92)
    if len(known):
        label = f"mean {known.mean():.5g} {unit}\nspread {known.std():.2g} {unit}"
        axes.axvline(known.mean(), color=_COLOURS[1], linestyle="--", label=label)
    kind = data.group_kind or "group"
    axes.set(xlabel=f"mean temperature of a {kind} ({unit})", ylabel=f"number of {kind}s")
    _legend(axes)


def _fits(axes: Axes, data: PlotData) -> None:
    unit = data.units["temperature"]
    style: dict[str, Any] = {"color": _COLOURS[-1], "zorder": 4}
    for fit in data.fits:
        label = f"{_with_error(fit.slope, fit.error)} {unit}/{data.units['length']}"
        axes.plot(*zip(*fit.ends.items(), strict=True), label=label, linewidth=1.6, **style)
    sides = [(fit.at_interface, fit) for fit in data.fits if fit.at_interface]
    for (place, temperature), fit in sides:
        near = min(fit.ends, key=lambda end: abs(end - place))
        axes.plot([near, place], [fit.ends[near], temperature], linestyle=":", **style)
    for pair in zip(sides[::2], sides[1::2], strict=True):
        ((place, lower), _), ((_, upper), _) = sorted(pair, key=lambda side: min(side[1].ends))
        label = f"jump {upper - lower:+.3g} {unit}"
        axes.plot([place, place], [lower, upper], color=_COLOURS[1], linewidth=2.5, label=label)


def _with_error(mean: float, error: float) -> str:
    if not error > 0:
        return f"{mean:.5g}"
    decimals = max(1 - int(np.floor(np.log10(error))), 0)
    return f"{mean:.{decimals}f} ± {error:.{decimals}f}"


def _profile(figure: Figure, data: PlotData) -> None:
    assert data.bins is not None
    axis, units, profiles = data.axis, data.units, list(data.profiles())
    count = 2 + data.has_flow + bool(data.timeline) + bool(data.history)
    figure.set_size_inches(8, 1.5 + 2 * count)
    panels = list(figure.subplots(count))
    history = panels.pop(0) if data.history else None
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
                for i, column in enumerate(flow_names(bins))
            }
        for column, flow_style in flow_styles.items():
            if flow and np.isfinite(bins[column]).any():
                errors = bins.get(f"{column}_err")
                flow.errorbar(bins[axis], bins[column], errors, capsize=size / 2, **flow_style)
    _fits(temperature, data)
    if history and data.history:
        draw_history(history, data, data.history)
    temperature.set_ylabel(f"temperature ({units['temperature']})")
    if flow:
        flow_name = "velocity" if len(profiles) == 1 else component
        flow.set_ylabel(f"streaming {flow_name} ({units['velocity']})")
    density.set(ylabel=f"density ({units['density']})", xlabel=data.axis_label(axis))
    density.set_ylim(0, 1.15 * np.nan_to_num(data.bins["density"]).max() or None)
    for axes in filter(None, (history, temperature, flow)):
        axes.sharex(density)
        axes.tick_params(labelbottom=False)
        _legend(axes)
    if data.timeline:
        _timeline(panels[0], data, data.timeline)
    figure.align_ylabels()


def draw_maps(figure: Figure, data: PlotData) -> None:
    """For 2D bins, maps of temperature, flow and density; for 3D, temperature along each axis."""
    assert data.bins is not None
    profiles, units, flow = list(data.profiles()), data.units, main_flow(data.bins)
    labels = {
        "temp": f"temperature ({units['temperature']})",
        flow: f"streaming {flow} ({units['velocity']})",
        "density": f"density ({units['density']})",
    }
    if not data.has_flow:
        del labels[flow]
    is_3d = len(data.divided) == 3
    panels = [(name, "".join(data.divided)) for name in labels]
    if is_3d:
        panels = [("temp", plane) for plane in ("xy", "xz", "yz")]
    maps = [[_projected(bins, data.divided, *panel) for _, bins in profiles] for panel in panels]
    tallest = max(float(ratio(np.ptp(up), np.ptp(across), 1.0)) for (across, up, _), *_ in maps)
    height = 0.9 + _WIDTH * float(np.clip(tallest, 0.4, 2))
    figure.set_size_inches(1 + 4 * len(panels), 0.5 + height * len(profiles))
    figure.set_layout_engine("compressed")
    grid = figure.subplots(len(profiles), len(panels), squeeze=False)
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
            view = f"through {''.join(set('xyz') - set(plane))}" if is_3d else ""
            xlabel, ylabel = map(data.axis_label, plane)
            axes.set(xlabel=xlabel, ylabel=ylabel, aspect="equal")
            axes.set(facecolor="0.85", title=", ".join(filter(None, (title, view))))
        if not is_3d or column == 2:
            figure.colorbar(mesh, ax=grid[:, column], label=labels[name], aspect=20 * len(profiles))


def draw_history(axes: Axes, data: PlotData, history: Timeline) -> None:
    mesh = axes.pcolormesh(
        history.means[data.axis],
        history.ticks,
        history.temperatures,
        cmap="inferno",
        shading="nearest",
    )
    mesh.set_rasterized(True)
    clock = f"time ({data.units['time']})" if history.clock == "time" else history.clock
    axes.set(ylabel=clock, facecolor="0.85")
    axes.set_title("not steady: the means below are of all these times", fontsize="medium")
    bar = axes.inset_axes((1.02, 0, 0.025, 1))
    axes.figure.colorbar(mesh, cax=bar, label=f"temperature ({data.units['temperature']})")


def _projected(
    bins: Columns, divided: Mapping[str, int], name: str, plane: str
) -> tuple[Floats, Floats, Floats]:
    """Return the centres and values of a map. T is pooled by degrees of freedom, or by atoms."""
    shape = divided[plane[1]], divided[plane[0]]
    cells = (bins[f"i{plane[1]}"] - 1) * shape[1] + bins[f"i{plane[0]}"] - 1

    def pooled(values: Floats, weights: Floats) -> Floats:
        weights = weights * np.isfinite(values)
        sums = (np.bincount(cells, one) for one in (np.nan_to_num(values) * weights, weights))
        return ratio(next(sums), next(sums)).reshape(shape)

    equal, shares = np.ones(len(cells)), np.where(np.isnan(bins["dof"]), bins["count"], bins["dof"])
    across, up = (pooled(bins[axis], equal) for axis in plane)
    return across, up, pooled(bins[name], shares if name == "temp" else equal)


def _limits(maps: Sequence[Floats], *, symmetric: bool) -> tuple[float, float]:
    known = np.concatenate([values[np.isfinite(values)] for values in maps])
    low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
    return (-max(-low, high), max(-low, high)) if symmetric else (low, high)
