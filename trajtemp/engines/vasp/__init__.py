"""VASP: its three trajectories, which hold positions and no velocities."""

import os
import re
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from functools import cached_property
from itertools import islice

import numpy as np

from trajtemp.core.arrays import Floats, Labels
from trajtemp.core.errors import InputError
from trajtemp.core.folder import Folder
from trajtemp.core.frames import Box
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import MomentumRemoval, Stated
from trajtemp.core.stream import Stream, first_text
from trajtemp.core.topology import Topology
from trajtemp.core.units import ELECTRONVOLT, MD_UNITS
from trajtemp.engines.base import Engine
from trajtemp.engines.vasp.settings import (
    Settings,
    completed,
    file_beside,
    head_of,
    of_outcar,
    of_structure,
    of_vasprun,
)
from trajtemp.formats.base import (
    File,
    FrameRef,
    OpenRequest,
    Snapshot,
    TruncatedFrame,
    check_count,
    docs_row,
)
from trajtemp.formats.libraries import reading
from trajtemp.formats.long_logs import Row, blocks, whole_lines
from trajtemp.formats.records import TEMPERATURE, Recorded
from trajtemp.formats.rounding import decimal_resolution
from trajtemp.formats.table import CutOff, Lines

_BOLTZMANN = MD_UNITS.boltzmann / ELECTRONVOLT
_ENERGIES = re.compile(
    r"kinetic [eE]nergy EKIN\s*=\s*(\S+)(?:\s+kin\. lattice\s+EKIN_LAT=\s*(\S+))?"
    r"\s*\(temperature\s*([\d.]+) K"
)
_VECTOR = "-rrr-"  # <v> x y z </v>
_NUMBER = re.compile(rb"-?\d+\.\d{9}")  # wide ones run into each other
_STAMP = re.compile(rb" *Direct configuration= *(\d*)")
_BLANK = re.compile(rb"()\s*$")  # which early versions wrote in place of that
_LANGEVIN = 3  # of MDALGO
_ROUNDING_K, _ROUNDING_RELATIVE = 0.005, 1e-5  # of the OUTCAR's T, with two decimals, and the rest
_MOST_ERROR = 0.4  # in the degrees of freedom; from 0.5 on, any number would pass for whole
_WHOLE = 0.05  # how far beyond that error they may be from a whole number


class VaspFile(File):
    writer = "VASP"
    has_origin = may_be_compressed = True
    unwrapped = False
    force = ELECTRONVOLT
    why_no_time = "no OUTCAR, vasprun.xml or INCAR beside it gives POTIM and NBLOCK"

    def __init__(self, path: str, own: Settings, folder: Folder) -> None:
        super().__init__(path)
        self.settings, self.sources = settings, sources = completed(own, path, folder)
        if settings.is_dynamics is False:
            raise InputError(
                f"{sources['is_dynamics']}: IBRION is not 0, so the steps of {self.name} are not "
                "those of a dynamics run, and have no temperature. Give an MD run."
            )
        if not settings.counts:
            raise InputError(f"{self.name}: it ends before it lists its atoms. Copy it again.")
        self.count = sum(settings.counts)
        self._species = settings.per_atom(settings.species)
        self.masses = settings.per_atom(settings.masses)
        self._outcar = path if self.format == "OUTCAR" else file_beside(path, "OUTCAR", folder)

    @cached_property
    def _printed(self) -> Floats:
        """The OUTCAR's first kinetic energies of the ions and of the lattice, and T, (steps, 3)."""
        with suppress(InputError, ValueError):
            if self._outcar and of_outcar(self._outcar).counts == self.settings.counts:
                rows = _ENERGIES.findall(first_text(self._outcar, 4 * TEMPERATURE.most_bytes))
                return np.array([[float(word or 0) for word in row] for row in rows]).reshape(-1, 3)
        return np.zeros((0, 3))

    def counted_dof(self) -> Fact[float] | None:
        """Return 2 K / kB T, if it has the digits and no moving lattice is in it."""
        kinetic, lattice, temperature = self._printed.T
        if not temperature.sum() > 0 or lattice.any():
            return None
        dof = 2 * kinetic.sum() / (_BOLTZMANN * temperature.sum())
        error = dof * (_ROUNDING_K / temperature.mean() + _ROUNDING_RELATIVE)
        is_whole = error < _MOST_ERROR and abs(dof - round(dof)) < error + _WHOLE
        return Fact(float(round(dof)), str(self._outcar)) if is_whole else None

    def recorded_temperatures(self) -> Recorded | None:
        _, lattice, temperature = self._printed.T
        if not (self._outcar and len(temperature)) or lattice.any():
            return None
        steps = self.settings.steps_per_energy * np.arange(1, len(temperature) + 1)
        return Recorded(self._outcar, temperature, steps, None, False, digits=5, search=self._up_to)

    def _up_to(self, steps: Floats, key: int) -> Iterator[Row]:
        """The records have no numbers, so all are counted as far as the last of the steps."""
        assert self._outcar
        texts = map(whole_lines, blocks(self._outcar, re.compile(rb"(?<=\n)(?! +kin\.)")))
        records = (record for text in texts for record in _ENERGIES.findall(text))
        for number, (_, _, temperature) in enumerate(records, 1):
            yield (step := number * self.settings.steps_per_energy), np.nan, float(temperature)
            if step > steps[-1]:
                return

    def topology(self) -> Topology:
        species = None if self._species is None else Labels.of(self._species)
        ids = np.arange(1, self.count + 1)
        return Topology(self.name, ids=ids, types=species, elements=species)

    def frame(
        self, step: int, edges: Floats, positions: Floats, resolution: float, forces: Floats | None
    ) -> FrameRef:
        """``step`` counts from 1, as VASP does, so its time is one step less."""
        snapshot = Snapshot(
            Box.single(np.zeros(3), edges),
            positions,
            resolution=resolution,
            masses=self.masses,
            types=self._species,
            elements=self._species,
            forces=forces,
        )
        timestep = self.settings.timestep
        time = (step - 1) * timestep / 1000 if timestep else None
        return self.ref_with_content(snapshot, self.count, step=step, time=time)


def fractional_resolution(edges: Floats, grid: float = 1e-8) -> float:
    """Return the grid, in Å, of positions that were rounded to a ``grid`` of fractions."""
    return float(np.sqrt((edges**2).sum() / 3)) * grid


class Vasprun(VaspFile):
    format = "vasprun.xml"
    documentation = docs_row(
        "VASP: vasprun.xml",
        "from positions",
        "steps, time, masses, fixed atoms, forces",
        "",
    )

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return bool(re.match(rb"\s*(<\?xml[^>]*>)?\s*<modeling>", head))

    @classmethod
    def open(cls, request: OpenRequest) -> File:
        return cls(request.path, of_vasprun(request.path), request.folder)

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        """A step ends with its kinetic energy. That of a learned force field is no calculation."""
        with Stream(self.path) as stream:
            lines, steps = Lines(stream, self.name), 0
            edges = fractions = forces = None
            try:
                for line in lines:
                    if b'name="basis"' in line:
                        edges = lines.numbers(3, _VECTOR)
                    elif b'name="positions"' in line:
                        fractions, forces = lines.numbers(self.count, _VECTOR), None
                    elif b'<varray name="forces"' in line:
                        forces = lines.numbers(self.count, _VECTOR)
                    elif b'name="kinetic"' in line:
                        steps += 1
                        if edges is None or fractions is None:
                            continue
                        step = steps * self.settings.steps_per_energy
                        resolution = fractional_resolution(edges)
                        ref = self.frame(step, edges, fractions @ edges, resolution, forces)
                        ref.progress, fractions = stream.progress, None
                        yield ref
                    elif b'name="primitive_cell"' in line:  # which may have fewer atoms
                        next((one for one in lines if b"</structure>" in one), None)
                    elif b'name="finalpos"' in line or b"</modeling>" in line:
                        return
            except CutOff:
                pass
            what = f"{self.name}, line {lines.number}: the file is cut off after step {steps}"
            yield TruncatedFrame(what, partly_there=False)


class Outcar(VaspFile):
    format = "OUTCAR"
    documentation = docs_row("VASP: OUTCAR", "from positions", "the same, with fewer digits", "")

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return bool(re.search(rb"(?m)^ vasp\.\d", head[:2000]))

    @classmethod
    def open(cls, request: OpenRequest) -> File:
        return cls(request.path, of_outcar(request.path), request.folder)

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        """A step ends with its kinetic energy, and has the last positions before that. While a
        force field is learnt, it may have them twice: with its forces, and then with the exact."""
        with Stream(self.path) as stream:
            lines, steps = Lines(stream, self.name), 0
            edges = rows = None
            try:
                for line in lines:
                    if b"direct lattice vectors" in line:
                        edges = _edges(lines)
                    elif b"TOTAL-FORCE" in line and line.split()[0] == b"POSITION":
                        lines.take(1)
                        rows = lines.numbers(self.count, "rrrrrr")
                    elif b"nergy EKIN " in line:
                        steps += 1
                        if edges is None or rows is None:  # a low NWRITE leaves them out
                            continue
                        step = steps * self.settings.steps_per_energy
                        ref = self.frame(step, edges, rows[:, :3], 1e-5, rows[:, 3:])
                        ref.progress, rows = stream.progress, None
                        yield ref
                    elif line.startswith(b" vasp.") and steps:
                        raise lines.error("another run starts here; split the file, and give both")
            except CutOff:
                yield TruncatedFrame.at_line(self.name, lines.number)
            else:
                if rows is not None:
                    yield TruncatedFrame.at_line(self.name, lines.number)


def _edges(lines: Lines) -> Floats:
    numbers = [_NUMBER.findall(row)[:3] for row in lines.take(3)]
    if any(len(row) < 3 for row in numbers):
        raise lines.error("the lattice vectors are damaged")
    return np.array(numbers, dtype=np.float64)


class Xdatcar(VaspFile):
    format = "XDATCAR"
    documentation = docs_row(
        "VASP: XDATCAR",
        "from positions",
        "steps, species; the rest from OUTCAR, INCAR and their kin beside it",
        "without those, `--frame-interval`",
    )

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        lines = head.split(b"\n", 8)[6:8]
        is_named = "XDATCAR" in os.path.basename(path)
        return any(_STAMP.match(line) or (is_named and _BLANK.match(line)) for line in lines)

    @classmethod
    def open(cls, request: OpenRequest) -> File:
        return cls(request.path, request.folder)

    def __init__(self, path: str, folder: Folder) -> None:
        with reading(path):
            head = head_of(path, b"Direct configuration").splitlines()
            self._own, _, self._header_lines = of_structure(head)
            self._stamp = _BLANK if len(head) > self._header_lines + 1 else _STAMP
            check_count(sum(self._own.counts or ()))
        super().__init__(path, self._own, folder)

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        """Some versions number the configurations by their steps, and others one by one."""
        with closing(self._configurations()) as found:
            first = [one[0] for one in islice(found, 2) if isinstance(one, tuple)]
        are_counted = len(first) == 2 and first[1] == first[0] + 1
        scale = max(self.settings.block or 1, self.settings.output_block or 1) if are_counted else 1
        for one in self._configurations():
            if isinstance(one, TruncatedFrame):
                yield one
                continue
            number, edges, fractions, progress = one
            resolution = fractional_resolution(edges, decimal_resolution(fractions[:200]) or 1e-8)
            ref = self.frame(number * scale, edges, fractions @ edges, resolution, None)
            ref.progress = progress
            yield ref

    def _configurations(
        self,
    ) -> Generator[tuple[int, Floats, Floats, float] | TruncatedFrame, None, None]:
        """A cell that changes is written again before each, with the species."""
        with Stream(self.path) as stream:
            lines, number, gap, edges = Lines(stream, self.name), 0, 1, None
            try:
                for line in lines:
                    first = lines.number
                    if not (stamp := self._stamp.match(line)):
                        edges = self._cell([line, *lines.take(self._header_lines - 1)], lines)
                        stamp = self._stamp.match(lines.take(1)[0])
                    if stamp is None or edges is None:
                        raise lines.error("`Direct configuration=` should stand here")
                    if stamp[1] and number:
                        gap = int(stamp[1]) - number
                    number = int(stamp[1] or number + gap)  # it overflows into asterisks
                    yield number, edges, lines.numbers(self.count), stream.progress
            except CutOff:
                has_rows = self._stamp is _BLANK and lines.number > first + 1
                if line.strip() or has_rows:
                    yield TruncatedFrame.at_line(self.name, lines.number)
            else:
                if lines.has_remnant or stream.cut:
                    yield TruncatedFrame.at_line(self.name, lines.number + 1)

    def _cell(self, header: list[bytes], lines: Lines) -> Floats:
        try:
            own, edges, _ = of_structure([line.decode("latin-1") for line in header])
        except (ValueError, IndexError):
            raise lines.error(
                "no cell or configuration starts here", lines.number - len(header) + 1
            ) from None
        if (own.species, own.counts) != (self._own.species, self._own.counts):
            raise lines.error("the atoms are not those of the first frame")
        return edges


class Vasp(Engine):
    name = "VASP"
    formats = (Vasprun, Outcar, Xdatcar)

    def stated(self, trajectory: File) -> Stated | None:
        """There are no constraints, unless an ICONST file has lines of status 0."""
        if not isinstance(trajectory, VaspFile):
            return None
        name, settings, sources = trajectory.name, trajectory.settings, trajectory.sources
        fixed = settings.fixed
        if fixed is not None and len(fixed) != trajectory.count:
            fixed = None
        mass_doubt = (
            f"{name}: no vasprun.xml, OUTCAR or POTCAR beside it gives POMASS, so the masses "
            "are the elements' own. If the run had others, such as deuterium's, give --mass"
        )
        iconst, dof = file_beside(name, "ICONST", trajectory.folder), trajectory.counted_dof()
        holds = iconst and re.search(r"(?m)\s0\s*$", head_of(iconst, b"\0"))
        count_doubt = (
            f"{iconst} constrains the run, and only an OUTCAR beside {name} would tell how "
            "many degrees of freedom that takes. Unless they were found, give them as --fix-dof"
        )
        timestep = settings.timestep
        return Stated(
            masses=Fact({}, "by element", mass_doubt) if trajectory.masses is None else None,
            mass_source=f"POMASS in {sources.get('masses')}",
            timestep_ps=Fact(timestep / 1000, sources["timestep"]) if timestep else None,
            constraints=None if holds else Fact(np.empty((0, 2), dtype=np.int64), name),
            frozen_rows=Fact(fixed, sources["fixed"]) if "fixed" in sources else None,
            momentum_removal=_removal(trajectory, is_selective=fixed is not None),
            dof=dof,
            count_doubt=count_doubt if holds and dof is None else None,
        )


def _removal(trajectory: VaspFile, *, is_selective: bool) -> Fact[MomentumRemoval] | None:
    """VASP takes 3 off for the momentum, unless its thermostat is Langevin's or its dynamics are
    selective."""
    algorithm, sources = trajectory.settings.algorithm, trajectory.sources
    if is_selective:
        return Fact(MomentumRemoval(linear=False), f"selective dynamics in {sources['fixed']}")
    if algorithm is None:
        return None
    source = f"MDALGO = {algorithm} in {sources['algorithm']}"
    return Fact(MomentumRemoval(linear=algorithm != _LANGEVIN), source)


ENGINE = Vasp()
