"""Forces from `gmx mdrun -rerun`, with a copy of the TPR that is made to write them."""

import os
import re
import shutil
import struct
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.errors import InputError
from trajtemp.core.frames import Box
from trajtemp.core.stream import Stream
from trajtemp.engines.gromacs.records import edr_records
from trajtemp.engines.gromacs.tpr import open_tpr
from trajtemp.engines.rerun import Computed, Program
from trajtemp.formats.base import FrameRef
from trajtemp.formats.records import POTENTIAL
from trajtemp.formats.xdr.trr import Trr

PROGRAMS = ("gmx", "gmx_mpi", "gmx_d", "gmx_mpi_d")
_NM = 0.1  # in an Å
# nstlog, nstxout, nstvout, nstfout, nstenergy and nstxout-compressed
_FORCES_AND_ENERGIES = struct.pack(">6i", 0, 0, 0, 1, 1, 0)


class GromacsForces:
    def __init__(self, path: str, command: str | None, stack: ExitStack) -> None:
        tpr = open_tpr(path)
        if tpr.is_cut_out:
            raise InputError(
                f"{path} holds only a part of the run's atoms, and the forces depend on all. "
                "Give a trajectory of the whole system, with its TPR."
            )
        if (at := tpr.options.intervals_at) is None:
            raise InputError(
                f"{path}: the options of this version of TPR cannot be read. "
                "Rerun it yourself with nstxout = nstfout = 1, and use --configurational."
            )
        with Stream(path) as stream:
            content = stream.read()
        self._tpr = content[:at] + _FORCES_AND_ENERGIES + content[at + len(_FORCES_AND_ENERGIES) :]
        self.source = f"recomputed by GROMACS from {path}"
        self._program = Program("GROMACS", command, PROGRAMS, _error_in, stack)
        # The command may name mdrun itself, to give it options.
        self._mdrun = [] if "mdrun" in (command or "").split() else ["mdrun"]

    def start(self, positions: Floats, box: Box) -> Callable[[], Computed]:
        folder = self._program.new_folder()
        with open(os.path.join(folder, "run.tpr"), "xb") as file:
            file.write(self._tpr)
        _write_trr(os.path.join(folder, "positions.trr"), positions * _NM, box.edges * _NM)
        shape = positions.shape
        arguments = ["-s", "run.tpr", "-rerun", "positions.trr", "-deffnm", "forces"]
        wait = self._program.start(folder, [*self._mdrun, *arguments])

        def result() -> Computed:
            try:
                return self._read(folder, wait(), shape)
            finally:
                shutil.rmtree(folder)

        return result

    def _read(self, folder: str, output: str, shape: tuple[int, ...]) -> Computed:
        trr, edr = (os.path.join(folder, f"forces.{suffix}") for suffix in ("trr", "edr"))
        if not (os.path.exists(trr) and os.path.exists(edr)):
            raise self._program.failure(output, "it gave no forces")
        file = Trr(trr)
        refs = [ref for ref in file.scan() if isinstance(ref, FrameRef) and any(ref.layout.forces)]
        energies = np.array([energy for _, _, energy in edr_records(edr, POTENTIAL)])
        if not len(refs) == len(energies) == shape[0]:
            raise self._program.failure("", f"it gave forces for {len(refs)} of {shape[0]} frames")
        forces = np.empty(shape)
        with file.opened() as fetch:
            for number, ref in enumerate(refs):
                forces[number] = fetch(ref).forces
        return Computed(forces * _NM, {"": energies})


def _error_in(output: str) -> str:
    pattern = (
        r"^(?:Fatal error|Error in user input|Inconsistency.*|Feature not.*):\n(.*?)\n\nFor more"
    )
    found = re.search(pattern, output, re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


def _write_trr(path: str, positions: Floats, edges: Floats) -> None:
    """Write frames in single precision, with steps that count from 0."""
    atoms = positions.shape[1]
    start = struct.pack(">3i12s", 1993, 13, 12, b"GMX_trn_file")
    start += struct.pack(">11i", 0, 0, 36, 0, 0, 0, 0, 12 * atoms, 0, 0, atoms)
    with open(path, "xb") as file:
        for step, (frame, box) in enumerate(zip(positions, edges, strict=True)):
            file.write(start + struct.pack(">2i2f", step, 0, step, 0.0))
            file.write(box.astype(">f4").tobytes() + frame.astype(">f4").tobytes())
