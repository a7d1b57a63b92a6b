"""The account of a run: what was used and where it came from, and warnings."""

from collections import Counter
from typing import Generic, Protocol, TypeVar

from trajtemp.core.errors import printable
from trajtemp.core.record import record

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

_MOST = 5  # warnings on one topic
_ORDER = (
    *("trajectory", "joins", "input", "topology", "units", "masses", "origin", "box", "atoms"),
    *("molecules", "shells", "spin"),
    *("velocities", "forces", "constraints", "frozen", "momentum", "dof", "rule", "estimator"),
)


@record
class Fact(Generic[T_co]):
    """Something about a run, where that came from, and any doubt about it."""

    value: T_co
    source: str = ""  # its line of the account
    warning: str = ""


class Warn(Protocol):
    def __call__(self, message: str, *, topic: str | None = None) -> None:
        """Warn. Only the first few warnings on one topic are shown."""


class Listener:
    """Whoever wants to hear of a run as it goes. This one does not."""

    wants_sketch = False

    def note(self, label: str, text: str) -> None: ...

    def warning(self, message: str) -> None: ...

    def progress(self, fraction: float | None, frames: int) -> None: ...

    def finished(self) -> None:
        """All frames have passed."""

    def sketch(self, text: str) -> None: ...


class Provenance:
    """Notes are held back until the first frames have passed, so that a refusal stands alone."""

    def __init__(self, listener: Listener) -> None:
        self.listener = listener
        self.notes: dict[str, str] = {}
        self.warnings: list[str] = []
        self._topics: Counter[str] = Counter()
        self._released = False

    def note(self, label: str, text: str) -> None:
        self.notes[label] = text = printable(text)
        if self._released:
            self.listener.note(label, text)

    def add(self, label: str, text: str) -> None:
        """Extend a note."""
        parts = self.notes[label].split("; ") if label in self.notes else []
        self.notes[label] = "; ".join(dict.fromkeys([*parts, printable(text)]))

    def use(self, label: str, fact: Fact[T]) -> T:
        """Return a fact's value, and report its source and its doubt."""
        if fact.source:
            self.add(label, fact.source)
        if fact.warning:
            self.warn(fact.warning)
        return fact.value

    def release(self) -> None:
        self._released = True
        self.notes = {label: self.notes[label] for label in _ORDER if label in self.notes}
        for label, text in self.notes.items():
            self.listener.note(label, text)

    def warn(self, message: str, *, topic: str | None = None) -> None:
        """Give a warning, unless it is a repeat or its topic has had its share."""
        message = printable(message)
        if message in self.warnings:
            return
        self._topics[topic or message] += 1
        count = self._topics[topic or message]
        if count == _MOST:
            message += " (no more of these are shown)"
        if count <= _MOST:
            self.warnings.append(message)
            self.listener.warning(message)

    def warn_once(self, topic: str, message: str) -> None:
        if not self._topics[topic]:
            self.warn(message, topic=topic)
