"""A TPR as a topology, with all that it states about the degrees of freedom."""

import io
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Labels, Mask
from trajtemp.core.errors import InputError, counted, listing
from trajtemp.core.folder import Folder
from trajtemp.core.frames import Box, Frames
from trajtemp.core.limits import MATTERS
from trajtemp.core.provenance import Fact
from trajtemp.core.record import record
from trajtemp.core.stated import MomentumRemoval, fact_or_none, value_of
from trajtemp.core.stream import Stream
from trajtemp.core.topology import Topology
from trajtemp.engines.gromacs.mdp import RunOptions, options_of_tpr
from trajtemp.engines.gromacs.tpr_content import (
    COMPRESSED_OUTPUT,
    FREEZE,
    MOMENTUM,
    THERMOSTAT,
    Cursor,
    Grouping,
    Molecules,
    TprContent,
    read_content,
    read_inputrec,
)
from trajtemp.engines.gromacs.tpr_routines import tpr_module
from trajtemp.formats.libraries import mdanalysis, reading
from trajtemp.formats.mdanalysis.universe import (
    OTHER_TOPOLOGY,
    parsed_topology,
    read_with_mdanalysis,
)

_SHELL = 2  # of the particle types. Atoms come before it, and virtual sites after.
_SPRINGS = ("POLARIZATION", "ANHARM_POL", "BONDS", "HARMONIC", "CUBICBONDS")  # of shells
_ANGSTROMS = 10.0  # in a nm
_SINGLE_PRECISION = 1e-6  # relative error of grompp's count of the degrees of freedom
_ESTIMATED = 0.005  # and that which is allowed where it only estimates them


@record
class Tpr:
    content: TprContent
    options: RunOptions
    in_state_a: bool  # whether a free-energy run starts at lambda = 0

    @property
    def is_cut_out(self) -> bool:
        """Whether it is from `gmx convert-tpr -n`, which keeps the whole's groups and nrdf."""
        size, dof = len(self.content.molecules.masses), self.options.dof
        if any(len(grouping.members) not in (0, size) for grouping in self.content.groupings):
            return True
        return dof is not None and dof > 3 * size * (1 + _SINGLE_PRECISION)


def open_tpr(path: str) -> Tpr:
    with Stream(path) as stream, reading(path, OTHER_TOPOLOGY):
        cursor = Cursor(stream.read())
        content = read_content(cursor)
        options = read_inputrec(cursor, content.groupings)
    return Tpr(content, options, cursor.header.lamb == 0 and cursor.header.fep_state <= 0)


def read_tpr(path: str, folder: Folder) -> Topology:
    topology = replace(_read(path, folder), may_be_written_in_part=True)
    return topology.stating(box_lengths=_box_lengths(path))


def _box_lengths(path: str) -> Fact[Floats] | None:
    """Read the header alone, whose layout has changed little."""
    with suppress(InputError), reading(path), Stream(path) as stream:
        utils = tpr_module("topology.tpr.utils")
        data = utils.TPXUnpacker(stream.peek())
        header = utils.read_tpxheader(data)
        if header.fver >= 119 and header.fgen >= 27:  # since GROMACS 2020
            data = utils.TPXUnpacker2020.from_unpacker(data)
        if header.bBox:
            lengths = _ANGSTROMS * np.diagonal(utils.extract_box_info(data, header.fver).size)
            return Fact(lengths, path) if (lengths > 1).all() else None
    return None


def _read(path: str, folder: Folder) -> Topology:
    try:
        tpr = open_tpr(path)
    except InputError:  # a newer MDAnalysis may know a layout that we do not
        return _with_atoms_only(read_with_mdanalysis(path, "TPR"))
    molecules = tpr.content.molecules
    labels = molecules.labels
    topology = Topology(
        path,
        ids=np.arange(1, len(molecules.masses) + 1),
        types=labels["types"],
        masses=molecules.masses[:, 0].copy(),
        molecules=molecules.molecules + 1,
        residues=molecules.residues if molecules.residues.any() else None,
        names=labels["names"],
        resnames=labels["resnames"],
        moltypes=labels["moltypes"],
        elements=labels["elements"] if any(labels["elements"].present()) else None,
        bonds=tpr.content.bonds,
        universe=_LaterUniverse(tpr.content.for_mdanalysis, path),
    )
    return _completed(topology, tpr, folder)


class _LaterUniverse:
    """Stands for MDAnalysis's Universe, which takes long to make and only selections need."""

    def __init__(self, content: bytes, path: str) -> None:
        self._content, self._path = content, path

    @cached_property
    def _universe(self) -> Any:
        with reading(self._path, OTHER_TOPOLOGY):
            parser = mdanalysis("topology.TPRParser").TPRParser(io.BytesIO(self._content))
            return parsed_topology(parser, self._path).universe

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "_universe":
            raise AttributeError(name)
        return getattr(self._universe, name)


def with_dynamics(topology: Topology, folder: Folder) -> Topology:
    """Add what a TPR states to the topology that a caller's Universe has made of it."""
    try:
        tpr = open_tpr(topology.name)
    except InputError:
        return _with_atoms_only(topology)
    if len(topology) != len(tpr.content.molecules.masses):
        return topology
    return _completed(topology, tpr, folder)


def _with_atoms_only(topology: Topology) -> Topology:
    return _with_doubt(
        topology,
        f"{topology.name}: only its atoms and bonds can be read, so T is too low "
        "if the run had freeze groups. Check that the file is whole, and compare with the log",
    )


def _completed(topology: Topology, tpr: Tpr, folder: Folder) -> Topology:
    content, molecules = tpr.content, tpr.content.molecules
    atoms = molecules.particle_types < _SHELL
    topology = replace(
        topology,
        masses=None if topology.masses is None else np.where(atoms, topology.masses, 0.0),
        bonds=topology.bonds[atoms[topology.bonds].all(axis=1)],
        drude_pairs=_shell_pairs(molecules),
    )
    if content.positions is not None:
        state = partial(_state, content.positions, content.edges, tpr.options.pbc)
        topology = replace(topology, state=state)

    options, source = _options(topology.name, tpr, folder)
    if not options.is_dynamics:  # a minimisation often has other constraints than the run
        return topology
    waters = molecules.interactions.get("SETTLE", np.empty((0, 3), dtype=np.int64))
    settles = waters[:, [0, 1, 0, 2, 1, 2]].reshape(-1, 2)
    constraints = np.concatenate([_pairs(molecules, ("CONSTR", "CONSTRNC")), settles])
    name = topology.name
    topology = replace(topology, mass_doubt=_perturbed_masses(name, tpr)).stating(
        constraints=Fact(constraints[atoms[constraints].all(axis=1)], name),
        settles=Fact(settles, name),
        timestep_ps=fact_or_none(options.timestep, name),
        half_step_temperature=fact_or_none(options.half_step_temperature, source),
    )
    if tpr.is_cut_out:
        return _as_part(topology, content.groupings[FREEZE])
    topology = _with_groups(topology, content.groupings, options, source)
    if options.dof is not None and options.comm_mode is not None:
        topology = topology.stating(count_doubt=_other_count(topology, atoms, options.dof))
    return topology


def _options(path: str, tpr: Tpr, folder: Folder) -> tuple[RunOptions, str]:
    """Return the TPR's options, completed by its log or mdp, and the file that gave comm-mode."""
    own = tpr.options
    if own.comm_mode is not None and own.freeze is not None:
        return own, path
    if not (text := options_of_tpr(path, folder)):
        return own, path
    freeze = text.options.freeze if own.freeze is None else own.freeze
    if own.comm_mode is not None:
        return replace(own, freeze=freeze), path
    return replace(text.options, freeze=freeze, dof=own.dof), text.path


def _with_doubt(topology: Topology, doubt: str) -> Topology:
    return topology.stating(doubts=(*topology.stated.doubts, doubt))


def _pairs(molecules: Molecules, names: tuple[str, ...]) -> Ints:
    none = np.empty((0, 2), dtype=np.int64)
    return np.concatenate([molecules.interactions.get(name, none) for name in names])


def _shell_pairs(molecules: Molecules) -> Ints | None:
    """Return (core, shell). GROMACS's shells have no mass, and so no degrees of freedom."""
    shells = molecules.particle_types == _SHELL
    if not shells.any():
        return None
    springs = _pairs(molecules, _SPRINGS)
    if "WATERPOL" in molecules.interactions:  # as O, H, H, the site that holds the shell, the shell
        springs = np.concatenate([springs, molecules.interactions["WATERPOL"][:, 3:]])
    pairs = np.concatenate([springs, springs[:, ::-1]])
    return np.unique(pairs[~shells[pairs[:, 0]] & shells[pairs[:, 1]]], axis=0)


def _state(positions: Floats, edges: Floats, pbc: str | None) -> Frames:
    """Return the starting structure. Its velocities are left out, as no constraint has acted."""
    box = Box.single(np.zeros(3), edges * _ANGSTROMS, (True, True, pbc != "xy"))
    size, zero = len(positions), np.zeros(1, dtype=np.int64)
    return Frames(
        counts=np.array([size]),
        box=box if box.exists and pbc != "no" else Box.absent(),
        index=zero,
        step=zero,
        time=np.full(1, np.nan),
        positions=positions * _ANGSTROMS,
        ids=np.arange(1, size + 1),
        atoms=np.arange(size),
    )


def _perturbed_masses(name: str, tpr: Tpr) -> str | None:
    state_a, state_b = tpr.content.molecules.masses.T
    changed = int((np.abs(state_b - state_a) > MATTERS * state_a).sum())
    if tpr.in_state_a or not changed:
        return None
    return (
        f"{name}: the masses of {counted(changed, 'atom')} change with lambda, "
        "and those of state A are used. If mass-lambdas is not 0 in this run, "
        "give the masses at its lambda with --mass, as in C1=13.5"
    )


def _as_part(topology: Topology, freeze: Grouping) -> Topology:
    """Part of a system exchanges momentum with the rest, whatever comm-mode was."""
    source = f"{topology.name}, which is part of a larger system"
    topology = topology.stating(momentum_removal=Fact(MomentumRemoval(linear=False), source))
    if not _freeze_groups(freeze):
        return topology
    return _with_doubt(
        topology,
        f"{topology.name} was cut from a run with freeze groups, "
        "and no longer says which atoms they hold. If any of its atoms were frozen, T is too low: "
        "give the whole run with its own TPR, and choose the atoms with --select",
    )


def _freeze_groups(freeze: Grouping) -> list[str]:
    return [name for name in freeze.names if name != "rest"]


def _with_groups(
    topology: Topology, groupings: list[Grouping], options: RunOptions, source: str
) -> Topology:
    def members(kind: int) -> Ints:
        listed = groupings[kind].members
        return listed if len(listed) else np.zeros(len(topology), dtype=np.int64)

    if (names := groupings[THERMOSTAT].names) and names != ("rest",):
        topology = replace(topology, coupling_groups=Labels(members(THERMOSTAT), names))

    if (outside := members(COMPRESSED_OUTPUT) != 0).any():  # all that are written are one group
        topology = topology.stating(output_group=Fact(np.flatnonzero(~outside), topology.name))

    removal, groups = options.momentum_removal(source), members(MOMENTUM)
    if removal and removal.value.linear and groups.any():
        groups = np.where(groups < len(groupings[MOMENTUM].names), groups, -1)
        removal = Fact(replace(removal.value, groups=groups), removal.source)
    topology = topology.stating(momentum_removal=removal)
    if removal is None:
        topology = _with_doubt(
            topology,
            f"{topology.name}: its comm-mode cannot be read, so T may be off in a small system. "
            "Put the run's log or mdp beside it, with the same stem",
        )

    if not (named := _freeze_groups(groupings[FREEZE])):
        return topology
    if options.freeze is None or len(options.freeze) < len(named):
        return _with_doubt(
            topology,
            f"{topology.name} freezes {listing(named)}, but along which axes cannot be read, "
            "so T is too low. Put the run's log or mdp beside it, with the same stem",
        )
    axes = np.concatenate([options.freeze, [[False] * 3]])  # an mdp has no row for the rest
    frozen = axes[members(FREEZE)]
    return topology.stating(frozen=Fact(frozen, topology.name) if frozen.any() else None)


def _other_count(topology: Topology, atoms: Mask, stated: float) -> str | None:
    """Return a warning if grompp's count of the degrees of freedom is not ours.

    Ours is the free components of the atoms, less one for each constraint on an atom that can
    move, less the momenta that are removed.
    """
    removal = value_of(topology.stated.momentum_removal)
    constraints, frozen = value_of(topology.stated.constraints), value_of(topology.stated.frozen)
    assert removal
    assert constraints is not None
    free = np.repeat(atoms[:, None], 3, axis=1)
    if frozen is not None:
        free &= ~frozen
    momenta = _removed_momenta(removal, free)
    moving = np.asarray(free.any(axis=1))
    ours = int(free.sum() - moving[constraints].any(axis=1).sum()) - momenta

    # grompp only estimates the share of frozen atoms and of comm-grps. Elsewhere its count is
    # exact, and each that it lacks is a pull constraint.
    exact = frozen is None and removal.groups is None and stated < ours
    if abs(ours - stated) < 0.5 + (_SINGLE_PRECISION if exact else _ESTIMATED) * stated:
        return None
    cause = ""
    if exact:
        cause = "Each pull constraint removes one. "
    elif stated < ours and removal.linear and (atoms & ~moving).any():
        cause = "It counts too few if frozen atoms share a thermostat group with moving ones. "
    return (
        f"{topology.name}: GROMACS counts {stated:,.0f} degrees of freedom, but its atoms, "
        f"constraints, freeze groups and comm-mode leave {ours:,}. {cause}"
        f"For GROMACS's temperature of all atoms, give --extra-dof {momenta + ours - stated:.0f}"
    )


def _removed_momenta(removal: MomentumRemoval, free: Mask) -> int:
    """Count one for each axis along which a group can move, or six under comm-mode = angular."""
    if not removal.linear:
        return 0
    groups = np.zeros(len(free), dtype=np.int64) if removal.groups is None else removal.groups
    count = 0
    for group in range(groups.max() + 1):
        axes = int(free[groups == group].any(axis=0).sum())
        count += 6 if removal.angular and axes else axes
    return count
