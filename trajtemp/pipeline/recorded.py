"""A run of which there are only the engine's own temperatures, as a stream of results."""

from collections import deque
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.errors import InputError, listing
from trajtemp.core.provenance import Provenance
from trajtemp.core.topology import Topology
from trajtemp.core.units import MD_UNITS
from trajtemp.formats.base import FrameRef
from trajtemp.formats.records import Record
from trajtemp.inputs.trajectory import Trajectory
from trajtemp.options.common import InputOptions
from trajtemp.physics.dof.rules import ExactRule
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.plan import Plan, Result
from trajtemp.system.atoms.mass_table import MassTable
from trajtemp.system.atoms.shapes import Shapes
from trajtemp.system.converter import Converter
from trajtemp.system.timing.clock import Clock
from trajtemp.system.trajectory import empty_slice

_BATCH = 1024  # frames
_WEIGHT_SLACK = 1e-3  # by which the groups' fitted weights may miss a sum of 1, or be negative
# What can be asked of records. Everything else needs atoms.
_COMMANDS = ("temp", "check", "info")
_OPTIONS = {"trajectory", "top", "index", "start", "stop", "step", "strict", "quiet", "jobs"}
_OPTIONS |= {"by", "output", "format", "average", "blocks", "plot", "target", "tolerance"}


class Records:
    def __init__(self, files: Trajectory, options: InputOptions, provenance: Provenance) -> None:
        self.files, self._options, self._provenance = files, options, provenance
        _check_request(options, files.name)
        self._refs = files.entries(strict=options.strict, warn=provenance.warn)
        stop = options.stop if options.stop and options.stop > 0 else _BATCH
        self._first = list(islice(self._refs, min(stop, _BATCH)))
        records: list[Record] = [ref.content for ref in self._first]
        self.groups = list(records[0].groups)
        self.dof = _whole_dof(records)
        self.group_dof = _group_dof(records, self.dof)
        provenance.note("trajectory", f"{files.name} ({files.first.format})")
        provenance.note("units", "K, ps and kJ/mol")
        provenance.note("velocities", "none: the temperatures are the engine's own")
        provenance.note("dof", f"{self.dof:,.0f}, as the engine counts")

    def plan(self, *, by_group: bool) -> Plan:
        if by_group and not self.groups:
            raise InputError(
                f"{self.files.name} has no coupling groups, as the run had no thermostat. "
                "Leave out --by."
            )
        atoms = Topology(self.files.name, np.zeros(0, dtype=np.int64))
        converter = Converter(atoms, MassTable((), {}), MD_UNITS, None, Clock(), False, Shapes(""))
        names = self.groups if by_group else [None]
        measurements = tuple(Measurement(ExactRule(3), group=name) for name in names)
        return Plan(
            atoms.name, converter, measurements, 3, atoms.bonds, False, False, recorded=True
        )

    def frames(self) -> Iterator[FrameRef]:
        """Yield those of the slice."""
        options, chosen = self._options, False
        start, stop = options.start or 0, options.stop
        if start < 0 or (stop or 0) < 0:
            last = deque(self.files.entries(strict=False, warn=self._provenance.warn), maxlen=1)
            start, stop, _ = slice(start, stop).indices(last[0].index + 1)
        for ref in islice(chain(self._first, self._refs), start, stop, options.step):
            if list(ref.content.groups) != self.groups:
                raise InputError(f"{ref}: it has other coupling groups. Read each file alone.")
            chosen = True
            yield ref
        if not chosen:
            raise empty_slice(self.files.name)

    def results(self, plan: Plan) -> Iterator[Result[Any]]:
        refs, count = self.frames(), 0
        while batch := list(islice(refs, _BATCH)):
            if not count:
                self._provenance.release()
            count += len(batch)
            self._provenance.listener.progress(batch[-1].progress, count)
            yield Result(
                frame=np.array([ref.index for ref in batch]),
                step=np.array([ref.step for ref in batch]),
                time=np.array([ref.time for ref in batch]),
                progress=batch[-1].progress,
                sums=[self.sums(batch, one.group) for one in plan.measurements],
                extra=([], b""),
            )
        self._provenance.listener.finished()

    def sums(self, refs: list[FrameRef], group: str | None) -> Sums:
        """The records give a group neither an energy nor a count, so its T is its only sum."""
        records: list[Record] = [ref.content for ref in refs]
        values = np.array([one.groups[group] if group else one.temperature for one in records])
        if not np.isfinite(values).all():
            ref = refs[int(np.isfinite(values).argmin())]
            raise InputError(
                f"{ref}: its temperature is NaN or infinite. "
                f"If the run blew up there, use --stop {ref.index} for the frames before."
            )
        energies = np.array([np.nan if group else one.kinetic_energy for one in records])
        return Sums.of(
            (len(refs), 1),
            frames=1.0,
            twice_ke_over_kb=values[:, None],
            dof=1.0,
            recorded_dof=np.nan if group else self.dof,
            recorded_ke=energies[:, None],
        )


def _check_request(options: InputOptions, name: str) -> None:
    wrong = [f"`{options.name}`"]
    if options.name in _COMMANDS:
        others = {key: one for key, one in options.options().items() if key not in _OPTIONS}
        wrong = [
            one.flag for key, one in others.items() if getattr(options, key) != one.parsed(None)
        ]
    if options.masses_by_atom:
        wrong.append("mass")
    if (by := getattr(options, "by", None)) not in (None, "tc-grp"):
        wrong.append(f"--by {by}")
    if wrong:
        raise InputError(
            f"{name} has the engine's temperatures and no atoms, so it cannot give "
            f"{listing(wrong)}. Use `temp`, alone or with --by tc-grp, or give the run's TRR."
        )


def _whole_dof(records: list[Record]) -> float:
    """Return 2 K / kB T, which the engine rounds to single precision."""
    counts = [
        2 * one.kinetic_energy / (MD_UNITS.boltzmann * one.temperature)
        for one in records
        if one.temperature > 0
    ]
    return float(np.round(np.nanmedian(counts))) if counts else np.nan


def _group_dof(records: list[Record], dof: float) -> Floats | None:
    """Estimate the groups' counts as the weights with which their temperatures give the whole's."""
    parts = np.array([list(one.groups.values()) for one in records])
    whole = np.array([one.temperature for one in records])
    if not 0 < parts.shape[1] < len(records) or not np.isfinite(parts.sum() + whole.sum()):
        return None
    weights = np.linalg.lstsq(parts, whole)[0]
    are_shares = abs(weights.sum() - 1) < _WEIGHT_SLACK and weights.min() > -_WEIGHT_SLACK
    return dof * weights if are_shares else None
