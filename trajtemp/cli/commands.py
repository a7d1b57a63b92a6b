"""The commands, each made from the class of its request: its options, its help and its errors."""

import inspect
import json
import sys
from collections.abc import Callable, Iterable
from itertools import takewhile
from typing import Any

import click

from trajtemp import __version__
from trajtemp.analysis.requests import CheckRequest, Info
from trajtemp.cli.console import Console, check_text, info_text, say
from trajtemp.core.errors import TrajtempError, UsageError, printable
from trajtemp.options import parse
from trajtemp.options.bin_words import further_axis_words, is_number
from trajtemp.options.common import OUTPUT, RUNNING, SECTIONS
from trajtemp.options.option import Option, Request
from trajtemp.options.table import TableOptions
from trajtemp.styles.standard import STYLES, Computes, Temp
from trajtemp.write.files import discard

_PATH = click.Path(readable=False)


class _Flag(click.Option):
    def __init__(self, spellings: list[str], section: str, **details: Any) -> None:
        super().__init__(spellings, **details)
        self.section = section


JSON = _Flag(["--json", "as_json"], OUTPUT, is_flag=True, help="Print JSON, for scripts.")
_DEBUG = _Flag(["--debug"], RUNNING, is_flag=True, help="Show a traceback with an error.")


def _flag(option: Option[Any, Any]) -> _Flag:
    """Click only collects the words, and offers choices and paths. The request reads them."""
    details: dict[str, Any] = {"is_flag": True}
    if option.metavar:
        details = {"metavar": option.metavar, "multiple": option.repeatable}
    if isinstance(option.parse, parse.OneOf):
        details["type"] = click.Choice(list(map(str, option.parse.choices)), case_sensitive=False)
    elif option.parse is parse.path:
        details["type"] = _PATH
    spellings = [*option.flags, option.name]
    return _Flag(spellings, option.section, help=option.help, required=option.required, **details)


def help_text(description: str, examples: Iterable[str]) -> str:
    lines = "".join(f"\n  trajtemp {example}" for example in examples)
    return f"{description}\n\n\b\nExample:{lines}"


class Command(click.Command):
    """Calls ``run`` with the request, and with the values of any ``more`` flags."""

    def __init__(
        self,
        request: type[Request],
        run: Callable[..., None],
        *more: _Flag,
        name: str = "",
        help: str = "",
    ) -> None:
        def callback(**values: Any) -> None:
            others = [values.pop(str(flag.name)) for flag in more]
            run(request(**values), *others)

        help = help or help_text(inspect.getdoc(request) or "", request.examples)
        super().__init__(name or request.name, callback=callback, help=help)
        self._options = [option for option in request.options().values() if option.flags]
        self._more = more

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        if not self.params:  # made only for the command that is used, to start sooner
            trajectory = click.Argument(["trajectory"], nargs=-1, required=True, type=_PATH)
            self.params = [trajectory, *map(_flag, self._options), *self._more, _DEBUG]
        return super().get_params(ctx)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        return super().parse_args(ctx, _joined(args, {one.flag: one for one in self._options}))

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = [one for one in self.get_params(ctx) if isinstance(one, click.Option)]
        for title in SECTIONS:
            own = (one for one in flags if getattr(one, "section", RUNNING) == title)
            if records := [record for one in own if (record := one.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(records, col_max=26)

    def invoke(self, ctx: click.Context) -> Any:
        debug = ctx.params.pop("debug", False)
        if not debug:  # a library's reader that failed to open also fails to clean up, noisily
            sys.unraisablehook = lambda _: None
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # the reader has had enough, as `head` does
            discard(sys.stdout)
            ctx.exit(0)
        except (click.exceptions.Exit, click.ClickException):
            raise
        except (Exception, KeyboardInterrupt) as error:
            if debug:
                raise
            message, status = _explained(error)
            say(f"trajtemp: {printable(message)}")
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
    cause = f"{type(error).__name__}: {error}"
    return f"internal error ({cause}). Please report it, with what --debug prints.", 1


def _drop_unwritable_output() -> None:
    """Python would try again on the way out, and complain a second time."""
    try:
        sys.stdout.flush()
    except OSError:
        discard(sys.stdout)


def _joined(args: list[str], options: dict[str, Option[Any, Any]]) -> list[str]:
    """Make one value of the words of ``--bins xy 4 5``, which Click cannot count."""
    joined: list[str] = []
    rest = list(args)
    while rest:
        word = rest.pop(0)
        if word[:1] in parse.DASHES and (flag := f"--{word.lstrip(parse.DASHES + '-')}") in options:
            word = flag  # as a word processor sets it
        name, equals, first = word.partition("=")
        if word == "--":
            return [*joined, word, *rest]
        option = options.get(name)
        if option and option.combined and any(one.partition("=")[0] == name for one in joined):
            raise click.UsageError(
                f"{name} is given twice. Combine the two, as in {name} {option.combined}."
            )
        if word == "--center" and len(point := list(takewhile(is_number, rest[:3]))) > 1:
            word, rest = f"{word}={' '.join(point)}", rest[len(point) :]  # with no quotes
        if option and option.words and (equals or rest):
            words = [first if equals else rest.pop(0)]
            while rest and len(words) < option.words(words[0]) and not rest[0].startswith("--"):
                words.append(rest.pop(0))
            while name == "--bins" and (count := further_axis_words(rest)):
                words += [rest.pop(0) for _ in range(count)]
            word = f"{name}={' '.join(words)}"
        joined.append(word)
    return joined


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


def _version(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted and not ctx.resilient_parsing:
        from trajtemp.core.compiled import native

        click.echo(f"trajtemp {__version__} ({'compiled' if native else 'NumPy'} reader)")
        ctx.exit()


@click.group(
    cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.option(
    "--version",
    is_flag=True,
    expose_value=False,
    is_eager=True,
    callback=_version,
    help="Show the version, and which dump reader is in use.",
)
def cli() -> None:
    """Temperatures from a finished molecular dynamics run, as LAMMPS computes them.

    Reads LAMMPS dumps, DCD, XTC, TRR and more. Several files, or a quoted pattern, are one run,
    and - is standard input. The table goes to standard output, and an account of what was used to
    standard error.

    \b
    Example:
      trajtemp info traj.dcd
      trajtemp profile traj.dcd --bins x 10
    """


def _table(request: TableOptions) -> None:
    from trajtemp.analysis.temperature import analyse

    if request.plot:
        import logging

        logging.getLogger("matplotlib").setLevel(logging.ERROR)  # of its font cache, and the like
    streams_rows = not (request.output or request.average)
    with Console(quiet=request.quiet, streams_rows=streams_rows) as console:
        analyse(request, console, keep=False)


def _info(request: Info, as_json: bool) -> None:
    from trajtemp.analysis.info import info

    with Console(quiet=request.quiet, streams_rows=False) as console:
        report = info(request, console)
    click.echo(json.dumps(report, indent=2) if as_json else info_text(report))


def _check(request: CheckRequest, as_json: bool) -> None:
    from trajtemp.analysis.check import check

    with Console(quiet=request.quiet, streams_rows=False) as console:
        report = check(request, console)
    click.echo(json.dumps(report, indent=2) if as_json else check_text(report))
    click.get_current_context().exit(0 if report["ok"] else 3)


for _request in (*STYLES.values(), Computes):
    cli.add_command(Command(_request, _table))
    if _request is Temp:
        _help = help_text("The same as temp.", ["full traj.dump"])
        cli.add_command(Command(Temp, _table, name="full", help=_help))
cli.add_command(Command(Info, _info, JSON))
cli.add_command(Command(CheckRequest, _check, JSON))


@cli.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def completion(shell: str) -> None:
    """Print the script that sets up shell completion.

    \b
    Example:
      trajtemp completion bash
    Keep it with:
      echo 'eval "$(trajtemp completion bash)"' >> ~/.bashrc
    """
    from click.shell_completion import get_completion_class

    completer = get_completion_class(shell)
    assert completer
    click.echo(completer(cli, {}, "trajtemp", "_TRAJTEMP_COMPLETE").source())
