"""`info`: what a run's files hold, and what is missing for a temperature."""

import shlex
from collections import Counter
from contextlib import ExitStack
from math import isnan
from typing import Any

from trajtemp.analysis.missing import try_velocities
from trajtemp.analysis.remedies import Remedies, command, options_for
from trajtemp.analysis.requests import Info
from trajtemp.analysis.sources import with_inputs
from trajtemp.core.errors import InputError, NoVelocities, listing
from trajtemp.core.provenance import Listener, Provenance
from trajtemp.formats.base import FrameRef
from trajtemp.options.table import TableOptions
from trajtemp.pipeline.pipeline import Pipeline
from trajtemp.pipeline.recorded import Records
from trajtemp.system.atoms.mass_table import check_masses
from trajtemp.system.atoms.masses import by_type
from trajtemp.system.build import build_system
from trajtemp.system.system import System
from trajtemp.system.timing.clock import Clock


class _Tally:
    """The frames of the whole run, in a few numbers."""

    def __init__(self) -> None:
        self.frames = self.with_velocities = 0
        self.ends: list[FrameRef] = []  # the first two, and the last
        self.counts: set[int] = set()  # the least and the greatest
        self._gaps: Counter[int] = Counter()

    def add(self, ref: FrameRef) -> None:
        if self.ends and ref.step is not None and (before := self.ends[-1].step) is not None:
            gap = ref.step - before
            if gap in self._gaps or len(self._gaps) < 100:
                self._gaps[gap] += 1
        self.frames += 1
        self.with_velocities += any((ref.partner or ref).layout.velocities)
        self.ends = [*self.ends[:2], ref]
        self.counts = {min({ref.count, *self.counts}), max({ref.count, *self.counts})}

    def steps(self) -> dict[str, Any] | None:
        first, last = self.ends[0].step, self.ends[-1].step
        if first is None:
            return None
        every = self._gaps.most_common(1)[0][0] if self._gaps else None
        return {"first": first, "last": last, "every": every, "even": len(self._gaps) <= 1}

    def times(self, clock: Clock) -> dict[str, Any] | None:
        first, *second, last = map(clock.time, (*self.ends[:2], self.ends[-1]))
        interval = float(f"{second[0] - first:.12g}") if second else None
        return None if isnan(first) else {"first": first, "last": last, "interval": interval}


def info(request: Info, listener: Listener) -> dict[str, Any]:
    """Return the report, as plain data. The account is never released, as this takes its place."""
    provenance, tally = Provenance(listener), _Tally()
    request, inputs = with_inputs(request, provenance)
    if not inputs.file.has_atoms:
        return _of_records(Records(inputs.trajectory, request, provenance), provenance)
    with ExitStack() as stack:
        pipeline = Pipeline(request, inputs, provenance, stack, watch=tally.add)
        trajectory = pipeline.trajectory
        remedies = Remedies(request, inputs, trajectory)
        system = build_system(request, inputs, trajectory, provenance, warns_if_incomplete=True)
        missing = dict(system.missing)
        try:
            check_masses(system.frame, system.name)
        except InputError as error:
            missing.setdefault("masses", error)
        velocities = try_velocities(request, pipeline, system, provenance, missing)
        added = {
            key: value
            for way in options_for(missing, system).values()
            for key, value in way.items()
        }
        for name in ("velocities", "time"):
            if isinstance(lack := missing.get(name), NoVelocities):
                missing[name] = InputError("\n".join([str(lack), *remedies.other_ways(added)]))
                break
        for count, ref in enumerate(trajectory.take()):
            if not count % 64:
                listener.progress(ref.progress or None, tally.frames)

    file, sources = system.file, system.sources
    types = by_type(system.frame) if system.frame.types else {}
    units = None
    if "units" in sources:
        units = system.units.labels(system.dim) | {"source": sources["units"]}
    return {
        "trajectory": trajectory.files.name,
        "format": file.format,
        "writer": file.writer,
        "frames": tally.frames,
        "steps": tally.steps(),
        "time": None if "time" in missing else tally.times(system.converter.clock),
        "atoms": {
            "first": system.first.count,
            "least": min(tally.counts),
            "most": max(tally.counts),
        },
        "columns": list(system.first.layout.columns) or None,
        "input": provenance.notes.get("input"),
        "topology": provenance.notes.get("topology"),
        "units": units,
        "dim": system.dim if "dimension" in sources else None,
        "types": [
            {
                "type": name,
                "count": count,
                "mass": low if low == high and "masses" in sources else None,
            }
            for name, (count, low, high) in types.items()
        ],
        "masses": sources.get("masses"),
        "box": _box(request, system),
        "velocities": velocities | {"frames": tally.with_velocities},
        "constraints": sources.get("constraints"),
        "missing": [str(error) for error in missing.values()],
        "command": command(
            request,
            {"trajectory": trajectory.files.names} | added,
            name="temp",
            kept=TableOptions.options(),
        ),
        "warnings": provenance.warnings,
    }


def _of_records(records: Records, provenance: Provenance) -> dict[str, Any]:
    """Return the same keys, with nothing under those that describe atoms."""
    tally, converter = _Tally(), records.plan(by_group=False).converter
    for ref in records.frames():
        tally.add(ref)
    detail = provenance.notes["velocities"]
    if records.groups:
        detail += f", also for the coupling groups {listing(records.groups)}"
    return {
        "trajectory": records.files.name,
        "format": records.files.first.format,
        "writer": None,
        "frames": tally.frames,
        "steps": tally.steps(),
        "time": tally.times(converter.clock),
        "atoms": {"first": 0, "least": 0, "most": 0},
        "columns": None,
        "input": None,
        "topology": None,
        "units": converter.units.labels(3) | {"source": provenance.notes["units"]},
        "dim": None,
        "types": [],
        "masses": "not needed",
        "box": None,
        "velocities": {
            "source": "recorded",
            "error": 0.0,
            "usable": True,
            "detail": detail,
            "frames": 0,
        },
        "constraints": f"the engine leaves {records.dof:,.0f} degrees of freedom",
        "missing": [],
        "command": shlex.join(["trajtemp", "temp", *records.files.names]),
        "warnings": provenance.warnings,
    }


def _box(request: Info, system: System) -> dict[str, Any] | None:
    box = system.frame.box
    if not box.exists:
        return None
    placed = system.file.has_origin or request.origin or (system.topology and system.topology.box)
    origin = box.origin[0].tolist() if placed else None
    return {"origin": origin, "edges": box.edges[0].tolist(), "periodic": list(box.periodic)}
