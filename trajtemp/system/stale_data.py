"""Whether a data file still gives the sizes and masses that the atoms had during the run."""

import os
from collections.abc import Sequence

from trajtemp.read.script import fix_styles
from trajtemp.system.script import ScriptState

_SET_KEYWORDS = {
    "sizes": {"diameter", "shape", "length", "tri"},
    "masses": {"mass", "density", "density/disc", "smd/mass/density"},
}


def fix_changing(what: str, script: ScriptState) -> str | None:
    """Name a fix that changes the "sizes" or the "masses" while the trajectory is written."""
    for fix in (fix for run in script.runs_read for fix in run.fixes):
        acts_only_at_start = fix[0] == "adapt" and fix[1:2] == ("0",)
        if _changes(what, fix) and not acts_only_at_start:
            return f"fix {fix[0]}"
    return None


def changed_since(what: str, script: ScriptState, path: str) -> bool:
    """Say whether the script changes the "sizes" or the "masses" between the moment of a data
    file and the trajectory, whichever comes first. Of other data files, it tells nothing."""
    lines, place = script.script.lines, _place_of(script, path)
    if place is None:
        return False
    places = [place, *([run.place for run in script.runs_read] or [len(lines)])]
    first, last = min(places), max(places)
    for line in lines[first:last]:
        if line.words[0] == "set" and _SET_KEYWORDS[what] & set(line.words[3:]):
            return True
    between = (run for run in script.script.runs if first < run.place <= last)
    return any(_changes(what, fix) for run in between for fix in run.fixes)


def _changes(what: str, fix: Sequence[str]) -> bool:
    if fix[0] not in ("adapt", "adapt/fep", "set"):
        return False
    if what == "masses":
        return "masses" in fix_styles.effects(*fix)
    return any(word.startswith(("diameter", "shape")) for word in fix)


def _place_of(script: ScriptState, path: str) -> int | None:
    """Return how many of the script's lines come before the state that the file holds."""
    folder, place = os.path.dirname(script.script.path or ""), None
    for number, line in enumerate(script.script.lines):
        command, names = line.words[0], line.words[1:2]
        is_first_reading = command == "read_data" and place is None
        if names and (command == "write_data" or is_first_reading):
            spellings = (names[0], os.path.join(folder, names[0]))
            if os.path.realpath(path) in map(os.path.realpath, spellings):
                place = number
    return place
