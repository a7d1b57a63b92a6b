"""The values of --motion and --column."""

from collections.abc import Mapping
from typing import Any

from trajtemp.core.errors import UsageError, listing, suggest
from trajtemp.options import parse

ATOMS, SPIN, EACH = "atoms", "spin", "each"
TRANSLATION, ROTATION, VIBRATION = OF_MOLECULES = ("translation", "rotation", "vibration")
PAIRS, SHELLS = OF_PAIRS = ("pairs", "shells")
KINDS = (ATOMS, *OF_MOLECULES, *OF_PAIRS, SPIN)

# The columns of a dump that tell of spin, by LAMMPS's names for them and ours for each set.
SPIN_COLUMNS = {
    "radius": ("radius",),
    "diameter": ("diameter",),
    "shape": ("shapex", "shapey", "shapez"),
    "quat": ("quatw", "quati", "quatj", "quatk"),
    "omega": ("omegax", "omegay", "omegaz"),
    "angmom": ("angmomx", "angmomy", "angmomz"),
}
SPIN_NAMES = tuple(name for names in SPIN_COLUMNS.values() for name in names)


def motions(flag: str, value: Any) -> tuple[str, ...]:
    """Return each motion once, as kinds joined by "+"."""
    text = " ".join(parse.words(value)).lower().replace(" +", "+").replace("+ ", "+")
    for motion in text.split():
        if motion != EACH:
            _check_sum(flag, motion.split("+"))
    return tuple(dict.fromkeys(text.split()))


def _check_sum(flag: str, kinds: list[str]) -> None:
    for kind in kinds:
        if kind == EACH:
            raise UsageError(f"{flag} {EACH} stands alone. Repeat {flag} to add rows to it.")
        if kind not in KINDS:
            known = listing([*KINDS, EACH])
            raise UsageError(f"{flag} takes {known}; not '{kind}'.{suggest(kind, KINDS)}")
    families = [family for family in ((ATOMS,), OF_MOLECULES, OF_PAIRS) if set(kinds) & set(family)]
    if len(families) > 1 or len(set(kinds)) < len(kinds):
        raise UsageError(
            f"{flag} {'+'.join(kinds)} would count some motion twice. "
            f"For a row of each kind, repeat {flag}."
        )


def columns(flag: str, value: Any) -> dict[str, str]:
    """Return the dump's name for each of LAMMPS's. quat=c_q stands for c_q[1] to c_q[4]."""
    if isinstance(value, Mapping):
        value = [f"{name}={column}" for name, column in value.items()]
    found = {}
    for word in parse.words(value):
        name, _, column = word.partition("=")
        if column and name in SPIN_NAMES:
            found[name] = column
        elif column and name in SPIN_COLUMNS:
            stem = column.removesuffix("[*]")
            found |= {one: f"{stem}[{n}]" for n, one in enumerate(SPIN_COLUMNS[name], 1)}
        else:
            raise UsageError(
                f"{flag} takes NAME=COLUMN, as in quat=c_q or quatw=c_q[4], and not '{word}'. "
                f"The names are {listing(SPIN_COLUMNS)}, and their components."
            )
    return found
