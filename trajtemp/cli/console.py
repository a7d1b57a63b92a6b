"""Standard error: the account, warnings and the progress bar."""

import sys
from typing import Any, Self

import click

from trajtemp.core.errors import sentence
from trajtemp.core.provenance import Listener
from trajtemp.write.files import discard


def say(line: str) -> None:
    """Write to standard error. If nobody reads that any more, the work still goes on."""
    try:
        click.echo(line, err=True)
    except OSError:
        discard(sys.stderr)


class Console(Listener):
    """If the table is scrolling past on the same screen, the account waits until after it."""

    def __init__(self, *, quiet: bool, streams_rows: bool) -> None:
        terminal = sys.stderr.isatty()
        self._quiet = quiet
        shares_screen = terminal and streams_rows and sys.stdout.isatty()
        self._held: list[str] | None = [] if shares_screen else None
        self._shows_progress = terminal and not quiet and self._held is None
        self._bar: Any = None
        self.wants_sketch = terminal and not quiet and "utf" in (sys.stderr.encoding or "").lower()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.finished()
        for line in self._held or ():
            say(line)

    def note(self, label: str, text: str) -> None:
        if not self._quiet:
            self._say(f"{click.style(label.ljust(12), bold=True)} {text}")

    def warning(self, message: str) -> None:
        self._say(f"{click.style('warning:', fg='yellow', bold=True)} {sentence(message)}")

    def sketch(self, text: str) -> None:
        self._say(text)

    def progress(self, fraction: float | None, frames: int) -> None:
        if not self._shows_progress:
            return
        if self._bar is None:
            from tqdm import tqdm

            total, layout = None, "[{elapsed}{postfix}]"
            if fraction:
                total, layout = 1.0, "{l_bar}{bar}| [{elapsed}<{remaining}{postfix}]"
            self._bar = tqdm(total=total, bar_format=layout, leave=False, miniters=0)
        self._bar.set_postfix_str(f"{frames:,} frames", refresh=False)
        self._bar.update(min(fraction or 0, 1) - self._bar.n)

    def _say(self, line: str) -> None:
        if self._held is not None:
            self._held.append(line)
            return
        if self._bar is not None:
            self._bar.clear()
        say(line)

    def finished(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
