"""The commands."""

import json
from typing import Any

import click

from trajtemp import __version__
from trajtemp.cli import options
from trajtemp.cli.base import Command
from trajtemp.cli.options import LATTICE, option, shared, table_options

_BINS = "Axes, and the number of bins along each: x 10, xy 4 5 or xyz 2 3 4."


class _Group(click.Group):
    command_class = Command

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


def _version(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted and not ctx.resilient_parsing:
        from trajtemp.compiled import native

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


def _table(name: str, given: dict[str, Any], *own_options: str) -> None:
    from trajtemp.analysis.temperature import analyse
    from trajtemp.cli.console import Console
    from trajtemp.options import Options
    from trajtemp.styles.styles import Asked

    trajectory, quiet = given.pop("trajectory"), given.pop("quiet")
    asked = Asked(name, {key: given.pop(key) for key in own_options})
    chosen = Options.of(given)
    with Console(quiet=quiet, streams_rows=not (chosen.output or chosen.average)) as console:
        analyse(trajectory, asked, chosen, console, keep=False)


@cli.command()
@table_options
def temp(**given: Any) -> None:
    """The plain temperature (compute temp).

    \b
    Example:
      trajtemp temp traj.dump --by type --average
    """
    _table("temp", given)


@cli.command()
@table_options
def full(**given: Any) -> None:
    """The same as temp.

    \b
    Example:
      trajtemp full traj.dump
    """
    _table("temp", given)


@cli.command()
@table_options
def com(**given: Any) -> None:
    """Without the drift of the centre of mass (temp/com).

    \b
    Example:
      trajtemp com traj.dump --top traj.data --select "type 1 2" -o temp.parquet
    """
    _table("com", given)


@cli.command()
@table_options
def rotate(**given: Any) -> None:
    """Without the group's drift and rotation (temp/rotate).

    \b
    Example:
      trajtemp rotate traj.dump --select "id 1:50" --dof-rule exact
    """
    _table("rotate", given)


@cli.command()
@option("--keep AXES", "The components that count, such as yz.", required=True)
@table_options
def partial(**given: Any) -> None:
    """From some velocity components only (temp/partial).

    \b
    Example:
      trajtemp partial traj.dump --keep xz
    """
    _table("partial", given, "keep")


@cli.command()
@option(
    "--ramp VDIM VLO VHI DIM CLO CHI",
    "The component VDIM rises from VLO to VHI as the coordinate DIM goes from CLO to CHI.",
    required=True,
)
@LATTICE
@table_options
def ramp(**given: Any) -> None:
    """Without a given linear flow (temp/ramp).

    \b
    Example:
      trajtemp ramp traj.dump --ramp vy -0.002 0.002 x -20 20
    """
    _table("ramp", given, "ramp", "lattice")


@cli.command()
@option(
    "--region WORDS",
    "A block, sphere, cylinder, cone, ellipsoid, plane or prism, in LAMMPS's words. "
    "Repeat for a union.",
    required=True,
    multiple=True,
)
@option("--intersect", "Take the regions' intersection.")
@LATTICE
@table_options
def region(**given: Any) -> None:
    """Of the atoms in a region of space (temp/region).

    \b
    Example:
      trajtemp region traj.dump --region "block -10 10 INF INF EDGE EDGE side out"
    """
    _table("region", given, "region", "intersect", "lattice")


@cli.command()
@option("--bins AXES N...", _BINS, required=True)
@option("--subtract AXES", "Components of each bin's mean to remove, or none.  [default: all]")
@option(
    "--out tensor|bin",
    "A row for each frame (the default), or for each bin.",
    ("tensor", "bin"),
    default="tensor",
)
@table_options
def profile(**given: Any) -> None:
    """Without a flow measured in bins (temp/profile).

    \b
    Example:
      trajtemp profile traj.dcd --bins x 10
      trajtemp profile traj.dcd --bins x 10 --out bin --average --plot profile.png
    """
    _table("profile", given, "bins", "subtract", "out")


@cli.command()
@table_options
def deform(**given: Any) -> None:
    """Without the flow of a deforming box (temp/deform).

    \b
    Example:
      trajtemp deform traj.dump --timestep 5
    """
    _table("deform", given)


@cli.command()
@option(
    "-c --command LINE",
    "A compute, compute_modify, region, group or lattice command. Repeatable.",
    name="lines",
    multiple=True,
)
@option("--id ID", "Run only this compute. Repeatable.", multiple=True)
@LATTICE
@table_options
def compute(**given: Any) -> None:
    """Any of these in LAMMPS's words, typed or from a script or log.

    Several computes run in one pass. -o "{id}.csv" writes a file for each.

    \b
    Example:
      trajtemp compute traj.dump -c "compute t all temp/profile 1 1 1 x 10 out bin"
      trajtemp compute traj.dump --input in.flow --id thermal
    """
    _table("compute", given, "lines", "id", "lattice")


@cli.command()
@shared(options.SYSTEM, options.JSON, options.RUNNING)
def info(trajectory: tuple[str, ...], quiet: bool, as_json: bool, **given: Any) -> None:
    """What the files hold, and what is missing.

    \b
    Example:
      trajtemp info traj.dcd
    """
    from trajtemp.analysis.info import info
    from trajtemp.cli.console import Console
    from trajtemp.cli.reports import info_text
    from trajtemp.options import Options

    with Console(quiet=quiet, streams_rows=False) as console:
        report = info(trajectory, Options.of(given), console)
    click.echo(json.dumps(report, indent=2) if as_json else info_text(report))


@cli.command()
@option("--target T", "The temperature that the run should have.", float)
@option("--bins AXES N...", f"Remove a flow first. {_BINS}")
@option(
    "--tolerance PART", "The least effect that matters.", float, default=0.01, show_default=True
)
@shared(
    options.SYSTEM,
    options.SELECT,
    options.FRAMES,
    options.CONSTRAINTS,
    options.JSON,
    options.RUNNING,
)
def check(trajectory: tuple[str, ...], quiet: bool, as_json: bool, **given: Any) -> None:
    """Whether a run is healthy. Exit status 3 if not.

    Tests for drift, the target, centre-of-mass motion, equipartition and Maxwellian velocities.
    A problem is an effect that is both significant and above the tolerance.

    \b
    Example:
      trajtemp check traj.dump --bins x 10 --target 120
    """
    from trajtemp.analysis.check import check
    from trajtemp.cli.console import Console
    from trajtemp.cli.reports import check_text
    from trajtemp.options import Options

    settings = {name: given.pop(name) for name in ("target", "bins", "tolerance")}
    with Console(quiet=quiet, streams_rows=False) as console:
        report = check(trajectory, Options.of(given), console, **settings)
    click.echo(json.dumps(report, indent=2) if as_json else check_text(report))
    click.get_current_context().exit(0 if report["ok"] else 3)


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
