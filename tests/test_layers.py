"""The structure of the package, tested on its syntax tree."""

import ast
import graphlib
import importlib.util
import re
import shutil
import subprocess
import sys
from collections import Counter

import pytest
from helpers import DATA, ROOT, SAMPLE

SOURCES = {
    path.relative_to(ROOT).with_suffix("").as_posix().replace("/", "."): path.read_text("utf-8")
    for path in sorted((ROOT / "trajtemp").rglob("*.py"))
}
# From the top down
ROWS = [
    {"__init__", "__main__"},
    {"cli", "api"},
    {"analysis"},
    {"checks"},
    {"pipeline"},
    {"system"},
    {"styles"},
    {"inputs"},
    {"engines"},
    {"formats", "physics", "write"},
    {"options"},
    {"core"},
]
INDEPENDENT = {"formats", "physics", "write"}
ENGINES = sorted(path.parent.name for path in (ROOT / "trajtemp/engines").glob("*/__init__.py"))
# Outside engines/, an engine may be named only in these folders, which are for LAMMPS's words,
LAMMPS_FOLDERS = (
    "trajtemp.system.script.",
    "trajtemp.styles.lammps.",
    "trajtemp.analysis.computes.",
)
# in LAMMPS's rules for degrees of freedom and its names for the styles,
LAMMPS_NAMES = {"LammpsRule", "Lammps2021Rule", "lammps", "lammps_count", "lammps_dof"}
LAMMPS_NAMES |= {"_lammps_losses", "lammps_name", "from_lammps"}
LAMMPS_NAMES |= {"trajtemp.engines.lammps.script.model.Compute"}  # which from_lammps is given
# and in the writers that shared formats report.
WRITERS = {"trajtemp.formats.dcd", "trajtemp.formats.xyz", "trajtemp.formats.znh5md"}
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
TESTING_METHODS = ("is_from", "startswith", "endswith")
FLAG = re.compile(r"(?<![\w-])(--[a-z][\w-]*|-[a-z]\b)")


def part(module):
    """Return the folder or top-level module that a dotted name lies in."""
    return module.split(".")[1]


def row(module):
    return next(number for number, parts in enumerate(ROWS) if part(module) in parts)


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


def names_in(source):
    """Return the identifiers, the imports and the compared strings of some code."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        found.update(imported_names(node, package="trajtemp"))
        for attribute in ("id", "attr", "name", "arg"):
            if isinstance(name := getattr(node, attribute, None), str):
                found.add(name)
        tested = compared(node)
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") in TESTING_METHODS:
            tested = node.args
        for one in (inner for outer in tested for inner in ast.walk(outer)):
            if isinstance(one, ast.Constant) and isinstance(one.value, str):
                found.add(one.value)
    return found


def engine_names(source):
    """Return the names in some code of which one word is an engine's."""

    def words(name):
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.replace("OpenMM", "Openmm"))
        return set(re.split(r"[^a-z0-9]+", spaced.lower().replace("i-pi", "ipi")))

    engines = {*ENGINES, "charmm", "poly"}
    return {name for name in names_in(source) if words(name) & engines}


def loaded_by(*arguments):
    """Run a command in a process of its own, and return our modules that it has loaded."""
    code = (
        "import atexit, sys; from trajtemp.cli import main;"
        "atexit.register(lambda: print(*sys.modules, file=sys.stderr)); main()"
    )
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return {name for name in done.stderr.splitlines()[-1].split() if name.startswith("trajtemp")}


def engines_among(modules):
    return {name.split(".")[2] for name in modules if name.startswith("trajtemp.engines.")} & {
        *ENGINES
    }


def test_every_folder_has_a_row():
    folders = {part(module) for module in SOURCES if module.count(".") > 1}
    assert folders == set().union(*ROWS) - {"__init__", "__main__", "api"}


def test_a_row_imports_only_from_rows_below_it():
    assert forbidden_imports(SOURCES) == []


def test_no_modules_import_each_other_in_a_cycle():
    assert import_cycle(SOURCES) == []


def test_no_comparison_holds_a_threshold_without_a_name():
    """A half is no threshold, and neither is a guard against rounding."""
    found = [
        f"{name}, line {number.lineno}"
        for name, source in SOURCES.items()
        for comparison in ast.walk(ast.parse(source))
        if isinstance(comparison, ast.Compare)
        for number in ast.walk(comparison)
        if isinstance(number, ast.Constant) and isinstance(number.value, float)
        if number.value % 0.5 and number.value > 1e-6
    ]
    assert found == []


def test_physics_names_no_flag():
    found = {name: flags(SOURCES[name]) for name in SOURCES if part(name) == "physics"}
    assert {name: words for name, words in found.items() if words} == {}


def test_only_the_readers_know_formats():
    readers = ("inputs", "engines", "formats")
    found = {name: format_knowledge(SOURCES[name]) for name in SOURCES if part(name) not in readers}
    assert {name: words for name, words in found.items() if words} == {}


def test_engines_do_not_import_each_other():
    for module in SOURCES:
        if own := engines_among([module]):
            assert engines_among(imports(module, SOURCES)) <= own, module


def test_no_name_outside_the_engines_names_one():
    found = {}
    for module, source in SOURCES.items():
        if part(module) == "engines" or module.startswith(LAMMPS_FOLDERS):
            continue
        names = {name for name in engine_names(source) if not name.startswith(LAMMPS_FOLDERS)}
        names = {
            name for name in names - LAMMPS_NAMES if name.rpartition(".")[2] not in LAMMPS_NAMES
        }
        if module in WRITERS:
            names -= {"LAMMPS", "NAMD", "CHARMM", "OpenMM", "CP2K", "ASE_"}
        if names:
            found[module] = names
    assert found == {}


def test_only_the_folder_and_patterns_list_a_directory():
    listing = {"listdir", "scandir", "glob", "iglob", "rglob", "iterdir", "walk"}
    found = {module for module, source in SOURCES.items() if names_in(source) & listing}
    patterns = {
        "trajtemp.inputs.trajectory",  # that a user gives
        "trajtemp.engines.lammps.script.commands.saved",  # of read_restart
    }
    assert found == {"trajtemp.core.folder", *patterns}


def test_folders_are_small():
    folders = Counter(module.rpartition(".")[0] for module in SOURCES)
    assert max(folders.values()) <= 25
    top = {module for module in SOURCES if module.count(".") == 1}
    assert top == {"trajtemp.__init__", "trajtemp.__main__", "trajtemp.api"}


def test_the_help_loads_no_engine():
    assert not [name for name in loaded_by("--help") if name.startswith("trajtemp.engines")]


def test_a_dump_with_no_script_loads_few_modules_and_nothing_for_scripts():
    for name in ("traj.dump", "traj.data"):
        shutil.copy(SAMPLE / name, ".")
    modules = loaded_by("temp", "traj.dump")
    assert len(modules) <= 160
    assert engines_among(modules) == {"lammps"}
    assert not [name for name in modules if f"{name}.".startswith(LAMMPS_FOLDERS)]


@pytest.mark.parametrize(
    ("engine", "files", "trajectory"),
    [("gromacs", "heavy.*", "heavy.trr"), ("cp2k", "plain*", "plain-pos-1.xyz")],
)
def test_a_run_in_its_own_folder_loads_no_other_engine(engine, files, trajectory):
    for path in (DATA / "engines" / engine).glob(files):
        shutil.copy(path, ".")
    assert engines_among(loaded_by("temp", trajectory)) == {engine}


# The checkers themselves, on snippets.

EMPTY_PACKAGE = {
    f"trajtemp.{name}": ""
    for name in (
        "__init__",
        "api",
        "core.box",
        "cli.__init__",
        "physics.a",
        "formats.a",
        "system.a",
    )
}


@pytest.mark.parametrize(
    ("module", "source", "allowed"),
    [
        ("formats.b", "import trajtemp.system.a", False),
        ("formats.b", "import numpy, trajtemp.system.a as a", False),
        ("formats.b", "from trajtemp.system import a", False),
        ("formats.b", "from trajtemp import api", False),
        ("formats.b", "from trajtemp import profile", False),
        ("formats.b", "from trajtemp.cli import main", False),
        ("formats.b", "from ..system.a import name", False),
        ("formats.__init__", "from .. import api", False),
        ("formats.b", "def f():\n    from trajtemp.system.a import name", False),
        ("formats.b", "if TYPE_CHECKING:\n    from trajtemp.system.a import Name", False),
        ("formats.b", "importlib.import_module('trajtemp.system.a')", False),
        ("formats.b", "from trajtemp.physics.a import name", False),
        ("core.frame", "from trajtemp.formats.a import name", False),
        ("core.frame", "from trajtemp.core.box import Box", True),
        (
            "formats.b",
            "from . import a\nfrom trajtemp import __version__\nfrom ..core import box",
            True,
        ),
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


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("if run.is_lammps: pass", {"is_lammps"}),
        ("class OpenMMForces: pass", {"OpenMMForces"}),
        ("from trajtemp.engines.vasp import x", {"trajtemp.engines.vasp.x"}),
        ("same = writer in ('NAMD', 'other')", {"NAMD"}),
        ("same = file.is_from('i-PI')", {"i-PI"}),
        ("base = chamber = f'{name} is no LAMMPS dump'", set()),
    ],
)
def test_the_check_of_engine_names(source, found):
    assert engine_names(source) == found
