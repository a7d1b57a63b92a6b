"""An input on either side of each number that decides what a run is taken to be.

The functions that decide are given stand-ins with just the fields that they read. Lengths are in Å.
"""

from dataclasses import replace
from types import SimpleNamespace as Some

import numpy as np
import pytest
from helpers import gas, run, write_data, write_dump

from trajtemp.core.arrays import Labels
from trajtemp.core.errors import InputError, Unknown
from trajtemp.core.frames import Box, Frames
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import Stated
from trajtemp.core.topology import Topology
from trajtemp.core.units import UNIT_STYLES
from trajtemp.engines.base import Conventions
from trajtemp.formats.base import FrameRef, Layout, Snapshot
from trajtemp.physics.detection.distances import Sample
from trajtemp.physics.differences.faults import RigidMotion
from trajtemp.system import origin, pairing_check, topology, topology_match, units, wrapping
from trajtemp.system.atoms import atoms, bonds, shells
from trajtemp.system.atoms.shapes import Shapes
from trajtemp.system.constraints import comparison, evidence
from trajtemp.system.constraints.builder import ConstraintBuilder
from trajtemp.system.constraints.find import with_engine_count
from trajtemp.system.system import System
from trajtemp.system.timing import clock, positions
from trajtemp.system.trajectory import _equally_spaced

REAL, LJ = UNIT_STYLES["real"], UNIT_STYLES["lj"]
NO_PAIRS = np.empty((0, 2), dtype=np.int64)
BOTH = Layout.holding(positions=True, velocities=True)


def sides(*pairs):
    """Take pairs of a value for which the verdict is true, and one for which it is not."""
    cases = [case for yes, no in pairs for case in ((yes, True), (no, False))]
    return pytest.mark.parametrize(("value", "verdict"), cases, ids=str)


def box(*lengths):
    return Box.single(np.zeros(3), np.diag(np.broadcast_to(lengths, 3)))


def frame(x, cell=None, step=0, **more):
    x, first = np.array(x, dtype=float), np.zeros(1, dtype=int)
    stamps = first, first + step, np.zeros(1)
    rows = {"positions": x, "atoms": np.arange(len(x))} | more
    return Frames(np.array([len(x)]), cell or Box.absent(), *stamps, **rows)


def listed(count, **more):
    return Topology("top", np.arange(1, count + 1), **more)


def along_x(*places):
    return np.outer(places, [1.0, 0, 0])


def dimers(lengths):
    """Return the positions and the bonds of dimers along x."""
    x = along_x(*np.stack([np.zeros(len(lengths)), lengths], axis=1).ravel())
    return x, np.arange(len(x)).reshape(-1, 2)


def warns(check, *given):
    heard = []
    check(*given, heard.append)
    return bool(heard)


# Atoms and bonds


@sides((1.08, 1.12))
def test_an_atom_as_light_as_hydrogen_is_that_whatever_its_name(value, verdict):
    named = listed(1, names=Labels.of(["C1"]))
    assert atoms.find_hydrogen(named, np.array([value]), NO_PAIRS, Conventions())[0] == verdict


@sides((2.0152, 2.0148), (2.0128, 2.0132))
def test_heavy_hydrogen_is_not_deuterium(value, verdict):
    masses, hydrogen = np.array([12.011, value]), np.array([False, True])
    elements = atoms.elements_from_masses(masses, hydrogen, np.array([[0, 1]]))
    assert (elements.words()[1] == "H") == verdict


@sides((0.8e-4, 1.2e-4))
def test_a_tiny_mass_stands_for_none(value, verdict):
    two = listed(2, masses=np.array([100.0, value]))
    assert bonds.find_bonds(two, frame(along_x(0, 1)), LJ, Conventions()).value.sites[1] == verdict


@sides(
    ((1.0, 1.2), (1.0, 1.4)),
    ((12.0, 1.7), (12.0, 1.8)),
    ((32.0, 1.92), (32.0, 1.98)),
    ((29.0, 1.85), (27.0, 1.85)),
    ((35.0, 1.5), (37.0, 1.5)),
)
def test_a_carbon_is_bonded_by_distance(value, verdict):
    mass, distance = value
    masses, pair = np.array([12.0, mass]), frame(along_x(0, distance), box(20))
    assert len(bonds._bonds_by_distance(NO_PAIRS, masses, masses < 2, pair, REAL)) == verdict


@sides(((8, 8, 20), (6, 8, 20)), ((8, 8, 20), (8, 6, 20)), ((8, 4.5, 8), (8, 3.5, 8)))
def test_a_water_is_split_by_an_unknown_box(value, verdict):
    whole, reach, extent = value  # waters among 10, the others' O-H, and the size of the system
    waters = [along_x(arm, 0, arm) for arm in [1] * whole + [reach] * (10 - whole)]
    x = np.concatenate([*waters, np.full((1, 3), extent)])
    assert bonds._holds_together(np.arange(30).reshape(-1, 3), 31, frame(x), REAL)[-1] == verdict


@sides((0.5, 0.7))
def test_a_shell_overlaps_its_core(value, verdict):
    pair = frame(along_x(5, 5 + value), box(20))
    system = Some(frame=pair, first=Some(layout=BOTH), dim=3, units=REAL)
    assert len(shells._overlapping(system)) == verdict


@sides((1.00012, 1.00008))
def test_the_masses_of_two_files_differ(random, value, verdict):
    write_data("a.data", np.full(50, value))
    write_dump("a.dump", gas(random, 1, np.ones(50)))
    assert ("masses differ" in run("temp a.dump --top a.data").err) == verdict


@sides((0.5, 0.45), (0.5, 0.55))
def test_the_shape_of_a_point_among_ellipsoids(value, verdict):
    one = frame(along_x(0), masses=np.ones(1), semi_axes=np.full((1, 3), value))
    turned = Shapes("", points=np.array([True])).with_inertias(one)
    assert turned.inertias.any() != verdict


# Constraints


@sides((1.08, 1.12), (0.92, 0.88))
def test_shake_matches_a_mass(value, verdict):
    pair = listed(2, types=Labels.of([1, 2]), bonds=np.array([[0, 1]]))
    builder = ConstraintBuilder(Some(atoms=pair, bonds=Some(masses=np.array([12.0, value]))))
    builder.add_shake(["m", "1"], np.ones(2, dtype=bool), "fix")
    assert len(builder._pairs) == verdict


@sides((7, 5))
def test_a_few_of_3000_degrees_of_freedom_are_worth_a_warning(value, verdict):
    stated, graph = Stated(constraints=Fact(NO_PAIRS)), Some(masses=np.ones(1000))
    system = Some(atoms=listed(1000), stated=stated, bonds=graph, frozen=None, dim=3)
    assert warns(comparison.compare_with_file, None, system, Some(fix_dof=value)) == verdict


@sides((25, 35))
def test_doubtful_distances_among_3000_degrees_of_freedom_are_tolerated(value, verdict):
    system = Some(bonds=Some(present=np.ones(1000, bool)), evidence=Some(sample=None), dim=3)
    assert comparison.is_clear(Some(doubtful=dimers(np.ones(value))[1]), system) == verdict


@sides((10, 8), (16.0, 16.2))
def test_a_bare_atom_shows_that_hydrogen_was_stripped(value, verdict):
    graph = Some(masses=np.array([value]), hydrogen=np.array([False]))
    system = Some(atoms=listed(1, resnames=Labels.of(["ALA"])), bonds=graph, units=REAL)
    assert warns(comparison.warn_of_stripped_hydrogens, system) == verdict


def with_sample(x, v=None):
    sample = Sample(x[None], None if v is None else v[None], None, box(100), 0.0)
    return Some(evidence=Some(sample=sample), frame=frame(x), name="run")


@sides((21, 20))
def test_motion_along_enough_fixed_distances(random, value, verdict):
    x, pairs = dimers(np.ones(value))
    system = with_sample(x, x + random.normal(size=x.shape) / 10)
    assert warns(comparison.check_constraints, Some(pairs=pairs, turning=[]), system) == verdict


@sides((47, 43))
def test_a_body_spans_half_the_box(value, verdict):
    body = Some(pairs=NO_PAIRS, turning=[0], body=np.zeros(2, dtype=int))
    assert warns(comparison.check_constraints, body, with_sample(along_x(0, value))) == verdict


def water_is_rigid(share, count=600, hydrogen=1.008):
    """Give each hydrogen this share of the oxygen's kinetic energy."""
    masses = np.tile([hydrogen, 15.999, hydrogen], count)
    v = along_x(*np.sqrt(np.tile([share, 1, share], count) / masses))
    waters = np.arange(3 * count).reshape(-1, 3)
    graph = Some(waters=waters, pairs=NO_PAIRS, unbonded_hydrogens=0, masses=masses)
    trajectory = Some(ahead=lambda: [Some(step=1, layout=BOTH)], fetch=id)
    converter = Some(frames=lambda *_: frame(v, velocities=v))
    return evidence.water_is_rigid(trajectory, converter, graph)


@pytest.mark.parametrize(
    ("given", "verdict"),
    [
        *[([share], True) for share in (0.517, 0.617)],
        *[([share], False) for share in (0.9, 1.1)],
        *[([share], None) for share in (0.497, 0.637, 0.86, 1.14)],
        ([0.57, 500], None),
        ([0.57, 600, 1.024], True),
        ([0.57, 600, 1.033], None),
    ],
)
def test_water_is_told_by_its_speeds(given, verdict):
    assert water_is_rigid(*given) is verdict


@sides((6, 7))
def test_the_engine_lacks_only_conserved_quantities(value, verdict):
    given = {"stated": Stated(dof=Fact(300.0 - value)), "bonds": Some(masses=np.ones(100))}
    system = System(**dict.fromkeys(System.__annotations__) | given | {"dim": 3})
    counted = with_engine_count(system, Some(states_constraints=False), Some(note=print, add=print))
    assert bool(counted.conserved) == verdict


@sides(((10, 0.0025), (10, 0.0036)), ((10, 0.0), (9, 0.0)))
def test_paired_velocities_stand_across_fixed_bonds(monkeypatch, value, verdict):
    count, cosine_squared = value
    x, pairs = dimers(np.ones(count))
    v = np.outer(x[:, 0], np.sqrt([cosine_squared, 1 - cosine_squared, 0]))
    monkeypatch.setattr(pairing_check, "detect", lambda *_: Some(bonds=pairs))
    system = with_sample(x)
    system.atoms, system.bonds = listed(len(x)), Some(joins_atoms=True)
    system.converter = Some(frames=lambda *_: frame(x, box(100), velocities=v))
    trajectory = Some(ahead=lambda: [Some(partner=True, step=1)], fetch=id)
    assert bool(pairing_check._bonds_agree(system, trajectory)) == verdict


# The box


@sides((4.5, 3.5), (0.22, 0.28))
def test_a_box_is_in_another_unit(value, verdict):
    file = Some(scaled_from_any_units=True)
    assert origin.is_rescaled(file, np.full(3, value), np.ones(3)) == verdict


def placed_box(x, top=None):
    file, anywhere = Some(has_origin=False, name="run"), Conventions(box_lies_anywhere=True)
    given = Some(file=file, topology=top, options=Some(origin=None), conventions=anywhere)
    given.stated = Some(made_box=None)
    return origin.placed_box(given, frame(along_x(x), box(100)), 3)


@sides((100.012, 100.008))
def test_the_box_is_not_that_of_the_topology(value, verdict):
    assert ("middle" in placed_box(0, listed(1, box=box(value))).source) == verdict


@sides((106, 104), (-6, -4))
def test_an_atom_shows_that_the_origin_is_not_zero(value, verdict):
    assert isinstance(placed_box(value), Unknown) == verdict


@sides(((2.5, 10, True), (3.5, 10, True)), ((9, 100, False), (11, 100, False)))
def test_a_thin_box_is_2d(value, verdict):
    height, side, has_z = value
    layout = Layout((True, True, has_z), (True, True, True))
    ref = Some(layout=layout, file=Some(name="run", has_origin=True), count=2)
    flat = frame(along_x(0, 1), box(side, side, height))
    assert (units._from_frames(ref, [flat], None).value == 2) == verdict


@sides((10, 9))
def test_too_many_atoms_lie_in_a_plane_to_assume_3d(value, verdict):
    ref = Some(layout=BOTH, file=Some(name="run", has_origin=True), count=value)
    try:
        units._from_frames(ref, [frame(along_x(*range(value)), box(20))], None)
    except InputError:
        assert verdict
    else:
        assert not verdict


@sides((100.012, 100.008))
def test_a_face_of_the_box_may_have_moved(value, verdict):
    converter = Some(origin=Some(assumed=False))
    system = Some(file=Some(corner_at_zero=False), converter=converter, topology=None)
    frames = [frame(along_x(1, 2), box(length)) for length in (100, value)]
    assert wrapping._may_be_elsewhere(system, frames, 0.0).all() == verdict


@sides((20, 30), (80, 70))
def test_the_atoms_are_off_the_centre_of_an_assumed_box(value, verdict):
    converter = Some(origin=Some(assumed=True, edges=None))
    system = Some(file=Some(corner_at_zero=False), converter=converter, name="run")
    first = frame(np.full((1, 3), value), box(100))
    assert bool(wrapping._doubt(system, first, np.ones(3, dtype=bool))) == verdict


@sides(
    (([0.6], 1000, True), ([0.4], 1000, True)),  # in mean distances, if no atom jumps
    (([2.4, -9], 1000, True), ([1.6, -9], 1000, True)),  # and if one does
    (([3.5, -9], 8, True), ([2.5, -9], 8, True)),  # in a small system, as a part of the box
    (([0.1] * 4, 1000, False), ([0.1] * 3, 1000, False)),  # frames that show no jump
)
def test_an_atom_outside_shows_unwrapped_positions(monkeypatch, value, verdict):
    beyond, count, leaves_atoms_outside = value
    frames = [frame([[10 + x, 5, 5]], box(10)) for x in beyond]
    refs = [FrameRef(None, one, 1, BOTH) for one in frames]
    monkeypatch.setattr(wrapping, "spread_frames", iter)
    system = Some(
        file=Some(unwrapped=None),
        frame=frames[0],
        dim=3,
        atoms=listed(count),
        stated=Stated(),
        conventions=Conventions(leaves_atoms_outside=leaves_atoms_outside),
        converter=Some(frames=lambda refs, _: refs[0].place, origin=None),
        box=None,
        name="run",
    )
    wrap = wrapping.find_wrap(system, Some(files=refs), Some(use=print, add=print))
    assert (wrap.slack is None) == verdict


# The topology


def by_box(volume, *, count=100, changes=None, x=None, step=1):
    """Judge a topology of 100 atoms whose box has this part of the run's volume."""
    first = frame(np.zeros((count, 3)) if x is None else x, box(10), step)
    trajectory = Some(frame=first, files=Some(paths=["a pipe"]))
    given = Some(trajectory=trajectory, stated=Stated(box_changes=changes), file=Some(name="run"))
    top = listed(100, box=box(10), state=lambda: first)
    verdict = topology_match._by_box(top, given, np.full(3, 10 * volume ** (1 / 3)))
    return "stranger" if verdict.stranger else "doubt" if verdict.doubt else "belongs"


@pytest.mark.parametrize(
    ("volume", "given", "verdict"),
    [
        (1.0008**3, {"count": 90}, "belongs"),
        (1.0012**3, {"count": 90}, "doubt"),
        (1.08, {}, "belongs"),
        (1.12, {}, "doubt"),
        (1.25, {"changes": Fact(True)}, "belongs"),
        (1.35, {"changes": Fact(True)}, "doubt"),
        (1.8, {"changes": Fact(True), "count": 90}, "doubt"),
        (2.2, {"changes": Fact(True), "count": 90}, "stranger"),
        (1.2, {"step": 0, "x": along_x(*np.arange(100) % 22)}, "stranger"),
        (1.2, {"step": 0, "x": along_x(*np.arange(100) % 28)}, "doubt"),
    ],
)
def test_a_topology_is_judged_by_its_box(volume, given, verdict):
    assert by_box(volume, **given) == verdict


@sides(((7.5, 0.5), (6.5, 0.5)), ((9, 0.88), (9, 0.92)))
def test_a_topology_is_doubted_by_the_span_of_its_atoms(value, verdict):
    span, part = value
    x = np.outer([0, span], np.ones(3))
    top = listed(2, box=box(10), state=lambda: frame(x))
    found = topology_match._by_positions(top, frame(x * part), np.full(3, 10), "run")
    assert bool(found.doubt) == verdict


@sides(((3.4, True), (2.6, True)), ((2.3, False), (1.7, False)))
def test_bonds_are_torn(value, verdict):
    length, has_state = value
    x, pairs = dimers([1.0])
    top = listed(2, bonds=pairs, names=Labels.of(["O", "H"]))
    if has_state:
        top = replace(top, box=box(20), state=lambda: frame(x, box(20)))
    assert topology_match._bonds_are_torn(top, frame(x * length, box(20)), 1.0) == verdict


@sides(
    ([1.1] * 10, [1.14] * 10),
    ([1] * 9 + [1.5], [1] * 9 + [1.6]),  # of which the 99th percentile has 91%
    ([1] * 996 + [9] * 8, [1] * 988 + [9] * 12),
    ([1] * 10, [1] * 9),
)
def test_the_bonds_of_an_output_group_keep_their_lengths(value, verdict):
    x, pairs = dimers(value)
    top = listed(len(x), bonds=pairs, state=lambda: frame(dimers(np.ones(len(value)))[0]))
    trajectory = Some(frame=frame(x), file=Some(angstroms=1.0))
    assert bool(topology._bonds_fit(np.arange(len(x)), top, trajectory)) == verdict


@sides((11, 10))
def test_alternating_types_show_that_rows_are_sorted(value, verdict):
    types = Labels.of(np.arange(value) % 2)
    top = listed(value, types=types, shares_types=True, bonds=np.array([[0, 1]]))
    first = frame(np.zeros((value, 3)), types=types)
    given = Some(trajectory=Some(frame=first, files=Some(paths=["a pipe"])), stated=Stated())
    assert (topology._with_sorted_rows(top, given).value.written is not None) == verdict


# The clock


def timed(*times, file=None):
    return [FrameRef(file, None, 1, BOTH, step, time) for step, time in enumerate(times)]


@sides((1.0012, 1.0008))
def test_the_option_contradicts_the_times_of_the_file(value, verdict):
    refs = timed(0, value)
    given = Some(trajectory=Some(first=refs[0], ahead=lambda: refs), file=Some(name="run"))
    assert bool(clock._stated_clock(given, clock.Clock(), REAL, 1.0, None).warning) == verdict


@sides((1008, 1012))
def test_two_files_have_the_same_spacing(value, verdict):
    ours, theirs = ([replace(ref, step=None) for ref in timed(0, gap)] for gap in (1000, value))
    assert _equally_spaced(ours, theirs) == verdict


def one_atom(times, *, stride=1.0, grid=0.0, mass=1.0, units=LJ, timestep=None, hydrogen=False):
    """Return the system and the trajectory of an atom that goes so far along each axis a frame."""
    file = Some(has_fixed_units=False, half_step_temperature=False)
    file.snapshot = lambda ref: Snapshot(box(100), np.full((1, 3), ref.step * stride))
    refs, flags = timed(*times, file=file), np.array([hydrogen])
    system = Some(
        name="run",
        file=file,
        units=units,
        atoms=listed(1),
        conventions=Conventions(),
        evidence=Some(detected=None),
        stated=Stated(timestep_ps=timestep and Fact(timestep * units.ps)),
        bonds=Some(masses=np.array([mass]), hydrogen=flags, sites=np.array([False])),
        converter=Some(
            clock=clock.Clock(), units=units, box=lambda _, same: same, resolution=lambda _: grid
        ),
    )
    return system, Some(sample=lambda _: refs)


@sides((1.08, 1.12), (0.92, 0.88))
def test_frames_are_evenly_spaced(value, verdict):
    moves = positions.first_displacements(*one_atom([0, 1, 1 + value]), 3)
    assert (len(moves.steps) == 2) == verdict


@sides(
    ((0.018, {}), (0.022, {})),
    ((1.2, {"units": REAL, "hydrogen": True}), (1.4, {"units": REAL, "hydrogen": True})),
    ((9.6, {"units": REAL, "mass": 16}), (11.2, {"units": REAL, "mass": 16})),
    ((1.4, {"units": REAL, "timestep": 1}), (1.6, {"units": REAL, "timestep": 1})),
    ((5.004, {"units": REAL, "timestep": 5}), (5.006, {"units": REAL, "timestep": 5})),
    # The grid hides motion below √(0.45²/4 + 1/6) = 0.466 of its spacing.
    ((0.01, {"grid": 1, "stride": 0.48}), (0.01, {"grid": 1, "stride": 0.45})),
)
def test_frames_are_one_step_apart(value, verdict):
    interval, given = value
    assert bool(positions.find_one_step(*one_atom([0, interval], **given), print)) == verdict


@sides((0.036, 0.044))
def test_frames_may_be_one_long_step_apart(value, verdict):
    assert warns(positions.find_one_step, *one_atom([0, value])) == verdict


def motion(**given):
    return Some(**dict.fromkeys(RigidMotion.__annotations__, 0.0) | given)


@sides(((12, 1), (8, 1)), ((120, 1e5), (80, 1e5)))
def test_the_system_turns_to_and_fro(value, verdict):
    turning = motion(thermal=1.0, unsteady_rotation=value[0], internal=value[1])
    assert bool(positions._shaken(turning, 0.0, [])) == verdict


@sides(
    ((0.08, 3, 1.0), (0.12, 3, 1.0)),
    ((0.0, 360, 1.0), (0.0, 440, 1.0)),
    ((0.0, 3, 0.45), (0.0, 3, 0.35)),
)
def test_a_lone_molecule_is_held_still(monkeypatch, value, verdict):
    rotation, count, persistence = value
    found = motion(thermal=1.0, rotation=rotation, persistence=persistence)
    still, boxes = np.zeros((3, count, 3)), Box.join([box(10)] * 4)
    moves = positions.Displacements(still, still, np.ones(count), np.arange(count), boxes, 0.0)
    monkeypatch.setattr(positions, "first_displacements", lambda *_: moves)
    monkeypatch.setattr(positions, "rigid_motion", lambda **_: found)
    system = Some(
        file=Some(writer=None),
        first=Some(count=count),
        atoms=listed(count),
        stated=Stated(),
        conventions=Conventions(),
        bonds=Some(molecules=np.ones(count), hydrogen=np.zeros(count, dtype=bool)),
    )
    plain = Some(rule=Some(extra=None), bias=Some(fitted_rotations=0))
    assert bool(positions.find_fit(system, None, [plain])) == verdict
