"""The commands, each made from the class of its request."""

import json

import click

from trajtemp import __version__
from trajtemp.analysis.requests import Check, Info
from trajtemp.cli.command import JSON, Command, help_text
from trajtemp.cli.console import Console
from trajtemp.cli.reports import check_text, info_text
from trajtemp.options.table import TableOptions
from trajtemp.styles.computes import Computes
from trajtemp.styles.standard import STYLES, Temp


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


def _check(request: Check, as_json: bool) -> None:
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
cli.add_command(Command(Check, _check, JSON))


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
