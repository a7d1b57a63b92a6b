"""The table of formats: what it recognises, documents and imports."""

import shutil

import pytest
from helpers import DATA, SAMPLE

from trajtemp.engines.lammps.script.interpreter import COMMANDS, read_script
from trajtemp.inputs.opening import all_formats, open_file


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
    assert all(format.documentation for format in all_formats())


def test_a_bug_in_a_script_command_is_not_taken_for_a_wrong_argument(monkeypatch):
    monkeypatch.setitem(COMMANDS, "units", lambda state, line, style: style + 1)
    with pytest.raises(TypeError):
        read_script(None, ["units real"], None)


def test_included_lines_are_not_from_the_command_line(tmp_path):
    (tmp_path / "in.more").write_text("compute included all temp\n")
    typed = [f"include {tmp_path}/in.more", "compute a all temp", 'if 1 then "compute b all temp"']
    computes = read_script(None, typed, None).computes
    assert [name for name in computes if not computes[name].line.from_command_line] == ["included"]
