"""Files that we recognise and do not read, each with a way to get its temperatures."""

import re
import struct

from trajtemp.core.stream import suffix

VASP_HDF5 = "VASP's vaspout.h5 is not read. Give the same run's vasprun.xml, OUTCAR or XDATCAR."
_WRITE_A_DUMP = "Use `dump custom` with id type x y z vx vy vz."
_BY_CONTENT = {
    rb"CDF\x05": f"NetCDF in the CDF-5 container, which LAMMPS uses, is not read. {_WRITE_A_DUMP}",
    rb"LammpS RestartT": "a LAMMPS restart file. Convert it with `lmp -restart2data`.",
    rb"LAMMPS \(": "a LAMMPS log, not a trajectory. Give it as --input, beside a dump.",
    rb"PK\x03\x04": "a ZIP archive. Unpack it first.",
    rb"(?s).{0,2000}Program PWSCF": (
        "Quantum ESPRESSO's output is not read. Convert it with "
        "`ase convert -i espresso-out FILE run.traj`. Then give its time step as both --timestep "
        "and --frame-interval (a dt of 20 is 0.96755fs), --extra-dof 3 unless atoms were "
        "fixed, and --mass if the masses were not the elements' own."
    ),
    rb"(?s).{0,2000}(Program CP |<qes:espresso)": (
        "this file of Quantum ESPRESSO is not read. Convert pw.x's printed output with "
        "`ase convert -i espresso-out FILE run.traj`; cp.x has its temperature in the .evp file."
    ),
    rb"Number of particles = ": (
        'the CFG format is not read. OVITO converts it: `python -c "from ovito.io import *; '
        "export_file(import_file('run.*.cfg'), 'run.dump', 'lammps/dump', multiple_frames=True, "
        "columns=['Particle Type', 'Mass'] + [f'{q}.{a}' for q in ('Position', 'Velocity') "
        "for a in 'XYZ'])\"`."
    ),
    re.escape(struct.pack(">i", 171817)): (
        "a GROMACS checkpoint is not read. "
        "Convert it with `gmx trjconv -f FILE -s run.tpr -o state.trr`, and give that with the TPR."
    ),
    rb"OpenMM Binary Checkpoint": (
        "an OpenMM checkpoint is not read. Load it with simulation.loadCheckpoint(FILE), "
        "write simulation.saveState('state.xml'), and give that with --top system.xml."
    ),
    rb"\s*<simulation\b": (
        "i-PI's input and checkpoints are not read. Give its trajectory of positions or velocities."
    ),
    rb"(?s)(\s*#[^\n]*\n)*\s*&(GLOBAL|FORCE_EVAL|MOTION)\b|.{0,6000}\n CP2K\| version": (
        "CP2K's input, output and restarts are no trajectories. Give its PROJECT-pos-1 file."
    ),
    rb"TITLE +PDB file created by CP2K": (
        "CP2K's PDB trajectories are not read. Convert it with `ase convert FILE run.traj`, "
        "and give that with --frame-interval and --extra-dof 3, or write XYZ or DCD."
    ),
    rb"# +Step Nr\. +Time\[fs\]": "CP2K's energies are no trajectory. Give its PROJECT-pos-1 file.",
}
_OF_CP = "the files of Quantum ESPRESSO's cp.x are not read. Its temperature is in the .evp file."
_BY_SUFFIX = {
    "tpr": "a TPR's velocities are not yet constrained, so it is no frame. Give it as --top.",
    "pos vel cel evp": _OF_CP,
    "mdvel": (
        "Amber's text velocities are not read. Convert them with "
        "`printf 'trajin mdcrd mdvel FILE\\ntrajout run.nc\\n' | cpptraj prmtop`."
    ),
    "bin lammpsbin": (
        "not a binary dump that names its columns, as LAMMPS has since 2020. "
        "Convert it with binary2txt, and add the column names."
    ),
    "cif mmcif pdbx psf prmtop parm7": "a topology, not a trajectory. Give it as --top.",
}


def refusal_by_content(head: bytes) -> str | None:
    return next((why for pattern, why in _BY_CONTENT.items() if re.match(pattern, head)), None)


def refusal_by_name(path: str) -> str | None:
    return next((why for names, why in _BY_SUFFIX.items() if suffix(path) in names.split()), None)


def why_unknown(head: bytes) -> str:
    """Return what to say of a file in no known format."""
    if re.match(rb"([ \t]*([-+.\deE]+[ \t]+){2,}[-+.\deE]+[ \t\r]*\n){2}", head):
        return (
            "only rows of numbers. If it is a LAMMPS dump, it must have its ITEM: lines "
            "(no `dump_modify header no`); docs/formats.md lists the other formats."
        )
    return "not a trajectory in a known format. docs/formats.md lists those that are read."
