"""The system of a run that is to be rerun. LAMMPS's input, and LAMMPS itself, may be used."""

from collections.abc import Callable
from contextlib import ExitStack, suppress

from trajtemp.core.errors import InputError
from trajtemp.core.provenance import Listener, Provenance
from trajtemp.engines.lammps.rerun import Setup
from trajtemp.inputs.for_rerun import lammps_input_beside
from trajtemp.options.table import TableOptions
from trajtemp.system.script.state import find_script
from trajtemp.system.system import System
from trajtemp.system.topology import find_topology
from trajtemp.system.trajectory import OpenTrajectory


def build_for_rerun(
    build: Callable[[], System],
    trajectory: OpenTrajectory,
    options: TableOptions,
    provenance: Provenance,
    stack: ExitStack,
) -> System:
    """Find the input, and ``build``. If no file lists the atoms, LAMMPS is asked to write one."""
    options.input = options.input or lammps_input_beside(trajectory.file)
    if options.top is not None or not options.input:
        return build()
    script = find_script(trajectory, options.input, (), None).value
    topology = None
    with suppress(InputError):
        topology = find_topology(trajectory, options, script, Provenance(Listener()).warn).value
    if topology:
        return build()
    options.top = path = Setup(script.script, script.runs_read, options.engine, stack).data_file()
    system = build()
    options.top, made = None, f"the atoms that LAMMPS makes from {options.input}"
    for label, text in provenance.notes.items():
        provenance.notes[label] = made if label == "topology" else text.replace(path, options.input)
    return system
