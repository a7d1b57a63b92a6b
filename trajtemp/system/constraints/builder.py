"""Collecting fixed distances and rigid bodies, in whatever words they are stated."""

from collections.abc import Sequence

import numpy as np

from trajtemp.core.arrays import Ints, Labels, Mask
from trajtemp.core.errors import InputError, UsageError
from trajtemp.options import parse
from trajtemp.physics.detection.bodies import DetectedConstraints
from trajtemp.physics.dof.constraints import Constraints, Geometry
from trajtemp.physics.dof.elimination import TooTangled
from trajtemp.physics.graph import NO_PAIRS, distinct, fragments, pair_keys
from trajtemp.system.constraints.evidence import data_file_sample
from trajtemp.system.system import System

_IMMOVABLE = 1e7  # times its mass stands for an infinite one
_SHAKE_MASS_SLACK = 0.1  # within which fix shake matches a mass


class ConstraintBuilder:
    def __init__(self, system: System) -> None:
        self.system = system
        self._pairs = NO_PAIRS
        self._body = np.full(len(system.atoms), -1)

    def add_distances(self, pairs: Ints) -> None:
        self._pairs = distinct(np.concatenate([self._pairs, pairs]))

    def add_detected(self, detected: DetectedConstraints) -> None:
        self.add_distances(np.concatenate([detected.bonds, detected.spans]))
        new = (detected.body >= 0) & ~np.isin(detected.body, detected.body[self._body >= 0])
        self._body[new] = self._body.max() + 1 + detected.body[new]

    def add_preset(self, name: str) -> None:
        bonds, units = self.system.bonds, self.system.units
        if name != "all-bonds" and not units.atomistic:
            raise InputError(
                f"--constraints {name} tells atoms by their mass in amu, "
                f"which {units.name} units do not give. Use --shake."
            )
        pairs = bonds.pairs
        if name == "water":
            pairs = np.concatenate([bonds.waters[:, ends] for ends in ([0, 1], [1, 2], [0, 2])])
        elif name == "h-bonds":
            pairs = pairs[bonds.hydrogen[pairs].any(axis=1)]
        if not len(pairs) or (name != "water" and bonds.unbonded_hydrogens):
            lacking = "no water" if name == "water" else "no such bonds, or not all of them"
            raise InputError(
                f"--constraints {name}: {self.system.atoms.name} has {lacking}. "
                "Give a topology with bonds as --top, or their number as --fix-dof."
            )
        self.add_distances(pairs)
        if name == "water" and bonds.sites.any():  # TIP4P's fourth site makes each a body
            molecules = bonds.molecules
            with_site = np.intersect1d(molecules[bonds.waters[:, 1]], molecules[bonds.sites])
            if (members := np.isin(molecules, with_site[with_site >= 0])).any():
                self.add_rigid(members, "--constraints water", each_molecule=True)

    def add_shake(self, words: Sequence[str], members: Mask | None, where: str) -> None:
        """Follow fix shake: a bond is fixed if any selector matches it, and an angle if it is
        listed and is all of its cluster."""
        atoms, selectors = self.system.atoms, _shake_selectors(words, where)
        if members is not None and not len(atoms.bonds) and atoms.bond_types is not None:
            return  # it is known that there are no bonds yet
        if not len(atoms.bonds) or (selectors.keys() & {"b", "a"} and atoms.bond_types is None):
            remedy = "Give the run's data file as --top."
            if self.system.topology:
                remedy = "Use --constraints auto, or give their number as --fix-dof."
            raise InputError(f"{where} needs bonds, and {atoms.name} has none. {remedy}")

        def among(labels: Labels | None, kind: str, key: str) -> Mask:
            assert labels is not None
            named = {*labels.names, *atoms.aliases.get(kind, {})}
            for word in selectors.get(key, []):
                if not word.isdecimal() and word not in named:
                    raise InputError(
                        f"{where} names the {kind} type {word}, which {atoms.name} lacks. "
                        "Give --shake with the numbers of the types."
                    )
            return labels.among(atoms.spellings(kind, selectors.get(key, [])))

        named = among(atoms.types, "atom", "t")
        for mass in selectors.get("m", []):
            named |= np.abs(self.system.bonds.masses - float(mass)) <= _SHAKE_MASS_SLACK
        fixed = named[atoms.bonds].any(axis=1)
        if "b" in selectors:
            fixed |= among(atoms.bond_types, "bond", "b")
        if members is not None:
            fixed &= members[atoms.bonds].all(axis=1)
        elif not fixed.any():
            raise InputError(f"{where} matches no bond of {atoms.name}. Check its types.")
        bonds = atoms.bonds[fixed]
        self.add_distances(bonds)
        if "a" in selectors:
            angles = atoms.angles[among(atoms.angle_types, "angle", "a")]
            cluster = fragments(bonds, len(atoms))
            whole = np.bincount(cluster)[cluster[angles[:, 1]]] == 3
            for arm in (angles[:, :2], angles[:, 1:]):
                whole &= np.isin(pair_keys(arm), pair_keys(bonds))
            self.add_distances(angles[whole][:, ::2])

    def add_rigid(self, members: Mask, where: str, *, each_molecule: bool) -> None:
        molecules = self.system.bonds.numbered_molecules
        if each_molecule and molecules is None:
            raise InputError(
                f"{where} makes a body of each molecule, and none are known. "
                "Dump a mol column, give a topology with --top, or use --rigid-body for one body."
            )
        if not members.any():
            raise InputError(f"{where} has no atoms. Check the selection.")
        if (self._body[members] >= 0).any():
            raise InputError(f"{where} has atoms that are in another body. Keep the bodies apart.")
        number = self._body.max() + 1
        if each_molecule and molecules is not None:
            number += np.unique(molecules[members], return_inverse=True)[1]
        self._body[members] = number

    def built(self) -> Constraints | None:
        """Return an independent set of what has been added, or None if that is nothing."""
        system, pairs, body = self.system, self._pairs, self._body
        masses = system.bonds.masses
        if system.frozen is not None:
            # A bond to an immovable atom takes its degree of freedom from the other end alone.
            immovable = system.frozen[:, : system.dim].all(axis=1) & (body < 0)
            masses = np.where(immovable, masses * _IMMOVABLE, masses)
            pairs = pairs[~immovable[pairs].all(axis=1)]
        if not len(pairs) and (body < 0).all():
            return None
        if (across := body[pairs[:, 0]] != body[pairs[:, 1]]).any():
            first, second = system.atoms.ids[pairs[across.argmax()]]
            raise InputError(
                f"a fixed bond joins atom {first} to {second} across the edge of a rigid body, "
                "which cannot be counted. Make the whole molecule rigid, or leave that bond free."
            )
        try:
            constraints = Constraints.of(
                masses=masses, pairs=pairs, body=body, dim=system.dim, geometry=self._geometry()
            )
        except TooTangled as error:
            remedy = "Give their number as --fix-dof, or use --rigid if it is a rigid body."
            raise InputError(f"{system.name}: {error}. {remedy}") from None
        return constraints or None

    def _geometry(self) -> Geometry | None:
        """Return the first frame that holds the most atoms, or else the data file's."""
        sample = self.system.evidence.sample
        in_bodies = self._body >= 0
        if not sample or (in_bodies.any() and not sample.placed[:, in_bodies].any()):
            sample = data_file_sample(self.system.topology) or sample
        if not sample:
            return None
        frame = int(sample.placed.sum(axis=1).argmax())
        unwrapped = None if sample.unwrapped is None else sample.unwrapped[frame]
        box = sample.box[frame : frame + 1]
        return Geometry(sample.positions[frame], unwrapped, box, sample.resolution)


def _shake_selectors(words: Sequence[str], where: str) -> dict[str, list[str]]:
    wrong = UsageError(f"{where} takes b, a, t or m, each with values, as in 'b 1 a 1'.")
    selectors: dict[str, list[str]] = {}
    key = None
    for word in words:
        if word in ("b", "a", "t", "m"):
            selectors.setdefault(key := word, [])
        elif key:
            selectors[key].append(word)
        else:
            raise wrong
    if not selectors or not all(selectors.values()):
        raise wrong
    for mass in selectors.get("m", []):
        parse.positive(f"{where}: m", mass)
    return selectors
