"""What VASP's files say about a run: its species, masses, time step and fixed components."""

import os
import re
from contextlib import suppress
from dataclasses import fields, replace

import numpy as np

from trajtemp.core.arrays import Array, Floats, Mask
from trajtemp.core.errors import InputError
from trajtemp.core.folder import Folder
from trajtemp.core.record import record
from trajtemp.core.stream import Stream, without_compression

_MOST_BYTES = 2**25  # that come before the first step
_OWN_NAME = re.compile(r"vasprun(?=.*\.xml)|OUTCAR|XDATCAR")
_TWO_DECIMALS = 0.0051  # amu, just over what rounding to them can change


@record
class Settings:
    """None is for what a file does not say."""

    species: tuple[str, ...] | None = None
    counts: tuple[int, ...] | None = None
    masses: tuple[float, ...] | None = None  # of the species
    timestep: float | None = None  # in fs
    block: int | None = None  # steps between the frames of XDATCAR
    output_block: int | None = None  # ML_OUTBLOCK, which holds for XDATCAR too
    version: tuple[int, ...] | None = None
    algorithm: int | None = None  # MDALGO
    is_dynamics: bool | None = None
    fixed: Mask | None = None  # (n, 3), or empty if there is no selective dynamics

    def completed_by(self, other: "Settings") -> "Settings":
        """Fill in from another file, unless that is of other atoms."""
        for name in ("species", "counts"):
            ours, theirs = getattr(self, name), getattr(other, name)
            if ours and theirs and ours != theirs:
                return self
        lacking = (one.name for one in fields(self) if getattr(self, one.name) is None)
        return replace(self, **{name: getattr(other, name) for name in lacking})

    @property
    def steps_per_energy(self) -> int:
        """The steps between the kinetic energies of vasprun.xml and the OUTCAR."""
        if self.version and self.version < (6, 4, 3):
            return 1
        return self.output_block or 1

    def per_atom(self, values: tuple[str, ...] | tuple[float, ...] | None) -> Array | None:
        if values is None or self.counts is None or len(values) != len(self.counts):
            return None
        return np.repeat(values, self.counts)


def head_of(path: str, end: bytes) -> str:
    """Return a file's text up to the first ``end``."""
    text = b""
    with Stream(path) as stream:
        while end not in text and len(text) < _MOST_BYTES and (more := stream.read(2**18)):
            text += more
    return text.partition(end)[0].decode("latin-1")


def _number(pattern: str, text: str) -> float | None:
    found = re.search(pattern + r"\s*(-?\d*\.?\d+(?:[eEdD][-+]?\d+)?)", text)
    return float(found[1].lower().replace("d", "e")) if found else None


def _tags(pattern: str, *texts: str) -> Settings:
    """Take each tag from the first text that has it. ``pattern`` has {} for its name."""

    def value(name: str) -> float | None:
        numbers = (_number(pattern.format(name), text) for text in texts)
        return next((number for number in numbers if number is not None), None)

    names = ("NBLOCK", "ML_OUTBLOCK", "MDALGO", "IBRION")
    block, output, algorithm, kind = (
        None if (v := value(name)) is None else int(v) for name in names
    )
    return Settings(
        timestep=value("POTIM"),
        block=block,
        output_block=output,
        algorithm=algorithm,
        is_dynamics=None if kind is None else kind == 0,
    )


def _version(pattern: str, text: str) -> tuple[int, ...] | None:
    found = re.search(pattern + r"\s*(\d+)\.(\d+)\.(\d+)", text)
    return tuple(map(int, found.groups())) if found else None


def _fixed(rows: list[str]) -> Mask:
    """T marks a component that is free to move."""
    flags = [[word.lstrip(".")[0] in "Ff" for word in row.split()[:3]] for row in rows]
    return np.array(flags, dtype=bool).reshape(-1, 3)


def of_vasprun(path: str) -> Settings:
    text = head_of(path, b"<calculation>")
    given, _, used = text.partition("<parameters>")
    table = text.partition('name="atomtypes"')[2].partition("</array>")[0]
    rows = re.findall(r"<rc><c>\s*(\d+)</c><c>\s*(\w+)\s*</c><c>([\d\s.]+)</c>", table)
    start = text.partition('name="initialpos"')[2].partition("</structure>")[0]
    flags = start.partition('name="selective"')[2].partition("</varray>")[0]
    tags = _tags(r'name="{}"\s*>', used, given)
    return replace(
        tags,
        output_block=tags.output_block or (None if "ML_" in text else 1),
        version=_version('name="version"[^>]*>', given),
        species=tuple(row[1] for row in rows) or None,
        counts=tuple(int(row[0]) for row in rows) or None,
        masses=tuple(float(row[2]) for row in rows) or None,
        fixed=_fixed(re.findall(r"<v[^>]*>([^<]*)</v>", flags)) if start else None,
    )


def of_outcar(path: str) -> Settings:
    """Its summary has any POMASS of the INCAR, but only two decimals."""
    text = head_of(path, b"Iteration ")
    summary = text[max(text.find("Dimension of arrays"), 0) :]
    species, masses = _potentials(text)
    if listed := re.search(r"Mass of Ions in am\s+POMASS =(.*)", summary):
        rounded = tuple(map(float, re.findall(r"\d+\.\d\d", listed[1])))
        masses = masses if masses and len(masses) == len(rounded) else rounded
        masses = tuple(
            a if abs(a - b) < _TWO_DECIMALS else b for a, b in zip(masses, rounded, strict=True)
        )
    tags = _tags(r"\b{}\s*=", summary, text)
    return replace(
        tags,
        output_block=tags.output_block or 1,  # it starts with a copy of the INCAR
        version=_version(r" vasp\.", text[:2000]),
        species=species,
        counts=_ions_per_type(summary),
        masses=masses,
    )


def _ions_per_type(summary: str) -> tuple[int, ...] | None:
    """Each has four columns, so one of 1,000 or more runs into the one before it."""
    if not (listed := re.search(r"ions per type =(.*)", summary)):
        return None
    words = listed[1].split()
    if sum(map(int, words)) != _number(r"NIONS\s*=", summary):
        words = re.findall(r"\d{1,4}(?=(?:\d{4})*\b)", listed[1])
    return tuple(map(int, words))


def _potentials(text: str) -> tuple[tuple[str, ...] | None, tuple[float, ...] | None]:
    species = re.findall(r"TITEL\s*=\s*\S+\s+([A-Z][a-z]?)", text)
    listed = re.findall(r"^ POTCAR:\s+\S+\s+([A-Z][a-z]?)", text, re.MULTILINE)
    masses = re.findall(r"POMASS\s*=\s*([\d.]+);\s*ZVAL", text)
    return tuple(species or listed[: len(listed) // 2]) or None, tuple(map(float, masses)) or None


def _of_potcar(path: str) -> Settings:
    species, masses = _potentials(head_of(path, b"\0"))
    return Settings(species=species, masses=masses)


def _of_incar(path: str) -> Settings:
    text = re.sub(r"[#!].*", "", head_of(path, b"\0")).upper()
    masses = []
    if listed := re.search(r"\bPOMASS\s*=([\d.* \t]+)", text):
        for word in listed[1].split():
            times, _, mass = word.rpartition("*")
            masses += [float(mass)] * int(times or 1)
    tags = _tags(r"\b{}\s*=", text)
    return replace(
        tags, masses=tuple(masses) or None, block=tags.block or 1, algorithm=tags.algorithm or 0
    )


def of_structure(lines: list[str]) -> tuple[Settings, Floats, int]:
    """Read the start of a POSCAR or XDATCAR. Return its edges too, and how many lines it took."""
    scales = [float(word) for word in lines[1].split()[:3] if re.fullmatch(r"[-+.\deE]+", word)]
    edges = np.array([line.split()[:3] for line in lines[2:5]], dtype=np.float64)
    if scales[0] < 0:  # which is the volume
        scales = [(-scales[0] / abs(np.linalg.det(edges))) ** (1 / 3)]
    names = None if lines[5].split()[0].isdecimal() else lines[5].split()
    counts = tuple(map(int, lines[6 if names else 5].split()))
    species = tuple(re.split(r"[_/.\d]", name)[0] for name in names) if names else None
    return Settings(species=species, counts=counts), edges * scales, 7 if names else 6


def _of_poscar(path: str) -> Settings:
    lines = head_of(path, b"\0").splitlines()
    settings, _, used = of_structure(lines)
    rows = []
    if lines[used].strip()[:1] in ("S", "s"):
        atoms = lines[used + 2 : used + 2 + sum(settings.counts or ())]
        rows = [" ".join(row.split()[3:]) for row in atoms]
    return replace(settings, fixed=_fixed(rows))


_READERS = {  # what VASP wrote comes before what it was given
    "vasprun.xml": of_vasprun,
    "OUTCAR": of_outcar,
    "INCAR": _of_incar,
    "POTCAR": _of_potcar,
    "POSCAR": _of_poscar,
    "CONTCAR": _of_poscar,
}


def file_beside(path: str, name: str, folder: Folder) -> str | None:
    """Return the OUTCAR beside XDATCAR, or OUTCAR.2 beside XDATCAR.2. Inputs may be shared."""
    own = os.path.basename(without_compression(path))
    stem, extension = os.path.splitext(name)
    if _OWN_NAME.search(own):
        alike = _OWN_NAME.sub(stem, own.removesuffix(".xml") + ".xml").removesuffix(".xml")
        if (found := folder.find_compressed_too(alike + extension)) or _OWN_NAME.search(name):
            return found
    return folder.find_compressed_too(name)


def completed(own: Settings, path: str, folder: Folder) -> tuple[Settings, dict[str, str]]:
    """Return a trajectory's settings with those of the files beside it, and the source of each."""
    names = [one.name for one in fields(Settings)]
    sources = {name: path for name in names if getattr(own, name) is not None}
    for name, read in _READERS.items():
        other = file_beside(path, name, folder)
        if other and other != path and not all(name in sources for name in names):
            with suppress(InputError, ValueError, IndexError):
                own = own.completed_by(read(other))
                known = [name for name in names if getattr(own, name) is not None]
                sources = dict.fromkeys(known, other) | sources
    return own, sources
