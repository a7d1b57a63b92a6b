"""The measurements of LAMMPS's compute temp/chunk and fix ave/chunk."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from trajtemp.core import limits
from trajtemp.core.errors import known
from trajtemp.core.provenance import Provenance
from trajtemp.engines.lammps.script.model import Compute
from trajtemp.physics.bias import Bias
from trajtemp.physics.bins.derived_bins import ByGroup, Restricted
from trajtemp.physics.bins.partitions import Bins, Groups, Partition
from trajtemp.physics.dof.rules import ChunkRule
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.members import Selection, Selector
from trajtemp.physics.sampling import Sampling
from trajtemp.styles.lammps.chunk_bins import ChunkWords, chunk_words, spatial_bins
from trajtemp.styles.lammps.computes import compute_measurement
from trajtemp.styles.lammps.regions import script_region, wrong_words
from trajtemp.system.script.state import script_of
from trajtemp.system.selection.selections import groups_by
from trajtemp.system.selection.selectors import GroupByAttribute
from trajtemp.system.system import System

_TEXTS = (
    "file",
    "append",
    "format",
    "title1",
    "title2",
    "title3",
)  # whose values mean nothing here


def chunk_measurement(
    compute: Compute,
    plain: Measurement,
    system: System,
    provenance: Provenance,
    group: Callable[[str], Selector | None],
) -> Measurement:
    """``group`` gives the selector of a script's group. An exact rule in ``plain`` is kept."""
    compute.line.certain()
    chunks = known(compute.chunks)
    assert chunks
    try:
        bins = _bins(chunks, Selection().narrowed(group(chunks.group)), system, provenance)
    except ValueError as error:
        raise wrong_words(chunks.line, error) from None
    region = script_region(chunks.region, system.space(provenance)) if chunks.region else None
    binned = Selection(region=region).narrowed(group(chunks.group))
    keywords = _keywords(compute)
    if "bias" in keywords:
        one = _biased(compute, keywords["bias"], plain, system, provenance, group)
        binned = binned.narrowed(group(compute.group))
    else:
        one = replace(plain, selection=plain.selection.narrowed(group(compute.group)))
    if binned.selectors or binned.region:
        bins = Restricted(bins, binned)
    if keywords.get("com") in ("yes", "on", "true", "1"):
        one = replace(one, bias=Bias(subtract=(True, True, True), bins=bins))
    try:
        return _counted(replace(one, style="chunk"), compute, keywords, bins, system)
    except ValueError as error:
        raise wrong_words(compute.line, error) from None


def _keywords(compute: Compute) -> dict[str, str]:
    """Return each word with the one after it."""
    words, kept = list(compute.words[4 if compute.style == "ave/chunk" else 1 :]), []
    while words:
        if (word := words.pop(0)) in _TEXTS:
            words = words[1:]
        else:
            kept.append(word)
    return dict(pairwise([*kept, ""]))


def _counted(
    one: Measurement, compute: Compute, keywords: dict[str, str], bins: Bins, system: System
) -> Measurement:
    per_atom, per_bin = float(keywords.get("adof", system.dim)), float(keywords.get("cdof", 0))
    if compute.kinetic_factor:
        implied = 2 / (compute.kinetic_factor * system.units.boltzmann)
        if not 0.9 < implied < 3.1:
            cause = "the variable that this fix averages is no temperature"
            raise compute.line.unknown(cause, "Give the fix with -c, with `temp` as its value.")
        per_atom, per_bin = implied, 0.0
    is_exact = one.rule.uses_projector
    if not is_exact:
        rule = replace(ChunkRule.like(one.rule), per_atom=per_atom, per_bin=per_bin)
        one = replace(one, rule=rule)
    if compute.style == "temp/chunk":
        one = replace(one, chunk_energies=bool(keywords.keys() & {"kecom", "internal"}))
        has_rows = one.chunk_energies or "temp" in keywords
        return replace(one, partition=Partition(bins=bins) if has_rows else Partition(within=bins))

    every, repeat, period = map(int, compute.words[:3])
    norm, kind = keywords.get("norm", "all"), keywords.get("ave", "one")
    if min(every, repeat, period) < 1 or period % every or every * repeat > period:
        raise ValueError("Nfreq must be a multiple of Nevery, and at least Nrepeat times it")
    if norm not in ("all", "sample", "none") or kind not in ("one", "running", "window"):
        raise ValueError("norm is all, sample or none, and ave is one, running or window")
    window = None if kind == "running" else int(keywords.get("window", 1))
    counts = None if is_exact else (per_atom, per_bin)
    sampling = Sampling(every, repeat, period, norm, window, counts, compute.step)
    return replace(one, partition=Partition(bins=bins), sampling=sampling)


def _biased(
    compute: Compute,
    name: str,
    plain: Measurement,
    system: System,
    provenance: Provenance,
    group: Callable[[str], Selector | None],
) -> Measurement:
    """Return the measurement of the compute that gives the bias, which has a group of its own."""
    if (source := script_of(system).computes.get(name)) is None:
        raise compute.line.unknown(f"the compute {name} is not defined", "Define it first.")
    one = compute_measurement(source, plain, system.space(provenance))
    own, theirs = (Selection().narrowed(group(which.group)) for which in (compute, source))
    if one.selection.region or (own(system.frame) & ~theirs(system.frame)).any():
        cause = f"the bias of {name} is for only some of these atoms"
        raise compute.line.unknown(cause, "Use its style with --bins and --select.")
    return replace(one, selection=one.selection.narrowed(group(source.group)))


def _bins(chunks: Compute, among: Selection, system: System, provenance: Provenance) -> Bins:
    words = chunk_words(chunks)
    if words.style not in ("type", "molecule"):
        return spatial_bins(chunks, words, system.space(provenance))
    found = groups_by(words.style, among, system, provenance)
    aliases = system.atoms.aliases["atom"] if words.style == "type" else {}
    numbers = {
        name: int(name if name.isdecimal() else aliases.get(name, name)) for name in found.names
    }
    listed = _listed(words, sorted(set(numbers.values())), system)
    if len(listed) > limits.BINS or not listed:
        raise ValueError(f"it makes {len(listed):,} chunks")
    rows = {number: row for row, number in enumerate(listed)}
    by_name = {name: rows.get(number, -1) for name, number in numbers.items()}
    assert isinstance(found.of, GroupByAttribute)
    by_atom = np.array([*by_name.values(), -1])[found.of.by_atom]
    of = GroupByAttribute(words.style, by_name, by_atom)
    return ByGroup(Groups(words.style, tuple(map(str, listed)), of))


def _listed(words: ChunkWords, present: list[int], system: System) -> list[int] | range:
    """Return the types or molecules that have a chunk, whether or not they have atoms."""
    if words.is_on("compress"):
        return present
    highest = max(present, default=0)
    if words.style == "type":
        made = [
            line.words[1]
            for line in script_of(system).script.lines
            if line.words[0] == "create_box"
        ]
        stated = [*made, *(system.topology.type_masses if system.topology else ())]
        stated += system.frame.types.present() if system.frame.types else []
        highest = max([highest, *(int(word) for word in stated if word.isdecimal())])
    return range(1, highest + 1)
