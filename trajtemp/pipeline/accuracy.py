"""How far velocities from positions can be trusted, and the refusal when they cannot."""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from trajtemp.arrays import Floats, ratio, totals
from trajtemp.errors import InputError
from trajtemp.options import Options
from trajtemp.physics.graph import pair_keys
from trajtemp.pipeline.measure import Result
from trajtemp.pipeline.plan import Plan
from trajtemp.system.bonds import BondGraph

_HYDROGEN_FS = 2.5  # the widest spacing that resolves a flexible bond to an atom of 1 amu
_ROUNDING_LEFT = 0.03  # of the correction for rounding, which assumes errors to be independent
# Rows are held back until so many atoms, or rows, have been seen.
_TRIAL_ATOMS, _TRIAL_ROWS = 20_000_000, 200_000
_WRITE_VELOCITIES = (
    "Better, store velocities. LAMMPS: `dump 1 all custom N run.dump id type x y z vx vy vz`. "
    "GROMACS: nstvout. NAMD: velDCDfile. Amber: ntwv. OpenMM: ParmEd's NetCDFReporter "
    "with vels=True."
)


class Accuracy:
    """Keeps the estimate of the relative error in T, for the group where it is largest."""

    def __init__(self, plan: Plan, bonding: BondGraph) -> None:
        self._system = system = bonding.system
        self._bonding = bonding
        self._heats: Floats | float = 0.0
        self._jerks: Floats | float = 0.0
        times = [system.clock.time(entry) for entry in system.source.sample(3)]
        self.interval = min((b - a for a, b in pairwise(times) if b > a), default=math.nan)
        self._femtoseconds = self.interval * system.units.ps * 1e3
        self._aliased = self._aliased_share(plan)
        if any(fix[0] == "recenter" for fix in system.setting.fixes):
            system.account.warn(
                "fix recenter hides any drift from the positions, so T lacks it too"
            )
        if bonding.unbonded_hydrogens and self._femtoseconds > _HYDROGEN_FS:
            system.account.warn(
                f"hydrogen is present and its bonds are unknown. If they were flexible, frames "
                f"{self._spacing(self.interval)} apart miss their vibration and T is too low, "
                "which could not be ruled out. Give a topology with bonds as --top"
            )

    def _aliased_share(self, plan: Plan) -> float:
        """Return the part of the motion in bonds too fast for the frames. No stencil sees it, so
        comparing two does not either."""
        bonding, frame = self._bonding, self._system.frame
        if not len(bonding.bonds) or not (found := bonding.found) or frame.atoms is None:
            return 0.0
        bonds, masses = bonding.bonds, bonding.masses
        keys, lightest = pair_keys(bonds), masses[bonds].min(axis=1)
        lost = bonding.hydrogen[bonds].any(axis=1)
        lost &= self._femtoseconds > 1.001 * _HYDROGEN_FS * np.sqrt(lightest)
        lost |= np.isin(keys, pair_keys(found.aliased))
        lost &= ~np.isin(keys, pair_keys(found.bonds))
        if plan.constraints:
            lost &= ~np.isin(keys, pair_keys(found.doubtful)) | ~np.isin(
                keys, pair_keys(plan.constraints.pairs)
            )
        ends = masses[bonds[lost]]
        shares = totals(
            bonds[lost].ravel(), (ends[:, ::-1] / ends.sum(axis=1)[:, None]).ravel(), len(masses)
        )
        chosen = (one.selector(frame) if one.selector else slice(None) for one in plan.series)
        picked = [shares[frame.atoms[rows]] for rows in chosen]
        return max(float(one.sum()) / max(len(one), 1) for one in picked) / self._system.dim

    def add(self, result: Result) -> None:
        assert result.heats is not None
        self._heats = self._heats + result.heats[:, :4]
        if result.heats.shape[1] > 4:
            self._jerks = _error_from_jerks(*result.heats.T)

    @property
    def _parts(self) -> tuple[float, float]:
        """The errors from the spacing and from rounding."""
        _, noise, fine, rough = np.asarray(self._heats).T
        floor = np.maximum(fine, 1e-6 * noise)
        spacing = 2 * ratio(np.abs(fine - rough), floor, 0.0) + self._jerks
        rounding = _ROUNDING_LEFT * ratio(noise, floor, 0.0)
        worst = np.argmax(spacing + rounding)
        return float(spacing[worst]), float(rounding[worst])

    @property
    def error(self) -> float:
        return sum(self._parts) + self._aliased

    def guarded(self, results: Iterable[Result]) -> Iterator[Result]:
        """Pass results on, holding the first back until the estimate is known to be good."""
        held: list[Result] | None = []
        atoms = rows = 0
        for result in results:
            self.add(result)
            atoms += len(result.frame) * self._system.source.first.count
            rows += result.sums.count.size
            if held is None:
                self._judge(f", by frame {result.frame[-1]}")
                yield result
                continue
            held.append(result)
            hopeless = (
                atoms > _TRIAL_ATOMS // 100 and self.error > 5 * self._system.options.max_error
            )
            if atoms > _TRIAL_ATOMS or rows > _TRIAL_ROWS or hopeless or result.dump:
                self._judge("")
                yield from held
                held = None
        if held:
            self._judge("")
            yield from held

    def _judge(self, when: str) -> None:
        if self.error > self._system.options.max_error:
            raise self.refusal(when)
        if self.error > Options.max_error:
            self._system.account.warn_once(
                "error", f"T may be off by {_percent(self.error)} or more, which --max-error allows"
            )
        if not when:
            self._system.account.note("velocities", self.summary())

    def summary(self) -> str:
        return (
            f"from positions {self._spacing(self.interval)} apart, with no row for 4 frames at "
            f"each end; estimated error in T {_percent(self.error)}"
        )

    def refusal(self, when: str = "") -> InputError:
        rounding, limit = self._parts[1], self._system.options.max_error
        start = (
            f"{self._system.name} holds no velocities, and its frames are "
            f"{self._spacing(self.interval)} apart"
        )
        bound = "at least " if self.error > 0.1 and not self._aliased else "about "
        wrong = (
            f"T would be off by {bound}{_percent(min(self.error, 1))}{when} (--max-error is "
            f"{_percent(limit)})"
        )
        if rounding > limit / 3 and rounding > self._aliased:
            wider = self._spacing(
                self.interval * math.sqrt(np.clip(6 * rounding / limit, 4, 400)), 1
            )
            return InputError(
                f"{start}, so close that rounding drowns the motion: {wrong}. "
                f"Write positions with more digits, or about {wider} apart.\n{_WRITE_VELOCITIES}"
            )
        cause = (
            "to see its flexible bonds vibrate"
            if self._aliased > limit
            else "to get them from positions"
        )
        return InputError(
            f"{start}, too far {cause}: {wrong}. Frames must be at most about "
            f"{self._spacing(self._needed(), 1)} apart.\n{_WRITE_VELOCITIES}"
        )

    def _needed(self) -> float:
        """Return a spacing that should do: scaled from a small error, or typical of such atoms."""
        bonding, units, limit = self._bonding, self._system.units, self._system.options.max_error
        if self.error < 0.08 and not self._aliased:
            return self.interval * min(0.8 * (limit / self.error) ** 0.4, 0.75)
        if not units.atomistic:
            return min(self.interval / 4, 0.02 if units.name == "lj" else math.inf)
        lightest = bonding.masses[bonding.masses > 0].min()
        per_root_mass = 2 if self._aliased or bonding.unbonded_hydrogens else 5
        typical = per_root_mass * math.sqrt(lightest) / (units.ps * 1e3)
        return float(min(typical, self.interval / 2))

    def _spacing(self, interval: float, digits: int = 4) -> str:
        units = self._system.units
        size, unit = interval, units.time
        if units.atomistic:
            size, unit = interval * units.ps, "ps"
            size, unit = (size * 1e3, "fs") if size < 1 else (size, unit)
        return f"{float(f'{size:.{digits}g}'):g} {unit}"


def _error_from_jerks(
    components: Floats, noise: Floats, nine: Floats, seven: Floats, five: Floats
) -> Floats:
    """Return the further error if velocities jump at random, as under a Langevin thermostat.

    For smooth motion, each wider stencil gains a small part of what the one before did. For jumps
    it gains 0.453 of it, and what is still missing is 10.3 times the last gain, not twice.
    """
    first, last, noise = (ratio(x, nine, 0.0) for x in (seven - five, nine - seven, noise))
    smooth = np.minimum(np.abs(first) ** 0.28, 0.4)  # fitted to argon and water
    chance = 0.005 * noise + 0.5 * np.sqrt(ratio(noise, components, 0.0))  # left by rounding
    excess = np.maximum(last - smooth * first - chance, 0) * (first > 0)
    # Past a few percent, neither picture holds, and twice the gain is ground enough to refuse.
    return np.asarray(np.minimum(8.3 * excess / np.maximum(1 - smooth / 0.453, 0.4), 0.05))


def _percent(fraction: float) -> str:
    return (
        f"{float(f'{100 * fraction:.2g}'):g}%"
        if fraction >= 1e-4 or not fraction
        else "under 0.01%"
    )
