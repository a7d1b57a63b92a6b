"""The mdp options that a TPR stores, as far as they bear on the degrees of freedom."""

import re
import struct
from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Mask
from trajtemp.engines.gromacs.mdp import RunOptions
from trajtemp.engines.gromacs.tpr_content import (
    ACCELERATION,
    ENERGY,
    FREEZE,
    THERMOSTAT,
    Cursor,
    Grouping,
)

_NEWEST_VERSION = 138  # whose layout is known
# By their numbers in the file
_INTEGRATORS = (
    *("md", "steep", "cg", "bd", "sd2", "nm", "l-bfgs", "tpi", "tpic"),
    *("sd", "md-vv", "md-vv-avek", "mimic"),
)
_COMM_MODES = ("linear", "angular", "none", "linear-acceleration-correction")
_PBC = ("xyz", "no", "xy", "screw")


def read_inputrec(cursor: Cursor, groupings: list[Grouping]) -> RunOptions:
    """Read the options from where they start. What does not pass its checks is left as None."""
    if not cursor.header.bIr:
        return RunOptions()
    freeze, dof = _group_options(cursor, groupings)
    try:
        leading = _leading_options(cursor)
    except ValueError:
        return RunOptions(freeze=freeze, dof=dof)
    return replace(leading, freeze=freeze, dof=dof)


def _leading_options(cursor: Cursor) -> RunOptions:
    """Read up to the time step. Comments name the options that are stepped over."""
    version = cursor.version
    if version > _NEWEST_VERSION:
        raise ValueError("an unknown layout")
    pbc = _named(cursor.integer(), _PBC)
    cursor.flag()  # periodic-molecules
    integrator = _named(cursor.integer(), _INTEGRATORS)
    cursor.ints(5 if version >= 62 else 3)  # nsteps, init-step, simulation-part
    if version >= 122 and cursor.flag():
        cursor.ints(2 * cursor.integer())  # the levels of mts
    if version >= 131:
        cursor.reals(1)  # mass-repartition-factor, which the masses already include
    if version >= 129:
        cursor.integer()  # ensemble-temperature-setting
        cursor.reals(1)  # ensemble-temperature
    if version >= 67:
        cursor.integer()  # nstcalcenergy
    if version >= 81:
        cursor.integer()  # cutoff-scheme
    cursor.ints(3)  # nstlist, between two that are no longer used
    cursor.reals(1)  # rtpi
    interval = cursor.integer()
    comm_mode = _named(cursor.integer(), _COMM_MODES)

    # A sensible time step further on shows that the place was not lost.
    cursor.ints(2 if version >= 100 else 3)  # for minimisation
    intervals_at = cursor.place
    cursor.ints(6)  # nstlog, nstxout, nstvout, nstfout, nstenergy, nstxout-compressed
    _, timestep = cursor.array(">f8", 2) if version >= 59 else cursor.reals(2)
    if interval < 0 or not (timestep == 0 or 1e-9 < timestep < 1e3):
        raise ValueError("an unknown layout")
    comm_mode = comm_mode if interval else "none"
    return RunOptions(
        integrator, comm_mode, pbc, timestep=float(timestep), intervals_at=intervals_at
    )


def _named(number: int, names: tuple[str, ...]) -> str:
    if not 0 <= number < len(names):
        raise ValueError("an unknown layout")
    return names[number]


def _group_options(cursor: Cursor, groupings: list[Grouping]) -> tuple[Mask | None, float | None]:
    """Return ``freezedim`` as (groups, 3), and the sum of ``nrdf``.

    Hundreds of options come before them, which change with every version. But they start with the
    numbers of groups, which are known by now, so they are found by those. Only one place may fit.
    """
    counts = [len(groupings[kind].names) for kind in (THERMOSTAT, ACCELERATION, FREEZE, ENERGY)]
    thermostats, _, freezes, _ = counts
    chain_length = b"\0\0.." if cursor.version >= 69 else b""
    first, others = struct.pack(">i", counts[0]), struct.pack(">3i", *counts[1:])
    pattern = b"(?=(" + re.escape(first) + chain_length + re.escape(others) + b"))"

    fitting = []
    for match in re.compile(pattern, re.DOTALL).finditer(cursor.content, cursor.place):
        try:
            reals = np.frombuffer(cursor.content, cursor.real, 3 * thermostats, match.end(1))
            flags = np.frombuffer(cursor.content, ">i4", 3 * freezes, match.end(1) + reals.nbytes)
        except ValueError:  # too near the end
            continue
        dof = reals[:thermostats]  # ref-t and tau-t follow
        sizes = np.abs(reals[reals != 0])
        ordinary = ((sizes > 1e-12) & (sizes < 1e15)).all()  # an integer would read as 1e-45
        if ordinary and (dof >= 0).all() and dof.any() and np.isin(flags, (0, 1)).all():
            fitting.append((flags.reshape(-1, 3) == 1, float(dof.sum(dtype=np.float64))))
    return fitting[0] if len(fitting) == 1 else (None, None)
