"""GPUMD: its extended XYZ, whose velocities are in Å/fs and whose times are in fs."""

import os
import re
from dataclasses import replace
from typing import Any

import numpy as np

from trajtemp.core.arrays import Array, Labels
from trajtemp.core.errors import InputError
from trajtemp.core.folder import Folder
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import MomentumRemoval, Stated
from trajtemp.core.stream import first_text
from trajtemp.core.units import ROOT_EV_PER_AMU
from trajtemp.engines.base import Engine
from trajtemp.formats.base import File, FrameRef, OpenRequest, Snapshot, docs_row
from trajtemp.formats.mdanalysis.universe import element_masses
from trajtemp.formats.xyz import ExtendedXyz

_START = re.compile(rb'\s*\d+[ \t\r]*\nTime=[-\d.]+ pbc="[TF ]+" Lattice="[^\n]*Properties=')
_RESTART = re.compile(
    rb'\s*\d+[ \t\r]*\npbc="[TF ]+" Lattice="[^"]*" Properties=species:S:1:pos:R:3:mass:R:1:vel:R:3'
)
_BEAD = re.compile(r"beads[_/]dump_\d+\.xyz")
_SPEED = 1000.0  # Å/ps
_SAME_ENERGY = 0.005  # relative difference up to which the stress confirms the masses
_STRESS_ROUNDING = 1e-7  # eV/Å³ that are allowed besides


class GpumdXyz(ExtendedXyz):
    documentation = docs_row(
        "GPUMD: extended XYZ (ASE)",
        "stored, or from positions",
        "time, units; masses if stored",
        "",
    )
    speed = _SPEED

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return bool(_START.match(head) or _RESTART.match(head)) and b":momenta:" not in head

    @classmethod
    def open(cls, request: OpenRequest) -> File:
        return cls(request.path, request.head, request.folder)

    def __init__(self, path: str, head: bytes, folder: Folder) -> None:
        if _BEAD.search(os.path.abspath(path)):
            raise InputError(
                f"{path}: one bead of a ring polymer moves at the temperature times the number "
                "of beads. Give the centroids, which `dump_exyz` writes."
            )
        script = folder.find_compressed_too("run.in")
        self._has_fix = bool(script and re.search(r"(?m)^\s*fix\s", first_text(script, 2**20)))
        self._fixed_by = f"a fix in {script}" if script else ""
        self._has_times = not _RESTART.match(head)
        super().__init__(path, head)
        self.writer, self.has_fixed_units = "GPUMD", True

    def _stated(self, first: Snapshot, info: dict[str, Any]) -> Stated:
        """GPUMD takes nothing off for the momentum, and leaves out the atoms of its `fix`."""
        source = f"at rest, with {self._fixed_by}"
        return Stated(
            masses=Fact({}, "by element, as GPUMD has them", self._mass_doubt(first, info)),
            frozen_rows=Fact(first.frozen, source) if self._fixed_by else None,
            momentum_removal=Fact(MomentumRemoval(linear=False), "as GPUMD counts"),
        )

    def _mass_doubt(self, first: Snapshot, info: dict[str, Any]) -> str:
        """The stress times the volume, less the virial, is Σ m v², which tests the masses."""
        doubt = f"{self.name} has no masses, so they are the elements' own"
        remedy = "If model.xyz had others, give --mass"
        has_stress = {"stress", "virial"} <= info.keys()
        if first.velocities is None or first.elements is None or not has_stress:
            return f"{doubt}. {remedy}"
        elements = Labels.of(first.elements)
        masses = elements.look_up(element_masses(elements), np.nan)
        ours = masses @ ((first.velocities * _SPEED / ROOT_EV_PER_AMU) ** 2).sum(axis=1)
        theirs = _trace(info["stress"]) * first.box.volume(3)[0] - _trace(info["virial"])
        if abs(ours - theirs) <= _SAME_ENERGY * ours + _STRESS_ROUNDING * first.box.volume(3)[0]:
            return ""
        return (
            f"{doubt}, but its stress shows {theirs / ours:.3g} times that kinetic energy. "
            f"That is harmless if it holds only a group of the atoms. {remedy}"
        )

    def _snapshot(self, info: dict[str, Any], columns: dict[str, Array]) -> Snapshot:
        """A `fix` holds for one `run` alone, so each frame must show which atoms it holds."""
        snapshot = super()._snapshot(info, columns)
        if not self._has_fix or snapshot.velocities is None:
            return snapshot
        at_rest = ~snapshot.velocities.any(axis=1, keepdims=True)
        return replace(snapshot, frozen=np.repeat(at_rest, 3, axis=1))

    def _check_like_first(self, info: dict[str, Any], columns: dict[str, Array]) -> None:
        if ("time" in info) != self._has_times or "momenta" in columns:
            raise ValueError("it is not as GPUMD writes a frame")

    def _frame(self, comment: str, rows: list[bytes], line: int) -> FrameRef:
        ref = super()._frame(comment, rows, line)
        if self._has_times:
            ref.time = float(comment.split()[0].removeprefix("Time=")) / 1000
            ref.time_error = 1e-11
        return ref


def _trace(tensor: Array) -> float:
    return float(np.trace(np.reshape(tensor, (3, 3))))


class Gpumd(Engine):
    name = "GPUMD"
    formats = (GpumdXyz,)


ENGINE = Gpumd()
