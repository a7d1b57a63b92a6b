"""What a run is: its atoms, units, masses, box and clock. Each is worked out when first needed,
and noted in the account with where it came from."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice, pairwise

import numpy as np

from trajtemp.arrays import Floats, Ints, Labels
from trajtemp.box import Box
from trajtemp.errors import InputError, Unknown, known, listing
from trajtemp.frame import EVERYTHING, Frames
from trajtemp.options import Options
from trajtemp.physics.graph import fragments
from trajtemp.pipeline.loader import BoxOrigin, Loader, identified, length_of
from trajtemp.provenance import Provenance
from trajtemp.read.registry import read_topology
from trajtemp.system import masses
from trajtemp.system.clock import Clock
from trajtemp.system.dimension import dimension
from trajtemp.system.mass_table import MassTable
from trajtemp.system.script import ScriptState
from trajtemp.system.topology import Search, changed_types, misfit
from trajtemp.system.trajectory import OpenTrajectory
from trajtemp.topology import Topology, topology_of
from trajtemp.units import LAMMPS_UNITS, MD_UNITS, Units


class System:
    def __init__(
        self, source: OpenTrajectory, setting: ScriptState, options: Options, account: Provenance
    ):
        self.source = source
        self.setting = setting
        self.options = options
        self.account = account
        self.file = source.file
        self.name = source.file.name

    @cached_property
    def topology(self) -> Topology | None:
        if not (found := self._find_topology()):
            return None
        topology, how = found
        if cause := misfit(topology, self.file, self.source.frame):
            raise InputError(f"{cause}. Give the topology of just those atoms with --top.")
        if changed := changed_types(topology, self.source.frame):
            self.account.warn(
                f"{changed:,} atoms have another type in {self.name} than in {topology.name}. "
                "The trajectory's are used; check that it is this run's topology"
            )
        size = self.source.frame.size
        part = f"; the trajectory has {size:,} of its {len(topology):,} atoms" * (
            size < len(topology)
        )
        self.account.note("topology", f"{topology.name} ({how}){part}")
        return topology

    def _find_topology(self) -> tuple[Topology, str] | None:
        options, frame, style = self.options, self.source.frame, self.setting.script.atom_style
        if options.top:
            return read_topology(options.top, style), "--top"
        if self.source.given.topology:
            return self.source.given.topology, "the Universe"
        if data := self.setting.data_file(has_types=frame.types is not None):
            return read_topology(data, style), "read_data"
        units = options.units or self.source.first.units or self.setting.script.units
        weighed = options.mass or frame.masses is not None or self.setting.masses
        own = self.file.topology()
        if own and (weighed or own.lammps or not own.names or options.guess_masses):
            return own, "the trajectory itself"
        needed = not weighed or not (units or self.file.has_fixed_units)
        units = units if isinstance(units, str) else None
        search = Search(self.source.trajectory, frame, needed, units, style, self.account.warn)
        return search.find() or ((own, "the trajectory itself") if own else None)

    @cached_property
    def is_lammps(self) -> bool:
        """XTC and rewritten DCD files do not say, so for them --units does."""
        if self.file.lammps or self.setting.script.path or (self.topology and self.topology.lammps):
            return True
        anonymous = self.file.writer_may_be_lammps
        return bool(anonymous and self.options.units and not self.topology)

    @cached_property
    def units(self) -> Units:
        scripted = self.setting.script.units
        claims = {
            "--units": self.options.units,
            "ITEM: UNITS": self.source.first.units,
            self.setting.name: None if isinstance(scripted, Unknown) else scripted,
        }
        if self.topology:
            claims[self.topology.name] = self.topology.units
        stated = {where: style for where, style in claims.items() if style}
        if len(set(stated.values())) > 1:
            sides = " but ".join(f"{where} says {style}" for where, style in stated.items())
            raise InputError(f"{self.name}: {sides}. Correct the one that is wrong.")
        if not stated:
            known(scripted)
            if self.is_lammps or not (self.file.has_fixed_units or self.file.defaults_to_md_units):
                raise InputError(
                    f"{self.name} does not say its unit style, and no topology does. "
                    f"Give --units: {listing(LAMMPS_UNITS)}."
                )
            self.account.note("units", "K, Å, ps, amu and kJ/mol")
            return MD_UNITS
        where, style = next(iter(stated.items()))
        if style not in LAMMPS_UNITS:
            raise InputError(
                f"{self.name}: {where} names the unit style {style}, which is not known."
            )
        units = LAMMPS_UNITS[style]
        if (
            self.file.has_fixed_units
            and not units.atomistic
            and not (self.is_lammps and self.file.scaled_from_any_units)
        ):
            raise InputError(
                f"{self.name} is in Å and ps, which cannot be turned into the {style} units that "
                f"{where} gives. Leave those out."
            )
        self.account.note("units", f"{style} ({where})")
        return units

    @cached_property
    def dim(self) -> int:
        stated = self.options.dim or known(self.setting.script.dim) or self.file.dim
        frames = [self.source.frame]
        if stated == 2 and frames[0].velocities is not None and frames[0].velocities[:, 2].any():
            self.account.warn(
                f"{self.name}: atoms move along z in a 2D run. As in LAMMPS, that counts"
            )
        if stated or self.source.partners:
            return stated or 3
        for entry in self.source.opening[1:]:
            with suppress(InputError):
                self.source.fetch(entry)
                frames.append(entry.file.decode([entry], EVERYTHING))
        return dimension(self.source.first, frames, self.topology, self.account.warn)

    @cached_property
    def _bare_atoms(self) -> Topology:
        atoms = self.topology or topology_of(self.source.frame, self.name)
        labels = self.setting.script.labels
        return replace(
            atoms, aliases={"atom": labels, **{k: v for k, v in atoms.aliases.items() if v}}
        )

    @cached_property
    def scales(self) -> MassTable:
        return masses.find_scales(
            self.source.frame,
            self.name,
            self.options,
            self.setting,
            self.topology,
            self._bare_atoms.aliases["atom"],
        )

    @cached_property
    def placement(self) -> BoxOrigin | None:
        """LAMMPS scales a box about its middle, and other engines about the origin."""
        if self.file.has_origin:
            if self.options.origin:
                self.account.warn(f"--origin is not used, as {self.name} has its own")
            return None
        periodic = self.setting.script.periodic
        lengths = self.source.frame.box.lengths[0] * length_of(self.file, self.units)
        if self.options.origin:
            middle = np.array(self.options.origin) + lengths / 2 * self.is_lammps
            return BoxOrigin(middle, self.is_lammps, periodic)
        if self.topology and (box := self.topology.box):
            scale = (lengths / box.lengths[0])[:2]
            if self.file.scaled_from_any_units and ((scale > 4).all() or (scale < 0.25).all()):
                raise InputError(
                    f"the box of {self.name} is {scale[0]:.3g} times that of {self.topology.name}. "
                    "Check the units, and write it with no `dump_modify sfactor`."
                )
            return BoxOrigin(box.origin[0] + box.lengths[0] / 2, True, periodic)
        return BoxOrigin(lengths / 2 * self.is_lammps, self.is_lammps, periodic)

    def placed_box(self) -> Box:
        """Return the first frame's box, for something that depends on where it is."""
        frame = self.frame
        if not frame.box.exists:
            raise InputError(
                f"{self.name} has no box, which this needs. Use `temp`, `com` or `region`."
            )
        if self.file.has_origin:
            return frame.box
        corner = " ".join(f"{x + 0:.6g}" for x in frame.box.origin[0].round(9) + 0.0)
        if self.options.origin:
            self.account.note("origin", f"{corner} (--origin)")
        elif self.topology and self.topology.box:
            moved = not np.allclose(self.topology.box.lengths, frame.box.lengths, rtol=1e-4)
            how = "with the middle of the box in " if moved else ""
            self.account.note("origin", f"{corner} ({how}{self.topology.name})")
        elif not self.is_lammps:
            self.account.note("origin", "0 0 0, as the format has none (see --origin)")
        elif np.abs(frame.box.fractions(frame.x, frame.counts)[:, : self.dim] - 0.5).max() < 0.55:
            self.account.warn(
                f"{self.name} does not hold the box's origin. 0 0 0 fits, and is used "
                "(see --origin)"
            )
        else:
            raise InputError(
                f"{self.name} does not hold the box's origin, and its atoms show that it is not "
                "0 0 0. Give --origin X Y Z, or the data file as --top."
            )
        return frame.box

    @cached_property
    def clock(self) -> Clock:
        options, first, scripted = self.options, self.source.first, self.setting.timestep
        stored = Clock(
            scale=1 / self.units.ps if self.file.has_fixed_units else 1.0,
            scripted=None if isinstance(scripted, Unknown) else scripted,
        )
        if not (options.timestep or options.frame_interval):
            return stored
        if options.timestep and first.step is None:
            raise InputError(
                f"{self.name} has no steps that can be trusted, so --timestep does not give its "
                "times. Give --frame-interval."
            )
        pair = next(pairwise(islice(self.source.entries.peek(), 2)), None)
        steps = (pair[1].step or 0) - (pair[0].step or 0) if pair else 0
        clock = replace(stored, timestep=options.timestep, interval=options.frame_interval)
        if options.frame_interval and steps > 0:
            clock = replace(stored, timestep=options.frame_interval / steps)
        if pair and pair[0].time is not None:
            ours, theirs = (one.time(pair[1]) - one.time(pair[0]) for one in (clock, stored))
            if abs(ours - theirs) > 1e-3 * ours + 2 * stored.error(pair[1]):
                self.account.warn(
                    f"{self.name} has frames {theirs:g} {self.units.time} apart by its own clock, "
                    f"and {ours:g} by the option, which is used"
                )
        return clock

    def require_time(self, purpose: str) -> None:
        first, stated = self.source.first, self.options.timestep or self.options.frame_interval
        if self.file.stores_only_first_timestep and not stated:
            known(self.setting.timestep_varies)
        if math.isnan(self.clock.time(first)):
            known(self.setting.timestep)
            option = "--frame-interval" if first.step is None else "--timestep or --frame-interval"
            raise InputError(
                f"{self.name}: {purpose} needs the time between frames, and {self.file.why_no_time}. "
                f"Give {option}, in {self.units.time}."
            )

    @cached_property
    def loader(self) -> Loader:
        scales = self.scales  # before the units, as a missing topology is the likelier cause
        typed, paired = self.source.frame.types is not None, self.source.partners is not None
        return Loader(
            self.units, self.clock, self.placement, self._bare_atoms, scales, typed, paired
        )

    @cached_property
    def frame(self) -> Frames:
        """The first frame that has atoms, in the run's units and with masses."""
        frame = self.loader.completed(self.source.frame, [self.source.first])
        plain = identified(self.source.frame, self.file, self._bare_atoms)
        masses.explain(self.scales, plain, frame, self.topology, self.account)
        return frame

    @cached_property
    def atoms(self) -> Topology:
        """The topology, or else the first frame's atoms, as they are in that frame."""
        atoms, frame = self._bare_atoms, self.frame
        everyone = Frames(
            np.array([len(atoms)]),
            frame.box,
            frame.index,
            frame.step,
            frame.time,
            types=atoms.types,
            elements=atoms.elements,
            atoms=np.arange(len(atoms)),
        )
        weights = self.scales.masses_of(everyone).copy()
        if frame.atoms is None:
            return replace(atoms, masses=weights)
        rows = np.flatnonzero(frame.atoms >= 0)
        places = frame.atoms[rows]
        weights[places] = frame.m[rows]
        molecules = atoms.molecules
        if frame.molecules is not None and atoms.universe is None:
            molecules = np.zeros_like(atoms.ids) if molecules is None else molecules.copy()
            molecules[places] = frame.molecules[rows]
        types, elements = atoms.types, atoms.elements
        if atoms.universe is None:
            types = _updated(types, self.source.frame.types, rows, places, len(atoms))
            elements = _updated(elements, frame.elements, rows, places, len(atoms))
        return replace(atoms, masses=weights, molecules=molecules, types=types, elements=elements)

    @cached_property
    def molecules(self) -> Ints | None:
        """Each atom's molecule: as numbered in the files, or else by its bonds and residue."""
        atoms = self.atoms
        if atoms.molecules is not None:
            return atoms.molecules
        links = [atoms.bonds]
        if atoms.residues is not None:
            same = np.flatnonzero(np.diff(atoms.residues) == 0)
            links.append(np.stack([same, same + 1], axis=1))
        pairs = np.concatenate(links)
        return fragments(pairs, len(atoms)) + 1 if len(pairs) else None

    def by_atom(self, frame: Frames, values: Floats | None) -> Floats:
        """Return one frame's vectors in the order of the atoms, with NaN for those it lacks."""
        placed = np.full((len(self._bare_atoms) + 1, 3), np.nan)
        if values is not None and frame.atoms is not None:
            placed[frame.atoms] = values
        return placed[:-1]


def _updated(
    old: Labels | None, new: Labels | None, rows: Ints, places: Ints, size: int
) -> Labels | None:
    if new is None:
        return old
    old = old or Labels(np.zeros(size, dtype=np.int64), ("",))
    names = tuple(dict.fromkeys(old.names + new.names))
    codes = old.look_up({name: code for code, name in enumerate(names)}, -1)
    codes[places] = new[rows].look_up({name: code for code, name in enumerate(names)}, -1)
    return Labels(codes, names)
