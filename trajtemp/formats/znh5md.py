"""What is special about the H5MD files that ZnH5MD writes from ASE's atoms.

It stores ASE's velocities unconverted, in √(eV/amu), and labels them Å/fs. Taken at its word, the
temperature would be 104 times too high.
"""

import re
from importlib.util import find_spec
from typing import Any

import numpy as np

from trajtemp.core.arrays import Array
from trajtemp.core.errors import InputError
from trajtemp.formats.libraries import optional

VELOCITY_LABEL = "Angstrom/fs"
_LAST_CHECKED = (0, 4)


def wrote(group: Any, creator: str | None) -> bool:
    """Version 0.3 names no creator, and a user may name any, so its own additions also tell."""
    if (creator or "").lower() == "znh5md" or "box/pbc" in group:
        return True
    marked = (group[name] for name in ("position", "position/value") if name in group)
    return any(key.startswith("ASE_") for element in marked for key in element.attrs)


def check(group: Any, name: str) -> tuple[str, ...]:
    """Refuse what versions before 0.3 wrote, and return a warning for one that is not yet known."""
    if "momentum" in group and "velocity" not in group:
        raise InputError(
            f"{name}: ZnH5MD before 0.3 stored ASE's momenta without the masses. "
            "Read it with that version, and write extended XYZ with ase.io.write."
        )
    creator = group.file.get("h5md/creator")
    if creator is None or str(creator.attrs.get("name")).lower() != "znh5md":
        return ()
    version = str(creator.attrs.get("version", ""))
    if tuple(map(int, re.findall(r"\d+", version)[:2])) <= _LAST_CHECKED:
        return ()
    return (
        f"{name}: velocities labelled {VELOCITY_LABEL} are read in ASE's unit, "
        f"as ZnH5MD wrote them up to 0.4. If version {version} converts them, "
        "the temperature is 104 times too low; extended XYZ from ASE leaves no doubt",
    )


def are_made_up(times: list[float]) -> bool:
    """Say whether frames are 1 fs apart, which is the default whatever the run did."""
    return bool((np.diff(times) == 1).all())


def masses(stored: Array | None, atomic_numbers: Array | None) -> Array | None:
    """ASE holds masses only where they were set, and otherwise uses those of its own table."""
    if stored is not None or atomic_numbers is None or not find_spec("ase"):
        return stored
    table = optional("ase.data", "ZnH5MD").atomic_masses
    return np.asarray(table[atomic_numbers.astype(np.int64)])
