"""A made-up engine. Its frames are lines of velocities in Å/ps, and its log has the rest.

run.toy:     TOY FRAMES            run.toylog:  TOY LOG
             10 vx vy vz ...                    mass 40
                                                10 297.3
"""

import numpy as np

from trajtemp.core.folder import stem
from trajtemp.core.frames import Box
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import MomentumRemoval, Stated
from trajtemp.core.stream import Stream
from trajtemp.engines.base import Engine
from trajtemp.formats.base import File, Snapshot
from trajtemp.formats.records import TEMPERATURE, Recorded


def rows_of(path):
    with Stream(path) as stream:
        return [line.split() for line in stream.lines()][1:]


class ToyFrames(File):
    format, writer = "frames", "Toy"
    magics = (b"TOY FRAMES",)

    def scan(self):
        for step, *numbers in rows_of(self.path):
            velocities = np.array(numbers, dtype=float).reshape(-1, 3)
            snapshot = Snapshot(Box.absent(), velocities=velocities)
            yield self.ref_with_content(snapshot, len(velocities), step=int(step))


class Toy(Engine):
    name = "Toy"
    formats = (ToyFrames,)
    refusals_by_head = {rb"TOY LOG": "Toy's log is no trajectory. Give its .toy file."}

    def stated(self, trajectory):
        if not (log := log_of(trajectory)):
            return None
        return Stated(
            masses=Fact({"*": float(rows_of(log)[0][1])}, log),
            momentum_removal=Fact(MomentumRemoval(linear=False), "as Toy counts"),
        )

    def recorded(self, quantity, trajectory, atoms, named):
        if quantity is not TEMPERATURE or not (log := log_of(trajectory)):
            return None
        steps, values = np.array(rows_of(log)[1:], dtype=float).T
        return Recorded(log, values, steps.astype(int), None, simultaneous=True)


def log_of(trajectory):
    if not trajectory.is_from("Toy"):  # another engine's file may have the same stem
        return None
    return trajectory.folder.find(f"{stem(trajectory.name)}.toylog")


ENGINE = Toy()
