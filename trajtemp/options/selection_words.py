"""The words of a selection: putting what people type into MDAnalysis's language, or refusing it.

That language takes any word after `type` or `name` for a value, and drops it if nothing matches.
"""

import re
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, Self

from trajtemp.core import limits
from trajtemp.core.errors import UsageError
from trajtemp.options import parse

LABEL_KEYWORDS = {"type", "name", "resname", "element", "segid", "moltype", "chainID", "chainid"}
_INTEGER_KEYWORDS = {"id", "index", "bynum", "resid", "resnum", "molnum", "resindex", "segindex"}
_VALUE_KEYWORDS = LABEL_KEYWORDS | _INTEGER_KEYWORDS | {"mass", "charge"}
_OTHER_KEYWORDS = """
    all altLoc altloc aromatic aromaticity around atom backbone bfactor bonded byres chirality
    cylayer cyzone formalcharge global group icode isolayer model nucleic nucleicbackbone
    nucleicbase nucleicsugar occupancy point prop protein radius record_type same smarts sphlayer
    sphzone tempfactor water
"""
_TERM_STARTS = _VALUE_KEYWORDS | {*_OTHER_KEYWORDS.split(), "not", "("}
RESERVED = _TERM_STARTS | {"and", "or", ")"}

_SYMBOLS = {"&&": "and", "&": "and", "||": "or", "|": "or", "!": "not"}
_COMPARISONS = ("==", "!=", "<=", ">=", "=", "<", ">")
_COMPARED = re.compile(
    rf"\b({'|'.join(_VALUE_KEYWORDS)})\s*({'|'.join(_COMPARISONS)})", re.IGNORECASE
)
_INTEGERS = re.compile(r"(-?\d+)[A-Za-z]?(?:[:-](-?\d+)[A-Za-z]?)?")  # with insertion codes
_HIGHEST = 2**62


NAMED = "NAME=SELECTION, each name once, as in 'heavy=type 2', or a name from --index"


class AtomGroupWords(str):
    """Stands for an AtomGroup of MDAnalysis wherever the words of a selection do."""

    atoms: Any

    def __new__(cls, atoms: Any) -> Self:
        what = (atoms.indices.tobytes(), getattr(atoms, "selection_strings", ""))
        words = super().__new__(cls, f"group AtomGroup-{zlib.crc32(repr(what).encode()):08x}")
        words.atoms = atoms
        return words

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """A copy, or a worker of a cluster, gets only the words."""
        return str, (str(self),)


def words_of(text: str) -> list[str]:
    return re.findall(r"[()]|[^\s()]+", re.sub(r"(?<=\d)\s+to\s+(?=\d)", ":", text))


def clauses(words: list[str]) -> Iterator[tuple[str, list[str]]]:
    """Yield each keyword that takes a list of values, with that list."""
    for place, word in enumerate(words):
        if word in _VALUE_KEYWORDS and words[place - 1 : place] not in (["prop"], ["same"]):
            yield word, _values_from(words, place + 1)


def mobile_places(text: str) -> list[int]:
    """Return where among its words a selection says `mobile`, other than as a name."""
    words = words_of(text)
    starts = ("", "and", "or", "not", "(")
    pairs = enumerate(zip(["", *words], words, strict=False))
    return [place for place, (before, word) in pairs if word == "mobile" and before in starts]


def selection(flag: str, value: Any) -> str:
    """Parse an option. A selection that is already in the language is returned as it is."""
    if isinstance(value, AtomGroupWords):
        return value
    if hasattr(value, "universe"):
        # The .atoms of an updating group no longer update.
        return AtomGroupWords(value if hasattr(value, "update_selection") else value.atoms)
    text = parse.text(flag, value)
    typed = words_of(text)
    terms = 1 + sum(word.lower() in ("and", "or", *_SYMBOLS) for word in typed)
    if terms > limits.SELECTION_TERMS or len(typed) > limits.SELECTION_WORDS:
        raise UsageError(
            f"{flag} has {terms:,} terms in {len(typed):,} words, and the limits are "
            f"{limits.SELECTION_TERMS:,} and {limits.SELECTION_WORDS:,}. "
            "List values and ranges after one keyword, as in 'id 1:50 70 90:99'."
        )
    if "smarts" in typed:  # whose patterns are full of symbols
        return text
    words = _without_comparisons(_with_operators(words_of(_spaced(text))))
    _check(flag, words)
    return text if words == typed else " ".join(words)


def selections(flag: str, value: Any) -> tuple[str, ...]:
    values = [value] if hasattr(value, "universe") else parse.several(value)
    return tuple(selection(flag, one) for one in values)


def named_selections(flag: str, value: Any) -> dict[str, str]:
    return {name: selection(flag, one) for name, one in by_name(flag, value).items()}


def by_name(flag: str, value: Any) -> dict[str, Any]:
    """Return selections as they were given. A word alone is both a name and its selection."""
    if hasattr(value, "universe"):
        raise UsageError(f"{flag} takes AtomGroups with their names, as in {{'protein': atoms}}.")
    if isinstance(value, Mapping):
        pairs = [(str(name), one) for name, one in value.items()]
    else:
        pairs = []
        for item in parse.texts(flag, value):
            name, _, one = item[1:].partition("=")  # a name may itself start with "="
            pairs.append((item[:1] + name, item if is_bare_name(item) else one))
    table = {name.strip(): one.strip() if type(one) is str else one for name, one in pairs}
    if len(table) < len(pairs) or any(isinstance(one, str) and not one for one in table.values()):
        raise UsageError(f"{flag} takes {NAMED}.")
    return table


def is_bare_name(item: str) -> bool:
    return "=" not in item[1:] and len(item.split()) == 1


def _spaced(text: str) -> str:
    """Set symbols apart as words, and close up ranges."""
    text = parse.plain_minus(text).replace(",", " ")
    text = text.replace("≠", "!=").replace("≤", "<=").replace("≥", ">=")
    text = re.sub(r"&&|\|\||(?<![^\s(])!(?=[A-Za-z(])", r" \g<0> ", _COMPARED.sub(r"\1 \2 ", text))
    return re.sub(r"(?<=\d)(?:\s+(?:-|TO)\s+|\s*:\s*|\.\.)(?=\d)", ":", text)


def _with_operators(typed: list[str]) -> list[str]:
    """Take AND, && and TYPE for and, and and type. An atom may still be named OR."""
    words: list[str] = []
    for place, word in enumerate(typed):
        before, after = "".join(words[-1:]), "".join(typed[place + 1 : place + 2]).lower()
        is_operator = word.lower() in ("and", "or", "not") and after in (*_TERM_STARTS, "!")
        starts_term = word.lower() in _TERM_STARTS and before in ("", "and", "or", "not", "(")
        if word in _SYMBOLS:
            word = _SYMBOLS[word]
        elif word not in RESERVED and (
            starts_term or (is_operator and before not in LABEL_KEYWORDS)
        ):
            word = word.lower()
        words.append(word)
    return words


def _without_comparisons(typed: list[str]) -> list[str]:
    """Write `type != 1` as `not type 1`, and `id > 50` as a range."""
    words: list[str] = []
    place = 0
    while place < len(typed):
        word, before = typed[place], words[-2:]
        place += 1
        keyword = before[-1] if before and before[0] != "prop" else ""
        if word not in _COMPARISONS or keyword not in _VALUE_KEYWORDS:
            words.append(word)
            continue
        values = _values_from(typed, place)
        is_whole = len(values) == 1 and values[0].isdecimal()
        if word == "!=":
            words[-1:] = ["(", "not", keyword, *values, ")"]
        elif word in ("=", "=="):
            words += values
        elif is_whole and keyword in ("type", *_INTEGER_KEYWORDS):
            words.append(_as_range(word, int(values[0]), keyword))
        elif keyword in ("mass", "charge"):
            words[-1:] = ["prop", keyword, word, *values]
        else:
            words += [word, *values]
        place += len(values)
    return words


def _as_range(comparison: str, bound: int, keyword: str) -> str:
    if comparison in ("<", "<="):
        return f"0:{bound - (comparison == '<')}"
    low = bound + (comparison == ">")
    return f"{low}*" if keyword == "type" else f"{low}:{_HIGHEST}"


def _values_from(words: list[str], start: int) -> list[str]:
    end = start
    while end < len(words) and words[end] not in RESERVED:
        end += 1
    return words[start:end]


def _check(flag: str, words: list[str]) -> None:
    for place, word in enumerate(words[:-1]):
        if word in ("and", "or") and words[place + 1][0].isdecimal():
            raise UsageError(
                f"{flag}: a keyword must follow `{word}`. "
                "Several values come after one keyword, as in 'type 1 2'."
            )
    for keyword, values in clauses(words):
        for value in values:
            if keyword in _INTEGER_KEYWORDS and not _is_integer_range(value):
                raise UsageError(
                    f"{flag}: '{value}' is neither a number nor a rising range. "
                    f"Write them as in '{keyword} 1:50 70', and join terms with and, or, not."
                )
            if value in _COMPARISONS:
                raise UsageError(
                    f"{flag}: `{keyword}` cannot be compared with {value} here. "
                    f"List the values after it, as in '{keyword} A B' or 'not {keyword} A'."
                )


def _is_integer_range(word: str) -> bool:
    match = _INTEGERS.fullmatch(word)
    return match is not None and int(match[1]) <= int(match[2] or match[1])
