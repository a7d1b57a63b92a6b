"""Recognising a file by its content."""

import re
import struct

from trajtemp.errors import InputError
from trajtemp.read.base import File
from trajtemp.read.formats.lammps import dump_binary
from trajtemp.read.formats.lammps.data import DataFile, read_data
from trajtemp.read.formats.lammps.data_sections import is_data_file
from trajtemp.read.formats.lammps.dump import Dump
from trajtemp.read.mdanalysis.universe import read_with_mdanalysis
from trajtemp.read.stream import Stream
from trajtemp.topology import Topology

_TEXT_DUMP = re.compile(rb"^\s*ITEM:", re.MULTILINE)
_EXTENDED_XYZ = re.compile(rb"\s*\d+[ \t\r]*\n[^\n]*Properties=")
_PACKED = re.compile(r"\.(gz|bz2|xz|zst)$")
_WRITE_A_DUMP = "Use `dump custom` with id type x y z vx vy vz."
_REFUSED_CONTENT = {
    rb"---\s+creator: LAMMPS": f"LAMMPS's YAML dumps are not read. {_WRITE_A_DUMP}",
    rb"CDF\x05": (
        f"NetCDF in the CDF-5 container, as LAMMPS writes it, is not read. {_WRITE_A_DUMP}"
    ),
    rb"LammpS RestartT": "a LAMMPS restart file. Convert it with `lmp -restart2data`.",
    rb"LAMMPS \(": "a LAMMPS log, not a trajectory. Give it as --input, beside a dump.",
    rb"PK\x03\x04": "a ZIP archive. Unpack it first.",
}
_REFUSED_SUFFIXES = {
    ("tpr",): "a TPR's velocities are not yet constrained, so it is no frame. Give it as --top.",
    ("rst7", "rst", "restrt", "inpcrd"): (
        "Amber's text restarts are not read. Convert it to a NetCDF restart with cpptraj."
    ),
    ("vel",): "NAMD's binary .vel files are not read. Give a velDCDfile as --velocities.",
    ("bin", "lammpsbin"): (
        "not a binary dump that names its columns, as LAMMPS has since 2020. "
        "Convert it with binary2txt, and add the column names."
    ),
}


def suffix(path: str) -> str:
    """Return a file's extension in lower case, looking past that of a compression."""
    return _PACKED.sub("", path.lower()).rpartition(".")[2]


def open_file(path: str, *, velocities: bool = False, atoms: int | None = None) -> File:
    """Open a trajectory. ``velocities`` says that it was named as a file of velocities."""
    stream = Stream(path)
    try:
        head = stream.peek()
        if head.startswith(dump_binary.MAGIC) or _TEXT_DUMP.search(head):
            return Dump(path, stream, binary=head.startswith(dump_binary.MAGIC))
    finally:
        if stream.rereadable:
            stream.close()
    if not head.strip():
        raise InputError(f"{stream.name}: the file is empty. Has the run written a frame yet?")
    for pattern, reason in _REFUSED_CONTENT.items():
        if re.match(pattern, head):
            raise InputError(f"{stream.name}: {reason}")
    if not stream.rereadable:
        raise InputError(
            f"{stream.name}: not a LAMMPS dump, which is the only format read from a pipe. "
            "Name the file instead."
        )
    file = _open_binary(path, head, velocities)
    if file and stream.compression:
        raise InputError(f"{path}: {file.format} cannot be read compressed. Decompress it first.")
    return file or _open_other(path, head, atoms)


def _open_binary(path: str, head: bytes, velocities: bool) -> File | None:
    from trajtemp.read.formats import dcd, h5md, hoomd, netcdf, xdr

    if head[4:8] in (b"CORD", b"VELD"):
        return dcd.Dcd(path, head, velocities=velocities)
    if head.startswith(xdr.Xtc.magics):
        return xdr.Xtc(path)
    if head.startswith(xdr.Trr.magics):
        return xdr.Trr(path)
    if head.startswith(b"CDF"):
        return netcdf.NetCdf(path)
    if head.startswith(b"\x89HDF"):
        return h5md.H5md(path)
    if head.startswith(struct.pack("<Q", 0x65DF65DF65DF65DF)):
        return hoomd.Gsd(path)
    return None


def _open_other(path: str, head: bytes, atoms: int | None) -> File:
    from trajtemp.read.formats import extxyz, generic, gro

    if _EXTENDED_XYZ.match(head):
        return extxyz.ExtendedXyz(path, head)
    if is_data_file(head):
        return DataFile(path)
    if suffix(path) == "gro":
        return gro.Gro(path)
    for suffixes, reason in _REFUSED_SUFFIXES.items():
        if suffix(path) in suffixes:
            raise InputError(f"{path}: {reason}")
    return generic.Generic.open(path, atoms)


def read_topology(path: str, atom_style: str | None = None) -> Topology:
    with Stream(path) as stream:
        head = stream.peek()
    if not stream.rereadable:
        raise InputError(f"{stream.name}: a topology cannot be read from a pipe. Name the file.")
    if is_data_file(head) or suffix(path) == "data":
        return read_data(path, atom_style)
    if _TEXT_DUMP.search(head):
        raise InputError(f"{path}: a dump is no topology. --top takes the run's data file.")
    return read_with_mdanalysis(path, None)
