"""What i-PI's input or checkpoint says about the run that wrote a trajectory."""

import os
import re
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np

from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.errors import InputError
from trajtemp.core.folder import Folder
from trajtemp.core.record import record
from trajtemp.core.stream import Stream, suffix
from trajtemp.core.units import ATOMIC_TIME, ELECTRON_MASS, unit_size

_MOST_FILES = 30


@record
class IpiInput:
    path: str
    beads: int
    timestep: float | None  # in ps
    is_dynamics: bool
    fixes_centre: bool
    fixed: Ints  # components, as 3 × atom + axis
    masses: Floats | None  # in amu, if it lists them
    has_other_masses: bool  # whether it takes them from a file that we do not read


def find_input(trajectory: str, folder: Folder) -> IpiInput | None:
    """Return the input whose output has the trajectory's prefix. A checkpoint comes first, as it
    has the masses."""
    own = os.path.basename(trajectory)
    names = [
        name
        for name in sorted(folder.names, key=lambda name: (suffix(name) == "xml", name))
        if name == "RESTART" or suffix(name) in ("xml", "chk", "checkpoint", "restart")
    ]
    for path in folder.paths(names[:_MOST_FILES]):
        with suppress(InputError, ValueError, ElementTree.ParseError), Stream(path) as stream:
            if not re.match(rb"\s*(<[?!].*?>\s*)*<simulation\b", stream.peek(), re.DOTALL):
                continue
            root = ElementTree.fromstring(stream.read())
            output, systems = root.find("output"), root.findall("system")
            prefix = "i-pi" if output is None else output.get("prefix", "i-pi")
            if len(systems) == 1 and own.startswith(f"{os.path.basename(prefix)}."):
                return _read(path, systems[0])
    return None


def _numbers(element: Any) -> Floats:
    text = "" if element is None else element.text or ""
    return np.array(re.sub(r"[\[\],]", " ", text).split(), dtype=np.float64)


def _in_our_unit(element: Any, atomic_unit: float) -> Floats:
    unit = element.get("units", "")
    size = atomic_unit if unit in ("", "automatic", "atomic_unit") else unit_size(unit)
    if size is None:
        raise ValueError(unit)
    return _numbers(element) * size


def _read(path: str, system: Any) -> IpiInput:
    counts = [
        int(one.get("nbeads", 1))
        for one in (*system.findall("initialize"), *system.findall("beads"))
    ]
    motions = list(system.iter("motion"))
    dynamics = next(
        (one for one in motions if one.get("mode") in ("dynamics", "constrained_dynamics")), None
    )
    timestep, fixes_centre, fixed = None, True, np.zeros(0)
    if dynamics is not None:
        if (step := next(dynamics.iter("timestep"), None)) is not None:
            timestep = float(f"{_in_our_unit(step, ATOMIC_TIME)[0]:.7g}")
        fixes_centre = dynamics.findtext("fixcom", "true").strip().lower() in ("true", "yes", "1")
        atoms = _numbers(dynamics.find("fixatoms"))
        fixed = np.append(
            3 * atoms[:, None] + np.arange(3), _numbers(dynamics.find("fixatoms_dof"))
        )

    listed = next(iter(system.findall("initialize/masses") + system.findall("beads/m")), None)
    is_listed = listed is not None and listed.get("mode", "manual") == "manual"
    from_checkpoint = any(one.get("mode") == "chk" for one in system.findall("initialize/file"))
    return IpiInput(
        path,
        beads=max(counts, default=1),
        timestep=timestep,
        is_dynamics=dynamics is not None or not motions,
        fixes_centre=fixes_centre,
        fixed=fixed.astype(np.int64),
        masses=_in_our_unit(listed, ELECTRON_MASS) if is_listed else None,
        has_other_masses=not is_listed and (listed is not None or from_checkpoint),
    )
