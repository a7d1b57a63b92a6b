"""Kinds of atoms at different temperatures: wrong masses, missed constraints, or cold shells."""

from collections.abc import Iterator

import numpy as np

from trajtemp.checks.sample import WitnessSample
from trajtemp.core.arrays import Ints, Mask, ratio, totals
from trajtemp.core.errors import counted
from trajtemp.core.limits import MATTERS
from trajtemp.options.common import MeasureOptions
from trajtemp.options.motion_words import ROTATION, VIBRATION
from trajtemp.options.table import TableOptions
from trajtemp.physics.consistency import (
    LocalMotion,
    contrast,
    independent_energies,
    independent_frames,
    relative_temperatures,
)
from trajtemp.pipeline.check import Doubt
from trajtemp.system.system import System

_SIGMAS = 5
_SIGMAS_IF_SLOW = 3  # by the cautious count, which allows for atoms that keep their energy
# A mixture is judged from this ratio of temperatures on. The least that a mistake gives is 0.67,
# for hydrogen of 1.5 amu. Kinds that only touch may really differ, as across a heated wall.
_IN_A_MIXTURE, _AT_A_SURFACE, _WITH_NO_POSITIONS = 1.3, 3.0, 2.0
_MIXED, _TOUCHING = 0.42, 0.1  # the least mixing for each of those; a mixture has 0.5 to 1
_COLD = 0.25  # of the temperature, in the relative motion of a core and its shell
_FEWEST_COMPONENTS = 24  # independent ones of that motion, to be so cold not by chance
_MOST_LOST = 0.1  # degrees of freedom of a shell, which is not constrained
_LIKE_A_SHELL = 0.3  # of the temperature around it, below which a light type may be one
_MOST_KINDS = 300


def find_shells(sample: WitnessSample, motion: LocalMotion, system: System) -> Ints:
    """Return the (core, shell) pairs, as places in the sample, whose relative motion is cold."""
    stated = system.atoms.drude_pairs
    pairs = system.atoms.bonds if stated is None else stated
    if sample.atoms is None or not len(pairs):
        return pairs[:0]
    places = np.full(len(system.atoms), -1)
    places[sample.atoms] = np.arange(len(sample.atoms))
    pairs = places[pairs][(places[pairs] >= 0).all(axis=1)]
    pairs = np.take_along_axis(pairs, np.argsort(-sample.masses[pairs], axis=1), axis=1)
    pairs = pairs[sample.weights[pairs[:, 1]] > system.dim - _MOST_LOST]
    if not len(pairs):
        return pairs
    relative = relative_temperatures(
        velocities=sample.velocities, masses=sample.masses, pairs=pairs, dim=system.dim
    )
    kinds = sample.types[pairs[:, 1]]
    counts = np.bincount(kinds)
    mean = ratio(totals(kinds, relative, len(counts)), counts)
    cold = mean < _COLD * motion.twice_ke.sum() / motion.dof.sum()
    enough = counts * system.dim * motion.independent_frames >= _FEWEST_COMPONENTS
    return np.asarray(pairs[(cold & enough)[kinds]])


def on_shells(
    sample: WitnessSample, pairs: Ints, system: System, options: MeasureOptions
) -> Iterator[Doubt]:
    cores, shells = (np.isin(np.arange(len(sample.masses)), ends) for ends in pairs.T)
    part = float(np.mean(sample.masses[pairs[:, 1]] / sample.masses[pairs].sum(axis=1)))
    if sample.share(shells) > MATTERS:
        types = " ".join(sample.type_names[code] for code in np.unique(sample.types[shells]))
        flags = ["--motion pairs"] if isinstance(options, TableOptions) else []
        if system.atoms.drude_pairs is None or not flags:
            flags.append(f"--shells 'type {types}'")
        cause = (
            f"{system.name}: {counted(len(pairs), 'atom')} follow their partners with almost no "
            "motion of their own, as Drude particles and the shells of a core-shell model do. "
            f"They count, so T is about {sample.share(shells):.0%} too low"
        )
        remedy = f"Use {' '.join(flags)}, which takes each pair as one particle"
        yield Doubt("cold shells", cause, remedy)
        return
    if not options.states_masses:
        cause = (
            f"{system.name}: the cores of Drude or core-shell pairs count without their shells, "
            f"so T is about {sample.share(cores) * part:.0%} too low"
        )
        remedy = (
            "Use --motion pairs or, if the shells were not written, give each core the mass of its "
            "whole pair with --mass"
        )
        yield Doubt("cold shells", cause, remedy, size=sample.share(cores) * part)


def on_internal_motion(
    sample: WitnessSample, pairs: Ints, system: System, kinds: set[str]
) -> Iterator[Doubt]:
    """Cold shells are part of the vibration, and are all the rotation of a single ion."""
    assert sample.atoms is not None
    kind = VIBRATION
    if VIBRATION not in kinds:
        bonds = np.bincount(system.atoms.bonds.ravel(), minlength=len(system.atoms))
        kind, pairs = ROTATION, pairs[bonds[sample.atoms[pairs[:, 0]]] <= 1]
    share = sample.share(np.isin(np.arange(len(sample.masses)), pairs[:, 1]))
    if kind not in kinds:
        return
    cause = (
        f"{system.name}: {kind} includes the motion of {counted(len(pairs), 'cold shell')} "
        "about their cores, so it is colder than the run"
    )
    yield Doubt("cold shells", cause, size=share)


def on_equipartition(sample: WitnessSample, motion: LocalMotion, system: System) -> Iterator[Doubt]:
    """Compare the types, and then the hydrogens of a solute, which may have many types."""
    hydrogen = np.zeros(len(sample.masses), dtype=bool)
    in_water = hydrogen
    if sample.atoms is not None and system.bonds.hydrogen.any():
        hydrogen = system.bonds.hydrogen[sample.atoms]
        in_water = np.isin(sample.atoms, system.bonds.waters)
    for atoms in (hydrogen & ~in_water, hydrogen):
        found = _worst(sample, motion, atoms.astype(np.int64), only=1) if atoms.any() else None
        if found and found[1] < 1:
            yield _cold_hydrogen(found[1], system)
            return
    if not 1 < len(np.flatnonzero(np.bincount(sample.types))) <= _MOST_KINDS:
        return
    if not (found := _worst(sample, motion, sample.types)):
        return
    kind, factor = found
    causes = "Its mass or theirs may be wrong (--mass), or it may be constrained (--constraints)"
    if factor < _LIKE_A_SHELL and sample.masses[sample.types == kind].max() < sample.masses.max():
        causes += ", or be the cold shell of a Drude or core-shell pair (--motion pairs)"
    cause = (
        f"{system.name}: type {sample.type_names[kind]} has {factor:.2g} times the temperature "
        f"of the atoms around it"
    )
    remedy = f"{causes}. If the run is that far from equilibrium, T is right"
    yield Doubt("equipartition", cause, remedy)


def _cold_hydrogen(factor: float, system: System) -> Doubt:
    cause = (
        f"{system.name}: hydrogen has {factor:.2g} times the temperature of the atoms around it, "
        f"so T is likely too low"
    )
    remedy = (
        f"The run may have had repartitioned masses, which {system.atoms.name} does not show: "
        "give OpenMM's system.xml or a repartitioned topology as --top. "
        "Or constraints were missed: state them with --constraints"
    )
    return Doubt("equipartition", cause, remedy)


def _worst(
    sample: WitnessSample, motion: LocalMotion, kinds: Ints, only: int | None = None
) -> tuple[int, float] | None:
    """Return the kind that is surely off and matters, with its ratio. Cold ones go first."""
    found = contrast(motion, kinds)
    distance = np.abs(np.log(np.maximum(found.ratio, 1e-9)))
    least = np.where(found.mixing > _MIXED, _IN_A_MIXTURE, _AT_A_SURFACE)
    if sample.positions is None:  # a flow then stays in, and makes heavy atoms look hot
        least = np.maximum(least, _WITH_NO_POSITIONS)
    off: Mask = (distance > np.log(least)) & (found.mixing > _TOUCHING)
    for kind in np.flatnonzero(off):
        own = kinds == kind  # heavy atoms forget their velocities more slowly than the rest
        frames = independent_frames(sample.velocities[:, own], sample.masses[own])
        frames = min(frames, motion.independent_frames)
        fewer, factor = own, found.ratio[kind]  # chance acts on the side that has fewer atoms
        if 2 * own.sum() > len(own):
            fewer, factor = ~own, 1 / max(factor, 1e-9)
        energies = independent_energies(motion, fewer)
        chance = found.error[kind] * max(_SIGMAS / frames**0.5, _SIGMAS_IF_SLOW / energies**0.5)
        # The cube root of an energy is nearly Gaussian even for few degrees of freedom.
        off[kind] = 3 * abs(np.cbrt(factor) - 1) > chance
    if only is not None:
        off &= np.arange(len(off)) == only
    effects = np.abs(found.ratio - 1) / np.maximum(found.ratio, 1)
    if sample.share((off * effects)[kinds]) <= MATTERS:
        return None
    coldest = int(np.argmin(np.where(off, found.ratio, np.inf)))
    return coldest, float(found.ratio[coldest])
