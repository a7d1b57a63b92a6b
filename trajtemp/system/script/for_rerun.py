"""Rerunning a script: whether that can be done, and the atoms and forces that LAMMPS then gives."""

from contextlib import ExitStack, suppress
from dataclasses import replace

from trajtemp.core.errors import InputError
from trajtemp.core.provenance import Listener, Provenance
from trajtemp.engines.base import Engine
from trajtemp.engines.lammps import ENGINE
from trajtemp.engines.lammps.rerun import LammpsForces, Setup, force_commands
from trajtemp.engines.rerun import ForceSource
from trajtemp.system.run import Run
from trajtemp.system.script.choice import choose_script
from trajtemp.system.script.state import find_script, script_of
from trajtemp.system.system import System
from trajtemp.system.topology import find_topology
from trajtemp.system.trajectory import OpenTrajectory


def engine_to_rerun(trajectory: OpenTrajectory, path: str) -> Engine:
    """Refuse if the script's forces cannot be repeated."""
    script = find_script(trajectory, path)
    if script.runs_read:
        force_commands(script.script, script.runs_read)
    return ENGINE


def script_forces(system: System, command: str | None, stack: ExitStack) -> ForceSource:
    script = script_of(system)
    setup = Setup(script.script, script.runs_read, command, stack)
    return LammpsForces(setup, system.atoms, system.dim)


def made_topology(run: Run, command: str | None, stack: ExitStack) -> str | None:
    """If no file lists the atoms, ask LAMMPS to write one, and return its temporary path."""
    ignore = Provenance(Listener()).warn
    script = choose_script(run, (), None, ignore).value
    assert script
    with suppress(InputError):
        if find_topology(replace(run, script=script), ignore).value:
            return None
    return Setup(script.script, script.runs_read, command, stack).data_file()
