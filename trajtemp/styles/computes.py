"""`compute`: the styles in LAMMPS's own words."""

from trajtemp.core.errors import UsageError
from trajtemp.options import parse
from trajtemp.options.common import OWN, Texts
from trajtemp.options.option import Option, positional
from trajtemp.options.table import TableOptions
from trajtemp.styles.base import Lattice, lattice_option


class Computes(TableOptions):
    """Any style in LAMMPS's words, typed or from a script or log.

    Several computes run in one pass. -o "{id}.csv" writes a file for each.
    """

    name = "compute"
    examples = (
        'compute traj.dump -c "compute t all temp/profile 1 1 1 x 10 out bin"',
        "compute traj.dump --input in.flow --id thermal",
    )

    command: Option[Texts, tuple[str, ...]] = positional(
        Option(
            OWN,
            "-c --command LINE",
            "A compute, compute_modify, fix, region, group or lattice command. Repeatable.",
            parse.numeric_texts,
            default=(),
            repeatable=True,
        ),
        default=None,
        kw_only=False,
    )
    id: Option[Texts, list[str]] = Option(
        OWN,
        "--id ID",
        "Run only this compute, or fix ave/chunk. Repeatable.",
        lambda _, value: parse.words(value),
        default=(),
        repeatable=True,
    )
    lattice: Lattice = lattice_option()

    def check(self) -> None:
        super().check()
        if not self.command and not self.input:
            raise UsageError(
                "`compute` needs -c 'compute ID all temp/com', or a script or log as --input."
            )
