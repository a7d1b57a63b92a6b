"""One command of a script."""

from collections.abc import Iterator

from trajtemp.core.errors import Unknown
from trajtemp.core.record import record

USE_THE_LOG = "Give the run's log as --input, or put the value in."
# Commands of ours, for lines that cannot be seen. The doubt of such a line says why.
GAP = "(gap)"
GAP_WITH_RUNS = "(gap with runs)"  # which may have written the trajectory
GAP_BEFORE_BOX = "(gap before the box)"


@record
class Line:
    """One command, with its variables substituted."""

    where: str
    words: tuple[str, ...]
    doubt: Unknown | None = None  # why its words, or whether it ran, cannot be known
    number: int = 0  # in its file
    from_command_line: bool = False  # whether it was given with -c, and not in a file
    from_log: bool = False  # where it may be output that looks like a command
    indented: bool = False  # in a log

    def unknown(self, cause: str, remedy: str) -> Unknown:
        return Unknown(f"{self.where}: {cause}. {remedy}")

    def certain(self) -> tuple[str, ...]:
        """Return the words, or raise the doubt."""
        if self.doubt:
            raise self.doubt
        return self.words


def joined(lines: Iterator[tuple[int, bytes]]) -> Iterator[tuple[int, str]]:
    """Yield each command with the number of its first line, joining & and triple quotes."""
    held, first = "", 0
    for number, raw in lines:
        first = first or number
        held += raw.decode(errors="replace").replace("\xa0", " ").rstrip()
        if held.endswith("&"):
            held = held[:-1]
        elif held.count('"""') % 2:
            held += "\n"
        else:
            yield first, held
            held, first = "", 0
    if held:
        yield first, held
