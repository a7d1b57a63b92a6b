"""From what a file holds to frames in the run's units, with their masses and identities."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats, pick, ratio
from trajtemp.core.errors import InputError
from trajtemp.core.frames import IDS, LABELS, Box, Frames, Needs
from trajtemp.core.record import record
from trajtemp.core.topology import Topology
from trajtemp.core.units import Units
from trajtemp.formats.base import File, FrameRef
from trajtemp.physics.periodic import Wrap
from trajtemp.system.atoms.atoms import identified
from trajtemp.system.atoms.mass_table import MassTable
from trajtemp.system.atoms.shapes import Shapes
from trajtemp.system.origin import BoxOrigin
from trajtemp.system.timing.clock import Clock
from trajtemp.system.units import force_unit, length_unit, velocity_unit


@record
class Converter:
    atoms: Topology
    masses: MassTable
    units: Units
    origin: BoxOrigin | None
    clock: Clock
    joins_by_id: bool  # whether ids give the atoms their types, or their velocities
    shapes: Shapes
    wrap: Wrap | None = None  # only for the measurements that test positions

    @cached_property
    def needs(self) -> Needs:
        """What it takes to give every atom its mass and velocity."""
        sources, needs = self.masses.sources, Needs()
        if self.joins_by_id or any(source.by_atom is not None for source in sources):
            needs |= IDS
        if self.atoms.written is not None:
            needs |= Needs(fields=LABELS)  # by which the order of the rows is checked
        if any(source.by_element for source in sources) or any(one.column for one in sources[1:]):
            needs |= Needs(fields=LABELS)  # which a mass column would otherwise make needless
        return needs

    def frames(self, refs: list[FrameRef], needs: Needs) -> Frames:
        """Decode and convert frames that have been fetched."""
        needs |= self.needs
        if has_spin := "inertias" in needs.fields:
            needs |= Needs(columns=self.shapes.columns)
        frames = self.converted(refs[0].file.decode(refs, needs), refs, in_place=True)
        return self.shapes.with_inertias(frames) if has_spin else frames

    def converted(self, frames: Frames, refs: list[FrameRef], *, in_place: bool = False) -> Frames:
        file, scaled = refs[0].file, partial(_scaled, in_place=in_place)
        length = length_unit(file, self.units)
        velocities = scaled(frames.velocities, velocity_unit(file, self.units))
        if refs[0].partner:
            velocities = self._partners_velocities(refs, frames)
        frames = replace(
            self._with_atoms(frames, file),
            box=self.box(file, frames.box),
            time=np.array([self.clock.known_time(ref) for ref in refs]),
            positions=scaled(frames.positions, length),
            unwrapped=_scaled(frames.unwrapped, length),
            velocities=velocities,
        )
        if frames.forces is not None:
            frames = replace(frames, forces=_scaled(frames.forces, force_unit(file, self.units)))
        if self.wrap:
            frames = self.wrap(frames)
        if (refs[0].partner or refs[0]).file.holds_momenta:
            frames = replace(frames, velocities=ratio(frames.v, frames.m[:, None], 0.0))
        return frames

    def _with_atoms(self, frames: Frames, file: File) -> Frames:
        """Add places, types and masses. If rows say nothing of theirs, those are the same for
        every batch of one shape."""
        own = frames.ids, frames.types, frames.elements, frames.masses
        is_bare = not file.keyed_by_id and all(values is None for values in own)
        shape = frames.counts.tobytes()
        if is_bare and (last := self._last_atoms.get(shape)):
            return replace(frames, **last)
        frames = identified(frames, file, self.atoms)
        masses = self.masses.masses_of(frames)
        if self.atoms.carried is not None and frames.atoms is not None:
            masses = np.where(self.atoms.carried[frames.atoms], 0.0, masses)
        if is_bare:
            self._last_atoms.clear()
            known = {"atoms": frames.atoms, "types": frames.types, "masses": masses}
            self._last_atoms[shape] = known
        return replace(frames, masses=masses)

    @cached_property
    def _last_atoms(self) -> dict[bytes, dict[str, Any]]:
        return {}

    def box(self, file: File, box: Box) -> Box:
        """Return a file's box in the run's units, and in its place."""
        if (length := length_unit(file, self.units)) != 1:
            box = Box(box.origin * length, box.edges * length, box.periodic)
        return self.origin.placed(box) if self.origin else box

    def boxes(self, refs: list[FrameRef]) -> Box:
        return self.box(refs[0].file, Box.join([ref.file.box(ref) for ref in refs]))

    def resolution(self, ref: FrameRef) -> float:
        """Return the spacing of the grid that a frame's positions were rounded to."""
        return ref.file.resolution(ref) * length_unit(ref.file, self.units)

    def _partners_velocities(self, refs: list[FrameRef], frames: Frames) -> Floats:
        partners = [ref.partner for ref in refs if ref.partner]
        file = partners[0].file
        other = file.decode(partners, IDS)
        velocities = other.v * velocity_unit(file, self.units)
        if other.ids is not None:
            velocities = pick(velocities, np.lexsort((other.ids, other.owner)))
        elif file.keyed_by_id:
            raise InputError(f"{file.name}: --velocities needs an id column. Dump it again.")
        return in_row_order(velocities, frames)


def _scaled(values: Floats | None, factor: float, *, in_place: bool = False) -> Floats | None:
    if values is None or factor == 1:
        return values
    return np.multiply(values, factor, out=values if in_place else None)


def in_row_order(by_id: Floats, frames: Frames) -> Floats:
    """Take values that stand in order of id to the order of the frames' rows."""
    if frames.ids is None:
        return by_id
    ranks = np.empty(frames.size, dtype=np.int64)
    ranks[np.lexsort((frames.ids, frames.owner))] = np.arange(frames.size)
    return pick(by_id, ranks)
