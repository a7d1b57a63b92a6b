"""HOOMD: its GSD and DCD files, and its logs. It has no units: any consistent set will do."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from trajtemp.core.errors import InputError
from trajtemp.core.folder import stem
from trajtemp.core.stated import Stated, value_of
from trajtemp.core.stream import suffix
from trajtemp.core.topology import Topology
from trajtemp.engines.base import (
    SAME_NAME,
    Conventions,
    Engine,
    Role,
    RunFile,
    TopologyRequest,
    topology_file,
)
from trajtemp.engines.hoomd.files import Gsd, HoomdDcd
from trajtemp.engines.hoomd.logs import record_of, stated_count, stated_momentum
from trajtemp.formats.base import File, FrameRef
from trajtemp.formats.mdanalysis.universe import read_with_mdanalysis
from trajtemp.formats.records import TEMPERATURE, Quantity, Recorded

_SAME_BOX = 1e-4  # of its length, which is more than single precision loses
_MOST_FILES = 50  # to look into, in a folder


class Hoomd(Engine):
    name = "HOOMD"
    formats = (Gsd, HoomdDcd)
    conventions = Conventions(
        is_unitless=True,
        wraps_into_brick=False,
        types_may_change=True,
        reports_whole_steps=True,
    )

    def files(self, role: Role, trajectory: File, atoms: int | None) -> list[RunFile]:
        if not isinstance(trajectory, HoomdDcd):
            return []
        if role is Role.TOPOLOGY:
            return _topologies(trajectory)
        if role is Role.OTHER_TRAJECTORY:
            return [RunFile(one.name, "") for one, _ in _beside(trajectory) if one.stores_motion]
        return []

    def is_topology(self, path: str, head: bytes) -> bool:
        with suppress(InputError):
            return Gsd.recognises(head, path) and Gsd(path).frames == 1
        return False

    def topology(self, request: TopologyRequest) -> Topology | None:
        if not Gsd.recognises(request.head, request.path):
            return None
        topology = Gsd(request.path).topology()
        with suppress(InputError):  # which lets selections use its names, charges and bodies
            topology = replace(
                topology, universe=read_with_mdanalysis(request.path, "GSD").universe
            )
        return replace(topology, names=topology.types)

    def stated(self, trajectory: File) -> Stated | None:
        if isinstance(trajectory, HoomdDcd):
            twins = (one for one, _ in _beside(trajectory, same_name=True) if one.stores_motion)
            return next(map(stated_count, twins), None) or stated_momentum(trajectory)
        return stated_count(trajectory) if isinstance(trajectory, Gsd) else None

    def recorded(
        self, quantity: Quantity, trajectory: File, atoms: int, named: str | None
    ) -> Recorded | None:
        if quantity is TEMPERATURE and isinstance(trajectory, Gsd):
            return record_of(trajectory, spins=trajectory.holds_inertias)
        if quantity is TEMPERATURE and isinstance(trajectory, HoomdDcd):
            spins = any(one.holds_inertias for one, _ in _beside(trajectory))
            return record_of(trajectory, spins=spins)
        return None


def _paths(trajectory: File) -> list[str]:
    paths = trajectory.folder.possible_topologies(trajectory.name)
    return [path for path in paths if suffix(path) == "gsd"][:_MOST_FILES]


def _beside(trajectory: HoomdDcd, *, same_name: bool = False) -> list[tuple[Gsd, Topology]]:
    """Return the GSD files that have as many particles, the likely ones first."""
    found = []
    for path in _paths(trajectory):
        if same_name and stem(path) != stem(trajectory.name):
            continue
        with suppress(InputError):
            file = Gsd(path)
            if file.count == trajectory.count:
                found.append((file, file.topology()))
    return found


def _topologies(trajectory: HoomdDcd) -> list[RunFile]:
    """The stages of a run leave a GSD each. Those with the DCD's box come first, and of those that
    say the same of the particles, one stands for all."""
    lengths = np.zeros(3)
    with trajectory.opened() as fetch:
        if isinstance(first := next(trajectory.scan(), None), FrameRef):
            lengths = fetch(first).box.lengths[0]

    def misfit(topology: Topology) -> float:
        theirs = value_of(topology.stated.box_lengths)
        return 0.0 if theirs is None else float(np.abs(theirs - lengths).max())

    found: dict[bytes, RunFile] = {}
    for topology in sorted((topology for _, topology in _beside(trajectory)), key=misfit):
        assert topology.types
        parts = topology.types.codes, topology.masses, topology.carried, topology.bonds
        key = b"".join(part.tobytes() for part in parts if part is not None)
        rank = int(misfit(topology) > _SAME_BOX * lengths.max())
        file = topology_file(topology.name, trajectory, rank=rank, atoms=len(topology))
        if key not in found or (file.evidence == SAME_NAME and rank <= found[key].rank):
            found[key] = file
    # Whoever tries the others then says why they cannot be read, as for want of the library.
    others = [RunFile(path, "", atoms=trajectory.count) for path in _paths(trajectory)]
    return list(found.values()) or others


ENGINE = Hoomd()
