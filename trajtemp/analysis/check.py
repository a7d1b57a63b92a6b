"""`check`: one pass over a run, then a verdict on each sign of trouble."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from trajtemp.analysis.probes import Probe, Probing
from trajtemp.arrays import Floats, Ints, ratio
from trajtemp.errors import InputError, UsageError
from trajtemp.options import Options, number
from trajtemp.physics import health
from trajtemp.physics.health import Effect, TemperatureSeries
from trajtemp.physics.statistics import History
from trajtemp.pipeline import diagnostics as advice
from trajtemp.pipeline.pipeline import Pipeline
from trajtemp.pipeline.plan import Measurement, Plan, make_plan, selected
from trajtemp.provenance import Listener, Provenance
from trajtemp.styles.styles import Asked
from trajtemp.system.bonds import BondGraph
from trajtemp.system.selections import Chooser
from trajtemp.units import MD_UNITS

_CAPACITY = 1024


@dataclass(frozen=True)
class Finding:
    check: str
    verdict: str  # "ok", "problem" or "skipped"
    effect: float | None  # as a fraction
    error: float | None
    detail: str


def check(
    trajectory: Any, options: Options, listener: Listener, *, target: Any, bins: Any, tolerance: Any
) -> dict[str, Any]:
    """Return the report, as plain data."""
    target, tolerance = (
        None if target is None else number("target", target),
        number("tolerance", tolerance),
    )
    if tolerance < 0 or (target is not None and target <= 0):
        raise UsageError("--target must be greater than 0, and --tolerance at least 0.")
    asked = Asked("com") if bins is None else Asked("profile", {"bins": bins})
    account = Provenance(listener)
    with ExitStack() as stack:
        run = Pipeline(trajectory, replace(options, dof_rule="exact"), account, stack)
        system = run.system
        frame, base = system.frame, selected(system)
        series = [
            Measurement(
                asked.style(system.dim, system.placed_box),
                selector=base,
                extra_dof=options.extra_dof,
            )
        ]
        if frame.types and len(frame.types.present()) > 1:
            series.append(replace(series[0], partition=Chooser(system).partition("type", base)))
        bonding = BondGraph(system)
        plan, molecules = make_plan(bonding, series, base), _molecules(bonding)
        plan = replace(plan, identifies=molecules is not None)
        rows = sum(one.rows for one in series)
        histories = [History(shape, _CAPACITY) for shape in ((2, rows), (2, 3), (len(Probe),), ())]
        for result in run.results(plan, bonding, Probing(plan, molecules)):
            sums = result.sums
            assert result.probes is not None
            parts = (
                np.stack([sums.heat, sums.dof], 1),
                np.stack([sums.axis_heat[:, 0], sums.axis_dof[:, 0]], 1),
            )
            for history, values in zip(
                histories, (*parts, result.probes, result.frame * 1.0), strict=True
            ):
                history.add(values)
    heats, axes, probes, frames = (history.blocks() / history.length for history in histories)
    examiner = _Examiner(plan, tolerance, heats, axes, probes)
    if not examiner.whole.exists or not examiner.whole.temperature > 0:
        raise InputError(f"{plan.name}: there is no thermal motion to check. Were velocities set?")
    if warning := advice.on_magnitude(
        examiner.whole.temperature,
        system.units,
        differentiated=plan.differentiates,
        chosen=system.units != MD_UNITS,
    ):
        account.warn(warning)
    firsts = frames - (histories[0].length - 1) / 2 * options.step
    settled, findings = examiner.report(firsts, target)
    return {
        "ok": all(finding.verdict != "problem" for finding in findings),
        "frames": histories[0].frames,
        "temp": examiner.whole.temperature,
        "unit": system.units.temperature,
        "equilibrated_from": settled,
        "findings": [asdict(finding) for finding in findings],
        "warnings": account.warnings,
    }


def _molecules(bonding: BondGraph) -> Ints | None:
    """Number the molecules from 0, or return None if no two atoms share one."""
    if bonding.system.frame.atoms is None or not bonding.worth_testing:
        return None
    own = bonding.molecules.copy()
    if (own < 0).all():
        own[bonding.waters] = np.arange(len(bonding.waters))[:, None]
    own = np.where(own >= 0, own, -1 - np.arange(len(own)))
    return np.unique(own, return_inverse=True)[1]


class _Examiner:
    def __init__(self, plan: Plan, tolerance: float, heats: Floats, axes: Floats, probes: Floats):
        self._plan = plan
        self._tolerance = tolerance
        self._probes = probes
        self._axes = {name: TemperatureSeries(*axes[..., i].T) for i, name in enumerate("xyz")}
        self.whole, *types = (
            TemperatureSeries(*heats[..., row].T) for row in range(heats.shape[-1])
        )
        partition = plan.series[-1].partition
        self._types = dict(zip(partition.names if partition else (), types, strict=True))
        self._flows = plan.series[0].style.bins > 1

    def report(self, frames: Floats, target: float | None) -> tuple[int | None, list[Finding]]:
        """Return the frame from which the run looks equilibrated, and the findings."""
        start, settled, drift = self._drift(frames)
        return settled, [drift, self._target(self.whole[start:], target), *self._others()]

    def _others(self) -> Iterator[Finding]:
        yield self._bulk_motion()
        yield self._spread(
            "types", self._types, "type ", "it takes two types with degrees of freedom"
        )
        hint = "" if self._flows else "; if there is a flow, give --bins"
        yield self._spread("axes", self._axes, "", "their degrees of freedom are not known", hint)
        yield self._molecules()
        yield self._maxwell()

    def _matters(self, effect: Effect) -> bool:
        return effect.significant and abs(effect.size) > self._tolerance

    def _finding(self, check: str, effect: Effect, detail: str, hint: str = "") -> Finding:
        if self._matters(effect):
            return Finding(check, "problem", effect.size, effect.error, detail + hint)
        unsure = abs(effect.size) > max(self._tolerance, 3 * effect.error) > effect.error
        remark = "; suspect, but the run is too short to be sure" if unsure else ""
        return Finding(check, "ok", effect.size, effect.error, detail + remark)

    def _degrees(self, motion: TemperatureSeries) -> str:
        return f"{motion.temperature:.5g} {self._plan.loader.units.temperature}"

    def _drift(self, frames: Floats) -> tuple[int, int | None, Finding]:
        whole = self.whole
        if len(frames) < 3:
            return 0, None, _skipped("drift", "it takes 3 frames or more")
        start, lead = health.transient(whole)
        change, later = health.drift(whole), health.drift(whole[start:])
        text = f"{_percent(change)} from start to end"
        if self._matters(later):
            finding = self._finding(
                "drift", change if change.significant else later, f"{text}, and still changing"
            )
            return 0, None, finding
        settled = round(frames[start])
        text += f"; equilibrated from frame {settled}"
        finding = self._finding("drift", change, text, f", so use --start {settled}" * bool(start))
        if start and finding.verdict == "ok":
            part = start / len(frames)
            shift = Effect(lead.size * part, lead.error * part, True)
            text += f", and the frames before move the mean by {shift.size:+.2%}"
            finding = self._finding("drift", shift, text, f", so use --start {settled}")
        return start, settled, finding

    def _target(self, motion: TemperatureSeries, target: float | None) -> Finding:
        mean = f"mean {self._degrees(motion)}" + " once equilibrated" * (
            len(motion.heat) < len(self.whole.heat)
        )
        if target is None:
            return _skipped("target", f"{mean}; no --target to compare with")
        effect = health.against_target(motion, target)
        return self._finding("target", effect, f"{mean}, {_percent(effect)} from {target:g}")

    def _bulk_motion(self) -> Finding:
        effect = health.bulk_motion(self._probes[:, Probe.BULK_HEAT], self.whole, self._plan.dim)
        text = f"the centre of mass holds {effect.size:.2%} of the kinetic energy"
        if self._flows:
            return _skipped("com", f"{text}, which --bins takes for a flow")
        return self._finding(
            "com", effect, text, ": a flying ice cube, unless a flow is meant (--bins)"
        )

    def _spread(
        self,
        check: str,
        parts: dict[str, TemperatureSeries],
        prefix: str,
        why_not: str,
        hint: str = "",
    ) -> Finding:
        """Compare each part with the others together, and report the worst."""
        parts = {name: part for name, part in parts.items() if part.exists}
        if len(parts) < 2:
            return _skipped(check, why_not)
        whole = TemperatureSeries(
            *np.sum([(part.heat, part.dof) for part in parts.values()], axis=0)
        )
        effects = {
            name: health.against_rest(part, whole, len(parts)) for name, part in parts.items()
        }

        def gravity(name: str) -> tuple[bool, float]:
            effect = effects[name]
            if self._matters(effect):
                return True, abs(effect.size)
            return False, float(ratio(abs(effect.size), effect.error, 0.0))

        worst = max(effects, key=gravity)
        text = (
            f"{prefix}{worst} is at {self._degrees(parts[worst])} and the rest at "
            f"{self._degrees(whole - parts[worst])}"
        )
        return self._finding(check, effects[worst], f"{text}, {_percent(effects[worst])}", hint)

    def _molecules(self) -> Finding:
        translation = TemperatureSeries(
            self._probes[:, Probe.TRANSLATION_HEAT], self._probes[:, Probe.TRANSLATION_DOF]
        )
        internal = self.whole - translation
        if translation.dof.mean() < 1 or internal.dof.mean() < 1:
            return _skipped("molecules", "it takes two molecules or more")
        effect = health.against_rest(translation, self.whole)
        text = (
            f"translation is at {self._degrees(translation)} and internal motion at "
            f"{self._degrees(internal)}"
        )
        return self._finding("molecules", effect, f"{text}, {_percent(effect)}")

    def _maxwell(self) -> Finding:
        components = self._probes[:, Probe.COMPONENTS]
        if components.max() < 30:
            return _skipped("maxwell", "too few velocity components can be scaled")
        ratios = self._probes[components > 0, Probe.KURTOSIS]
        effect = health.kurtosis(ratios, components[components > 0].mean())
        text = (
            f"velocities have a kurtosis of {3 * (1 + effect.size):.3f} for a Maxwellian's 3, "
            f"{_percent(effect)}"
        )
        return self._finding(
            "maxwell", effect, text, "; unequal temperatures also raise it" * (effect.size > 0)
        )


def _skipped(check: str, why: str) -> Finding:
    return Finding(check, "skipped", None, None, why)


def _percent(effect: Effect) -> str:
    return f"{effect.size:+.2%} ± {effect.error:.2%}"
