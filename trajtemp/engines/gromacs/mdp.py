"""The options of a GROMACS run as text: in its mdp, or repeated at the top of its log."""

import os
import re

import numpy as np

from trajtemp.core.arrays import Mask
from trajtemp.core.errors import InputError
from trajtemp.core.folder import Folder, plain_stem
from trajtemp.core.provenance import Fact
from trajtemp.core.record import record
from trajtemp.core.stated import MomentumRemoval
from trajtemp.core.stream import Stream

DEFAULT_TRAJECTORIES = ("traj.trr", "traj.tng", "traj_comp.xtc", "confout.gro")
_NO_DYNAMICS = ("steep", "cg", "l-bfgs", "nm", "tpi", "tpic")


@record
class RunOptions:
    """Words are those of an mdp, in lower case. None means that it could not be read."""

    integrator: str | None = None
    comm_mode: str | None = None  # "none" also where nstcomm is 0
    pbc: str | None = None
    freeze: Mask | None = None  # (groups, 3) in the order of freezegrps
    dof: float | None = None  # as grompp counted them, for all thermostat groups together
    timestep: float | None = None  # in ps
    intervals_at: int | None = None  # the byte of a TPR at which nstlog is, and the next five

    @property
    def half_step_temperature(self) -> bool | None:
        """Whether GROMACS reports the mean of the kinetic energies at the two half steps."""
        return None if self.integrator is None else self.integrator != "md-vv"

    @property
    def is_dynamics(self) -> bool:
        return self.integrator not in _NO_DYNAMICS

    def momentum_removal(self, name: str) -> Fact[MomentumRemoval] | None:
        if self.comm_mode is None:
            return None
        removal = MomentumRemoval(self.comm_mode != "none", angular=self.comm_mode == "angular")
        return Fact(removal, f"{name}, comm-mode = {self.comm_mode}")


@record
class OptionsFile:
    """An mdp or a log. GROMACS ignores case, - and _ in the names of options, and so do these."""

    path: str
    values: dict[str, str]
    command: list[str]  # that wrote the file, if grompp or mdrun did

    def named(self, flag: str, default: str) -> str:
        """Return the stem of the file that the command gave to a flag."""
        for given in (flag, "-deffnm"):
            if given in self.command[:-1]:
                name = os.path.basename(self.command[self.command.index(given) + 1])
                return name.removesuffix(os.path.splitext(default)[1])
        return plain_stem(default)

    @property
    def defines(self) -> dict[str, str]:
        return dict(re.findall(r"-D(\w+)=?(\S*)", self.values.get("define", "")))

    @property
    def options(self) -> RunOptions:
        values = {name: value.lower() for name, value in self.values.items()}
        comm_mode = "none" if values.get("nstcomm") == "0" else values.get("commmode", "linear")
        letters = values.get("freezedim", values.get("nfreeze", "")).split()
        freeze = None
        if letters and len(letters) % 3 == 0:
            freeze = np.array([letter[0] == "y" for letter in letters]).reshape(-1, 3)
        return RunOptions(values.get("integrator", "md"), comm_mode, values.get("pbc"), freeze)


def read_options_file(folder: Folder, name: str) -> OptionsFile | None:
    """Return None if there is no such file, or it holds no options."""
    if not (path := folder.find(name)):
        return None
    try:
        with Stream(path) as stream:
            text = stream.read(2**17).decode(errors="replace")
    except InputError:
        return None
    command = re.search(r"Command line:\s*\n[;\s]*(.*)", text)
    if not path.endswith(".mdp"):
        text = text.partition("Input Parameters:")[2]
    values: dict[str, str] = {}
    for name, value in re.findall(r"^[ \t]*([\w-]+)[ \t]*[=:]([^;\n]*)", text, re.MULTILINE):
        if value.strip():
            values.setdefault(re.sub("[-_]", "", name.lower()), value.strip())
    return OptionsFile(path, values, command[1].split() if command else []) if values else None


def options_of_tpr(tpr: str, folder: Folder) -> OptionsFile | None:
    """Find the log of a TPR's run, or the mdp that it was made from."""
    own = plain_stem(tpr)
    for name in (f"{own}.log", "md.log"):
        log = read_options_file(folder, name)
        if log and log.named("-s", "topol.tpr") == own:
            return log
    written = read_options_file(folder, "mdout.mdp")
    if written and written.command and written.named("-o", "topol.tpr") == own:
        return written
    return read_options_file(folder, f"{own}.mdp")


def mdp_of_trajectory(trajectory: str, top: str, folder: Folder) -> OptionsFile | None:
    """Find the mdp of the run that wrote a trajectory. A log will not do, as it omits `define`."""
    name = os.path.basename(trajectory)
    tpr = "topol" if name in DEFAULT_TRAJECTORIES else re.sub(r"\.part\d{4}$", "", plain_stem(name))
    written = read_options_file(folder, "mdout.mdp")
    if written and written.named("-p", "topol.top") != plain_stem(top):
        written = None
    found = [read_options_file(folder, f"{own}.mdp") for own in (tpr, plain_stem(name))]
    made = written.named("-o", "topol.tpr") if written else None
    if made == tpr:
        found.insert(0, written)
    # mdrun may have renamed the output. But a TPR with a name of its own may be of a later stage.
    if made == "topol" and folder.has_one_run(trajectory):
        found.append(written)
    return next((one for one in found if one and one.options.is_dynamics), None)
