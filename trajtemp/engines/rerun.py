"""Asking the user's own engine for forces, and running one that is a program."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Protocol

from trajtemp.core.arrays import Floats
from trajtemp.core.errors import InputError, UsageError
from trajtemp.core.frames import Box
from trajtemp.core.record import record

WHAT_A_RERUN_NEEDS = (
    "--rerun needs the run's own input, and none beside it is surely that. Give LAMMPS's script or "
    "log as --input, or GROMACS's TPR or OpenMM's system.xml as --top"
)


@record
class Computed:
    """For F frames of N atoms in order of id, in the run's units."""

    forces: Floats  # (F, N, 3)
    energies: Mapping[str, Floats]  # (F,) potential; by LAMMPS's title, or else under ""


class ForceSource(Protocol):
    @property
    def source(self) -> str:
        """Which engine and input, for the account."""

    def start(self, positions: Floats, box: Box) -> Callable[[], Computed]:
        """Begin on (F, N, 3) positions, and return a function that waits for the result.

        A piece may be started before the result of the one before is asked for.
        """


def find_program(command: str | None, usual_names: Sequence[str]) -> list[str] | None:
    """Return the words that start an engine from any folder, or None if it is not installed."""
    try:
        words = shlex.split(command or "")
    except ValueError as error:
        raise UsageError(
            f"--engine is not a command ({error}). Quote it as a shell would."
        ) from None
    beside_python = os.pathsep.join([os.environ.get("PATH", ""), os.path.dirname(sys.executable)])
    for name in words[:1] or usual_names:
        if found := shutil.which(name, path=beside_python):
            rest = (
                os.path.abspath(word) if os.sep in word and os.path.exists(word) else word
                for word in words[1:]
            )
            return [os.path.abspath(found), *rest]
    return None


class Program:
    """An engine that runs in a temporary folder, one piece at a time. Closing the ``stack`` ends it
    and removes the folder. ``error_in`` picks the engine's own error out of its output."""

    def __init__(
        self,
        name: str,
        command: str | None,
        usual_names: Sequence[str],
        error_in: Callable[[str], str],
        stack: ExitStack,
    ) -> None:
        if not (words := find_program(command, usual_names)):
            missing = shlex.split(command or "")[:1] or usual_names
            raise InputError(
                f"--rerun needs {name}, and there is no program {missing[0]}. "
                "Install it, or say how to start it with --engine."
            )
        self._name, self._words, self._error_in = name, words, error_in
        self._folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="trajtemp-"))
        self._process: subprocess.Popen[bytes] | None = None
        self._pieces = 0
        stack.callback(self._end)

    def new_folder(self) -> str:
        self._pieces += 1
        os.mkdir(folder := os.path.join(self._folder, str(self._pieces)))
        return folder

    def start(self, folder: str, arguments: Sequence[str]) -> Callable[[], str]:
        """Run in a folder once the piece before has ended. The function that is returned waits for
        the output."""
        if self._process:
            self._process.wait()
        path = os.path.join(folder, "output.txt")
        with open(path, "wb") as output:
            self._process = process = subprocess.Popen(
                [*self._words, *arguments],
                cwd=folder,
                # Its idle threads would spin, and keep ours from the piece before.
                env={"OMP_WAIT_POLICY": "passive", **os.environ},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,  # so that all its processes can be ended together
            )

        def wait() -> str:
            status = process.wait()
            with open(path, encoding="utf-8", errors="replace") as output:
                text = output.read()
            if status:
                raise self.failure(text, f"exit status {status}")
            return text

        return wait

    def failure(self, output: str, otherwise: str) -> InputError:
        said = self._error_in(output) or "".join(output.strip().splitlines()[-1:]) or otherwise
        return InputError(
            f"{self._name} failed in the rerun: {' '.join(said.split())[:400].rstrip('.:')}. "
            "Give the input that made the run, and its build as --engine if that is not "
            f"{self._words[0]}."
        )

    def _end(self) -> None:
        if not self._process or self._process.poll() is not None:
            return
        for number in (signal.SIGTERM, signal.SIGKILL):  # mpirun passes on only the first
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, number)
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(timeout=1)
