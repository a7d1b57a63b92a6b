"""What a run is, once that has been decided. build.py decides it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from trajtemp.core.arrays import Mask
from trajtemp.core.errors import InputError, Unknown, known
from trajtemp.core.frames import Box, Frames
from trajtemp.core.provenance import Fact, Provenance
from trajtemp.core.record import record
from trajtemp.core.stated import Stated, value_of
from trajtemp.core.topology import Topology
from trajtemp.core.units import Units
from trajtemp.engines.base import Conventions
from trajtemp.formats.base import File, FrameRef
from trajtemp.inputs.find import Inputs
from trajtemp.physics.dof.constraints import Constraints
from trajtemp.physics.dof.rules import Conserved, InsertedMolecule
from trajtemp.styles.base import Space
from trajtemp.system.atoms.bonds import BondGraph
from trajtemp.system.constraints.evidence import Evidence
from trajtemp.system.converter import Converter
from trajtemp.system.selection.listed_groups import ListedGroup

if TYPE_CHECKING:
    from trajtemp.system.script.state import ScriptState


@record
class System:
    """A finished record: nothing in it is worked out later, and nothing changes."""

    first: FrameRef  # the first frame that has atoms
    frame: Frames  # the same, in the run's units and with masses
    inputs: Inputs
    stated: Stated  # by the options and the files
    conventions: Conventions  # of its engine
    script: "ScriptState | None"
    stated_groups: Mapping[str, str]  # the selection of each --group
    topology: Topology | None  # as its file has it
    atoms: Topology  # the topology's atoms, or else the first frame's, as they are in that frame
    listed_groups: Mapping[str, ListedGroup]  # of an index file, and AtomGroups, by name
    units: Units
    dim: int
    box: Fact[Box] | Unknown  # the first frame's, for what depends on where it is
    converter: Converter  # holds the masses, the origin and the clock
    frozen: Mask | None  # (N, 3) the components that the files say do not move
    conserved: Conserved | None  # if the files say
    bonds: BondGraph
    evidence: Evidence
    constraints: Constraints | None
    missing: Mapping[str, InputError]  # why each fact is, for which a placeholder stands
    sources: Mapping[str, str]  # where each fact came from, in words
    later_types: tuple[str, ...] | None  # that the first frame lacks; None if they are not known
    inserted: tuple[InsertedMolecule, ...] = ()  # constrained molecules that no topology lists
    unplaced: float = 0.0  # constraints of which the engine's files give only the number
    immobile: Mask | None = None  # (N,) if a selection says `mobile`

    @property
    def file(self) -> File:
        return self.first.file

    @property
    def name(self) -> str:
        return self.first.file.name

    @property
    def is_logged(self) -> bool:
        """Whether the run's own log gives its units, and no option its masses."""
        units, script = self.stated.units, self.script
        if not (script and any(run.line.from_log for run in script.runs)):
            return False
        has_units = isinstance(units, Fact) and units.source == script.name
        return has_units and "--mass" not in self.sources.get("masses", "")

    @property
    def whole_mass(self) -> float | None:
        """The mass of the whole system, if the frames hold only a part of it."""
        assert self.atoms.masses is not None
        return float(np.nansum(self.atoms.masses)) if len(self.atoms) > self.frame.size else None

    def space(self, provenance: Provenance) -> Space:
        """Return what styles are measured against. The origin is reported only if one uses it."""

        def box() -> Box:
            return provenance.use("origin", known(self.box))

        has_script = bool(self.inputs.script)
        style = value_of(self.stated.atom_style)
        return Space(self.dim, box, provenance.warn, has_script, style, self.frame.box)
