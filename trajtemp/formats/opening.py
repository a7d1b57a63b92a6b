"""What every format uses to open a file and to describe itself."""

from collections.abc import Callable

from trajtemp.core import limits
from trajtemp.core.record import record
from trajtemp.core.stream import Stream

DocsRows = tuple[tuple[str, str, str, str], ...]
ENERGY_FILE_MAGIC = (-55555).to_bytes(4, "big", signed=True)  # of the one format that has no atoms


@record
class OpenRequest:
    """All that a format is told when it opens a file."""

    path: str
    head: bytes  # the first bytes, decompressed
    stream: Stream  # closed, unless it is a pipe
    velocities: bool  # whether the user named it as a file of velocities
    atoms: int | None  # if the caller knows how many there are
    count_atoms: Callable[[], int] | None  # reads the topology, for formats that store no count


def docs_row(format: str, velocities: str, it_supplies: str, you_give: str) -> DocsRows:
    """Return a row of the table in docs/formats.md. Join several with ``+``."""
    return ((format, velocities, it_supplies, you_give),)


def check_count(count: int) -> None:
    """Raise ValueError if a header's number of atoms cannot be right."""
    if not 0 <= count <= limits.ATOMS_PER_FRAME:
        raise ValueError(
            f"the header claims {count:,} atoms, "
            f"and a frame may have 0 to {limits.ATOMS_PER_FRAME:,}"
        )
