"""A mean profile in a few characters, for the terminal."""

import numpy as np

from trajtemp.arrays import Floats
from trajtemp.write.plot_data import PlotData, main_flow

_BARS = "▁▂▃▄▅▆▇█"
_WIDTH = 40


def sketch(picture: PlotData) -> str:
    """Return a line each for temperature, flow and density, or "" if there is no one 1D profile."""
    profiles = list(picture.profiles()) if picture.bins else []
    if len(picture.binned_axes) > 1 or len(profiles) != 1 or max(picture.shape) == 1:
        return ""
    bins, axis, units = profiles[0][1], picture.binned_axes, picture.units
    lines = []
    for name, unit in (
        ("temp", "temperature"),
        (main_flow(bins), "velocity"),
        ("density", "density"),
    ):
        if len(known := bins[name][np.isfinite(bins[name])]):
            span = f"{known.min():.4g} to {known.max():.4g} {units[unit]}"
            lines.append(
                f"{f'{name}({axis})':<12} {_bars(bins[name], known.min(), known.max())}  {span}"
            )
    return "\n".join(lines)


def _bars(values: Floats, low: float, high: float) -> str:
    parts = np.array_split(values, min(len(values), _WIDTH))
    means = (part[np.isfinite(part)].mean() if np.isfinite(part).any() else None for part in parts)
    scale = (len(_BARS) - 1) / (high - low) if high > low else 0
    bars = (" " if mean is None else _BARS[round((mean - low) * scale)] for mean in means)
    return "".join(bar * min(_WIDTH // len(parts), 4) for bar in bars)
