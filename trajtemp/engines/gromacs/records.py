"""The records in the energy file of a GROMACS run, or else in its log."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from trajtemp.core.errors import InputError
from trajtemp.core.folder import Folder
from trajtemp.core.stream import first_text, suffix
from trajtemp.engines.gromacs.edr import energy_frames
from trajtemp.engines.gromacs.mdp import DEFAULT_TRAJECTORIES, OptionsFile, read_options_file
from trajtemp.formats.base import File
from trajtemp.formats.records import POTENTIAL, TEMPERATURE, Quantity, Recorded, is_current

_MOST_LOGS = 20  # to look into, in a folder
_TITLES = {TEMPERATURE: "Temperature", POTENTIAL: "Potential"}
_COLUMN = 15  # characters in the log's table of energies

Record = tuple[int, float, float]  # step, time in ps, value


def from_run(quantity: Quantity, trajectory: File, atoms: int) -> Recorded | None:
    folder, own = trajectory.folder, os.path.basename(trajectory.name)
    stem = os.path.splitext(own)[0]
    log = _log_of(trajectory)
    energies = [stem, "ener"] if own in DEFAULT_TRAJECTORIES else [stem]
    if log:
        energies = [stem] if log.path.endswith(f"{stem}.log") else []
        energies.insert(0, log.named("-e", "ener.edr") + _part(stem))
    paths = folder.paths([f"{name}.edr" for name in energies])
    edr = next((path for path in paths if is_current(path, trajectory.path)), None)
    if not (log or edr):
        return None

    size, integrator = _from_log(log) if log else _from_tpr(folder, own)
    if size != atoms and (size is not None or suffix(own) == "xtc"):  # which often holds a part
        return None
    most = quantity.most_records
    name, records = edr, list(islice(edr_records(edr, quantity), most)) if edr else []
    if log and not records:
        name, records = log.path, list(islice(_log_records(log.path, quantity), most))
    if not (name and records):
        return None
    steps, times, values = map(np.array, zip(*records, strict=True))
    # Leap-frog records the mean of two half steps, of which the trajectory holds the first.
    simultaneous = integrator == "md-vv" and suffix(own) != "xtc"
    return Recorded(name, values, steps, times, simultaneous, digits=7 if name == edr else 6)


def _part(stem: str) -> str:
    """Return the ending that `mdrun -noappend` gives to all its files."""
    match = re.search(r"\.part\d{4}$", stem)
    return match[0] if match else ""


def _log_of(trajectory: File) -> OptionsFile | None:
    """Return the log with the trajectory's stem, or else the only one whose mdrun wrote it."""
    folder, own = trajectory.folder, os.path.basename(trajectory.name)
    stem, extension = os.path.splitext(own)
    flag, default = ("-x", "traj_comp.xtc") if extension == ".xtc" else ("-o", f"traj{extension}")
    names = [name for name in folder.names if name.endswith(f"{_part(stem)}.log")]
    if len(names) > _MOST_LOGS:
        names = [name for name in names if name in (f"{stem}.log", "md.log")]
    found = []
    for name in names:
        log = read_options_file(folder, name)
        if not log or not is_current(log.path, trajectory.path) or "-rerun" in log.command:
            continue
        if name == f"{stem}.log":
            return log
        if log.named(flag, default) + _part(stem) == stem and _part(name[:-4]) == _part(stem):
            found.append(log)
    return found[0] if len(found) == 1 else None


def _from_log(log: OptionsFile) -> tuple[int | None, str | None]:
    """Return the number of particles, and the integrator."""
    text = first_text(log.path, 2**17)
    counts = {kind: int(n) for n, kind in re.findall(r"^There are: (\d+) (\w+)", text, re.M)}
    return sum(counts.values()) or None, log.options.integrator


def _from_tpr(folder: Folder, trajectory: str) -> tuple[int | None, str | None]:
    stem = os.path.splitext(trajectory)[0]
    stems = [stem.removesuffix(_part(stem))]
    if trajectory in DEFAULT_TRAJECTORIES:
        stems.append("topol")
    for path in folder.paths([f"{one}.tpr" for one in stems]):
        from trajtemp.engines.gromacs.tpr import open_tpr

        try:
            tpr = open_tpr(path)
        except InputError:
            break
        size = len(tpr.content.molecules.masses)
        return 0 if tpr.is_cut_out else size, tpr.options.integrator
    return None, None


def edr_records(path: str, quantity: Quantity) -> Iterator[Record]:
    """Yield the frames of an energy file, up to the first that is damaged."""
    with suppress(InputError, KeyError):
        for item in energy_frames(path, path):
            if isinstance(item, tuple):
                step, time, terms, _ = item
                yield step, time, terms[_TITLES[quantity]]


def _log_records(path: str, quantity: Quantity) -> Iterator[Record]:
    text = first_text(path, quantity.most_bytes // 2).partition("A V E R A G E S")[0]
    for block in re.split(r"\n +Step +Time\b.*\n", text)[1:]:
        if table := re.search(
            rf"^(.*){_TITLES[quantity]:>{_COLUMN}}.*\n(.+)\n", block, re.MULTILINE
        ):
            step, time = block.split()[:2]
            start = len(table[1])
            yield int(step), float(time), float(table[2][start : start + _COLUMN])
