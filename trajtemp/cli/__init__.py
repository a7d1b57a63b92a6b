"""The command line: parse, call the library, print. The library is imported only to run."""

import gc
import io
import os
import signal
import sys
from typing import NoReturn


def main() -> NoReturn:
    # Our threads do the work; a pool for linear algebra would only slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) == signal.SIG_DFL:  # nohup ignores SIGHUP
            signal.signal(number, _stop)

    for stream in ("stdout", "stderr"):
        if getattr(sys, stream) is None:  # closed by the shell
            setattr(sys, stream, open(os.devnull, "w"))  # noqa: SIM115
    if isinstance(getattr(sys.stdout, "buffer", None), io.RawIOBase):
        # Under PYTHONUNBUFFERED, what a short write leaves over would be dropped in silence.
        text = sys.stdout
        sys.stdout = open(text.fileno(), "w", encoding=text.encoding, closefd=False)  # noqa: SIM115
    gc.set_threshold(100_000)  # we make few cycles, and looking for them slows every import
    # Once glibc has freed a block this large, it keeps smaller ones for the next batch, and does
    # not ask the system for fresh pages each time. This one is never touched, so it costs nothing.
    bytes(30 * 2**20)

    from trajtemp.cli.commands import cli

    try:
        cli.main(prog_name="trajtemp")
    finally:
        gc.freeze()  # and so would one last look on the way out


def _stop(number: int, _frame: object) -> NoReturn:
    """Leave by an exception, so that temporary files are removed."""
    sys.exit(128 + number)
