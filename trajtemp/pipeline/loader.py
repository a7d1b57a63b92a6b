"""From fetched entries to frames in the run's units, with masses and velocities."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trajtemp.arrays import Floats, Ints, Labels, pick
from trajtemp.box import Axes, Box
from trajtemp.errors import InputError
from trajtemp.frame import IDS, Frames, Needs
from trajtemp.physics.differences import REACH, AffineRemap, Derivative, box_velocity, differentiate
from trajtemp.pipeline.batches import Batch, centre
from trajtemp.read.base import File, FrameRef
from trajtemp.record import record
from trajtemp.system.clock import Clock
from trajtemp.system.mass_table import MassTable
from trajtemp.topology import Topology
from trajtemp.units import Units


@record
class BoxOrigin:
    """Where the box is, for formats that do not say."""

    point: Floats
    centred: bool  # whether the point is its middle, which LAMMPS keeps still, or its corner
    periodic: Axes | None = None

    def __call__(self, box: Box) -> Box:
        origin = self.point - box.lengths / 2 * self.centred
        return Box(origin, box.edges, self.periodic or box.periodic)


def length_of(file: File, units: Units) -> float:
    """Return the file's unit of length in the run's."""
    return file.angstroms * 0.1 / units.nm if file.has_fixed_units else 1.0


def speed_of(file: File, units: Units) -> float:
    return file.speed * 0.1 / units.nm * units.ps if file.has_fixed_units else 1.0


def identified(frames: Frames, file: File, atoms: Topology) -> Frames:
    """Add each row's place among the atoms, and from there its type if the file has none."""
    places: Ints | None = None
    if not file.keyed_by_id:
        if (other := np.flatnonzero(frames.counts != len(atoms))).size and frames.types is None:
            raise InputError(
                f"{file.name}, {frames.place(other[0])}: {frames.counts[other[0]]:,} atoms, where "
                f"{atoms.name} has {len(atoms):,}. Analyse the parts separately."
            )
        if not other.size:
            places = np.tile(np.arange(len(atoms)), len(frames))
    elif frames.ids is not None:
        places = atoms.find(frames.ids)
    types = frames.types
    if types is None and atoms.types and places is not None:
        codes, names = atoms.types.codes[places], atoms.types.names
        types = Labels(np.where(places >= 0, codes, len(names)), (*names, ""))
    return replace(frames, atoms=places, types=types)


@record
class Loaded:
    frames: Frames
    derivatives: Sequence[Derivative] = ()  # if its velocities are the first of these
    unsteady_box: bool = False


@record
class Loader:
    units: Units
    clock: Clock
    placement: BoxOrigin | None
    atoms: Topology
    scales: MassTable
    typed: bool  # whether rows carry their own types
    paired: bool  # whether velocities come from a second file

    @property
    def joins(self) -> bool:
        """Whether it needs ids."""
        by_atom = any(source.by_atom is not None for source in self.scales.sources)
        return by_atom or self.paired or not self.typed

    @property
    def reads_labels(self) -> bool:
        """Whether it needs labels even where there is a mass column."""
        sources = self.scales.sources
        return any(s.by_element for s in sources) or any(s.column for s in sources[1:])

    def frames(self, entries: list[FrameRef], needs: Needs) -> Frames:
        """Return frames with what the files hold."""
        return self.completed(entries[0].file.decode(entries, needs), entries)

    def completed(self, frames: Frames, entries: list[FrameRef]) -> Frames:
        """Bring decoded frames into the run's units, and add their masses."""
        file = entries[0].file
        length = length_of(file, self.units)
        velocities = _times(frames.velocities, speed_of(file, self.units))
        if entries[0].partner:
            velocities = self._partners(entries, frames)
        frames = replace(
            identified(frames, file, self.atoms),
            box=self.box(file, frames.box),
            time=np.array([self.clock.time(entry) for entry in entries]),
            positions=_times(frames.positions, length),
            unwrapped=_times(frames.unwrapped, length),
            velocities=velocities,
        )
        return replace(frames, masses=self.scales.masses_of(frames))

    def load(
        self,
        batch: Batch,
        needs: Needs,
        *,
        box_rate: bool,
        stencils: int,
        carrying: AffineRemap | None,
    ) -> Loaded:
        """Return the frames at the centres of the windows, with what their neighbours tell."""
        loaded = Loaded(self.frames([centre(window) for window in batch], needs))
        if carrying:
            loaded = self._differentiated(batch, loaded.frames, stencils, carrying)
        return self._with_box_rate(batch, loaded) if box_rate else loaded

    def box(self, file: File, box: Box) -> Box:
        """Return a file's box in the run's units, and in its place."""
        length = length_of(file, self.units)
        box = Box(box.origin * length, box.edges * length, box.periodic) if length != 1 else box
        return self.placement(box) if self.placement else box

    def _partners(self, entries: list[FrameRef], frames: Frames) -> Floats:
        partners = [entry.partner for entry in entries if entry.partner]
        file = partners[0].file
        other = file.decode(partners, IDS)
        velocities = other.v * speed_of(file, self.units)
        if other.ids is None:
            if file.keyed_by_id:
                raise InputError(f"{file.name}: --velocities needs an id column. Dump it again.")
        else:
            velocities = pick(velocities, np.lexsort((other.ids, other.owner)))
        return _in_row_order(velocities, frames)

    def _differentiated(
        self, batch: Batch, frames: Frames, stencils: int, carrying: AffineRemap
    ) -> Loaded:
        file = centre(batch[0]).file
        length = length_of(file, self.units)
        ring = [
            [entry.file.snapshot(entry) for entry in column] for column in zip(*batch, strict=True)
        ]
        positions, boxes = [], []
        for snapshots in ring:
            for window, one, middle in zip(batch, snapshots, ring[REACH], strict=True):
                if one.ids is not None and not np.array_equal(one.ids, middle.ids):
                    raise InputError(
                        f"{centre(window)}: the frames around it hold other atoms, so positions "
                        "give no velocities. Add vx vy vz to the dump command."
                    )
            arrays = [one.positions for one in snapshots if one.positions is not None]
            positions.append(arrays[0] if len(arrays) == 1 else np.concatenate(arrays))
            box = self.box(file, Box.join([one.box for one in snapshots]))
            boxes.append(Box(box.origin / length, box.edges / length, box.periodic))
        spans = [self.clock.time(window[-1]) - self.clock.time(window[0]) for window in batch]
        derivatives = differentiate(
            positions=positions,
            boxes=boxes,
            counts=frames.counts,
            interval=np.array(spans) / (2 * REACH) / length,
            resolution=np.array([file.resolution(centre(window)) for window in batch]),
            carrying=carrying,
            stencils=stencils,
        )
        derivatives = [
            replace(d, velocities=_in_row_order(d.velocities, frames)) for d in derivatives
        ]
        fine = derivatives[0]
        if not np.isfinite(fine.velocities.sum()):
            frame = frames.owner[np.isfinite(fine.velocities).all(axis=1).argmin()]
            raise InputError(
                f"{centre(batch[frame])}: a frame near it holds NaN or infinity. If the run blew "
                f"up there, use --stop {frames.index[frame]} for the frames before."
            )
        return Loaded(replace(frames, velocities=fine.velocities), derivatives)

    def _with_box_rate(self, batch: Batch, loaded: Loaded) -> Loaded:
        """Take the rate from the two neighbours, and see whether they agree."""
        middle, file = len(batch[0]) // 2, centre(batch[0]).file
        boxes, times = [], []
        for offset in (-1, 0, 1):
            entries = [window[middle + offset] for window in batch]
            boxes.append(self.box(file, Box.join([entry.file.box(entry) for entry in entries])))
            times.append(np.array([self.clock.time(entry) for entry in entries]))
        gaps = np.diff(times, axis=0)
        usable = gaps > 0
        if (alone := np.flatnonzero(~usable.any(axis=0))).size:
            raise InputError(
                f"{centre(batch[alone[0]])}: `deform` takes the box's rate from the frames before "
                "and after, and there is none. Give more frames, or use `profile`."
            )
        earlier, later = (
            box_velocity(boxes[side], boxes[side + 1], np.where(usable[side], gaps[side], np.inf))
            for side in (0, 1)
        )
        # The nearer neighbour weighs more, which is exact for a constant acceleration.
        weight = np.where(usable.all(axis=0), gaps[1] / np.abs(gaps).sum(axis=0), usable[0])
        rate = Box(
            later.origin + weight[:, None] * (earlier.origin - later.origin),
            later.edges + weight[:, None, None] * (earlier.edges - later.edges),
        )
        jerk = np.abs(earlier.edges - later.edges)[usable.all(axis=0)].max(initial=0)
        unsteady = jerk > 1e-3 * np.abs(rate.edges).max()
        return replace(
            loaded, frames=replace(loaded.frames, box_rate=rate), unsteady_box=bool(unsteady)
        )


def _times(values: Floats | None, factor: float) -> Floats | None:
    return values if values is None or factor == 1 else values * factor


def _in_row_order(by_id: Floats, frames: Frames) -> Floats:
    """Take values that stand in order of id to the order of the frames' rows."""
    if frames.ids is None:
        return by_id
    ranks = np.empty(frames.size, dtype=np.int64)
    ranks[np.lexsort((frames.ids, frames.owner))] = np.arange(frames.size)
    return pick(by_id, ranks)
