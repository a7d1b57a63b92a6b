"""Whether a data file still gives the sizes and masses that the atoms had during the run."""

from collections.abc import Sequence

from trajtemp.engines.lammps.script import fix_styles
from trajtemp.system.script.state import ScriptState

_SET_KEYWORDS = {
    "sizes": {"diameter", "shape", "length", "tri"},
    "masses": {"mass", "density", "density/disc", "smd/mass/density"},
}


def fix_changing(what: str, script: ScriptState) -> str | None:
    """Name a fix that changes the "sizes" or the "masses" while the trajectory is written."""
    for fix in (fix for run in script.runs_read for fix in run.fixes):
        acts_once = fix[:2] == ("adapt", "0") and "reset yes" not in " ".join(fix)
        if _changes(what, fix) and not acts_once:
            return f"fix {fix[0]}"
    return None


def changed_since(what: str, script: ScriptState, path: str) -> bool:
    """Say whether the script changes the "sizes" or the "masses" between the moment of a data
    file and the trajectory, whichever comes first. Of other data files, it tells nothing."""
    lines, places = script.script.lines, _places_of(script, path)
    if not places:
        return False
    places += [run.place for run in script.runs_read] or [len(lines)]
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


def _places_of(script: ScriptState, path: str) -> list[int]:
    """Return the places among the script's lines at which the file is read or written. It may be
    of any of them, as the job may have been stopped."""
    places = []
    for number, line in enumerate(script.script.lines):
        has_data_file = line.words[0] in ("read_data", "write_data") and len(line.words) > 1
        if has_data_file and script.means_file(line.words[1], path):
            places.append(number)
    return places
