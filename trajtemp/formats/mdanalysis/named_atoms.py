"""A topology from the names, residues and elements that some other reader has found."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from trajtemp.core.arrays import Ints
from trajtemp.core.topology import Topology
from trajtemp.formats.libraries import mdanalysis, quietly
from trajtemp.formats.mdanalysis.universe import from_universe, with_element_masses

Residue = tuple[str, int, str]  # its chain, number and name


def named_topology(
    path: str,
    names: Sequence[str],
    *,
    residues: Sequence[Residue] | None = None,
    residue_of: Sequence[int] | None = None,
    elements: Sequence[str] | None = None,
    bonds: Ints | None = None,
) -> Topology:
    """``residue_of`` has each atom's place among the ``residues``. Elements give the masses."""
    count = len(residues) if residues else 1
    chains = list(dict.fromkeys(chain for chain, _, _ in residues or [("", 1, "")]))
    attributes: dict[str, Any] = {"names": names, "ids": np.arange(1, len(names) + 1)}
    attributes["types"] = elements or names
    if residues:
        attributes["segids"] = chains
        attributes["resids"] = attributes["resnums"] = [number for _, number, _ in residues]
        attributes["resnames"] = [name for _, _, name in residues]
    if residues and residue_of:
        attributes["chainIDs"] = [residues[place][0] for place in residue_of]
    if elements:
        attributes["elements"] = elements
    if bonds is not None and len(bonds):
        attributes["bonds"] = bonds
    places = {chain: place for place, chain in enumerate(chains)}
    with quietly():
        universe = mdanalysis().Universe.empty(
            len(names),
            count,
            len(chains),
            atom_resindex=residue_of or np.zeros(len(names), dtype=np.int64),
            residue_segindex=[places[chain] for chain, _, _ in residues] if residues else [0],
        )
        for name, values in attributes.items():
            universe.add_TopologyAttr(name, values)
    topology = from_universe(universe, path)
    return with_element_masses(topology) if elements else topology
