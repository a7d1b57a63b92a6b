"""Deciding the facts of a run, one after the other. Each step uses only the ones above it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from trajtemp.core.errors import InputError
from trajtemp.core.provenance import Fact, Listener, Provenance
from trajtemp.engines.base import Role
from trajtemp.inputs.find import Inputs
from trajtemp.options.common import InputOptions, MeasureOptions
from trajtemp.options.selection_words import mobile_places
from trajtemp.system.atoms.atoms import atoms_in_frame, listed_atoms
from trajtemp.system.atoms.bonds import find_bonds
from trajtemp.system.atoms.masses import PLACEHOLDER_MASSES, find_masses
from trajtemp.system.atoms.shapes import find_shapes
from trajtemp.system.constraints.evidence import examine_frames
from trajtemp.system.constraints.find import find_constraints, with_engine_count
from trajtemp.system.converter import Converter
from trajtemp.system.dynamics import find_conserved, find_frozen
from trajtemp.system.origin import find_origin, placed_box
from trajtemp.system.run import Run
from trajtemp.system.selection.listed_groups import find_listed_groups
from trajtemp.system.selection.selections import find_later_types
from trajtemp.system.system import System
from trajtemp.system.timing.clock import PLACEHOLDER_CLOCK, find_clock
from trajtemp.system.topology import find_topology
from trajtemp.system.trajectory import OpenTrajectory
from trajtemp.system.units import find_dimension, find_units, placeholder_units

T = TypeVar("T")


class _Facts:
    """Keeps the source of each fact, or the reason why it is missing."""

    def __init__(self, provenance: Provenance, *, warns_if_incomplete: bool) -> None:
        self.provenance = provenance
        self.sources: dict[str, str] = {}
        self.missing: dict[str, InputError] = {}
        self._warns_if_incomplete = warns_if_incomplete

    def warn(self, message: str, *, topic: str | None = None) -> None:
        self.provenance.warn(message, topic=topic)

    def settle(self, name: str, step: Callable[[], Fact[T]], placeholder: T) -> T:
        try:
            fact = step()
        except InputError as error:
            self.missing[name] = error
            if not self._warns_if_incomplete:  # of what may follow from a placeholder
                self.provenance = Provenance(Listener())
            return placeholder
        if fact.source:
            self.sources[name] = fact.source
        return self.provenance.use(name, fact)

    def settle_from(self, name: str, step: Callable[[Run], Fact[T]], run: Run, placeholder: T) -> T:
        """A script that we picked may only help. What it cannot tell is found as without it."""

        def with_or_without_script() -> Fact[T]:
            try:
                return step(run)
            except InputError as error:
                if not (run.script and run.script.is_picked):
                    raise
                try:
                    fact = step(replace(run, script=run.script.silent_on(name)))
                except InputError:
                    raise error from None
                cause, _, remedy = str(error).partition(". ")
                self.warn(
                    f"{cause}. So that file is not used for the {name}. {remedy}".rstrip(". ")
                )
                return fact

        return self.settle(name, with_or_without_script, placeholder)


def build_system(
    options: InputOptions,
    inputs: Inputs,
    trajectory: OpenTrajectory,
    provenance: Provenance,
    *,
    lines: tuple[str, ...] = (),
    lattice: tuple[float, float, float] | None = None,
    warns_if_incomplete: bool = False,
) -> System:
    """``lines`` are typed LAMMPS commands, which follow the script and may have a ``lattice``.

    A fact that cannot be told is put among the system's ``missing``, and a placeholder lets the
    later steps go on. So the caller must look there before it measures anything.
    """
    facts = _Facts(provenance, warns_if_incomplete=warns_if_incomplete)
    run = Run(options, inputs, trajectory)
    if inputs.script or lines or inputs.files(Role.INPUT):
        from trajtemp.system.script.choice import choose_script

        script = choose_script(run, lines, lattice, provenance.warn)
        run = replace(run, script=provenance.use("input", script))
    try:
        return _system(run, facts)
    except InputError as error:
        raise next(iter(facts.missing.values()), error) from None


def _system(run: Run, facts: _Facts) -> System:
    options, inputs, trajectory, warn = run.options, run.inputs, run.trajectory, facts.warn
    of_velocities = run.stated.velocity_doubts if trajectory.stores_velocities else ()
    for doubt in (*run.stated.doubts, *of_velocities):
        warn(doubt)
    topology = facts.settle_from("topology", partial(find_topology, warn=warn), run, None)
    run = replace(run, topology=topology)
    listed = listed_atoms(run)
    if run.script and run.script.script.templates and topology is None:
        from trajtemp.system.script.templates import with_template_bonds

        listed = with_template_bonds(listed, run.script.script)
    masses = facts.settle_from(
        "masses", lambda one: find_masses(one, listed, warn), run, PLACEHOLDER_MASSES
    )
    units = facts.settle_from("units", find_units, run, placeholder_units(run.file))
    times = options.times_in(units)
    dim = facts.settle_from("dimension", find_dimension, run, 3)
    origin = facts.settle("origin", lambda: find_origin(run, units), None)
    clock = facts.settle_from(
        "time", lambda one: find_clock(one, units, times), run, PLACEHOLDER_CLOCK
    )

    shapes = find_shapes(run, dim)
    joins_by_id = trajectory.partners is not None or trajectory.frame.types is None
    converter = Converter(listed, masses, units, origin, clock, joins_by_id, shapes)
    frame = converter.converted(trajectory.frame, [trajectory.first])
    atoms = atoms_in_frame(listed, frame, trajectory.frame.types, masses)
    frozen = facts.settle("frozen", lambda: find_frozen(run, atoms, frame, dim), None)
    conserved = facts.settle("momentum", lambda: find_conserved(run, atoms, frozen, dim), None)
    bonds = facts.provenance.use("topology", find_bonds(atoms, frame, units, run.conventions))
    listed_groups = find_listed_groups(
        options, inputs.index, atoms, is_whole=bool(topology) or not run.file.keyed_by_id
    )
    system = System(
        first=trajectory.first,
        frame=frame,
        inputs=inputs,
        stated=run.stated,
        conventions=run.conventions,
        script=run.script,
        stated_groups=options.group if isinstance(options, MeasureOptions) else {},
        topology=topology,
        atoms=atoms,
        listed_groups=listed_groups,
        units=units,
        dim=dim,
        box=placed_box(run, frame, dim),
        converter=converter,
        frozen=frozen,
        conserved=conserved,
        bonds=bonds,
        evidence=examine_frames(run, converter, bonds, dim),
        constraints=None,
        sources=facts.sources,
        missing=facts.missing,
        later_types=find_later_types(run, masses),
    )
    if any(map(mobile_places, options.selections)):
        from trajtemp.system.selection.mobile import find_immobile

        system = replace(
            system, immobile=facts.provenance.use("atoms", find_immobile(system, trajectory))
        )
    return _with_constraints(system, run, facts)


def _with_constraints(plain: System, run: Run, facts: _Facts) -> System:
    """They come last, because they may be stated as selections of the system's atoms."""
    options = run.options

    def constrained(one: Run) -> Fact[System]:
        system = plain
        if one is not run:  # the frames were not searched for what the script was to tell
            evidence = examine_frames(one, plain.converter, plain.bonds, plain.dim)
            system = replace(plain, script=one.script, stated=one.stated, evidence=evidence)
        found = find_constraints(system, options, facts.provenance)
        inserted = Fact(system.inserted)
        if one.script and one.script.constraint_fixes:
            from trajtemp.system.script.molecules import find_inserted

            inserted = find_inserted(system, options)
        system = replace(
            system, constraints=found.value, inserted=facts.provenance.use("inserted", inserted)
        )
        return Fact(system, found.source, found.warning)

    system = facts.settle_from("constraints", constrained, run, plain)
    return system if facts.missing else with_engine_count(system, options, facts.provenance)
