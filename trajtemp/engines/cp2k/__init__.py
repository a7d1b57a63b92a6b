"""CP2K: its trajectories, whose names and neighbours say what they hold."""

import re
from dataclasses import replace

from trajtemp.core.errors import InputError
from trajtemp.core.folder import Folder
from trajtemp.core.stated import Stated
from trajtemp.engines.base import Engine, Role, RunFile
from trajtemp.engines.cp2k.project import Project
from trajtemp.formats import table
from trajtemp.formats.base import File, FrameRef, OpenRequest, Snapshot, docs_row
from trajtemp.formats.dcd import Dcd
from trajtemp.formats.records import TEMPERATURE, Quantity, Recorded
from trajtemp.formats.rounding import decimal_resolution
from trajtemp.formats.xyz import Xyz

_COMMENT = r" *i = *(\d+), time = *([-\d.]+), E ="
_START = re.compile(rb"\s*(\d+)[ \t\r]*\n" + _COMMENT.encode())
_KINDS = {"element": table.LABEL, "value": table.REAL}
_FASTEST = 0.02  # bohr per atomic time unit, which is 440 Å/ps
_SAMPLE_ROWS = 20  # that are held against that
_GIVE_POSITIONS = "Give its PROJECT-pos-1 file."
_PARTNERS = {Role.POSITIONS: "pos", Role.VELOCITIES: "vel"}


class Cp2kXyz(Xyz):
    format, writer = "XYZ", "CP2K"
    documentation = docs_row(
        "CP2K: XYZ",
        "from the `-vel-` file beside it, or from positions",
        "steps, time; masses, cell and fixed atoms from its input, the count from its `.ener` file",
        "",
    )
    unwrapped = True

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return bool(_START.match(head))

    @classmethod
    def open(cls, request: OpenRequest) -> File:
        return cls(request.path, request.head, request.folder, velocities=request.velocities)

    def __init__(self, path: str, head: bytes, folder: Folder, *, velocities: bool) -> None:
        super().__init__(path)
        self.project = project = Project(path, folder)
        self._holds = project.holds or ("vel" if velocities or _are_speeds(head) else "pos")
        if self._holds == "frc" or (velocities and self._holds == "pos"):
            held = "forces" if self._holds == "frc" else "positions"
            raise InputError(
                f"{self.name}: by its name it holds {held}. "
                "Give CP2K's -pos- file as the trajectory, and its -vel- file is found."
            )
        self.count = int(head.split()[0])
        self.angstroms, self.speed = project.unit("pos"), project.unit("vel")
        self.labels = project.labels(self.count)
        self._box = replace(project.box, edges=project.box.edges / self.angstroms)
        if self._holds == "vel":
            self.velocity_remark = "in CP2K's unit"

    def _frame(self, comment: str, rows: list[bytes], line: int) -> FrameRef:
        if not (stamp := re.match(_COMMENT, comment)):
            raise ValueError("its second line gives no step and time")
        columns = self._columns(rows, ["element", *["value"] * 3], _KINDS, line)
        types, elements = self.labels or (columns["element"], columns["element"])
        if len(types) != len(rows):
            raise ValueError("it has other atoms than the first frame")
        values, snapshot = columns["value"], Snapshot(self._box, types=types, elements=elements)
        if self._holds == "vel":
            snapshot = replace(snapshot, velocities=values)
        else:
            resolution = decimal_resolution(values[:200])
            snapshot = replace(snapshot, positions=values, resolution=resolution)
        time = float(stamp[2]) / 1000
        return self.ref_with_content(
            snapshot, len(rows), step=int(stamp[1]), time=time, time_error=5e-7
        )


def _are_speeds(head: bytes) -> bool:
    """Tell a renamed file of velocities: no two atoms are so close together."""
    rows = head.split(b"\n")[2:-1][: min(int(head.split()[0]), _SAMPLE_ROWS)]
    words = [word for row in rows for word in row.split()[1:4] if table.is_number(word)]
    return len(rows) > 1 and all(abs(float(word)) < _FASTEST for word in words)


class Cp2kDcd(Dcd):
    documentation = docs_row(
        "CP2K: DCD",
        "from the `-vel-` file beside it, or from positions",
        "steps, time, cell; the rest as for its XYZ",
        "with no input beside it, a topology",
    )
    unwrapped = True

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return head[4:8] in (b"CORD", b"VEL ") and b"created by CP2K" in head[:300]

    @classmethod
    def open(cls, request: OpenRequest) -> File:
        return cls(request.path, request.head, request.folder, velocities=request.velocities)

    def __init__(self, path: str, head: bytes, folder: Folder, *, velocities: bool) -> None:
        super().__init__(path, head, velocities=velocities)
        if velocities and not self._has_own_tag:
            raise InputError(
                f"{self.name}: it holds positions. --velocities takes CP2K's -vel- file."
            )
        self.project = project = Project(path, folder)
        self.angstroms, self.speed = project.unit("pos"), project.unit("vel")
        self.velocity_remark = "in CP2K's unit" if self.holds_velocities else ""
        self.count = self._records.atoms
        self.labels = project.labels(self.count)

    def _completed(self, snapshot: Snapshot) -> Snapshot:
        if self.labels is None:
            return snapshot
        return replace(snapshot, types=self.labels[0], elements=self.labels[1])


class Cp2k(Engine):
    name = "CP2K"
    formats = (Cp2kXyz, Cp2kDcd)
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
