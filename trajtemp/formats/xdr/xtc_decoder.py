"""A program that decompresses the frames of one XTC file with MDAnalysis.

That decoder holds the GIL, so it can only run beside our threads in a process of its own. For each
offset on standard input, this writes the box, the precision and the positions, all in
single precision. It imports nothing of ours, to start quickly.
"""

import os
import signal
import struct
import sys
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any


def _library() -> Any:
    """Import the decoder without the rest of MDAnalysis, which takes five times as long."""
    name, packages = "MDAnalysis.lib.formats.libmdaxdr", ["MDAnalysis", "lib", "formats"]
    try:
        spec = find_spec("MDAnalysis")
        assert spec and spec.origin  # noqa: PT018
        for depth in range(1, len(packages) + 1):
            empty = ModuleType(".".join(packages[:depth]))
            empty.__path__ = [os.path.join(os.path.dirname(spec.origin), *packages[1:depth])]
            sys.modules[empty.__name__] = empty
        missing_data = import_module("MDAnalysis.exceptions").NoDataError
        vars(sys.modules["MDAnalysis"])["NoDataError"] = missing_data  # which its helpers import
        return import_module(name)
    except Exception:  # a later version may need the rest
        for loaded in [one for one in sys.modules if one.startswith("MDAnalysis")]:
            del sys.modules[loaded]
        return import_module(name)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends it
    sys.path[:] = sys.argv[2:]
    import numpy as np

    with _library().XTCFile(sys.argv[1]) as file, open(1, "wb", closefd=False) as out:
        while request := sys.stdin.buffer.read(8):
            file.set_offsets(np.array([0, *struct.unpack("q", request)]))
            file.seek(1)
            frame = file.read()
            out.write(frame.box.tobytes() + struct.pack("f", frame.prec))
            out.write(np.ascontiguousarray(frame.x).data)
            out.flush()


if __name__ == "__main__":
    main()
