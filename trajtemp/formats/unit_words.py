"""Units as files spell them, such as "nm ps-1", "Angstrom/fs" or "kilojoules_per_mole"."""

import re

from trajtemp.core.units import AKMA_PS, ATOMIC_TIME, BOHR, ELECTRONVOLT, HARTREE, KILOCALORIE

_AVOGADRO = 6.02214076e23
# In Å, ps, amu and kJ/mol
_SIZES = {
    "angstrom ångström ang a å aa": 1.0,
    "nm nanometer nanometre": 10.0,
    "pm picometer picometre": 0.01,
    "um µm μm micrometer micrometre": 1e4,
    "m meter metre": 1e10,
    "bohr a0": BOHR,
    "fs femtosecond": 1e-3,
    "ps picosecond": 1.0,
    "ns nanosecond": 1e3,
    "us µs μs microsecond": 1e6,
    "s second": 1e12,
    "akma": AKMA_PS,
    "au_t": ATOMIC_TIME,
    "u amu da dalton": 1.0,
    "g gram": _AVOGADRO,
    "kg kilogram": 1e3 * _AVOGADRO,
    "mol mole": _AVOGADRO,
    "kj kilojoule": _AVOGADRO,
    "kcal kilocalorie": KILOCALORIE * _AVOGADRO,
    "ev electronvolt": ELECTRONVOLT,
    "hartree": HARTREE,
}
_BY_NAME = {name: size for names, size in _SIZES.items() for name in names.split()}
_SUPERSCRIPTS = str.maketrans("⁻⁺⁰¹²³·⋅", "-+0123  ")
_TERM = re.compile(r"\s*(/?)\s*([^\s/^+-]+?|\d[\d.]*e[-+]\d+)(?:\^?([-+]\d+)|\^(\d+))?(?=[\s/]|$)")


def unit_size(text: str) -> float | None:
    """Return a unit's size in Å, ps, amu and kJ/mol, or None if some word of it is not known."""
    text = text.lower().translate(_SUPERSCRIPTS).replace("**", "^").replace("*", " ")
    text = re.sub(r"[ _]per[ _]", "/", re.sub(r"\^[({]([-+]?\d+)[)}]", r"^\1", text)).strip()
    text = re.sub(r"/\s*\(([^()/]*)\)", lambda below: "/" + "/".join(below[1].split()), text)
    size, place = 1.0, 0
    while place < len(text):
        if not (term := _TERM.match(text, place)):
            return None
        divides, name, power = term[1], term[2], int(term[3] or term[4] or 1)
        base = _BY_NAME.get(name) or (
            _BY_NAME.get(name[:-1]) if len(name) > 4 and name[-1] == "s" else None
        )
        if base is None and re.fullmatch(r"\d+(\.\d*)?(e[-+]?\d+)?", name):
            base = float(name)
        if not base:
            return None
        size *= base ** (-power if divides else power)
        place = term.end()
    return size
