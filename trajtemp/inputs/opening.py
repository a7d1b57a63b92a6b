"""Opening a trajectory or a topology as the format that recognises it."""

import re
from collections.abc import Callable
from functools import partial

from trajtemp.core.errors import InputError
from trajtemp.core.folder import NO_FOLDER, Folder
from trajtemp.core.stated import merge
from trajtemp.core.stream import Stream, suffix
from trajtemp.core.topology import Topology
from trajtemp.engines import registry
from trajtemp.engines.base import TopologyRequest, imported
from trajtemp.formats.base import File, OpenRequest
from trajtemp.formats.mdanalysis.universe import read_with_mdanalysis

# The formats that belong to no one engine, each as "module:Class" with the start of its files.
# An engine's own formats come first. These are imported only if they match.
_SHARED = {
    "dcd:Dcd": rb"(?s)....(CORD|VEL)",
    "xdr.xtc:Xtc": rb"\0\0\x07[\xcb\xe7]",
    "xdr.trr:Trr": rb"\0\0\x07\xc9",
    "netcdf:NetCdf": rb"CDF",
    "mdtraj_hdf5:MdtrajHdf5": rb"\x89HDF",
    "h5md:H5md": rb"\x89HDF",
    "xyz:ExtendedXyz": rb"\s*\d+[ \t\r]*\n",
    "gro:Gro": rb"",
}
_shared_class = partial(imported, "trajtemp.formats")
_TOPOLOGY_SUFFIXES = ("cif", "mmcif", "pdbx", "psf", "prmtop", "parm7")


def all_formats() -> list[type[File]]:
    """Return every format, in the order of the table in the docs."""
    first, *others = (list(entry.engine.file_classes()) for entry in registry.ENTRIES)
    shared = list(map(_shared_class, _SHARED))
    rest = [one for classes in others for one in classes]
    return [*first, *shared, *rest, _shared_class("generic:Generic")]


def format_of(path: str, head: bytes) -> type[File] | str | None:
    """Return the format of a file, or the reason why it is no trajectory, or None if neither is
    known. The content decides, and the name only if nothing knows the content."""
    engines, by_name = [], []
    for engine in registry.engines_of(path, head):
        engines.append(engine)
        for format in engine.file_classes():
            if format.recognises(head, path):
                if not format.recognised_by_name:
                    return format
                by_name.append(format)
        if reason := engine.refusal(head):
            return reason
    if head.startswith(b"PK\x03\x04"):
        return "a ZIP archive. Unpack it first."
    for format in (_shared_class(line) for line, start in _SHARED.items() if re.match(start, head)):
        if format.recognises(head, path):
            if not format.recognised_by_name:
                return format
            by_name.append(format)
    if by_name:
        return by_name[0]
    if suffix(path) in _TOPOLOGY_SUFFIXES:
        return "a topology, not a trajectory. Give it as --top."
    return next(filter(None, (one.refusals_by_suffix.get(suffix(path)) for one in engines)), None)


def open_file(
    path: str,
    folder: Folder = NO_FOLDER,
    *,
    velocities: bool = False,
    atoms: int | None = None,
    count_atoms: Callable[[], int] | None = None,
) -> File:
    """Open a trajectory, with what its engine's files in the ``folder`` state of it.

    ``OpenRequest`` describes the keywords.
    """
    stream = Stream(path)
    try:
        head = stream.peek()
    finally:
        if stream.rereadable:
            stream.close()
    if not head.strip():
        raise InputError(f"{stream.name}: the file is empty. Has the run written a frame yet?")
    format = format_of(path, head) or _shared_class("generic:Generic")
    if isinstance(format, str):
        raise InputError(f"{stream.name}: {format}")
    if not (stream.rereadable or format.reads_pipes):
        raise InputError(
            f"{stream.name}: not a LAMMPS dump, which is the only format read from a pipe. "
            "Name the file instead."
        )
    file = format.open(OpenRequest(path, head, stream, folder, velocities, atoms, count_atoms))
    if stream.compression and not file.may_be_compressed:
        raise InputError(f"{path}: {file.format} cannot be read compressed. Decompress it first.")
    file.folder = folder
    if (engine := registry.engine_of(file)) and (stated := engine.stated(file)):
        file.stated = merge(file.stated, stated)
    return file


def read_topology(
    path: str, atom_style: str | None = None, trajectory: File | None = None
) -> Topology:
    """The run's other files, such as its mdp, are found beside the ``trajectory``."""
    with Stream(path) as stream:
        head = stream.peek()
    if not stream.rereadable:
        raise InputError(f"{stream.name}: a topology cannot be read from a pipe. Name the file.")
    if not head.strip():
        raise InputError(f"{path}: the file is empty. Give the run's topology as --top.")
    name, folder = (trajectory.name, trajectory.folder) if trajectory else (None, NO_FOLDER)
    for engine in registry.engines_of(path, head):
        topology = engine.topology(TopologyRequest(path, head, name, folder, atom_style))
        if topology is not None:
            return topology
    from trajtemp.formats.mmcif import is_mmcif, read_mmcif

    if is_mmcif(head):
        return read_mmcif(path)
    is_prmtop = head.startswith(b"%VERSION") and b"%FLAG" in head  # often named just that
    return read_with_mdanalysis(path, "TOP" if is_prmtop else None)
