"""An mmCIF (PDBx) file as a topology, through gemmi."""

import re
from itertools import islice
from typing import Any

from trajtemp.core.errors import InputError
from trajtemp.core.stream import Stream
from trajtemp.core.topology import Topology
from trajtemp.formats.libraries import optional, reading
from trajtemp.formats.mdanalysis.universe import OTHER_TOPOLOGY, Residue, named_topology

SUFFIXES = ("cif", "mmcif", "pdbx")


def is_mmcif(head: bytes) -> bool:
    return bool(re.match(rb"(\s*#.*\n)*\s*data_", head))


def _first_locations(sites: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """Keep one row of each atom that has alternative locations."""
    names = ("pdbx_PDB_model_num", "auth_asym_id", "auth_seq_id", "label_asym_id", "label_seq_id")
    keys = [sites[name] for name in (*names, "pdbx_PDB_ins_code", "label_atom_id") if name in sites]
    seen, repeats = set(), set()
    for row, location in enumerate(sites.get("label_alt_id", ())):
        if location:
            atom = tuple(key[row] for key in keys)
            if atom in seen:
                repeats.add(row)
            seen.add(atom)
    return {
        name: [value for row, value in enumerate(values) if row not in repeats]
        for name, values in sites.items()
    }


def read_mmcif(path: str) -> Topology:
    """Take the atoms of the first model in the order of the file, as an engine does."""
    cif = optional("gemmi", f"{path}: mmCIF").cif
    with Stream(path) as stream, reading(path, OTHER_TOPOLOGY):
        block = cif.read_string(stream.read().decode(errors="replace"))[0]
        sites = _first_locations(block.get_mmcif_category("_atom_site."))

    def column(*names: str) -> list[str]:
        """Return the first of these that has values. gemmi gives None and False for ? and ."""
        found = next((sites[name] for name in names if any(sites.get(name, ()))), None)
        return [value or "" for value in found or [""] * len(sites.get("id", ()))]

    names, models = column("auth_atom_id", "label_atom_id"), column("pdbx_PDB_model_num")
    if not any(names):
        raise InputError(f"{path}: a CIF file with no _atom_site table of mmCIF. {OTHER_TOPOLOGY}")
    count = models.count(models[0])
    chains, numbers = column("auth_asym_id", "label_asym_id"), column("auth_seq_id", "label_seq_id")
    resnames, insertions = column("auth_comp_id", "label_comp_id"), column("pdbx_PDB_ins_code")
    keys = zip(chains, numbers, resnames, insertions, strict=True)
    residues: list[Residue] = []
    residue_of, last = [], None
    for key in islice(keys, count):
        if key != last:
            chain, number, name, _ = last = key
            residues.append((chain, int(number) if re.fullmatch(r"-?\d+", number) else 0, name))
        residue_of.append(len(residues) - 1)
    elements = [symbol.title() for symbol in column("type_symbol")[:count]]
    return named_topology(
        path,
        names[:count],
        residues=residues,
        residue_of=residue_of,
        elements=elements if any(elements) else None,
    )
