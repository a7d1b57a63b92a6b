"""A mean profile in a few characters, for the terminal."""

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.write.plot_data import PlotData, main_flow

_BARS = "▁▂▃▄▅▆▇█"
_WIDTH = 40


def sketch(data: PlotData) -> str:
    """Return a line each for temperature, flow and density, or "" if there is no one 1D profile."""
    profiles = list(data.profiles()) if data.bins else []
    if len(data.divided) != 1 or len(profiles) != 1 or data.divided[data.axis] == 1:
        return ""
    bins, axis, units = profiles[0][1], data.axis, data.units
    lines = []
    quantities = {"temp": "temperature", main_flow(bins): "velocity", "density": "density"}
    for name, quantity in quantities.items():
        known = bins[name][np.isfinite(bins[name])]
        if len(known):
            label, low, high = f"{name}({axis})", known.min(), known.max()
            span = f"{low:.4g} to {high:.4g} {units[quantity]}"
            lines.append(f"{label:<12} {_bars(bins[name], low, high)}  {span}")
    return "\n".join(lines)


def _bars(values: Floats, low: float, high: float) -> str:
    parts = np.array_split(values, min(len(values), _WIDTH))
    scale = (len(_BARS) - 1) / (high - low) if high > low else 0
    bars = []
    for part in parts:
        known = part[np.isfinite(part)]
        bars.append(_BARS[round((known.mean() - low) * scale)] if len(known) else " ")
    return "".join(bar * min(_WIDTH // len(parts), 4) for bar in bars)
