"""Constraints that are stated: by a preset, in the words of fix shake, or as rigid bodies."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from trajtemp.arrays import Ints, Labels, Mask
from trajtemp.errors import InputError, UsageError
from trajtemp.physics.graph import NO_PAIRS, distinct, fragments, pair_keys
from trajtemp.read.script.model import ConstraintFix
from trajtemp.styles.parse_region import real
from trajtemp.system.bonds import BondGraph
from trajtemp.system.script_groups import Translator


@dataclass
class ConstraintBuilder:
    """Collects fixed distances and bodies."""

    bonding: BondGraph
    pairs: Ints = field(default_factory=lambda: NO_PAIRS)

    def __post_init__(self) -> None:
        self.system = self.bonding.system
        self.body = np.full(len(self.system.atoms), -1)

    def fix(self, pairs: Ints) -> None:
        self.pairs = distinct(np.concatenate([self.pairs, pairs]))

    def preset(self, name: str) -> None:
        bonding = self.bonding
        if name != "all-bonds" and not self.system.units.atomistic:
            raise InputError(
                f"--constraints {name} tells atoms by their mass in amu, which "
                f"{self.system.units.name} units do not give. Use --shake."
            )
        if name == "water":
            pairs = np.concatenate([bonding.waters[:, ends] for ends in ([0, 1], [1, 2], [0, 2])])
        else:
            chosen = bonding.hydrogen[bonding.bonds].any(axis=1) | (name == "all-bonds")
            pairs = bonding.bonds[chosen]
        if not len(pairs) or (name != "water" and bonding.unbonded_hydrogens):
            lacking = "no water" if name == "water" else "no such bonds, or not all of them"
            raise InputError(
                f"--constraints {name}: {self.system.atoms.name} has {lacking}. "
                "Give a topology with bonds as --top, or their number as --fix-dof."
            )
        self.fix(pairs)
        if name == "water" and bonding.sites.any():  # TIP4P's fourth site makes each a body
            molecules = bonding.molecules
            wet = np.intersect1d(molecules[bonding.waters[:, 1]], molecules[bonding.sites])
            if (members := np.isin(molecules, wet[wet >= 0])).any():
                self.rigid(members, "--constraints water", each_molecule=True)

    def shake(self, words: Sequence[str], members: Mask | None, where: str) -> None:
        """Follow fix shake: a bond is held if any selector matches it, and an angle if it is listed
        and is all of its cluster."""
        atoms, masses = self.system.atoms, self.bonding.masses
        selectors = _selectors(words, where)
        if not len(atoms.bonds) or (selectors.keys() & {"b", "a"} and atoms.bond_types is None):
            raise InputError(f"{where} needs the bonds of the run's data file. Give it as --top.")

        def among(labels: Labels | None, kind: str, key: str) -> Mask:
            assert labels is not None
            return labels.among(atoms.spellings(kind, selectors.get(key, [])))

        named = among(atoms.types, "atom", "t")
        for mass in selectors.get("m", []):
            named |= np.abs(masses - float(mass)) <= 0.1
        held = named[atoms.bonds].any(axis=1)
        if "b" in selectors:
            held |= among(atoms.bond_types, "bond", "b")
        if members is not None:
            held &= members[atoms.bonds].all(axis=1)
        if not held.any() and members is None:
            raise InputError(f"{where} matches no bond of {atoms.name}. Check its types.")
        bonds = atoms.bonds[held]
        self.fix(bonds)
        if "a" in selectors:
            angles = atoms.angles[among(atoms.angle_types, "angle", "a")]
            cluster = fragments(bonds, len(atoms))
            whole = np.bincount(cluster)[cluster[angles[:, 1]]] == 3
            for arm in (angles[:, :2], angles[:, 1:]):
                whole &= np.isin(pair_keys(arm), pair_keys(bonds))
            self.fix(angles[whole][:, ::2])

    def rigid(self, members: Mask, where: str, *, each_molecule: bool) -> None:
        molecules = self.system.molecules
        if each_molecule and molecules is None:
            raise InputError(
                f"{where} makes a body of each molecule, and none are known. "
                "Give a topology with --top, or use --rigid-body for one body."
            )
        if not members.any():
            raise InputError(f"{where} has no atoms. Check the selection.")
        if (self.body[members] >= 0).any():
            raise InputError(f"{where} has atoms that are in another body. Keep the bodies apart.")
        number = self.body.max() + 1
        if each_molecule and molecules is not None:
            number += np.unique(molecules[members], return_inverse=True)[1]
        self.body[members] = number

    def hold(self, hold: ConstraintFix) -> None:
        translator, where = Translator(self.system), f"{hold.line.where}: the fix"
        members = translator.members(hold.group)
        if hold.shake:
            self.shake(hold.shake, members, where)
        elif hold.bodies is None:
            self.rigid(members, where, each_molecule=True)
        for group in hold.bodies or ():
            self.rigid(members & translator.members(group), where, each_molecule=False)


def _selectors(words: Sequence[str], where: str) -> dict[str, list[str]]:
    selectors: dict[str, list[str]] = {}
    values: list[str] | None = None
    try:
        for word in words:
            if word in ("b", "a", "t", "m"):
                values = selectors.setdefault(word, [])
            elif values is None:
                raise ValueError(word)
            else:
                values.append(word)
        if (
            not selectors
            or not all(selectors.values())
            or not all(map(real, selectors.get("m", [])))
        ):
            raise ValueError(words)
    except ValueError:
        raise UsageError(
            f"{where} takes b, a, t or m, each with values, as in 'b 1 a 1'."
        ) from None
    return selectors
