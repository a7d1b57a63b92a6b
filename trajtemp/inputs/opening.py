"""The table of formats, and opening a file as the format that recognises it.

To add a format, write a subclass of ``File`` in ``formats/`` and name it in ``_FORMATS``.
"""

from collections.abc import Callable, Iterator
from importlib import import_module

from trajtemp.core.errors import InputError
from trajtemp.core.stream import Stream, suffix
from trajtemp.core.topology import Topology
from trajtemp.engines.lammps.data import DataFile, read_data
from trajtemp.engines.lammps.dump import Dump, has_items
from trajtemp.engines.openmm import system
from trajtemp.formats.base import File, OpenRequest
from trajtemp.formats.mdanalysis.universe import read_with_mdanalysis
from trajtemp.formats.mmcif import is_mmcif, read_mmcif
from trajtemp.formats.refused import refusal_by_content, refusal_by_name
from trajtemp.inputs.paths import naming_files

# Module and class, in the order of the docs table. Each is imported only when it is tried.
_FORMATS = (
    "engines.lammps.dump:Dump",
    "engines.lammps.data:DataFile",
    "formats.dcd:Dcd",
    "formats.xdr.xtc:Xtc",
    "formats.xdr.trr:Trr",
    "engines.lammps.dump_yaml:YamlDump",
    "formats.netcdf:NetCdf",
    "engines.amber.restart:AmberRestart",
    "engines.namd.restart:NamdRestart",
    "formats.gro:Gro",
    "engines.gromacs.edr:Edr",
    "engines.openmm.state:OpenMmState",
    "formats.mdtraj_hdf5:MdtrajHdf5",
    "formats.h5md:H5md",
    "engines.gromacs.tng:Tng",
    "engines.hoomd.gsd:Gsd",
    "engines.vasp.vasprun:Vasprun",
    "engines.vasp.outcar:Outcar",
    "engines.vasp.xdatcar:Xdatcar",
    "engines.cp2k.xyz:Cp2kXyz",
    "engines.cp2k.dcd:Cp2kDcd",
    "engines.ipi.xyz:IpiXyz",
    "engines.gpumd.xyz:GpumdXyz",
    "engines.ase.atoms:AseTrajectory",
    "formats.extxyz:ExtendedXyz",
    "engines.lammps.xyz:DumpXyz",
    "engines.dl_poly.history:History",
    "formats.generic:Generic",  # last, as it takes any file
)


def formats() -> Iterator[type[File]]:
    for line in _FORMATS:
        module, name = line.split(":")
        yield getattr(import_module(f"trajtemp.{module}"), name)


def documented_formats() -> list[tuple[str, str, str, str]]:
    """Return the rows of the docs table: Format, Velocities, It supplies, You give."""
    return [row for format in formats() for row in format.documentation]


def open_file(
    path: str,
    *,
    velocities: bool = False,
    atoms: int | None = None,
    count_atoms: Callable[[], int] | None = None,
) -> File:
    """Open a trajectory. ``OpenRequest`` describes the keywords."""
    stream = Stream(path)
    try:
        head = stream.peek()
    finally:
        if stream.rereadable:
            stream.close()
    if not Dump.recognises(head, path):
        _refuse_unreadable(stream, head)
    request = OpenRequest(path, head, stream, velocities, atoms, count_atoms)
    file = _format_of(head, path).open(request)
    if stream.compression and not file.may_be_compressed:
        raise InputError(f"{path}: {file.format} cannot be read compressed. Decompress it first.")
    return file


def _refuse_unreadable(stream: Stream, head: bytes) -> None:
    if not head.strip():
        raise InputError(f"{stream.name}: the file is empty. Has the run written a frame yet?")
    if reason := refusal_by_content(head):
        raise InputError(f"{stream.name}: {reason}")
    if not stream.rereadable:
        raise InputError(
            f"{stream.name}: not a LAMMPS dump, which is the only format read from a pipe. "
            "Name the file instead."
        )


def _format_of(head: bytes, path: str) -> type[File]:
    """Go by a file's content, and by its name only if no format knows the content."""
    for format in formats():
        if not format.recognised_by_name and format.recognises(head, path):
            return format
    if reason := refusal_by_name(path):
        raise InputError(f"{path}: {reason}")
    return next(format for format in formats() if format.recognises(head, path))


def read_topology(
    path: str, atom_style: str | None = None, trajectory: str | None = None
) -> Topology:
    """``trajectory`` is the path by which the run's other files, such as its mdp, are found."""
    with Stream(path) as stream:
        head = stream.peek()
    if not stream.rereadable:
        raise InputError(f"{stream.name}: a topology cannot be read from a pipe. Name the file.")
    if not head.strip():
        raise InputError(f"{path}: the file is empty. Give the run's topology as --top.")
    if DataFile.recognises(head, path) or suffix(path) == "data":
        return read_data(path, atom_style)
    if has_items(head):
        raise InputError(f"{path}: a dump is no topology. --top takes the run's data file.")
    if system.is_serialized(head):
        return system.read_system(path, naming_files(path, trajectory))
    if is_mmcif(head):
        return read_mmcif(path)
    if head[8:15] == b"VERSION":
        from trajtemp.engines.gromacs.tpr import read_tpr

        return read_tpr(path)
    if suffix(path) in ("top", "itp") and b"%FLAG" not in head:  # Amber's .top has flags
        from trajtemp.engines.gromacs.top import read_top

        return read_top(path, trajectory)
    is_prmtop = head.startswith(b"%VERSION") and b"%FLAG" in head  # often named just that
    return read_with_mdanalysis(path, "TOP" if is_prmtop else None)
