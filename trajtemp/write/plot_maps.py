"""Maps in colour: of bins along two or three coordinates, and of a profile over time."""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trajtemp.core.arrays import Floats, ratio
from trajtemp.write.plot_data import PlotData, Timeline, main_flow
from trajtemp.write.tables import Columns

_WIDTH = 3.3  # of a map, in inches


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
