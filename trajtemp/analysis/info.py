"""`info`: what a run's files hold, and what is missing for a temperature."""

import shlex
from collections import Counter
from contextlib import ExitStack
from itertools import islice
from math import isnan
from typing import Any

from trajtemp.analysis.remedies import Remedies
from trajtemp.analysis.requests import Info
from trajtemp.analysis.sources import with_inputs
from trajtemp.core.errors import InputError, NoVelocities, listing
from trajtemp.core.frames import Needs
from trajtemp.core.provenance import Listener, Provenance
from trajtemp.formats.base import FrameRef
from trajtemp.physics.dof.rules import LammpsRule
from trajtemp.physics.measurement import Measurement
from trajtemp.pipeline.kinetic.accuracy import Accuracy
from trajtemp.pipeline.kinetic.measure import Work
from trajtemp.pipeline.kinetic.measured import MeasuredBatch
from trajtemp.pipeline.pipeline import Pipeline
from trajtemp.pipeline.plan import make_plan
from trajtemp.pipeline.recorded import Records
from trajtemp.styles.standard import Com
from trajtemp.system.atoms.mass_table import check_masses
from trajtemp.system.atoms.masses import by_type
from trajtemp.system.build import build_system
from trajtemp.system.system import System
from trajtemp.system.timing.clock import Clock

_TRIAL_BATCHES = 8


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
    missing: dict[str, InputError] = {}
    with ExitStack() as stack:
        pipeline = Pipeline(request, inputs, provenance, stack, watch=tally.add)
        trajectory = pipeline.trajectory
        ways = Remedies(request, inputs, trajectory)
        system = build_system(request, inputs, trajectory, provenance, missing=missing)
        try:
            check_masses(system.frame, system.name)
        except InputError as error:
            missing["some masses"] = error
        velocities = _velocities(request, pipeline, system, provenance, missing)
        for name in ("velocities", "time"):
            if isinstance(lack := missing.get(name), NoVelocities):
                missing[name] = ways.added_to(lack)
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
        "command": _command(request, trajectory.files.names, system, missing),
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


def _velocities(
    request: Info,
    pipeline: Pipeline,
    system: System,
    provenance: Provenance,
    missing: dict[str, InputError],
) -> dict[str, Any]:
    trajectory = pipeline.trajectory
    if trajectory.stores_velocities:
        file = trajectory.partners.first if trajectory.partners else trajectory.file
        detail = ", ".join(filter(None, (f"stored in {file.name}", file.velocity_remark)))
        return {"source": "stored", "error": 0.0, "usable": True, "detail": detail}
    # The error is a ratio of energies, so it depends on no placeholder and on no count.
    plain = Measurement(LammpsRule(system.dim, extra=0))
    trial = Com.without_files().measurement(plain, system.space(provenance))
    try:
        plan = make_plan(system, trajectory, [trial], provenance)
        accuracy = Accuracy(system, trajectory, plan, request.max_error, provenance)
        for result in islice(pipeline.unchecked(Work(plan, _nothing, Needs())), _TRIAL_BATCHES):
            accuracy.add(result)
    except InputError as error:
        missing["velocities"] = error
        return {"source": "positions", "error": None, "usable": False, "detail": "none can be had"}
    usable, detail = accuracy.error <= request.max_error, accuracy.summary()
    if missing.keys() & {"time", "units"}:
        detail = f"from positions; estimated error in T {accuracy.error:.2%}"
        if not usable:
            cause = f"{system.name}: its frames are too far apart to give velocities."
            missing["velocities"] = accuracy.faults.refusal() or NoVelocities(cause)
    elif not usable:
        missing["velocities"] = accuracy.refusal()
    if usable and (fault := accuracy.faults.warning()):
        provenance.warn(fault)
    return {"source": "positions", "error": accuracy.error, "usable": usable, "detail": detail}


def _nothing(batch: MeasuredBatch) -> None:
    return None


def _command(request: Info, names: Any, system: System, missing: dict[str, InputError]) -> str:
    """Return a command to try: the options that were given, and a flag for each missing fact."""
    words, lacks_masses = ["trajtemp", "temp", *names], missing.keys() & {"masses", "some masses"}
    inputs = system.inputs
    repeated: dict[str, Any] = {"top": inputs.top, "input": inputs.script, "index": inputs.index}
    repeated |= {"units": request.units, "dim": request.dim, **request.times_in(system.units)}
    for name, value in (repeated | {"velocities": request.velocities}).items():
        if value is not None:
            words += [request.options()[name].flag, str(value)]
    if request.mass and not lacks_masses:
        masses = (f"{name}={mass:g}".removeprefix("*=") for name, mass in request.mass.items())
        words += ["--mass", ",".join(masses)]
    if request.guess_masses:
        words.append("--guess-masses")

    types = system.frame.types.present() if system.frame.types else []
    by_types = ",".join(f"{name}=MASS" for name in types) if 1 < len(types) <= 6 else "MASS"
    remedies = {
        "topology": "--top FILE",
        "units": "--units STYLE",
        "masses": f"--mass {by_types}" if len(types) <= 6 else "--top FILE",
        "some masses": f"--mass {by_types}",
        "dimension": "--dim 2",
        "constraints": "--constraints KIND",
        "time": "--frame-interval TIME" if system.first.step is None else "--timestep TIME",
    }
    flags = dict.fromkeys(flag for name, flag in remedies.items() if name in missing)
    return " ".join([shlex.join(words), *flags])
