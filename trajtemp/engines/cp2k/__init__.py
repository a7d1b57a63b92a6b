"""CP2K: its trajectories, whose names and neighbours say what they hold."""

from dataclasses import replace

from trajtemp.core.stated import Stated
from trajtemp.engines.base import Engine, Role, RunFile
from trajtemp.engines.cp2k.trajectories import Cp2kDcd, Cp2kXyz
from trajtemp.formats.base import File
from trajtemp.formats.records import TEMPERATURE, Quantity, Recorded

_GIVE_POSITIONS = "Give its PROJECT-pos-1 file."
_PARTNERS = {Role.POSITIONS: "pos", Role.VELOCITIES: "vel"}


class Cp2k(Engine):
    name = "CP2K"
    formats = ("trajectories:Cp2kXyz", "trajectories:Cp2kDcd")
    refusals_by_head = {
        rb"(?s)(\s*#[^\n]*\n)*\s*&(GLOBAL|FORCE_EVAL|MOTION)\b|.{0,6000}\n CP2K\| version": (
            f"CP2K's input, output and restarts are no trajectories. {_GIVE_POSITIONS}"
        ),
        rb"TITLE +PDB file created by CP2K": (
            "CP2K's PDB trajectories are not read. Convert it with `ase convert FILE run.traj`, "
            "and give that with --frame-interval and --extra-dof 3, or write XYZ or DCD."
        ),
        rb"# +Step Nr\. +Time\[fs\]": f"CP2K's energies are no trajectory. {_GIVE_POSITIONS}",
    }

    def files(self, role: Role, trajectory: File, atoms: int | None) -> list[RunFile]:
        if not isinstance(trajectory, Cp2kXyz | Cp2kDcd) or role not in _PARTNERS:
            return []
        path = trajectory.project.partner(_PARTNERS[role])
        return [RunFile(path, "same project")] if path else []

    def stated(self, trajectory: File) -> Stated | None:
        if not isinstance(trajectory, Cp2kXyz | Cp2kDcd):
            return None
        stated = trajectory.project.stated(trajectory.count)
        has_elements = isinstance(trajectory, Cp2kXyz) or trajectory.labels is not None
        return stated if has_elements else replace(stated, masses=None)

    def recorded(
        self, quantity: Quantity, trajectory: File, atoms: int, named: str | None
    ) -> Recorded | None:
        if quantity is TEMPERATURE and isinstance(trajectory, Cp2kXyz | Cp2kDcd):
            return trajectory.project.recorded_temperatures()
        return None


ENGINE = Cp2k()
