"""What people read: the account, warnings, the progress bar, and the text of reports."""

import sys
from collections.abc import Iterator
from typing import Any, Self

import click

from trajtemp.core.errors import listing, printable, sentence
from trajtemp.core.provenance import Listener
from trajtemp.write.files import discard

_COLOURS = {"ok": "green", "inconclusive": "yellow", "problem": "red", "skipped": None}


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


def check_text(report: dict[str, Any]) -> str:
    lines = []
    for finding in report["findings"]:
        verdict = finding["verdict"]
        shown = (verdict.upper() if verdict == "problem" else verdict).ljust(12)
        lines.append(
            f"{click.style(shown, fg=_COLOURS[verdict])} {finding['check']:<10} "
            + printable(finding["detail"])
        )
    return "\n".join(lines)


def info_text(report: dict[str, Any]) -> str:
    return "\n".join(
        f"{click.style(label.ljust(12), bold=True)} "
        + printable(text).replace("\n", "\n" + " " * 13)
        for label, text in _info_lines(report)
    )


def _info_lines(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    units, atoms = report["units"] or {}, report["atoms"]
    kind = report["format"]
    if report["writer"] and report["writer"] not in kind:
        kind += f" from {report['writer']}"
    yield "trajectory", f"{report['trajectory']} ({kind})"
    yield "frames", f"{report['frames']:,}"
    if steps := report["steps"]:
        text = f"{steps['first']} to {steps['last']}"
        if steps["every"]:
            text += f", {'every' if steps['even'] else 'unevenly, mostly every'} {steps['every']}"
        yield "steps", text
    if time := report["time"]:
        unit = f" {units['time']}" if units else ""
        apart = f", {time['interval']:g}{unit} apart" if time["interval"] else ""
        yield "time", f"{time['first']:.10g} to {time['last']:.10g}{unit}{apart}"
    most = f" to {atoms['most']:,}" if atoms["most"] > atoms["least"] else ""
    yield "atoms", f"{atoms['least']:,}{most}"
    if report["columns"]:
        yield "columns", " ".join(report["columns"])
    if report["types"]:
        yield "types", listing((f"{row['type']} ({row['count']:,})" for row in report["types"]), 12)
    if report["input"]:
        yield "input", report["input"]
    yield "topology", report["topology"] or "none"
    yield "masses", report["masses"] or "unknown"
    yield "units", units.get("source", "unknown")
    yield "box", _box(report["box"], report["dim"], units.get("length", ""))
    velocities = report["velocities"]
    if 0 < velocities["frames"] < report["frames"]:
        yield "velocities", f"{velocities['detail']}; in {velocities['frames']:,} of the frames"
    else:
        yield "velocities", velocities["detail"]
    yield "constraints", report["constraints"] or "unclear"
    for message in report["missing"]:
        yield "missing", message
    if velocities["usable"]:
        yield "try", report["command"]


def _box(box: dict[str, Any] | None, dim: int | None, unit: str) -> str:
    if not box:
        return "none"
    edges, axes = box["edges"], range(dim or 3)
    parts = [f"{' × '.join(f'{edges[a][a]:.6g}' for a in axes)} {unit}".strip()]
    if any(tilts := (edges[1][0], edges[2][0], edges[2][1])):
        parts.append("tilts " + " ".join(f"{tilt:.6g}" for tilt in tilts))
    if box["origin"]:
        parts.append("from " + " ".join(f"{box['origin'][a]:.6g}" for a in axes))
    else:
        parts.append("origin not stored")
    if closed := "".join("xyz"[a] for a in axes if not box["periodic"][a]):
        parts.append(f"not periodic in {closed}")
    return ", ".join(parts) + (" (2D)" if dim == 2 else "")
