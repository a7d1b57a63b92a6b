"""GROMACS: its TPR, .top, mdp, log, energy and TNG files."""

import os
import re
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING

from trajtemp.core.folder import NO_FOLDER
from trajtemp.core.stream import suffix
from trajtemp.core.topology import Topology
from trajtemp.engines.base import SAME_NAME, Engine, Role, RunFile, TopologyRequest, topology_file
from trajtemp.engines.gromacs.mdp import DEFAULT_TRAJECTORIES
from trajtemp.formats.base import File
from trajtemp.formats.records import Quantity, Recorded

if TYPE_CHECKING:
    from trajtemp.engines.rerun import ForceSource

_CHECKPOINT = re.escape((171817).to_bytes(4, "big"))
_RANKS = {"tpr": 0, "top": 1}


class Gromacs(Engine):
    name = "GROMACS"
    formats = ("records:Edr", "tng:Tng")
    refusals_by_head = {
        _CHECKPOINT: "a GROMACS checkpoint is not read. "
        "Convert it with `gmx trjconv -f FILE -s run.tpr -o state.trr`, and give that with the TPR."
    }
    refusals_by_suffix = {
        "tpr": "a TPR's velocities are not yet constrained, so it is no frame. Give it as --top."
    }

    def files(self, role: Role, trajectory: File, atoms: int | None) -> list[RunFile]:
        if role is Role.TOPOLOGY:
            paths = trajectory.folder.possible_topologies(trajectory.name)
            ranks = {path: _RANKS[suffix(path)] for path in paths if suffix(path) in _RANKS}
            return [topology_file(path, trajectory, rank=rank) for path, rank in ranks.items()]
        if role is Role.OTHER_TRAJECTORY:
            return _named_alike(trajectory, "traj.trr") + _named_alike(trajectory, "confout.gro")
        return _named_alike(trajectory, "md.log")[:1] if role is Role.LOG else []

    def is_topology(self, path: str, head: bytes) -> bool:
        return suffix(path) in _RANKS

    def topology(self, request: TopologyRequest) -> Topology | None:
        path = request.path
        if self.can_rerun(request.head):
            from trajtemp.engines.gromacs.tpr import read_tpr

            return read_tpr(path, request.folder.around(path))
        if suffix(path) in ("top", "itp") and b"%FLAG" not in request.head:  # Amber's has flags
            from trajtemp.engines.gromacs.top import read_top

            # A pipe has no folder, but the mdp may lie beside the topology.
            folder = request.folder.around(path) if request.folder is NO_FOLDER else request.folder
            return read_top(path, request.trajectory or path, folder)
        return None

    def completed(self, topology: Topology) -> Topology:
        if suffix(topology.name) != "tpr":
            return topology
        from trajtemp.engines.gromacs.tpr import with_dynamics

        topology = replace(topology, may_be_written_in_part=True)
        return with_dynamics(topology, NO_FOLDER.around(topology.name))

    def recorded(
        self, quantity: Quantity, trajectory: File, atoms: int, named: str | None
    ) -> Recorded | None:
        if suffix(trajectory.name) not in ("trr", "xtc", "tng"):
            return None
        from trajtemp.engines.gromacs.records import from_run

        return from_run(quantity, trajectory, atoms)

    def can_rerun(self, head: bytes) -> bool:
        return head[8:15] == b"VERSION"

    def is_installed(self) -> bool:
        from trajtemp.engines.gromacs.rerun import PROGRAMS
        from trajtemp.engines.rerun import find_program

        return bool(find_program(None, PROGRAMS))

    def rerun(self, topology: str, command: str | None, stack: ExitStack) -> "ForceSource":
        from trajtemp.engines.gromacs.rerun import GromacsForces

        return GromacsForces(topology, command, stack)


def _named_alike(trajectory: File, default: str) -> list[RunFile]:
    """Return the files of one kind with the trajectory's stem, or with mdrun's default name."""
    own = os.path.basename(trajectory.name)
    names = {f"{os.path.splitext(own)[0]}.{suffix(default)}": SAME_NAME}
    if own in DEFAULT_TRAJECTORIES:
        names[default] = "mdrun's default name"
    found = ((trajectory.folder.find(name), why) for name, why in names.items() if name != own)
    return [RunFile(path, why) for path, why in found if path]


ENGINE = Gromacs()
