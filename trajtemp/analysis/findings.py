"""The verdicts of `check`, in words."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from trajtemp.core.arrays import Floats, ratio
from trajtemp.options.common import FEWEST_FRAMES
from trajtemp.options.motion_words import OF_MOLECULES, ROTATION, VIBRATION
from trajtemp.physics import health
from trajtemp.physics.health import Effect, TemperatureSeries
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.plan import Plan

_RULED_OUT = 5  # times the tolerance: the least effect that "ok" says is not there
_TIME_STEP_BIAS = 0.05  # between forces and velocities, at the time steps that are usual
_MARGIN = 2  # errors on either side of an effect, which cover about 95%
_FEWEST_FOR_DRIFT = 3  # frames, as a line fits any two
_FEWEST_COMPONENTS = 30  # of velocity in a frame, for a kurtosis


@dataclass(frozen=True)
class Finding:
    check: str
    verdict: str  # "ok", "inconclusive", "problem" or "skipped"
    effect: float | None  # as a fraction
    error: float | None
    detail: str


class Examiner:
    """Judges the ``means`` of successive blocks of frames. They are of the whole, and then of the
    ``parts``, each of which comes with the name of its check."""

    def __init__(
        self, plan: Plan, tolerance: float, means: Sums, parts: list[tuple[str, Measurement]]
    ) -> None:
        self.plan = plan
        self._tolerance = tolerance
        self.means = means
        rows = map(TemperatureSeries, means["twice_ke_over_kb"].T, means["dof"].T)
        self.whole = next(rows)
        self._parts: dict[str, dict[str, TemperatureSeries]] = defaultdict(dict)
        for check, one in parts:
            groups = one.partition.groups
            for name in [f"type {name}" for name in groups.names] if groups else [str(one.group)]:
                self._parts[check][name] = next(rows)
        self._has_bins = plan.measurements[0].bias.bins.size > 1

    def report(self, frames: Floats, target: float | None) -> tuple[int | None, list[Finding]]:
        """Return the frame from which the run looks equilibrated, and the findings."""
        start, settled, drift = self._drift(frames)
        return settled, [
            drift,
            self._target(start, target),
            *self._of_atoms(),
            *self._against_rest("solute"),
            *self._against_rest("group"),
        ]

    def _of_atoms(self) -> list[Finding]:
        if self.plan.recorded:
            checks = ("com", "types", "axes", "molecules", "maxwell")
            return [_skipped(check, "it takes the atoms' velocities") for check in checks]
        means, hint = self.means, "" if self._has_bins else "; if there is a flow, give --bins"
        series = map(TemperatureSeries, means["axis_twice_ke_over_kb"].T, means["axis_dof"].T)
        axes = dict(zip("xyz", series, strict=True))
        return [
            self._bulk_motion(),
            self._spread(
                "types", self._parts["types"], "it takes two types with degrees of freedom"
            ),
            self._spread("axes", axes, "their degrees of freedom are not known", hint),
            self._molecules(),
            self._maxwell(),
        ]

    def _matters(self, effect: Effect) -> bool:
        return effect.significant and abs(effect.size) > self._tolerance

    def _finding(self, check: str, effect: Effect, detail: str, hint: str = "") -> Finding:
        if self._matters(effect):
            return Finding(check, "problem", effect.size, effect.error, detail + hint)
        size, margin = abs(effect.size), _MARGIN * effect.error
        suspect = size > max(self._tolerance, margin)
        if suspect or size + margin > _RULED_OUT * self._tolerance:
            advice = "suspect, but more frames are needed" if suspect else "more frames would tell"
            return Finding(check, "inconclusive", effect.size, effect.error, f"{detail}; {advice}")
        return Finding(check, "ok", effect.size, effect.error, detail)

    def _degrees(self, series: TemperatureSeries) -> str:
        return f"{series.temperature:.5g} {self.plan.converter.units.temperature}"

    def _drift(self, frames: Floats) -> tuple[int, int | None, Finding]:
        """Return the block and the frame from which the run looks equilibrated, and the finding."""
        if len(frames) < _FEWEST_FOR_DRIFT:
            return 0, None, _skipped("drift", f"it takes {_FEWEST_FOR_DRIFT} frames or more")
        start, lead = health.transient(self.whole)
        change, later = health.drift(self.whole), health.drift(self.whole[start:])
        text = f"{_percent(change)} from start to end"
        if self._matters(later):
            effect = change if change.significant else later
            return 0, None, self._finding("drift", effect, f"{text}, and still changing")
        settled = round(frames[start])
        text += f"; equilibrated from frame {settled}"
        hint = f", so use --start {settled}" if start else ""
        if start and not self._matters(change):
            part = start / len(frames)
            change = Effect(lead.size * part, lead.error * part, True)
            text += f", and the frames before move the mean by {change.size:+.2%}"
        return start, settled, self._finding("drift", change, text, hint)

    def _target(self, start: int, target: float | None) -> Finding:
        mean = f"mean {self._degrees(self.whole[start:])}"
        if start:
            mean += " once equilibrated"
        if target is None:
            return _skipped("target", f"{mean}; no --target to compare with")
        effect = health.against_target(self.whole[start:], target)
        return self._finding("target", effect, f"{mean}, {_percent(effect)} from {target:g}")

    def _bulk_motion(self) -> Finding:
        effect = health.bulk_motion(self.means["bulk"], self.whole, self.plan.dim)
        text = f"the centre of mass holds {effect.size:.2%} of the kinetic energy"
        if self._has_bins:
            return _skipped("com", f"{text}, which --bins takes for a flow")
        hint = ": a flying ice cube, unless a flow is meant (--bins)"
        return self._finding("com", effect, text, hint)

    def _spread(
        self, check: str, parts: dict[str, TemperatureSeries], why_not: str, hint: str = ""
    ) -> Finding:
        """Compare each part with the others together, and report the worst."""
        parts = {name: part for name, part in parts.items() if part.exists}
        if len(parts) < 2:
            return _skipped(check, why_not)
        sums = np.sum([(part.twice_ke_over_kb, part.dof) for part in parts.values()], axis=0)
        whole = TemperatureSeries(*sums)
        effects = {name: health.against_rest(one, whole, len(parts)) for name, one in parts.items()}

        def severity(name: str) -> tuple[bool, float]:
            effect = effects[name]
            if self._matters(effect):
                return True, abs(effect.size)
            return False, float(ratio(abs(effect.size), effect.error, 0.0))

        worst = max(effects, key=severity)
        text = self._beside_rest(worst, parts[worst], whole - parts[worst])
        return self._finding(check, effects[worst], f"{text}, {_percent(effects[worst])}", hint)

    def _beside_rest(self, name: str, part: TemperatureSeries, rest: TemperatureSeries) -> str:
        return f"{name} is at {self._degrees(part)} and the rest at {self._degrees(rest)}"

    def _against_rest(self, check: str) -> Iterator[Finding]:
        """Compare each part with all the other atoms. The parts may overlap."""
        for name, part in self._parts[check].items():
            rest = self.whole - part
            if part.dof.mean() < 1 or rest.dof.mean() < 1:
                yield _skipped(check, f"{name} or the rest has no degrees of freedom")
                continue
            effect = health.against_rest(part, self.whole, len(self._parts[check]))
            text = f"{self._beside_rest(name, part, rest)}, {_percent(effect)}"
            yield self._finding(check, effect, text)

    def _molecules(self) -> Finding:
        if not self.plan.measurements[0].motion.is_of_atoms:
            return _skipped("molecules", "their internal motion includes the cold shells")
        series = map(TemperatureSeries, self.means["molecular"].T, self.means["molecular_dof"].T)
        parts = {
            name: part
            for name, part in zip(OF_MOLECULES, series, strict=True)
            if part.dof.mean() >= 1
        }
        if VIBRATION in parts and ROTATION not in parts:
            parts["internal motion"] = parts.pop(VIBRATION)
        if len(parts) < 2:
            return _skipped("molecules", "it takes whole molecules, with two kinds of motion")
        finding = self._spread("molecules", parts, "")
        if len(parts) == 2:
            return finding
        each = ", ".join(f"{name} {self._degrees(part)}" for name, part in parts.items())
        return replace(finding, detail=f"{finding.detail} ({each})")

    def forces(self, why_not: str | None) -> Finding:
        """Compare the configurational temperature with the kinetic one."""
        if why_not:
            return _skipped("forces", why_not)
        from_forces = TemperatureSeries(*self.means["from_forces"].T)
        if len(from_forces.dof) < FEWEST_FRAMES or not from_forces.dof.sum() > 0:
            return _skipped("forces", f"it takes {FEWEST_FRAMES} frames with forces")
        effect = health.against_kinetic(from_forces, self.whole)
        text = (
            f"the forces give {self._degrees(from_forces)} "
            f"and the velocities {self._degrees(self.whole)}, {_percent(effect)}"
        )
        verdict, allowed = "ok", self._tolerance + _TIME_STEP_BIAS
        if effect.significant and abs(effect.size) > allowed:
            verdict = "problem"
            text += "; the time step is too long, or a mass, a unit or a constraint is wrong"
        elif abs(effect.size) + effect.error > allowed:
            verdict, text = "inconclusive", f"{text}; more frames would tell"
        return Finding("forces", verdict, effect.size, effect.error, text)

    def _maxwell(self) -> Finding:
        components = self.means["components"]
        if components.max() < _FEWEST_COMPONENTS:
            return _skipped("maxwell", "too few velocity components can be scaled")
        used = components > 0
        effect = health.kurtosis(self.means["kurtosis"][used], components[used].mean())
        text = (
            f"velocities have a kurtosis of {3 * (1 + effect.size):.3f} for a Maxwellian's 3, "
            f"{_percent(effect)}"
        )
        hint = "; unequal temperatures also raise it" if effect.size > 0 else ""
        return self._finding("maxwell", effect, text, hint)


def _skipped(check: str, why: str) -> Finding:
    return Finding(check, "skipped", None, None, why)


def _percent(effect: Effect) -> str:
    return f"{effect.size:+.2%} ± {effect.error:.2%}"
