"""Short runs of LAMMPS's example scripts, each in a copy of its folder.

A script is cut off at its first dynamics run, which is cut to a few steps. That run writes a dump
with every digit and no masses, and a record of each temperature that LAMMPS computes.
"""

import os
import re
import resource
import shutil
import subprocess
from functools import cache
from pathlib import Path

STEPS = 2
CPU_SECONDS = 5
WALL_SECONDS = 60
LARGEST_FILE = 30 * 2**20  # bytes: a dump of some 70,000 atoms
MOST_MEMORY = 4 * 2**30

DUMP = "short.dump"
RECORD = "short.temperatures"
LOG = "short.log"
OUTCOME = "outcome.txt"
RAN = "ran"
# For trying the remedies that refusals name. In a folder of their own, no search finds them.
DUMP_WITH_MASSES = "remedies/masses.dump"
FINAL_DATA = "remedies/final.data"

# Commands that could start a program, open a socket or reach the network.
REACHES_OUT = re.compile(
    r"\b(shell|python|mliappy|server|client|message|mdi|ipi|imd|plugin|movie|geturl"
    r"|kim[ _](query|property))\b"
)
# A command that writes, and a path that is absolute or leaves the folder.
WRITES_OUTSIDE = re.compile(r"^(dump|write_\w+|restart|log|print|fix) .*[ \"'](/|\.\./)\w")


class LeftOut(Exception):
    """Why a script is not run."""


def commands(script):
    """Return the lines of a script with continuations joined, each with its words."""
    text = re.sub(r"&[ \t\r]*\n", " ", script.read_text(errors="replace"))
    return [(line, line.partition("#")[0].split()) for line in text.splitlines()]


def scripts_read_by(script):
    """Return the script and all that it includes or jumps to."""
    found = [script]
    for one in found:
        for _, words in commands(one):
            for name in re.findall(r"(?:^|[\"'] ?)(?:include|jump) ([^\s\"']+)", " ".join(words)):
                other = Path(os.path.normpath(script.parent / name))
                if name == "SELF" or other in found:
                    continue
                if not other.is_file():
                    raise LeftOut("it includes a file that cannot be checked")
                found.append(other)
    return found


@cache
def help_of_lammps():
    return subprocess.run(["lmp", "-h"], capture_output=True, text=True).stdout


def lammps_version():
    return re.search(r"Simulator - (.*)", help_of_lammps())[1]


def check_fit_to_run(scripts):
    for script in scripts:
        for _, words in commands(script):
            line = " ".join(words)
            if REACHES_OUT.search(line) or WRITES_OUTSIDE.search(line):
                raise LeftOut("it could reach outside its folder")
    styles = {"none", *help_of_lammps().split()}
    for _, words in commands(scripts[0]):
        is_style = len(words) > 1 and words[0] in ("atom_style", "pair_style")
        if is_style and "$" not in words[1] and words[1] not in styles:
            raise LeftOut("this lmp lacks a style")


def copy_inputs(scripts, examples, copy):
    """Copy the files beside the script, and those that it names elsewhere among the examples."""
    folder = scripts[0].parent
    files = {path for path in folder.iterdir() if not path.name.startswith(("log.", "dump."))}
    for script in scripts:
        for _, words in commands(script):
            files |= {Path(os.path.normpath(folder / word)) for word in words if len(word) < 200}
    for path in files:
        if path.is_relative_to(examples) and path.is_file():
            target = copy / path.relative_to(examples)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)


def last_run(computes):
    """Return the lines that replace the first dynamics run."""
    columns = "id type x y z ix iy iz vx vy vz"
    values = " ".join(f"c_{name}" for name in ["thermo_temp", *computes])
    return [
        f"dump short all custom 1 {DUMP} {columns}",
        "dump_modify short format float %.17g",
        f"dump short_masses all custom 1 {DUMP_WITH_MASSES} {columns} mass",
        "dump_modify short_masses format float %.17g",
        f'fix short all ave/time 1 1 1 {values} file {RECORD} format " %.17g"',
        f"run {STEPS}",
        f"write_data {FINAL_DATA} nocoeff",
    ]


def shorten(script, folder, computes):
    """Rewrite a script and what it includes. Return whether it comes to a dynamics run.

    `computes` is kept up to date with the IDs of the temperature computes.
    """
    lines, has_run = [], False
    for line, words in commands(script):
        match words:
            case ["compute", name, _, style, *_] if style.split("/")[0] == "temp":
                computes.append(name)
            case ["uncompute", name] if name in computes:
                computes.remove(name)
            case ["clear"]:
                computes.clear()
            case ["minimize", energy, force, _, _]:
                line = f"minimize {energy} {force} 5 20"
            case ["include", name]:
                has_run = shorten(folder / name, folder, computes)
            case ["run", steps, *_] if steps != "0":
                line, has_run = "\n".join(last_run(computes)), True
        lines.append(line)
        if has_run:
            break
    script.write_text("\n".join(lines) + "\n")
    return has_run


def limit_resources():
    os.nice(5)
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))
    resource.setrlimit(resource.RLIMIT_FSIZE, (LARGEST_FILE, LARGEST_FILE))
    resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def run_lammps(script):
    folder, computes = script.parent, []
    if not shorten(script, folder, computes):
        # A static calculation: give its atoms velocities, so that there is something to compare.
        with script.open("a") as file:
            file.write("\n".join(["velocity all create 1.0 1", *last_run(computes), ""]))
    (folder / DUMP_WITH_MASSES).parent.mkdir(exist_ok=True)
    try:
        done = subprocess.run(
            ["lmp", "-in", script.name, "-log", LOG, "-nocite"],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=WALL_SECONDS,
            preexec_fn=limit_resources,
        )
    except subprocess.TimeoutExpired:
        raise LeftOut("it is too large or slow") from None
    if done.returncode < 0:
        raise LeftOut(f"it is too large or slow, or LAMMPS crashed: signal {-done.returncode}")
    record = folder / RECORD
    if not record.exists() or len(record.read_text().splitlines()) < 2 + STEPS:
        error = re.search(rb"ERROR.*", done.stdout)
        raise LeftOut(f"LAMMPS stops: {error[0].decode(errors='replace') if error else 'no run'}")


def short_run(script, examples, work):
    """Return the shortened copy of a script, which is run unless `work` already holds its run."""
    name = script.relative_to(examples)
    copy = work / "--".join(name.parts)
    if not (copy / OUTCOME).exists():
        shutil.rmtree(copy, ignore_errors=True)
        outcome = RAN
        try:
            scripts = scripts_read_by(script)
            check_fit_to_run(scripts)
            copy_inputs(scripts, examples, copy)
            run_lammps(copy / name)
        except LeftOut as reason:
            shutil.rmtree(copy, ignore_errors=True)
            outcome = str(reason)
        copy.mkdir(parents=True, exist_ok=True)
        (copy / OUTCOME).write_text(outcome)
    if (outcome := (copy / OUTCOME).read_text()) != RAN:
        raise LeftOut(outcome)
    return copy / name
