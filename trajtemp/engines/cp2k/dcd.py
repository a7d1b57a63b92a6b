"""CP2K's DCD files of positions or velocities. Their time step is in fs."""

from dataclasses import replace

from trajtemp.core.errors import InputError
from trajtemp.engines.cp2k.project import Project
from trajtemp.formats.base import Snapshot
from trajtemp.formats.dcd import Dcd
from trajtemp.formats.opening import docs_row
from trajtemp.formats.records import Recorded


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

    def __init__(self, path: str, head: bytes, *, velocities: bool) -> None:
        super().__init__(path, head, velocities=velocities)
        if velocities and not self._has_own_tag:
            raise InputError(
                f"{self.name}: it holds positions. --velocities takes CP2K's -vel- file."
            )
        self._project = project = Project(path)
        self.angstroms, self.speed = project.unit("pos"), project.unit("vel")
        self.velocity_remark = "in CP2K's unit" if self._velocities else ""
        self.stated = project.stated(self._records.atoms)
        self._labels = project.labels(self._records.atoms)
        if self._labels is None:
            self.stated = replace(self.stated, masses=None)

    def velocity_partner(self) -> str | None:
        return None if self._velocities else self._project.partner("vel")

    def position_partner(self) -> str | None:
        return self._project.partner("pos") if self._velocities else None

    def recorded_temperatures(self) -> Recorded | None:
        return self._project.recorded_temperatures()

    def _completed(self, snapshot: Snapshot) -> Snapshot:
        if self._labels is None:
            return snapshot
        return replace(snapshot, types=self._labels[0], elements=self._labels[1])
