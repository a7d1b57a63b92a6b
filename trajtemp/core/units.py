"""Unit systems: LAMMPS's eight styles with its own constants, and the one for other engines."""

import re
from dataclasses import dataclass

ROOT_EV_PER_AMU = 98.22694750253277  # Å/ps in √(eV/amu), ASE's unit of velocity
AKMA_PS = 0.04888821  # the time unit of CHARMM, NAMD and Amber
AKMA_VELOCITY = 20.45482706  # Å/ps
_GRAMS_PER_CC = 1 / 0.602214129  # in one amu/Å³, as LAMMPS has it
KILOCALORIE, ELECTRONVOLT, HARTREE = 4.184, 96.48533212, 2625.4996394799  # in kJ/mol
BOHR, ATOMIC_TIME, ELECTRON_MASS = (
    0.529177210903,
    2.4188843265857e-5,
    5.48579909065e-4,
)  # Å, ps, amu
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


@dataclass(frozen=True)
class Units:
    """A unit system. LAMMPS's constants predate CODATA 2018, which is 1e-6 away."""

    name: str
    boltzmann: float
    to_energy: float  # from mass × velocity²
    nm: float  # one length unit; lj has none, and is written to XTC unscaled
    ps: float  # one time unit
    timestep: float  # LAMMPS's default
    mass: str
    length: str
    time: str
    energy: str
    pressure: str
    density: str
    to_pressure: float = 1.0  # from energy / volume
    to_density: float = 1.0  # from mass / volume
    temperature: str = "K"

    @property
    def velocity(self) -> str:
        return f"{self.length}/{self.time}"

    @property
    def atomistic(self) -> bool:
        """Whether masses are in amu, so that hydrogen and water can be told by theirs."""
        return self.mass in ("g/mol", "amu")

    @property
    def kilojoules(self) -> float:
        """One unit of energy in kJ/mol, where the units are physical."""
        return MD_UNITS.boltzmann / self.boltzmann

    def labels(self, dim: int) -> dict[str, str]:
        """Return the unit of each quantity. In 2D, volumes are areas."""
        names = ("temperature", "energy", "mass", "length", "time", "velocity")
        labels = {"style": self.name} | {name: getattr(self, name) for name in names}
        for name, label in (("pressure", self.pressure), ("density", self.density)):
            if dim == 2:
                label = label.replace("σ³", "σ²") if self.name == "lj" else f"{label}·{self.length}"
            labels[name] = label
        return labels


# fmt: off
UNIT_STYLES = {units.name: units for units in (
    Units("lj", 1.0, 1.0, 1.0, 1.0, 0.005,
          "m", "σ", "τ", "ε", "ε/σ³", "m/σ³", temperature="ε/kB"),
    Units("real", 0.0019872067, 2390.0573615334906, 0.1, 1e-3, 1.0,
          "g/mol", "Å", "fs", "kcal/mol", "atm", "g/cm³", 68568.415, _GRAMS_PER_CC),
    Units("metal", 8.617343e-5, 1.0364269e-4, 0.1, 1.0, 0.001,
          "g/mol", "Å", "ps", "eV", "bar", "g/cm³", 1.6021765e6, _GRAMS_PER_CC),
    Units("si", 1.3806504e-23, 1.0, 1e9, 1e12, 1e-8,
          "kg", "m", "s", "J", "Pa", "kg/m³"),
    Units("cgs", 1.3806504e-16, 1.0, 1e7, 1e12, 1e-8,
          "g", "cm", "s", "erg", "dyn/cm²", "g/cm³"),
    Units("electron", 3.16681534e-6, 1.06657236, 0.05291772, 1e-3, 0.001,
          "amu", "Bohr", "fs", "Hartree", "Pa", "amu/Bohr³", 2.94210108e13),
    Units("micro", 1.3806504e-8, 1.0, 1e3, 1e6, 2.0,
          "pg", "µm", "µs", "pg·µm²/µs²", "pg/(µm·µs²)", "pg/µm³"),
    Units("nano", 0.013806504, 1.0, 1.0, 1e3, 0.00045,
          "ag", "nm", "ns", "ag·nm²/ns²", "ag/(nm·ns²)", "ag/nm³"),
)}

MD_UNITS = Units("md", 0.00831446261815324, 0.01, 0.1, 1.0, 0.001,
                 "amu", "Å", "ps", "kJ/mol", "bar", "g/cm³", 16605.390671738466, 1.66053906717385)
# fmt: on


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
