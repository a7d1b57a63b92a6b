"""`info`: what a run's files hold, and what is missing for a temperature."""

import math
import shlex
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from trajtemp.analysis.temperature import measure
from trajtemp.errors import InputError
from trajtemp.options import Options, flag
from trajtemp.pipeline.accuracy import Accuracy
from trajtemp.pipeline.pipeline import Pipeline
from trajtemp.pipeline.plan import Measurement, make_plan
from trajtemp.provenance import Listener, Provenance
from trajtemp.read.base import FrameRef
from trajtemp.styles.styles import Asked
from trajtemp.system import constraints, masses
from trajtemp.system.bonds import BondGraph
from trajtemp.system.clock import Clock
from trajtemp.system.mass_table import MassSource, MassTable
from trajtemp.system.system import System
from trajtemp.units import LAMMPS_UNITS

T = TypeVar("T")

_TRIAL_BATCHES = 8
_REPEATED = ("top", "input", "units", "dim", "timestep", "frame_interval", "velocities")


@dataclass
class _Tally:
    """The frames of the whole run, in a few numbers."""

    frames: int = 0
    with_velocities: int = 0
    ends: list[FrameRef] = field(default_factory=list)  # the first two, and the last
    counts: set[int] = field(default_factory=set)  # the least and the greatest
    gaps: Counter[int] = field(default_factory=Counter)

    def add(self, entry: FrameRef) -> None:
        if self.ends and entry.step is not None and (before := self.ends[-1].step) is not None:
            gap = entry.step - before
            if gap in self.gaps or len(self.gaps) < 100:
                self.gaps[gap] += 1
        self.frames += 1
        self.with_velocities += any((entry.partner or entry).layout.velocities)
        self.ends = [*self.ends[:2], entry]
        self.counts = {min({entry.count, *self.counts}), max({entry.count, *self.counts})}


class _Quiet(Listener):
    """Only warnings go on; the notes are the report."""

    def __init__(self, listener: Listener) -> None:
        self.warning = listener.warning  # type: ignore[method-assign]


def info(trajectory: Any, options: Options, listener: Listener) -> dict[str, Any]:
    """Return the report, as plain data."""
    account, tally = Provenance(_Quiet(listener)), _Tally()
    with ExitStack() as stack:
        run = Pipeline(trajectory, options, account, stack, watch=tally.add)
        survey = _Survey(run)
        report = survey.describe()
        for count, entry in enumerate(run.system.source.entries):
            if not count % 64:
                listener.progress(entry.progress or None, tally.frames)
    system, first = run.system, run.system.source.first
    steps, times = None, None
    if tally.ends[0].step is not None:
        every = tally.gaps.most_common(1)[0][0] if tally.gaps else None
        steps = {
            "first": tally.ends[0].step,
            "last": tally.ends[-1].step,
            "every": every,
            "even": len(tally.gaps) <= 1,
        }
    if survey.timed:
        start, *second, end = (
            system.clock.time(entry) for entry in (*tally.ends[:2], tally.ends[-1])
        )
        times = {
            "first": start,
            "last": end,
            "interval": float(f"{second[0] - start:.12g}") if second else None,
        }
    report["velocities"]["frames"] = tally.with_velocities
    return {
        "trajectory": system.source.trajectory.name,
        "format": system.file.format,
        "writer": system.file.writer or ("LAMMPS" if system.file.lammps else None),
        "frames": tally.frames,
        "steps": steps,
        "time": times,
        "atoms": {"first": first.count, "least": min(tally.counts), "most": max(tally.counts)},
        "columns": list(first.layout.columns) or None,
        **report,
        "missing": survey.missing,
        "command": survey.command(),
        "warnings": account.warnings,
    }


class _Survey:
    """Asks the system for each thing in turn. What is missing gets a stand-in, so that the rest
    can still be found out."""

    def __init__(self, run: Pipeline) -> None:
        self._run = run
        self._system: System = run.system
        self.missing: list[str] = []
        self._flags: list[str] = []
        self.timed = False

    def _attempt(self, ask: Callable[[], T], remedy: str) -> T | None:
        try:
            return ask()
        except InputError as error:
            self.missing.append(str(error))
            self._flags += [remedy] * bool(remedy)
            return None

    def _known(self, name: str, remedy: str, stand_in: Callable[[], object]) -> bool:
        before = len(self.missing)
        self._attempt(partial(getattr, self._system, name), remedy)
        if len(self.missing) > before:
            setattr(self._system, name, stand_in())
        return len(self.missing) == before

    def describe(self) -> dict[str, Any]:
        system, notes = self._system, self._system.account.notes
        self._known("topology", "--top FILE", lambda: None)
        nameless = replace(
            LAMMPS_UNITS["metal" if system.file.has_fixed_units else "lj"], time="the run's unit"
        )
        has_units = self._known("units", "--units STYLE", lambda: nameless)
        types = system.source.frame.types or (system.topology.types if system.topology else None)
        names = types.present() if types else []
        remedy = ",".join(f"{name}=MASS" for name in names) if 1 < len(names) <= 6 else "MASS"
        even = MassTable((MassSource("", by_type={"*": 100.0}),), {}, system.name)
        weighed = self._known(
            "scales", f"--mass {remedy}" if len(names) <= 6 else "--top FILE", lambda: even
        )
        has_dim = self._known("dim", "--dim 2", lambda: 3)
        self._known("clock", "--frame-interval TIME", Clock)
        self.timed = not math.isnan(system.clock.time(system.source.first))
        frame = system.frame
        if weighed:
            self._attempt(partial(system.scales.check, frame), f"--mass {remedy}")
        bonding = BondGraph(system)
        self._attempt(partial(constraints.decide, bonding), "--constraints KIND")
        found = notes.get("constraints")
        return {
            "topology": notes.get("topology"),
            "units": system.units.labels(system.dim) | {"source": notes["units"]}
            if has_units
            else None,
            "dim": system.dim if has_dim else None,
            "types": [
                {"type": name, "count": count, "mass": low if weighed and low == high else None}
                for name, (count, low, high) in (
                    masses.by_type(frame) if frame.types else {}
                ).items()
            ],
            "masses": notes["masses"] if weighed else None,
            "box": self._box(),
            "velocities": self._velocities(bonding, has_units=has_units),
            "constraints": found,
        }

    def _box(self) -> dict[str, Any] | None:
        system, box = self._system, self._system.frame.box
        if not box.exists:
            return None
        placed = (
            system.file.has_origin
            or system.options.origin
            or (system.topology and system.topology.box)
        )
        return {
            "origin": box.origin[0].tolist() if placed else None,
            "edges": box.edges[0].tolist(),
            "periodic": list(box.periodic),
        }

    def _velocities(self, bonding: BondGraph, *, has_units: bool) -> dict[str, Any]:
        system, source = self._system, self._system.source
        if source.stores_velocities:
            file = source.partners.first if source.partners else source.file
            detail = ", ".join(filter(None, (f"stored in {file.name}", file.velocity_remark)))
            return {"source": "stored", "error": 0.0, "usable": True, "detail": detail}
        if not self.timed:
            option = "--frame-interval" if source.first.step is None else "--timestep"
            self._attempt(
                partial(system.require_time, "taking velocities from positions"), f"{option} TIME"
            )
            system.loader = replace(system.loader, clock=Clock(interval=1e-9))
            system.clock = system.loader.clock
        # The error is a ratio, so it does not depend on what had to be made up.
        system.options = replace(
            system.options, constraints=("none",), fix_dof=None, shake=None, rigid=(), rigid_body=()
        )
        accuracy = self._attempt(partial(self._trial, bonding), "")
        if accuracy is None:
            return {
                "source": "positions",
                "error": None,
                "usable": False,
                "detail": "none can be had",
            }
        usable = accuracy.error <= system.options.max_error
        if self.timed and has_units:
            detail = accuracy.summary()
            self.missing += [] if usable else [str(accuracy.refusal())]
        else:
            detail = f"from positions; estimated error in T {accuracy.error:.2%}"
            self.missing += (
                []
                if usable
                else [f"{system.name}: its frames are too far apart to give velocities."]
            )
        return {"source": "positions", "error": accuracy.error, "usable": usable, "detail": detail}

    def _trial(self, bonding: BondGraph) -> Accuracy:
        system = self._system
        plan = make_plan(
            bonding,
            [Measurement(Asked("com").style(system.dim, system.placed_box), shown=False)],
            None,
        )
        accuracy = Accuracy(plan, bonding)
        for result in islice(self._run.unchecked(plan, partial(measure, plan)), _TRIAL_BATCHES):
            accuracy.add(result)
        return accuracy

    def command(self) -> str:
        options = self._system.options
        words = ["trajtemp", "temp", *self._system.source.trajectory.names]
        for name in _REPEATED:
            if (value := getattr(options, name)) is not None:
                words += [flag(name), str(value)]
        if options.mass and not any(remedy.startswith("--mass") for remedy in self._flags):
            words += [
                "--mass",
                ",".join(f"{k}={v:g}".removeprefix("*=") for k, v in options.mass.items()),
            ]
        words += ["--guess-masses"] * options.guess_masses
        return " ".join([shlex.join(words), *dict.fromkeys(self._flags)])
