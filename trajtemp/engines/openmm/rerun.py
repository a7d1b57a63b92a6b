"""Forces from OpenMM, which runs in this process."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.errors import InputError, missing_library
from trajtemp.core.frames import Box
from trajtemp.core.stream import Stream
from trajtemp.engines.rerun import Computed

_NM = 0.1  # in an Å


class OpenMmForces:
    """``platform`` is where OpenMM computes, such as CUDA. The default is its fastest."""

    def __init__(self, path: str, platform: str | None) -> None:
        try:
            self._library = openmm = import_module("openmm")
        except ImportError as error:
            raise missing_library(f"--rerun from {path}", "openmm", "openmm") from error
        self.source = f"recomputed by OpenMM from {path}"
        with Stream(path) as stream, self._running():
            system = openmm.XmlSerializer.deserialize(stream.read().decode())
            chosen = [openmm.Platform.getPlatformByName(platform)] if platform else []
            self._context = openmm.Context(system, openmm.VerletIntegrator(0.001), *chosen)

    @contextmanager
    def _running(self) -> Iterator[None]:
        try:
            yield
        except (self._library.OpenMMException, ValueError) as error:
            raise InputError(
                f"OpenMM failed in the rerun: {str(error).rstrip('.')}. "
                "Install the version and the plugins that made the run, "
                "or name one of its platforms with --engine, as in --engine CPU."
            ) from error

    def start(self, positions: Floats, box: Box) -> Callable[[], Computed]:
        return partial(self._computed, positions, box)

    def _computed(self, positions: Floats, box: Box) -> Computed:
        context, units = self._context, self._library.unit.md_unit_system
        forces, energies = np.empty(positions.shape), np.empty(len(positions))
        with self._running():
            for number, frame in enumerate(positions):
                if box.exists:
                    context.setPeriodicBoxVectors(*_reduced(box.edges[number] * _NM))
                context.setPositions(frame * _NM)
                context.computeVirtualSites()
                state = context.getState(getForces=True, getEnergy=True)
                forces[number] = state.getForces(asNumpy=True).value_in_unit_system(units)
                energies[number] = state.getPotentialEnergy().value_in_unit_system(units)
        return Computed(forces * _NM, {"": energies})


def _reduced(edges: Floats) -> Floats:
    """Return the same lattice with no tilt over half an edge, which rounding may have made."""
    a, b, c = edges
    c = c - b * np.rint(c[1] / b[1])
    return np.array([a, b - a * np.rint(b[0] / a[0]), c - a * np.rint(c[0] / a[0])])
