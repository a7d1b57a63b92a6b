"""One command of a script."""

from trajtemp.errors import Unknown
from trajtemp.record import record

USE_THE_LOG = "Give the run's log as --input, or put the value in."


@record
class Line:
    """One command, with its variables substituted."""

    where: str
    words: tuple[str, ...]
    doubt: Unknown | None = None  # why its words, or whether it ran, cannot be known
    number: int = 0  # in its file
    from_command_line: bool = False  # whether it was given with -c, and not in a file

    def unknown(self, cause: str, remedy: str) -> Unknown:
        return Unknown(f"{self.where}: {cause}. {remedy}")

    def certain(self) -> tuple[str, ...]:
        """Return the words, or raise the doubt."""
        if self.doubt:
            raise self.doubt
        return self.words
