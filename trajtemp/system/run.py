"""What there is to go by when the facts of a run are decided."""

from trajtemp.core.record import record
from trajtemp.core.topology import Topology
from trajtemp.formats.base import File
from trajtemp.options.common import InputOptions
from trajtemp.system.script.state import ScriptState
from trajtemp.system.trajectory import OpenTrajectory


@record
class Run:
    """The user's options, and the run's own files."""

    options: InputOptions
    trajectory: OpenTrajectory
    script: ScriptState
    topology: Topology | None

    @property
    def file(self) -> File:
        return self.trajectory.file

    @property
    def is_lammps(self) -> bool:
        """Some files do not name their writer, so for them --units tells."""
        if self.file.lammps or self.script.script.path or (self.topology and self.topology.lammps):
            return True
        return bool(self.file.writer_may_be_lammps and self.options.units and not self.topology)
