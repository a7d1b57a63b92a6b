"""Deciding the facts of a run, one after the other. Each step uses only the ones above it."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from trajtemp.core.errors import InputError
from trajtemp.core.provenance import Fact, Provenance, Warn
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


def build_system(
    options: InputOptions,
    inputs: Inputs,
    trajectory: OpenTrajectory,
    provenance: Provenance,
    *,
    lines: tuple[str, ...] = (),
    lattice: tuple[float, float, float] | None = None,
    missing: dict[str, InputError] | None = None,
) -> System:
    """``lines`` are typed LAMMPS commands, which follow the script and may have a ``lattice``.

    A fact that cannot be told is an error. If ``missing`` is given, the error is put there under
    the fact's name, and a placeholder lets the later steps go on.
    """
    sources: dict[str, str] = {}
    warn = provenance.warn

    def settle(
        name: str,
        step: Callable[[], Fact[T]],
        placeholder: T,
        without_script: Callable[[], Fact[T]] | None = None,
    ) -> T:
        is_picked = run.script and run.script.is_picked
        try:
            fact = (
                _either(name, step, without_script, warn)
                if is_picked and without_script
                else step()
            )
        except InputError as error:
            if missing is None:
                raise
            missing[name] = error
            return placeholder
        if fact.source:
            sources[name] = fact.source
        return provenance.use(name, fact)

    def bare() -> Run:
        return replace(run, script=None)

    run = Run(options, inputs, trajectory)
    if inputs.script or lines or inputs.files(Role.INPUT):
        from trajtemp.system.script.choice import choose_script

        run = replace(run, script=provenance.use("input", choose_script(run, lines, lattice, warn)))
    for doubt in run.stated.doubts:
        warn(doubt)
    topology = settle(
        "topology", lambda: find_topology(run, warn), None, lambda: find_topology(bare(), warn)
    )
    run = replace(run, topology=topology)
    listed = listed_atoms(run)
    if run.script and topology is None:
        from trajtemp.system.script.templates import with_template_bonds

        listed = with_template_bonds(listed, run.script.script)
    masses = settle(
        "masses",
        lambda: find_masses(run, listed, warn),
        PLACEHOLDER_MASSES,
        lambda: find_masses(bare(), listed, warn),
    )
    units = settle("units", lambda: find_units(run), placeholder_units(run.file))
    times = options.times_in(units)
    dim = settle("dimension", lambda: find_dimension(run), 3)
    origin = settle("origin", lambda: find_origin(run, units), None)
    clock = settle("time", lambda: find_clock(run, units, times), PLACEHOLDER_CLOCK)

    shapes = find_shapes(run, dim)
    joins_by_id = trajectory.partners is not None or trajectory.frame.types is None
    converter = Converter(listed, masses, units, origin, clock, joins_by_id, shapes)
    frame = converter.converted(trajectory.frame, [trajectory.first])
    atoms = atoms_in_frame(listed, frame, trajectory.frame.types, masses)
    frozen = settle("frozen", lambda: find_frozen(run, atoms, frame, dim), None)
    conserved = settle("momentum", lambda: find_conserved(run, atoms, frozen, dim), None)
    bonds = provenance.use("topology", find_bonds(atoms, frame, units, run.conventions))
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
        sources=sources,
        later_types=find_later_types(run, masses),
    )
    if any(map(mobile_places, options.selections)):
        from trajtemp.system.selection.mobile import find_immobile

        system = replace(
            system, immobile=provenance.use("atoms", find_immobile(system, trajectory))
        )
    # Constraints come last, because they may be stated as selections of the system's atoms.
    constraints = settle(
        "constraints",
        lambda: find_constraints(system, options, provenance),
        None,
        lambda: find_constraints(
            replace(system, script=None, stated=bare().stated), options, provenance
        ),
    )
    inserted = system.inserted
    if run.script:
        from trajtemp.system.script.molecules import find_inserted

        inserted = settle(
            "inserted",
            lambda: find_inserted(system, options),
            inserted,
            lambda: Fact(system.inserted),
        )
    system = replace(system, constraints=constraints, inserted=inserted)
    return system if missing else with_engine_count(system, options, provenance)


def _either(
    name: str, step: Callable[[], Fact[T]], without_script: Callable[[], Fact[T]], warn: Warn
) -> Fact[T]:
    """A script that we picked may only help, so what it leaves unknown is found as without it."""
    try:
        return step()
    except InputError as error:
        try:
            fact = without_script()
        except InputError:
            raise error from None
        cause, _, remedy = str(error).partition(". ")
        warn(f"{cause}, so the script is not used for the {name}. {remedy}".rstrip(". "))
        return fact
