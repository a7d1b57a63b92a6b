"""Which columns of a dump a script fills with compute property/atom."""

import re

from trajtemp.engines.lammps.script.model import Script


def property_columns(script: Script, path: str, end: int | None) -> dict[str, str]:
    """Return the column that holds each property, as the script's lines up to ``end`` have it."""
    properties: dict[str, dict[str, str]] = {}  # by compute
    for line in script.lines[:end]:
        match line.words:
            case ("compute", name, _, "property/atom", *words) if not line.doubt:
                columns = [f"c_{name}[{n + 1}]" for n in range(len(words))]
                properties[name] = dict(
                    zip(words, columns if words[1:] else [f"c_{name}"], strict=False)
                )
            case ("compute", name, *_):
                properties.pop(name, None)
    dumps = script.dumps.of(path)
    dumped = {re.sub(r"\[.*", "", column) for dump in dumps for column in dump.columns}
    found: dict[str, str] = {}
    for name, held in properties.items():
        if f"c_{name}" in dumped or not dumps:
            found |= held
    for dump in dumps:
        has_numbers = not any("*" in column for column in dump.columns)
        for column, new in dump.renamed.items():
            if has_numbers and column.isdecimal() and 0 < int(column) <= len(dump.columns):
                column = dump.columns[int(column) - 1]
            found |= {word: new for word, old in found.items() if old == column} or {column: new}
    return found
