"""Where a table's temperatures come from: velocities, forces, or the engine's own record."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from trajtemp.analysis.measurements import style_measurements
from trajtemp.analysis.missing import refuse_if_incomplete
from trajtemp.analysis.plots import profile_sums
from trajtemp.analysis.remedies import Remedies
from trajtemp.core.errors import InputError, UsageError
from trajtemp.core.frames import EVERYTHING, Needs
from trajtemp.core.provenance import Provenance
from trajtemp.engines.base import Role
from trajtemp.inputs.find import Inputs, find_inputs
from trajtemp.options.common import InputOptions
from trajtemp.options.table import TableOptions
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.check import Check
from trajtemp.pipeline.kinetic.measure import Work
from trajtemp.pipeline.kinetic.measured import MeasuredBatch
from trajtemp.pipeline.pipeline import Pipeline
from trajtemp.pipeline.plan import Plan, Result, make_plan
from trajtemp.styles.base import Style
from trajtemp.styles.standard import Computes
from trajtemp.system.build import build_system
from trajtemp.system.run import Run
from trajtemp.system.selection.listed_groups import with_group_words
from trajtemp.system.system import System

if TYPE_CHECKING:
    from trajtemp.analysis.fits import Fits

R = TypeVar("R", bound=InputOptions)
# With each batch come the sums in the bins of each bias, and the text for --velocities-out.
Results: TypeAlias = Iterator[Result[tuple[list[Sums], bytes]]]


def with_inputs(request: R, provenance: Provenance) -> tuple[R, Inputs]:
    """Find a request's files, and read its selections again if one of them names groups."""
    inputs = find_inputs(request, provenance.warn)
    return with_group_words(request, inputs.index), inputs


class Source(ABC):
    plan: Plan
    paths: list[str]  # of the files that are read
    fits: "Fits | None" = None

    @abstractmethod
    def results(self, checks: Sequence[type[Check[Any]]], *, profiles: bool) -> Results:
        """Yield the sums, giving the account before the first.

        The ``checks`` look at velocities, so only a source that has those runs them. ``profiles``
        says whether a plot wants the sums in the bins of each bias.
        """


def source_for(
    request: TableOptions, inputs: Inputs, provenance: Provenance, stack: ExitStack
) -> Source:
    """What the source opens is closed with the ``stack``."""
    if not inputs.file.has_atoms:
        return _Recorded(request, inputs, provenance)
    kind = _Configurational if request.measures_forces else _Kinetic
    return kind(request, inputs, provenance, stack)


class _Recorded(Source):
    def __init__(self, request: TableOptions, inputs: Inputs, provenance: Provenance) -> None:
        from trajtemp.pipeline.recorded import Records

        self._records = Records(inputs.trajectory, request, provenance)
        self.plan = self._records.plan(by_group=bool(request.by))
        self.paths = inputs.paths

    def results(self, checks: Sequence[type[Check[Any]]], *, profiles: bool) -> Results:
        return self._records.results(self.plan)


class _OfAtoms(Source):
    """A source that measures the frames of a system."""

    def __init__(
        self, request: TableOptions, inputs: Inputs, provenance: Provenance, stack: ExitStack
    ) -> None:
        self._request, self._provenance, self._stack = request, provenance, stack
        self.pipeline = Pipeline(request, inputs, provenance, stack)
        stack.enter_context(Remedies(request, inputs, self.pipeline.trajectory))
        self.system = system = self._system(inputs)
        refuse_if_incomplete(request, self.pipeline, system)
        self.plan = self._plan(self._measurements())
        self.paths = inputs.paths + [one.name for one in (system.topology, system.script) if one]
        if request.fit:
            from trajtemp.analysis.fits import Fits

            self.fits = Fits(self.plan, system, request, provenance.warn)

    def _system(self, inputs: Inputs) -> System:
        request, trajectory = self._request, self.pipeline.trajectory
        build = partial(build_system, request, inputs, trajectory, self._provenance)
        if isinstance(request, Computes):
            if not (request.command or inputs.script or inputs.files(Role.INPUT)):
                raise UsageError(
                    "`compute` needs -c 'compute ID all temp/com', or a script or log as --input."
                )
            return build(lines=request.command, lattice=request.lattice)
        return build()

    def _measurements(self) -> list[Measurement]:
        request, system = self._request, self.system
        if isinstance(request, Computes):
            from trajtemp.analysis.computes.measurements import compute_measurements

            measurements = compute_measurements(request, system, self._provenance)
        else:
            assert isinstance(request, Style)
            measurements = style_measurements(request, system, self._provenance)
        if request.velocities_out and len(measurements) > 1:
            raise UsageError(
                "--velocities-out takes one group and one compute. Use --select or --id."
            )
        if request.velocities_out and (
            measurements[0].bins.has_outside or measurements[0].sampling
        ):
            raise UsageError(
                "--velocities-out needs bins that hold every atom, as --bins x 10 does."
            )
        if request.pressure and not system.frame.box.exists:
            raise InputError(
                f"{system.name} has no box, so there is no pressure. Leave out --pressure."
            )
        return measurements

    @abstractmethod
    def _plan(self, measurements: list[Measurement]) -> Plan: ...


class _Kinetic(_OfAtoms):
    def _plan(self, measurements: list[Measurement]) -> Plan:
        return make_plan(self.system, self.pipeline.trajectory, measurements, self._provenance)

    def results(self, checks: Sequence[type[Check[Any]]], *, profiles: bool) -> Results:
        request, dump = self._request, bool(self._request.velocities_out)
        extra = partial(_extra, profiles, dump, request.rescale)
        work = Work(self.plan, extra, EVERYTHING if dump else Needs())
        return self.pipeline.results(self.system, work, request, checks, hold=not dump)


def _extra(
    profiles: bool, dump: bool, rescale: float | None, batch: MeasuredBatch
) -> tuple[list[Sums], bytes]:
    text = b""
    if dump:
        from trajtemp.analysis.thermostat import velocities_text

        text = velocities_text(batch, rescale)
    return profile_sums(batch) if profiles else [], text


class _Configurational(_OfAtoms):
    def _system(self, inputs: Inputs) -> System:
        """For a rerun of a script whose atoms no file lists, the engine is asked to write one."""
        request, notes, made = self._request, self._provenance.notes, None
        if request.rerun and inputs.script and inputs.top is None:
            from trajtemp.system.script.for_rerun import made_topology

            run = Run(request, inputs, self.pipeline.trajectory)
            made = made_topology(run, request.engine, self._stack)
        if not (made and inputs.script):
            return super()._system(inputs)
        system = super()._system(replace(inputs, top=made))
        notes.update({label: text.replace(made, inputs.script) for label, text in notes.items()})
        notes["topology"] = f"the atoms that LAMMPS makes from {inputs.script}"
        return system

    def _plan(self, measurements: list[Measurement]) -> Plan:
        from trajtemp.pipeline.configurational.run import plan_for_forces

        trajectory = self.pipeline.trajectory
        return plan_for_forces(
            self.system, trajectory, measurements, self._request, self._provenance
        )

    def results(self, checks: Sequence[type[Check[Any]]], *, profiles: bool) -> Results:
        from trajtemp.pipeline.configurational.run import ForcePass

        forces = ForcePass(self.pipeline, self.system, self.plan, self._request, self._provenance)
        results: Iterator[Result[Any]] = forces.results(self._stack)
        for result in results:
            yield replace(result, extra=(result.extra, b""))
