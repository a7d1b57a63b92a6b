"""Write the tables of options and formats into the docs: `python docs/generate.py`."""

import re
from pathlib import Path

from trajtemp.analysis.requests import CheckRequest, Info
from trajtemp.inputs.opening import all_formats
from trajtemp.options.common import OWN, SECTIONS
from trajtemp.styles.standard import STYLES, Computes

TABLE_COMMANDS = [*STYLES.values(), Computes]
COMMANDS = [*TABLE_COMMANDS, CheckRequest, Info]
_GENERATED = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end of generated -->)", re.DOTALL)


def _table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    cells = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def _type(option):
    text = str(option.parameter).partition(": ")[2].rpartition(" = ")[0] or str(option.parameter)
    text = re.sub(r"^\w+: |\b(\w+\.)+| \| None\b", "", text)
    return re.sub(r"^(Optional|Union)\[(.*?)(, NoneType)?\]$", r"\2", text).replace("'", '"')


def _commands(option):
    takers = [command for command in COMMANDS if option in command.options().values()]
    if takers == COMMANDS:
        return "all"
    if takers[: len(TABLE_COMMANDS)] == TABLE_COMMANDS:
        return ", ".join(["tables", *(f"`{one.name}`" for one in takers[len(TABLE_COMMANDS) :])])
    return ", ".join(f"`{command.name}`" for command in takers)


def options():
    every = dict.fromkeys(option for command in COMMANDS for option in command.options().values())
    parts = []
    for section in SECTIONS:
        rows = []
        for option in (option for option in every if option.section == section):
            flag = f"`{' '.join([*option.flags, option.metavar]).strip()}`" if option.flags else ""
            meaning = " ".join(option.help.split())
            rows.append([flag, f"`{option.name}`: `{_type(option)}`", meaning, _commands(option)])
        title = "The trajectory, and each command's own options" if section == OWN else section
        parts.append(f"## {title}\n\n{_table(['Flag', 'Keyword', 'Meaning', 'Commands'], rows)}")
    return "\n".join(parts)


def formats():
    rows = [row for format in all_formats() for row in format.documentation]
    return _table(["Format", "Velocities", "It supplies", "You give"], rows)


def regenerated(text):
    """Return a page with its generated parts up to date."""
    tables = {"options": options, "formats": formats}
    return _GENERATED.sub(lambda match: match[1] + tables[match[2]]() + match[3], text)


if __name__ == "__main__":
    for page in Path(__file__).parent.glob("*.md"):
        page.write_text(regenerated(page.read_text("utf-8")), "utf-8")
