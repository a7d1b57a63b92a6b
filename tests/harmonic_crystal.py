"""A crystal with springs between neighbours, sampled exactly from the canonical ensemble."""

from pathlib import Path

import numpy as np


def sampled(random, frames, *, cells=(6, 6, 6), temperature=1.0, stiffness=150.0):
    """Return lattice sites (N, 3), and displacements and forces (F, N, 3).

    U = k/2 Σ |u_i − u_j|² over neighbours, so each Fourier mode is an independent Gaussian. With
    one cell along z, the crystal is two-dimensional.
    """
    waves = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(size) for size in cells), indexing="ij")
    springs = stiffness * sum(2 - 2 * np.cos(wave) for wave in waves)
    amplitudes = np.sqrt(temperature / np.where(springs > 0, springs, np.inf))
    modes = np.fft.fftn(random.normal(size=(frames, 3, *cells)), axes=(2, 3, 4)) * amplitudes
    modes[:, 2] *= cells[2] > 1

    def at_sites(values):
        return np.fft.ifftn(values, axes=(2, 3, 4)).real.reshape(frames, 3, -1).transpose(0, 2, 1)

    sites = np.indices(cells).reshape(3, -1).T + np.array([0.5, 0.5, 0.5 * (cells[2] > 1)])
    return sites, at_sites(modes), at_sites(-springs * modes)


def write(path, positions, forces, lengths, *, types=1, tilt=0.0, boundary="pp pp pp", **more):
    """Write a dump in lj units, with masses of 1. ``lengths`` may differ between frames, and
    ``more`` are further columns. Rows are shuffled."""
    frames, atoms = positions.shape[:2]
    columns = {"id": np.arange(1, atoms + 1), "type": types, "mass": 1.0}
    columns |= dict(zip("xyz", positions.transpose(2, 0, 1), strict=True))
    columns |= dict(zip(("fx", "fy", "fz"), forces.transpose(2, 0, 1), strict=True)) | more
    table = np.stack([np.broadcast_to(one, (frames, atoms)) for one in columns.values()], axis=2)
    random, line = np.random.default_rng(0), " ".join(["%.8g"] * len(columns)) + "\n"
    parts = ["ITEM: UNITS\nlj\n"]
    for number, (x, y, z) in enumerate(np.broadcast_to(lengths, (frames, 3))):
        box = f"{boundary}\n0 {x}\n0 {y}\n0 {z}"
        if tilt:
            box = f"xy xz yz {boundary}\n0 {x + tilt} {tilt}\n0 {y} 0\n0 {z} 0"
        parts.append(
            f"ITEM: TIMESTEP\n{1000 * number}\nITEM: NUMBER OF ATOMS\n{atoms}\n"
            f"ITEM: BOX BOUNDS {box}\nITEM: ATOMS {' '.join(columns)}\n"
        )
        parts.append(line * atoms % tuple(random.permutation(table[number]).ravel()))
    Path(path).write_text("".join(parts))


def crystal(random, frames=60, path="run.dump", cells=(6, 6, 6), scale=1.0, **options):
    """Write one at T = 1, with forces that are ``scale`` times too large."""
    sites, moves, forces = sampled(random, frames, cells=cells)
    write(path, sites + moves, scale * forces, cells, **options)
    return sites, moves, forces
