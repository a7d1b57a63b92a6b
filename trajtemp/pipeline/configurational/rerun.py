"""Forces from the user's engine, piece by piece, and the correction for rounded positions."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Floats, Ints, pick, ratio
from trajtemp.core.errors import InputError
from trajtemp.core.frames import Box, Frames
from trajtemp.core.record import record
from trajtemp.core.units import MD_UNITS
from trajtemp.engines.rerun import WHAT_A_RERUN_NEEDS, ForceSource
from trajtemp.physics.measurement import temperature_terms
from trajtemp.pipeline.configurational.estimator import Estimator, check_finite, pooled
from trajtemp.system.system import System

# Atoms over all the frames of a piece. The first is small, so that a mistake shows soon.
FIRST_PIECE, _LARGEST_PIECE = 400_000, 1_600_000
_SHAKEN_ATOMS, _SHAKEN_FRAMES = 30_000, 16
_FEWEST_SIGNAL = 25  # (T / its error)², for a group to have a correction of its own


@record
class Recomputed:
    frames: Frames  # with forces
    energies: Mapping[str, Floats]


def open_engine(system: System, command: str | None, stack: ExitStack) -> ForceSource:
    size = len(system.atoms)
    if system.frame.size != size:
        raise _lacks_atoms(system, system.frame, 0)
    if system.evidence.split:
        raise InputError(
            f"{system.name}: its molecules do not fit its box, as after a fit, so a rerun would "
            "give other forces. Use the trajectory as the engine wrote it."
        )
    if system.inputs.script:
        from trajtemp.system.script.for_rerun import script_forces

        return script_forces(system, command, stack)
    found = system.inputs.topology_for_rerun(
        system.topology.name if system.topology else None, size
    )
    if found is None or system.units != MD_UNITS:
        raise InputError(f"{system.name}: {WHAT_A_RERUN_NEEDS}.")
    engine, topology = found
    return engine.rerun(topology, command, stack)


def recomputed(
    engine: ForceSource, system: System, batches: Iterable[Frames]
) -> Iterator[Recomputed]:
    """The engine works on the next piece while the batches of one are used."""
    waiting = None
    for piece in _pieces(batches):
        started = _start(engine, system, piece)
        if waiting:
            yield from waiting()
        waiting = started
    if waiting:
        yield from waiting()


def _pieces(batches: Iterable[Frames]) -> Iterator[list[Frames]]:
    piece, atoms, wanted = [], 0, FIRST_PIECE
    for frames in batches:
        piece.append(frames)
        if (atoms := atoms + frames.size) >= wanted:
            yield piece
            piece, atoms, wanted = [], 0, min(4 * wanted, _LARGEST_PIECE)
    if piece:
        yield piece


def _start(
    engine: ForceSource, system: System, piece: Sequence[Frames]
) -> Callable[[], Iterator[Recomputed]]:
    size, ends = len(system.atoms), np.cumsum([len(frames) for frames in piece])
    stretches = [slice(end - len(frames), end) for frames, end in zip(piece, ends, strict=True)]
    positions = np.empty((ends[-1], size, 3))
    for frames, own in zip(piece, stretches, strict=True):
        positions[own].reshape(-1, 3)[_places(frames, system)] = frames.x
    wait = engine.start(positions, Box.join([frames.box for frames in piece]))

    def finished() -> Iterator[Recomputed]:
        computed = wait()
        for frames, own in zip(piece, stretches, strict=True):
            forces = pick(computed.forces[own].reshape(-1, 3), _places(frames, system))
            check_finite(forced := replace(frames, forces=forces), system.name)
            yield Recomputed(forced, {key: one[own] for key, one in computed.energies.items()})

    return finished


def _places(frames: Frames, system: System) -> Ints:
    """Return where each row stands when every frame has all the atoms in order."""
    assert frames.atoms is not None
    size = len(system.atoms)
    if (other := frames.totals((frames.atoms >= 0) * 1.0) != size).any() or frames.atoms.min() < 0:
        raise _lacks_atoms(system, frames, int((other | (frames.counts != size)).argmax()))
    return frames.owner * size + frames.atoms


def _lacks_atoms(system: System, frames: Frames, number: int) -> InputError:
    return InputError(
        f"{system.name}, {frames.place(number)}: its {frames.counts[number]:,} atoms are not the "
        f"{len(system.atoms):,} of {system.atoms.name}, and the forces depend on all. "
        "Use a trajectory of the whole system, or store forces and use --configurational."
    )


@record
class Rounding:
    """What rounding the positions has added."""

    temperatures: tuple[Floats, ...]  # (G,) for each measurement
    energies: Mapping[str, float]
    energy_scatter: float  # from frame to frame


NO_ROUNDING = Rounding((), {}, 0.0)


def rounding_bias(
    engine: ForceSource, system: System, estimator: Estimator, known: Recomputed, grid: float
) -> Rounding:
    """Noise as wide as the grid adds the same again, as the bias goes with the variance.

    It is added once with each sign, which cancels the much larger changes of first order.
    """
    count = int(np.clip(_SHAKEN_ATOMS // len(system.atoms), 1, _SHAKEN_FRAMES))
    last = np.arange(len(known.frames))[-count:]
    rows = np.flatnonzero(known.frames.owner >= last[0])
    frames = known.frames.rearranged(rows, last, known.frames.counts[last])
    noise = np.random.default_rng(0).uniform(-grid / 2, grid / 2, frames.x.shape)
    noise[:, system.dim :] = 0
    piece = [replace(frames, positions=frames.x + sign * noise) for sign in (1, -1)]
    plus, minus = _start(engine, system, piece)()

    energies = {
        key: float(np.mean((plus.energies[key] + minus.energies[key]) / 2 - values[last]))
        for key, values in known.energies.items()
    }
    temperatures = []
    sums = (_by_group(estimator, one) for one in (frames, plus.frames, minus.frames))
    for plain, above, below in zip(*sums, strict=True):
        temperature = ratio(plain[0].sum(), plain[1].sum(), 0.0)
        hypervirial, divergence = (above + below) / 2 - plain
        added = hypervirial - temperature * divergence
        # The weights are such that the variance of kB T is one over the divergence.
        is_precise = plain[1] * (system.units.boltzmann * temperature) ** 2 > _FEWEST_SIGNAL
        overall = ratio(added.sum(), plain[1].sum(), 0.0)
        temperatures.append(np.where(is_precise, ratio(added, plain[1]), overall))
    assert frames.forces is not None
    scatter = grid * np.sqrt((frames.forces**2).sum() / len(frames) / 12)
    return Rounding(tuple(temperatures), energies, float(scatter))


def _by_group(estimator: Estimator, frames: Frames) -> list[Floats]:
    """Return the numerator and the denominator of T, (2, G), for each measurement."""
    measurements, result = estimator.field.plan.measurements, estimator.estimate(frames, 0).result
    return [
        np.sum(temperature_terms(pooled(sums, one)), axis=1)
        for one, sums in zip(measurements, result.extra, strict=True)
    ]
