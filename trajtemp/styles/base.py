"""What every style provides."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, ClassVar

from trajtemp.core.errors import InputError
from trajtemp.core.record import record
from trajtemp.options import parse
from trajtemp.options.common import OWN
from trajtemp.options.option import Option
from trajtemp.options.table import TableOptions

if TYPE_CHECKING:
    from trajtemp.core.frames import Box
    from trajtemp.core.provenance import Warn
    from trajtemp.engines.lammps.script.model import Compute
    from trajtemp.physics.measurement import Measurement
    from trajtemp.physics.members import Selector

Lattice = Option[float | str | Iterable[float], tuple[float, float, float] | None]


def lattice_option() -> Lattice:
    help = "Lengths and velocities are in these spacings."
    return Option(OWN, "--lattice A|AX,AY,AZ", help, parse.spacings)


@record
class Space:
    """What the words of a style are measured against."""

    dim: int
    box: "Callable[[], Box]"  # of the first frame; it raises if that is not known
    warn: "Warn"
    has_script: bool = False
    atom_style: str | None = None  # of the data files that a script names
    extent: "Box | None" = None  # the first frame's box, for what does not depend on where it is
    selector: "Callable[[str], Selector | None] | None" = None  # makes one from a selection

    def refuse_z(self, used: bool, flag: str) -> None:
        if used and self.dim == 2:
            raise InputError(f"the run is 2D, so {flag} cannot include z. Leave z out.")


class Style(TableOptions):
    """A command that measures one kind of temperature.

    The methods import their physics when they are called, so that --help needs no NumPy.
    """

    lammps_name: ClassVar[str]

    def measurement(self, plain: "Measurement", space: Space) -> "Measurement":
        """Return the ``plain`` measurement of the selected atoms, with this style's parts."""
        return plain

    @classmethod
    def from_lammps(cls, compute: "Compute", plain: "Measurement", space: Space) -> "Measurement":
        """Do the same from the words of a compute. Raises ValueError for any that are wrong."""
        keywords(compute.words, ())
        return cls.without_files().measurement(plain, space)


def keywords(words: tuple[str, ...], known: tuple[str, ...]) -> dict[str, str]:
    """Read the keyword and value pairs that end a LAMMPS command."""
    for word in words[::2]:
        if word not in known:
            raise ValueError(f"'{word}' is too many, or is not {' or '.join(known) or 'expected'}")
    if len(words) % 2:
        raise ValueError(f"{words[-1]} needs a value")
    return dict(zip(words[::2], words[1::2], strict=True))


def flagged_axes(words: tuple[str, ...]) -> str:
    """Return LAMMPS's three flags, such as 0 1 1, as the axes "yz"."""
    if len(words) < 3 or set(words) - {"0", "1"}:
        raise ValueError("it needs three flags, each 0 or 1")
    return "".join(axis for axis, word in zip("xyz", words, strict=True) if word == "1") or "none"
