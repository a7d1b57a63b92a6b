"""Dumps of gases whose temperature and flow are known at every point."""

from pathlib import Path

import numpy as np
from harmonic_crystal import write

PLAIN = "--extra-dof 0"


def gas(random, flow=None, *, frames=6, atoms=2000, lengths=(10, 10, 10), heat=None, **options):
    """Write an ideal gas at T = 1, with ``flow`` and ``heat`` as functions of the positions."""
    scale = np.broadcast_to(lengths, (frames, 3))[:, None]
    x = random.random((frames, atoms, 3)) * scale
    v = random.normal(size=x.shape)
    x[..., 0] += options.get("tilt", 0) * x[..., 1] / scale[..., 1]
    if heat:
        v *= np.sqrt(heat(x))[..., None]
    if flow:
        v += flow(x)
    if scale[0, 0, 2] < 1:
        x[..., 2] = v[..., 2] = 0
    save(x, v, lengths, **options)
    return x, v


def save(x, v, lengths=(10, 10, 10), **options):
    speeds = dict(zip(("vx", "vy", "vz"), np.moveaxis(v, 2, 0), strict=True))
    write("run.dump", x, 0 * x, lengths, **speeds, **options)
    Path("run.dump").write_text(Path("run.dump").read_text().replace("fx fy fz", "a b c"))
