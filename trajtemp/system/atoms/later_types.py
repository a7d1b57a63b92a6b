"""The atom types that appear after the first frame, as in a deposition or a reaction."""

import os
from contextlib import suppress

from trajtemp.core.errors import InputError
from trajtemp.core.frame import Needs
from trajtemp.core.stream import STDIN
from trajtemp.engines import registry
from trajtemp.formats.mdanalysis.selection import matches_label
from trajtemp.inputs.trajectory import Fetcher
from trajtemp.options.common import MeasureOptions
from trajtemp.options.selection_words import clauses, words_of
from trajtemp.options.table import TableOptions
from trajtemp.system.atoms.mass_table import MassTable
from trajtemp.system.run import Run

_SMALL_BYTES = 2**28  # of a run that is quickly read twice
_STRIDE = 16  # frames, in a larger one


def find_later_types(run: Run, masses: MassTable) -> tuple[str, ...] | None:
    """Look through the run if that matters to a selection or to --by. None means not known."""
    options, types, paths = run.options, run.trajectory.frame.types, run.trajectory.files.paths
    if types is None or not isinstance(options, MeasureOptions):
        return ()
    present = tuple(types.present())

    def is_absent(word: str) -> bool:
        return not matches_label(word, present, masses.aliases)

    named = any(map(is_absent, _type_words(options)))
    may_change = run.file.keyed_by_id or run.file.seekable
    may_change |= registry.conventions_of(run.file).types_may_change
    by_type = isinstance(options, TableOptions) and options.by == "type" and may_change
    if not (named or by_type):
        return ()
    if not all(path != STDIN and os.path.isfile(path) for path in paths):
        return None
    is_small = sum(map(os.path.getsize, paths)) <= _SMALL_BYTES
    weighed = [word for source in masses.sources for word in source.by_type]
    lists_all_types = bool(weighed) and not any("*" in word for word in weighed)
    if not named and not any(map(is_absent, weighed)) and (lists_all_types or not is_small):
        return None
    return tuple(name for name in _types_in(run, 1 if is_small else _STRIDE) if name not in present)


def _type_words(options: MeasureOptions) -> list[str]:
    texts = [options.select or "", *options.group.values()]
    found = (clause for text in texts for clause in clauses(words_of(text)))
    return [word for keyword, values in found if keyword == "type" for word in values]


def _types_in(run: Run, stride: int) -> list[str]:
    """Read one frame in ``stride``, and each whose number of atoms has changed."""
    trajectory, needs = run.trajectory, Needs(fields=frozenset({"types"}))
    found: dict[str, None] = {}
    count = 0
    # The pass that measures reports whatever is wrong with the file.
    with suppress(InputError), Fetcher() as fetch:
        for ref in trajectory.files.entries(strict=False, warn=lambda message, topic=None: None):
            if ref.index >= trajectory.slice.stop:
                break
            if ref.count and (ref.count != count or ref.index % stride == 0):
                fetch(ref)
                if types := ref.file.decode([ref], needs).types:
                    found |= dict.fromkeys(types.present())
            count = ref.count
    return list(found)
