"""The table of formats: what it recognises, documents and imports."""

import ast
import graphlib
import shutil
import subprocess
import sys

import pytest
from helpers import DATA, ROOT, SAMPLE

from trajtemp.engines.lammps.script.interpreter import COMMANDS, read_script
from trajtemp.inputs.opening import formats, open_file


@pytest.mark.parametrize(
    ("path", "format"),
    [
        (SAMPLE / "traj.dump", "LAMMPS dump"),
        (DATA / "flow/traj.lammpsbin", "binary LAMMPS dump"),
        (SAMPLE / "traj.data", "LAMMPS data file"),
        (SAMPLE / "traj.dcd", "DCD"),
        (SAMPLE / "traj.xtc", "XTC"),
        (DATA / "gromacs/mixed.trr", "TRR"),
    ],
)
@pytest.mark.parametrize("name", ["misnamed.gro", "misnamed.tpr"])
def test_content_goes_before_the_name(path, format, name, tmp_path):
    assert open_file(str(shutil.copy(path, tmp_path / name))).format == format


def test_every_format_declares_its_rows_for_the_docs():
    assert all(format.documentation for format in formats())


def test_opening_a_dump_imports_no_other_format():
    code = (
        "import sys; from trajtemp.read.inputs import open_inputs;"
        f"open_inputs({str(SAMPLE / 'traj.dump')!r}, top='traj.data', reader='auto');"
        "print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    imported = {name.split(".")[3] for name in modules if name.startswith("trajtemp.read.formats.")}
    assert imported == {"lammps"}
    assert not {"MDAnalysis", "scipy", "h5py", "gsd", "ase"} & set(modules)


def test_the_readers_have_no_import_cycle():
    imports = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): {
            name
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.ImportFrom)
            for name in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
        }
        for path in (ROOT / "trajtemp/read").rglob("*.py")
    }
    graphlib.TopologicalSorter(imports).prepare()  # raises CycleError


def test_a_bug_in_a_script_command_is_not_taken_for_a_wrong_argument(monkeypatch):
    monkeypatch.setitem(COMMANDS, "units", lambda state, line, style: style + 1)
    with pytest.raises(TypeError):
        read_script(None, ["units real"], None)


def test_included_lines_are_not_from_the_command_line(tmp_path):
    (tmp_path / "in.more").write_text("compute included all temp\n")
    typed = [f"include {tmp_path}/in.more", "compute a all temp", 'if 1 then "compute b all temp"']
    computes = read_script(None, typed, None).computes
    assert [name for name in computes if not computes[name].line.from_command_line] == ["included"]
