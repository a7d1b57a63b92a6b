"""LAMMPS: its dumps, data files, scripts and logs."""

from trajtemp.core.errors import InputError
from trajtemp.core.stream import suffix
from trajtemp.core.topology import Topology
from trajtemp.engines.base import Conventions, Engine, Role, RunFile, TopologyRequest, topology_file
from trajtemp.formats.base import File
from trajtemp.formats.records import Quantity, Recorded

_WRITE_A_DUMP = "Use `dump custom` with id type x y z vx vy vz."
_BINARY_DUMP = (
    "not a binary dump that names its columns, as LAMMPS has since 2020. "
    "Convert it with binary2txt, and add the column names."
)
_REFUSALS = {
    rb"CDF\x05": f"NetCDF in the CDF-5 container, which LAMMPS uses, is not read. {_WRITE_A_DUMP}",
    rb"LammpS RestartT": "a LAMMPS restart file. Convert it with `lmp -restart2data`.",
    rb"LAMMPS \(": "a LAMMPS log, not a trajectory. Give it as --input, beside a dump.",
    rb"Number of particles = ": (
        'the CFG format is not read. OVITO converts it: `python -c "from ovito.io import *; '
        "export_file(import_file('run.*.cfg'), 'run.dump', 'lammps/dump', multiple_frames=True, "
        "columns=['Particle Type', 'Mass'] + [f'{q}.{a}' for q in ('Position', 'Velocity') "
        "for a in 'XYZ'])\"`."
    ),
}


class Lammps(Engine):
    name = "LAMMPS"
    formats = ("dump:Dump", "data:DataFile", "other_dumps:YamlDump", "other_dumps:DumpXyz")
    refusals_by_head = _REFUSALS
    refusals_by_suffix = dict.fromkeys(("bin", "lammpsbin"), _BINARY_DUMP)
    conventions = Conventions(
        dof_rule="lammps",
        has_unit_styles=True,
        has_script=True,
        box_grows_about_centre=True,
        box_lies_anywhere=True,
        box_may_shear=True,
        wraps_into_brick=False,
        leaves_atoms_outside=True,
        default_element="C",
        may_have_no_bonds=True,
        bonds_may_break=True,
        types_may_change=True,
        dumps_own_masses=True,
        reports_whole_steps=True,
        random_forces_are_forces=True,
        reports_drude_centres=False,
    )

    def files(self, role: Role, trajectory: File, atoms: int | None) -> list[RunFile]:
        if role is Role.TOPOLOGY:
            return _data_files(trajectory)
        if role is Role.INPUT and (trajectory.is_from(self.name) or trajectory.possible_writer):
            from trajtemp.engines.lammps.inputs import inputs_of

            return inputs_of(trajectory)
        return []

    def is_topology(self, path: str, head: bytes) -> bool:
        from trajtemp.engines.lammps.data_sections import is_data_file

        return is_data_file(head)

    def topology(self, request: TopologyRequest) -> Topology | None:
        from trajtemp.engines.lammps.data import read_data
        from trajtemp.engines.lammps.dump import has_items

        path = request.path
        if self.is_topology(path, request.head) or suffix(path) == "data":
            return read_data(path, request.atom_style)
        if has_items(request.head):
            raise InputError(f"{path}: a dump is no topology. --top takes the run's data file.")
        return None

    def recorded(
        self, quantity: Quantity, trajectory: File, atoms: int, named: str | None
    ) -> Recorded | None:
        from trajtemp.engines.lammps.records import from_log

        return from_log(quantity, trajectory, atoms, named)

    def is_installed(self) -> bool:
        from trajtemp.engines.lammps.rerun import PROGRAMS
        from trajtemp.engines.rerun import find_program

        return bool(find_program(None, PROGRAMS))


def _data_files(trajectory: File) -> list[RunFile]:
    """They may have any name."""
    from trajtemp.engines.lammps.data_sections import is_data_file, read_header

    found = []
    for path in trajectory.folder.possible_topologies(trajectory.name):
        if is_data_file(head := trajectory.folder.head(path)):
            found.append(topology_file(path, trajectory, atoms=read_header(head)["atoms"][0]))
    return found


ENGINE = Lammps()
