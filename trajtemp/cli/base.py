"""What all commands have in common: options of several words, help in sections, and errors."""

import re
import sys
from collections.abc import Callable
from typing import Any

import click

from trajtemp.errors import TrajtempError, UsageError
from trajtemp.write.files import discard_standard_output

# For options with several words: how many follow, given the first.
_WORDS: dict[str, Callable[[str], int]] = {
    "--bins": lambda first: 1 + len(first) if re.fullmatch("[xyz]{1,3}", first) else 1,
    "--ramp": lambda first: 1 if " " in first else 6,
}
# Options where a second use would silently replace the first, and how to say both.
_ONCE = {"--bins": "xy 10 5", "--select": "'type 1 or type 2'", "--shake": "'b 1 a 1'"}


class Option(click.Option):
    def __init__(self, *args: Any, section: str = "Options", **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.section = section


class Command(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        return super().parse_args(ctx, _joined(args))

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "Running"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=26)

    def invoke(self, ctx: click.Context) -> Any:
        debug = ctx.params.pop("debug", False)
        if not debug:  # a library's reader that failed to open also fails to clean up, noisily
            sys.unraisablehook = lambda _: None
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # the reader has had enough, as `head` does
            discard_standard_output()
            ctx.exit(0)
        except (click.exceptions.Exit, click.ClickException):
            raise
        except (Exception, KeyboardInterrupt) as error:
            if debug:
                raise
            message, status = _explained(error)
            click.echo(f"trajtemp: {message}", err=True)
            _drop_unwritable_output()
            ctx.exit(status)


def _explained(error: BaseException) -> tuple[str, int]:
    if isinstance(error, TrajtempError):
        return f"error: {error}", 2 if isinstance(error, UsageError) else 1
    if isinstance(error, KeyboardInterrupt):
        return "interrupted", 130
    if isinstance(error, MemoryError):
        return "error: out of memory. Use fewer threads (-j 1), bins or groups.", 1
    if isinstance(error, OSError):
        return f"error: {error.filename or 'standard output'}: {error.strerror or error}.", 1
    return (
        f"internal error ({type(error).__name__}: {error}). Please report it, with what "
        "--debug prints.",
        1,
    )


def _drop_unwritable_output() -> None:
    """Python would try again on the way out, and complain a second time."""
    try:
        sys.stdout.flush()
    except OSError:
        discard_standard_output()


def _joined(args: list[str]) -> list[str]:
    """Make one value of the words of ``--bins xy 4 5``, which Click cannot count."""
    joined: list[str] = []
    rest = list(args)
    while rest:
        name, equals, first = (word := rest.pop(0)).partition("=")
        if word == "--":
            return [*joined, word, *rest]
        if name in _ONCE and any(earlier.partition("=")[0] == name for earlier in joined):
            raise click.UsageError(
                f"{name} is given twice. Combine the two, as in {name} {_ONCE[name]}."
            )
        if name in _WORDS and (equals or rest):
            words = [first if equals else rest.pop(0)]
            while rest and len(words) < _WORDS[name](words[0]) and not rest[0].startswith("--"):
                words.append(rest.pop(0))
            if name == "--bins" and rest[1:] and rest[0] in ("x", "y", "z") and rest[1].isdigit():
                raise click.UsageError("--bins takes the axes first, as in --bins xy 10 5.")
            word = f"{name}={' '.join(words)}"
        joined.append(word)
    return joined
