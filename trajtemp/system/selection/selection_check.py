"""Looking for the words of a selection that match no atom, and would be dropped in silence."""

import re

from trajtemp.core.errors import InputError, listing, suggest
from trajtemp.core.provenance import Warn
from trajtemp.formats.mdanalysis.selection import is_type_number, label_names, matches_label
from trajtemp.options.selection_words import LABEL_KEYWORDS, clauses, words_of
from trajtemp.system.system import System

_NAME = re.compile(r"\\?[\w*?\[][\w*?\[\]!'\"+=-]*")
_MOST_CHECKED = 100  # words after one keyword


def check_words(text: str, system: System, warn: Warn) -> None:
    """Refuse a word that is a slip. One that could be a name in another system is a warning."""
    for keyword, values in clauses(words_of(text)):
        names = _names(keyword, system) if keyword in LABEL_KEYWORDS else None
        if not names:
            continue
        aliases = system.atoms.aliases["atom"] if keyword == "type" else {}
        spellings = sorted({*names, *(aliases.get(name, name) for name in names)})
        for word in values[:_MOST_CHECKED]:
            if matches_label(word, names, aliases):
                continue
            if keyword == "type" and system.later_types is None and is_type_number(word):
                warn(f"{system.name} has no {keyword} {word} in its first frame", topic="word")
                continue
            same_letters = [name for name in spellings if name.lower() == word.lower()]
            hint = f" Did you mean {same_letters[0]}?" if same_letters else suggest(word, spellings)
            message = (
                f"{system.name} has no {keyword} {word}, which the selection '{text}' names. "
                f"Its {keyword}s are {listing(spellings, 12)}.{hint}"
            )
            if same_letters or not _could_be_a_name(word, keyword, spellings):
                raise InputError(
                    f"{message} Join terms with and, or, not." if not hint else message
                )
            warn(message, topic="word")


def may_gain_atoms(text: str, system: System) -> bool:
    """Say whether a selection names a type that comes after the first frame, or may do so."""
    words = [word for key, values in clauses(words_of(text)) if key == "type" for word in values]
    if system.later_types is None:
        return any(map(is_type_number, words))
    aliases = system.atoms.aliases["atom"]
    return any(matches_label(word, system.later_types, aliases) for word in words)


def _names(keyword: str, system: System) -> tuple[str, ...] | None:
    names = label_names(system.atoms, keyword)
    if keyword == "type" and system.frame.types:
        return (*(names or ()), *system.frame.types.present(), *(system.later_types or ()))
    return names


def _could_be_a_name(word: str, keyword: str, spellings: list[str]) -> bool:
    if keyword == "type" and is_type_number(word):
        return True
    return bool(_NAME.fullmatch(word)) and not all(map(str.isdecimal, spellings))
