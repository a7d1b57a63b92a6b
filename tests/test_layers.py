"""The structure of the package, tested on its syntax tree."""

import ast
import graphlib
import importlib.util
import re

import pytest
from helpers import ROOT

SOURCES = {
    path.relative_to(ROOT).with_suffix("").as_posix().replace("/", "."): path.read_text("utf-8")
    for path in sorted((ROOT / "trajtemp").rglob("*.py"))
}
# From the top down. Every other module directly in trajtemp/ is in a last row, below these.
ROWS = [
    {"__init__", "__main__"},
    {"cli", "api"},
    {"analysis"},
    {"pipeline"},
    {"system"},
    {"styles"},
    {"forces"},
    {"read", "physics", "write"},
]
INDEPENDENT = ROWS[-1]
FORMAT_NAMES = {
    "Amber NetCDF",
    "DCD",
    "extended XYZ",
    "GRO",
    "GSD",
    "H5MD",
    "LAMMPS data file",
    "LAMMPS dump",
    "TNG",
    "TRR",
    "XTC",
}
FLAG = re.compile(r"(?<![\w-])(--[a-z][\w-]*|-[a-z]\b)")


def part(module):
    """Return the folder or top-level module that a dotted name lies in."""
    return module.split(".")[1]


def row(module):
    return next((number for number, parts in enumerate(ROWS) if part(module) in parts), len(ROWS))


def nodes_at_run_time(node):
    """Walk a tree, leaving out the bodies of `if TYPE_CHECKING`."""
    yield node
    children = ast.iter_child_nodes(node)
    if isinstance(node, ast.If) and re.fullmatch(r"[\w.]*TYPE_CHECKING", ast.unparse(node.test)):
        children = node.orelse
    for child in children:
        yield from nodes_at_run_time(child)


def imported_names(node, package):
    """Return the absolute dotted names that one node imports."""
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
        return [f"{base}.{alias.name}" for alias in node.names]
    if isinstance(node, ast.Call) and node.args and isinstance(node.args[0], ast.Constant):
        function = ast.unparse(node.func)
        if function.endswith(("import_module", "__import__")):
            return [importlib.util.resolve_name(node.args[0].value, package)]
    return []


def imports(module, sources, walk=ast.walk):
    """Return the modules among `sources` that a module imports."""
    found = set()
    for node in walk(ast.parse(sources[module])):
        for name in imported_names(node, package=module.rpartition(".")[0]):
            if name in ("trajtemp.__version__", "trajtemp._native"):
                continue
            parent = name.rpartition(".")[0]
            candidates = (name, f"{name}.__init__", parent, f"{parent}.__init__")
            found.add(next((one for one in candidates if one in sources), None))
    return found - {None, module}


def forbidden_imports(sources):
    return [
        f"{module} imports {other}"
        for module in sources
        for other in sorted(imports(module, sources))
        if row(other) < row(module)
        or (part(other) != part(module) and {part(other), part(module)} <= INDEPENDENT)
    ]


def import_cycle(sources):
    """Return the modules of one cycle, or an empty list."""
    graph = {module: imports(module, sources, nodes_at_run_time) for module in sources}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


def strings(source):
    """Return every string in the code, with the fixed parts of f-strings but no docstrings."""
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    constants = [node for node in nodes if isinstance(node, ast.Constant)]
    return [one.value for one in constants if isinstance(one.value, str) and one not in docstrings]


def flags(source):
    return [flag for text in strings(source) for flag in FLAG.findall(text)]


def compared(node):
    """Return the expressions whose value a node tests."""
    if isinstance(node, ast.Compare):
        return [node.left, *node.comparators]
    if isinstance(node, ast.Match):
        return [node.subject]
    if isinstance(node, ast.Attribute) and node.attr in ("startswith", "endswith"):
        return [node.value]
    return []


def format_knowledge(source):
    """Return the names of formats in the code, and its tests of a file's `.format`."""
    tested = [ast.unparse(one) for node in ast.walk(ast.parse(source)) for one in compared(node)]
    # The format among the options is that of the output table.
    of_files = [text for text in tested if re.search(r"(?<!options)\.format\b(?!\()", text)]
    return of_files + [text for text in strings(source) if text in FORMAT_NAMES]


def test_every_folder_has_a_row():
    folders = {part(module) for module in SOURCES if module.count(".") > 1}
    assert folders == set().union(*ROWS) - {"__init__", "__main__", "api"}


def test_a_row_imports_only_from_rows_below_it():
    assert forbidden_imports(SOURCES) == []


def test_no_modules_import_each_other_in_a_cycle():
    assert import_cycle(SOURCES) == []


def test_physics_names_no_flag():
    found = {name: flags(SOURCES[name]) for name in SOURCES if part(name) == "physics"}
    assert {name: words for name, words in found.items() if words} == {}


def test_only_the_readers_know_formats():
    found = {name: format_knowledge(SOURCES[name]) for name in SOURCES if part(name) != "read"}
    assert {name: words for name, words in found.items() if words} == {}


# The checkers themselves, on snippets.

EMPTY_PACKAGE = {
    f"trajtemp.{name}": ""
    for name in ("__init__", "api", "box", "cli.__init__", "physics.a", "read.a", "system.a")
}


@pytest.mark.parametrize(
    ("module", "source", "allowed"),
    [
        ("read.b", "import trajtemp.system.a", False),
        ("read.b", "import numpy, trajtemp.system.a as a", False),
        ("read.b", "from trajtemp.system import a", False),
        ("read.b", "from trajtemp import api", False),
        ("read.b", "from trajtemp import profile", False),
        ("read.b", "from trajtemp.cli import main", False),
        ("read.b", "from ..system.a import name", False),
        ("read.__init__", "from .. import api", False),
        ("read.b", "def f():\n    from trajtemp.system.a import name", False),
        ("read.b", "if TYPE_CHECKING:\n    from trajtemp.system.a import Name", False),
        ("read.b", "importlib.import_module('trajtemp.system.a')", False),
        ("read.b", "from trajtemp.physics.a import name", False),
        ("frame", "from trajtemp.read.a import name", False),
        ("frame", "from trajtemp.box import Box", True),
        ("read.b", "from . import a\nfrom trajtemp import __version__, box", True),
        ("system.b", "from trajtemp.physics.a import name", True),
        ("cli.b", "from trajtemp import api", True),
        ("__main__", "from trajtemp.cli import main", True),
    ],
)
def test_the_check_of_rows(module, source, allowed):
    found = forbidden_imports(EMPTY_PACKAGE | {f"trajtemp.{module}": source})
    assert len(found) == (0 if allowed else 1)


@pytest.mark.parametrize(
    ("source", "is_cycle"),
    [
        ("from trajtemp.a import name", True),
        ("def f():\n    from . import a", True),
        ("if TYPE_CHECKING:\n    import trajtemp.a", False),
        ("if typing.TYPE_CHECKING:\n    pass\nelse:\n    import trajtemp.a", True),
        ("if not TYPE_CHECKING:\n    import trajtemp.a", True),
        ("from trajtemp import __version__", False),
        ("import trajtemp", True),
    ],
)
def test_the_check_of_cycles(source, is_cycle):
    sources = {
        "trajtemp.__init__": "import trajtemp.a",
        "trajtemp.a": "import trajtemp.b",
        "trajtemp.b": source,
    }
    assert bool(import_cycle(sources)) == is_cycle


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("raise Error('Give --dof-rule exact.')", ["--dof-rule"]),
        ("text = f'{name} needs -o or `--top`'", ["-o", "--top"]),
        ("def f():\n    'As --bins does.'  # or --by", []),
        ("text = 'a 3-d box -- or ka,kb->k, or -1'", []),
    ],
)
def test_the_check_of_flags(source, found):
    assert flags(source) == found


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("self.file.format == name", ["self.file.format"]),
        ("'dump' in file.format.lower()", ["file.format.lower()"]),
        ("file.format.startswith('LAMMPS')", ["file.format"]),
        ("match file.format:\n    case _: pass", ["file.format"]),
        ("rounded = name in ('XTC', 'other')", ["XTC"]),
        ("text = f'{file.format} is not a DCD'", []),
        ("self.options.format == 'csv' or '{}'.format(1) == text", []),
    ],
)
def test_the_check_of_formats(source, found):
    assert format_knowledge(source) == found
