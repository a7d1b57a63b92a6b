"""Whether the forces are the run's and the frames are enough, and the refusal when they are not."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from trajtemp.core.arrays import Floats, Ints, ratio
from trajtemp.core.errors import InputError, counted, mended_by
from trajtemp.core.provenance import Provenance
from trajtemp.core.record import record
from trajtemp.formats.records import Recorded
from trajtemp.options.common import FEWEST_FRAMES
from trajtemp.options.table import TableOptions
from trajtemp.physics.configurational import disagreement
from trajtemp.physics.measurement import temperature_terms
from trajtemp.physics.statistics import History, departures, relative_error
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.configurational.estimator import Estimate, Estimator
from trajtemp.pipeline.configurational.rerun import Recomputed, Rounding
from trajtemp.pipeline.plan import TRIAL_ATOMS, TRIAL_ROWS, Result
from trajtemp.system.system import System

_BY_CHANCE, _LEAST_DISAGREEMENT = 0.001, 0.03
_SPLIT = (
    "a group holds only a part of some atoms that are moved as one, such as a rigid molecule or a "
    "hydrogen and its neighbour. Each such cluster counts for the group of its heaviest atom"
)
_FIRST_FRAMES = 256  # against which the first is judged
_FIRST_SIGMAS, _LEAST_SHIFT = 6, 0.003  # by which an odd one stands out, and moves the mean
_MOST_FRAMES = 20_000
_ENOUGH = 8  # frames, to measure the energy's own scatter
# The scatter of the differences that is allowed, as a part of the energy's own
_PRECISE, _ROUNDED = 0.02, 0.2
_LEAST_SCATTER, _MOST_SCATTER = 0.3, 3  # that the energy's own is taken to be, in kB T √N
_ROUNDING_SIGMAS = 2  # times the scatter that rounded positions give it, which is always allowed
# The mean difference that is allowed, in kB T for each atom. Another mesh for the long-range
# forces shifts the energy so much, and a force field that moves T by 1% shifts it more.
_OFFSET = 0.004


@record
class EnergyVerdict:
    frames: int
    misfit: float  # which is 1 at the limit
    text: str


@dataclass
class EnergyComparison:
    recorded: Recorded
    system: System
    coarseness: float  # the grid of the positions over the widest that is accepted
    rounding: Rounding

    def __post_init__(self) -> None:
        self._limit = _PRECISE + (_ROUNDED - _PRECISE) * self.coarseness
        self._added = self.rounding.energies.get(self.recorded.title, 0.0)
        self._steps: Ints = np.zeros(0, dtype=np.int64)
        self._ours: Floats = np.zeros(0)

    def add(self, batch: Recomputed) -> None:
        steps, energies = batch.frames.step, batch.energies.get(self.recorded.title)
        kept = steps >= 0 if self.recorded.steps is None else np.isin(steps, self.recorded.steps)
        if energies is not None and len(self._steps) < _MOST_FRAMES:
            self._steps = np.append(self._steps, steps[kept])
            self._ours = np.append(self._ours, energies[kept] - self._added)

    def verdict(self, temperature: float) -> EnergyVerdict | None:
        """Return None if no frame is at a step that was recorded."""
        pairs = [(ours, theirs) for ours, theirs in self._alignments() if len(ours)]
        most = max((len(ours) for ours, _ in pairs), default=0)
        thermal = self.system.units.boltzmann * temperature
        verdicts = [
            self._compared(ours, theirs * factor, thermal)
            for ours, theirs in pairs
            if len(ours) >= min(most, _ENOUGH)
            # LAMMPS may print energies for each atom.
            for factor in ((1, len(self.system.atoms)) if self.recorded.title else (1,))
        ]
        return min(verdicts, key=lambda verdict: verdict.misfit, default=None)

    def _alignments(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield our energies and the engine's, for each way in which the steps may correspond."""
        recorded, shifts = self.recorded, {0}
        steps = recorded.own_steps if recorded.steps is None else recorded.steps
        if steps is None or not len(self._steps):
            return
        if recorded.steps is None:
            shifts.add(int(steps[0] - self._steps[0]))
            for step, energy in zip(self._steps[:20], self._ours, strict=False):
                shifts.update(steps[np.argsort(np.abs(recorded.values - energy))[:10]] - step)
        for shift in sorted(shifts):
            _, ours, theirs = np.intersect1d(self._steps + shift, steps, return_indices=True)
            yield self._ours[ours], recorded.values[theirs]

    def _compared(self, ours: Floats, theirs: Floats, thermal: float) -> EnergyVerdict:
        atoms, unit = len(self.system.atoms), self.system.units.energy
        usual = scatter = thermal * np.sqrt(atoms)
        if len(ours) >= _ENOUGH:  # the median is blind to a start that was far from equilibrium
            scatter = 1.48 * np.median(np.abs(theirs - np.median(theirs)))
            scatter = np.clip(scatter, _LEAST_SCATTER * usual, _MOST_SCATTER * usual)
        printing = max(5 * 10.0**-self.recorded.digits, 1e-6) * np.abs(theirs).max()
        noise = _ROUNDING_SIGMAS * self.rounding.energy_scatter
        allowed, differences = max(self._limit * scatter, noise) + printing, ours - theirs
        offset = abs(differences.mean()) / (allowed + _OFFSET * atoms * thermal)
        misfit = max(differences.std() / allowed, offset)
        text = (
            f"{ours.mean():.7g} {unit} for its {theirs.mean():.7g}, and they differ by "
            f"{np.sqrt(np.mean(differences**2)):.2g} in {counted(len(ours), 'frame')}"
        )
        return EnergyVerdict(len(ours), float(misfit), text)


@dataclass
class Validation:
    system: System
    estimator: Estimator
    source: str  # where the forces come from
    energies: EnergyComparison | None
    options: TableOptions
    provenance: Provenance

    def __post_init__(self) -> None:
        estimator = self.estimator
        self._weights = estimator.weights[estimator.tested[0]][-1]
        self._rounding = max((one.max() for one in estimator.rounding), default=0.0)
        rows = sum(one.partition.rows for one in estimator.field.plan.measurements)
        self._rows = History((2, rows), 256 if rows < 10_000 else 32)
        self._classes = History((len(self._weights), 2, self._weights.shape[1]), 64)
        self._first: Floats = np.zeros((0, 3))  # frame, numerator and denominator
        self._verified = self._splits_clusters = False

    def guarded(self, estimates: Iterable[Estimate]) -> Iterator[Result[list[Sums]]]:
        """Pass results on, holding the first back until the forces have been checked."""
        estimates, held, rows, is_last = iter(estimates), [], 0, True
        for estimate in estimates:
            self._add(estimate)
            self._check_energies(final=False)
            held.append(estimate.result)
            rows += sum(sums["count"].size for sums in estimate.result.sums)
            atoms = self._rows.frames * self.system.frame.size
            if self._rows.frames >= FEWEST_FRAMES and (atoms > TRIAL_ATOMS or rows > TRIAL_ROWS):
                is_last = False
                break
        self._judge(final=is_last)
        while held:
            yield held.pop(0)
        for estimate in estimates:
            self._add(estimate)
            yield estimate.result
        if not is_last:
            self._judge(final=True)

    def _add(self, estimate: Estimate) -> None:
        terms = temperature_terms(Sums.side_by_side(estimate.result.sums))
        self._rows.add(np.stack(terms, axis=1))
        self._classes.add(estimate.by_class)
        self._splits_clusters |= estimate.splits_clusters
        if len(self._first) < _FIRST_FRAMES:
            columns = [estimate.result.frame, *np.sum(terms, axis=2)]
            self._first = np.concatenate([self._first, np.stack(columns, axis=1)])

    @property
    def _temperature(self) -> float:
        numerator, denominator = self._rows.blocks().sum(axis=(0, 2))
        return float(ratio(numerator, denominator, 0.0))

    def _judge(self, *, final: bool) -> None:
        self._check_energies(final=True)
        unlike, start = self._unlike_first_frame()
        try:
            self._check_agreement()
        except InputError:
            if unlike:
                raise mended_by(InputError(f"{unlike}."), start=start) from None
            raise
        if final and unlike:
            self.provenance.warn(unlike)
        if self._splits_clusters:
            self.provenance.warn(_SPLIT)
        if final:
            self._check_error()
        if self.options.rerun and not self._verified:
            self.provenance.warn_once("energies", self._unverified())

    def _doubt(self, topic: str, message: str) -> None:
        if not self.options.trust_forces:
            raise InputError(f"{message}. If you are sure of the forces, give --trust-forces.")
        self.provenance.warn_once(topic, message)

    def _check_energies(self, *, final: bool) -> None:
        verdict, text = None, self.source
        if self.energies:
            # Wrong forces may give any temperature. One that is too high only widens the limits.
            verdict = self.energies.verdict(abs(self._temperature))
        if self.energies and verdict and (final or verdict.frames >= _ENOUGH):
            log, self._verified = self.energies.recorded.name, verdict.misfit <= 1
            agree = "agree with" if self._verified else "differ from"
            text += f"; potential energies {agree} {log}: {verdict.text}"
            if not self._verified:
                self._doubt(
                    "energies",
                    f"{self.system.name}: the forces {self.source} are not the run's, as the "
                    f"potential energies differ from those in {log}: we get {verdict.text}. "
                    "Use the input and the trajectory as they were in the run",
                )
        elif self.options.rerun:
            text += "; unverified"
        if final and self.provenance.notes.get("forces") != text:
            self.provenance.note("forces", text)

    def _unverified(self) -> str:
        cause = "no log of this run with potential energies was found beside it"
        if self.energies:
            log = self.energies.recorded.name
            cause = f"{log} has no potential energy at the step of any frame"
        return (
            f"{self.system.name}: the forces are unverified, as {cause}. "
            "If the force field is not exactly the run's, T is wrong: 1% in σ can make it 20%"
        )

    def _check_agreement(self) -> None:
        found = disagreement(self._classes.blocks(), self._weights)
        # Rounding biases close pairs more than others, and is corrected only in their sum.
        least = _LEAST_DISAGREEMENT + float(ratio(self._rounding, self._temperature, 0.0))
        if found.chance >= _BY_CHANCE or found.size < least:
            return
        name = self.system.name
        finding = (
            f"pairs at different distances give temperatures that disagree by {found.size:.0%}"
        )
        if self._verified:
            message = (
                f"{name}: {finding}. The forces are the run's, so it is far from equilibrium, "
                "its time step is long, or it has constraints or frozen atoms that were missed"
            )
            self.provenance.warn_once("agreement", message)
            return
        self._doubt(
            "agreement",
            f"{name}: the forces do not fit the positions, as {finding}. The force field is not "
            "the run's, a wall or a constraint is missing, or the run is far from equilibrium",
        )

    def _unlike_first_frame(self) -> tuple[str, int]:
        """A run often starts from a lattice or a minimum, whose forces are those of 0 K. Return
        the finding if it does, and the frame to start from."""
        frames, numerators, denominators = self._first.T
        later = departures(numerator=numerators[1:], denominator=denominators[1:])
        temperature = ratio(numerators[1:].sum(), denominators[1:].sum())
        first = abs(numerators[0] - temperature * denominators[0]) / abs(denominators[1:].mean())
        shift = first / self._rows.frames / temperature
        finding = (
            f"{self.system.name}: frame {frames[0]:.0f} is unlike the others, as a starting "
            f"structure is, and moves the mean by {shift:.1%}. "
            f"Leave it out with --start {frames[1]:.0f}"
        )
        is_unlike = first > _FIRST_SIGMAS * later.std() and shift > _LEAST_SHIFT
        return finding if is_unlike else "", int(frames[1])

    def _check_error(self) -> None:
        numerators, denominators = self._rows.blocks().transpose(1, 0, 2)
        errors = relative_error(numerator=numerators, denominator=denominators)
        best, limit, name = errors.min(), self.options.forces_error, self.system.name
        if best > limit:
            size = f"at least {best:.0%}" if best < 1 else "over 100%"
            remedy = "Use more frames, or larger groups and bins"
            if best > 1 and self.options.rerun and not self._verified:
                remedy += ". If the frames were fitted, their atoms overlap: use the original ones"
            raise InputError(
                f"{name}: the error of T from its {self._rows.frames:,} frames is {size} "
                f"(--max-error is {100 * limit:g}%). {remedy}."
            )
        scatter = np.median(errors[np.isfinite(errors)]) * np.sqrt(self._rows.frames)
        if not self.options.average and scatter > limit:
            self.provenance.warn(
                f"T from forces scatters by about {scatter:.0%} in a row of one frame, and the "
                "plain mean of such rows is biased. Use --average or --blocks"
            )
