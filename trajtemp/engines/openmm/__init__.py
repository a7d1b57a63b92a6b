"""OpenMM: its serialized System and State, and the table of its StateDataReporter."""

import os
import re
from contextlib import ExitStack
from importlib.util import find_spec
from typing import TYPE_CHECKING

from trajtemp.core.folder import stem
from trajtemp.core.stream import suffix
from trajtemp.core.topology import Topology
from trajtemp.engines.base import Engine, Role, RunFile, TopologyRequest, topology_file
from trajtemp.engines.openmm.serialized import (
    OpenMmState,
    count_particles,
    dynamics_key,
    is_serialized,
    read_system,
    root_element,
)
from trajtemp.formats.base import File
from trajtemp.formats.records import (
    POTENTIAL,
    TEMPERATURE,
    Quantity,
    Recorded,
    fits_atoms,
    numeric_columns,
    read_table,
    reported,
    table_beside,
)

if TYPE_CHECKING:
    from trajtemp.engines.rerun import ForceSource

_HEADER = re.compile(r'^#(".*)?"(Temperature \(K|Potential Energy \(kJ/mole)\)".*$', re.MULTILINE)
_TITLES = {TEMPERATURE: "Temperature (K)", POTENTIAL: "Potential Energy (kJ/mole)"}
_TRAJECTORY_SUFFIXES = ("dcd", "xtc", "nc", "ncdf", "netcdf", "h5", "pdb")
# The files that may name a System's atoms. Those with elements come first.
_NAMING_SUFFIXES = ("prmtop", "parm7", "pdb", "psf", "top", "gro", "cif", "mmcif", "pdbx")
_MOST_NAMING_FILES = 12  # each of which has to be read in full


class OpenMM(Engine):
    name = "OpenMM"
    formats = (OpenMmState,)
    refusals_by_head = {
        rb"OpenMM Binary Checkpoint": "an OpenMM checkpoint is not read. "
        "Load it with simulation.loadCheckpoint(FILE), "
        "write simulation.saveState('state.xml'), and give that with --top system.xml."
    }

    def files(self, role: Role, trajectory: File, atoms: int | None) -> list[RunFile]:
        """A System fits only if it has just as many atoms. Of those that differ only in their
        forces, such as a barostat, the first is kept."""
        if role is not Role.TOPOLOGY or trajectory.is_from("LAMMPS"):
            return []
        paths = trajectory.folder.possible_topologies(trajectory.name)
        if _run_by_gromacs(trajectory.name, paths):
            return []
        paths = [path for path in paths if suffix(path) == "xml"]
        paths = [path for path in paths if count_particles(path) == atoms]
        first: dict[object, str] = {}
        for path in paths:
            first.setdefault(dynamics_key(path) if len(paths) > 1 else None, path)
        return [topology_file(one, trajectory, replaces_structures=True) for one in first.values()]

    def is_topology(self, path: str, head: bytes) -> bool:
        return suffix(path) == "xml" and root_element(head) == b"System"

    def topology(self, request: TopologyRequest) -> Topology | None:
        if not is_serialized(request.head):
            return None
        return read_system(request.path, _naming_files(request))

    def recorded(
        self, quantity: Quantity, trajectory: File, atoms: int, named: str | None
    ) -> Recorded | None:
        kind = suffix(trajectory.name)
        if kind not in _TRAJECTORY_SUFFIXES or trajectory.is_from("LAMMPS", "NAMD", "CHARMM"):
            return None
        if not (path := table_beside(trajectory, _HEADER)):
            return None
        header, lines = read_table(path, _HEADER, quantity)
        quoted = header.split('"')
        titles = quoted[1::2]
        separator = quoted[2] if len(titles) > 1 else None
        rows = [line.split(separator) for line in lines]
        columns = numeric_columns(titles, rows, quantity.most_records)
        kinetic, temperatures = map(columns.get, ("Kinetic Energy (kJ/mole)", "Temperature (K)"))
        if not fits_atoms(kinetic, temperatures, atoms, 1.0):
            return None
        wanted, trust_times = ("Step", "Time (ps)", _TITLES[quantity]), kind not in ("dcd", "xtc")
        return reported(path, titles, columns, wanted, trust_times=trust_times, separator=separator)

    def can_rerun(self, head: bytes) -> bool:
        return is_serialized(head)

    def is_installed(self) -> bool:
        return bool(find_spec("openmm"))

    def rerun(self, topology: str, command: str | None, stack: ExitStack) -> "ForceSource":
        from trajtemp.engines.openmm.rerun import OpenMmForces

        return OpenMmForces(topology, command)


def _run_by_gromacs(trajectory: str, beside: list[str]) -> bool:
    """A System may have been made for a comparison, from the files of a GROMACS run."""
    tprs = [path for path in beside if suffix(path) == "tpr"]
    if any(stem(path) == stem(trajectory) for path in tprs):
        return True
    is_default = os.path.basename(trajectory) == "traj_comp.xtc"
    return bool(tprs) and (suffix(trajectory) in ("trr", "tng") or is_default)


def _naming_files(request: TopologyRequest) -> list[str]:
    """List the files beside a System or its trajectory that may name its atoms."""
    stems = {stem(path) for path in (request.path, request.trajectory) if path}
    paths: list[str] = []
    for folder in {request.folder.around(request.path), request.folder}:
        paths += folder.paths([name for name in folder.names if suffix(name) in _NAMING_SUFFIXES])
    paths.sort(key=lambda one: (stem(one) not in stems, _NAMING_SUFFIXES.index(suffix(one)), one))
    return paths[:_MOST_NAMING_FILES]


ENGINE = OpenMM()
