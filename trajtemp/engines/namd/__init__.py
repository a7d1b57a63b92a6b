"""NAMD and CHARMM: NAMD's restart files, and the pairs of DCD files that both write."""

import os
import re

from trajtemp.engines.base import SAME_NAME, Engine, Role, RunFile
from trajtemp.formats.base import File
from trajtemp.formats.dcd import Dcd

_VELOCITY_ENDINGS = (".veldcd", ".vel.dcd", "_vel.dcd", "-vel.dcd")


class Namd(Engine):
    name = "NAMD"
    formats = ("restart:NamdRestart",)

    def files(self, role: Role, trajectory: File, atoms: int | None) -> list[RunFile]:
        """run.dcd goes with run.veldcd or run.vel.dcd."""
        own, names = os.path.basename(trajectory.name), []
        if not isinstance(trajectory, Dcd) or trajectory.is_from("CP2K"):
            return []
        if trajectory.holds_velocities and role is Role.POSITIONS:
            names = [re.sub(r"[._-]vel(\.?dcd)$", ".dcd", own)]
        has_partner = trajectory.is_from("NAMD", "CHARMM") and not trajectory.holds_velocities
        if has_partner and role is Role.VELOCITIES:
            names = [own.removesuffix(".dcd") + ending for ending in _VELOCITY_ENDINGS]
        paths = trajectory.folder.paths([name for name in names if name != own])
        return [RunFile(path, SAME_NAME) for path in paths]


ENGINE = Namd()
