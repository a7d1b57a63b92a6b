"""All that a run lacks for a temperature, so that one refusal can name it."""

from itertools import islice
from typing import Any

from trajtemp.analysis.remedies import options_for
from trajtemp.core.errors import InputError, NoVelocities, mended_by
from trajtemp.core.frames import Needs
from trajtemp.core.provenance import Listener, Provenance
from trajtemp.options.common import InputOptions
from trajtemp.physics.dof.rules import LammpsRule
from trajtemp.physics.measurement import Measurement
from trajtemp.pipeline.kinetic.accuracy import Accuracy
from trajtemp.pipeline.kinetic.measure import Work
from trajtemp.pipeline.kinetic.measured import MeasuredBatch
from trajtemp.pipeline.pipeline import Pipeline
from trajtemp.pipeline.plan import make_plan
from trajtemp.styles.standard import Com
from trajtemp.system.system import System

_TRIAL_BATCHES = 8


def refuse_if_incomplete(request: InputOptions, pipeline: Pipeline, system: System) -> None:
    if not (missing := dict(system.missing)):
        return
    if pipeline.trajectory.differentiates and not request.measures_forces:
        trial: dict[str, InputError] = {}
        try_velocities(request, pipeline, system, Provenance(Listener()), trial)
        missing |= {name: one for name, one in trial.items() if isinstance(one, NoVelocities)}
    if "velocities" in missing:
        missing.pop("time", None)  # which would not help
    lines = list(dict.fromkeys(map(str, missing.values())))
    may_be_scripted = system.file.possible_writer and not system.topology
    may_have_script = system.conventions.has_script or may_be_scripted
    if may_have_script and not system.script and missing.keys() & {"masses", "units", "time"}:
        lines.append("If it is from LAMMPS, the run's script or log as --input can tell instead.")
    lacks_velocities = any(isinstance(error, NoVelocities) for error in missing.values())
    error = (NoVelocities if lacks_velocities else InputError)("\n".join(lines))
    options = options_for(missing, system)
    if missing.keys() - {"velocities"} <= options.keys():
        mended_by(error, **{name: value for way in options.values() for name, value in way.items()})
    raise error


def try_velocities(
    request: InputOptions,
    pipeline: Pipeline,
    system: System,
    provenance: Provenance,
    missing: dict[str, InputError],
) -> dict[str, Any]:
    """Return `info`'s report on them. If there are none, the reason is put in ``missing``."""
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
    if system.missing.keys() & {"time", "units"}:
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
