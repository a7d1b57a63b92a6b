"""What there is to go by when the facts of a run are decided."""

from functools import cached_property
from typing import TYPE_CHECKING

from trajtemp.core.record import record
from trajtemp.core.stated import Stated, fact_or_none, merge, value_of
from trajtemp.core.topology import Topology
from trajtemp.engines import registry
from trajtemp.engines.base import Conventions, Engine
from trajtemp.formats.base import File
from trajtemp.inputs.find import Inputs
from trajtemp.options.common import InputOptions
from trajtemp.system.trajectory import OpenTrajectory

if TYPE_CHECKING:
    from trajtemp.system.script.state import ScriptState


@record
class Run:
    """The user's options, and the run's own files."""

    options: InputOptions
    inputs: Inputs
    trajectory: OpenTrajectory
    script: "ScriptState | None" = None
    topology: Topology | None = None

    @property
    def file(self) -> File:
        return self.trajectory.file

    @cached_property
    def stated(self) -> Stated:
        """All that they state. This is the order of precedence."""
        options = self.options
        return merge(
            Stated(
                units=fact_or_none(options.units, "--units"), dim=fact_or_none(options.dim, "--dim")
            ),
            Stated(units=fact_or_none(self.trajectory.first.units or None, "ITEM: UNITS")),
            self.script.stated if self.script else None,
            self.inputs.stated,
            self.topology.stated if self.topology else None,
        )

    @cached_property
    def conventions(self) -> Conventions:
        """Some files do not name their writer, so for them --units tells."""
        writer = value_of(self.stated.engine)
        if not (writer or self.topology) and self.options.units:
            writer = self.file.possible_writer
        return (
            registry.engine_named(writer) or registry.engine_of(self.file) or Engine
        ).conventions
