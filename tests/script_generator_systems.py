"""The first half of a random script: units, atoms, masses and groups."""

from itertools import product

from script_generator_potentials import add_potential

WATER = [(1, 0, 0), (2, 0.8164904, 0.577359), (2, -0.8164904, 0.577359)]  # type, x, y
WATER_FILE = (
    "# water\n\n3 atoms\n2 bonds\n1 angles\n\nCoords\n\n"
    + "".join(f"{i} {x} {y} 0\n" for i, (_, x, y) in enumerate(WATER, 1))
    + "\nTypes\n\n1 1\n2 2\n3 2\n\nBonds\n\n1 1 1 2\n2 1 1 3\n\nAngles\n\n1 1 2 1 3\n"
)
ROOM = "extra/bond/per/atom 2 extra/angle/per/atom 1 extra/special/per/atom 2"


def add_settings(draft):
    if draft.uses("timestep before units", 0.15):
        draft.say(f"timestep {draft.scales.timestep / 3:.4g}")
    if draft.units != "lj" or draft.chance(0.7):
        draft.say(f"units {draft.units}", instead="units si")
    if draft.dimension == 2:
        draft.say("dimension 2")
    if draft.water:
        draft.say(f"atom_style {draft.one_of('full', 'molecular')}")
    elif draft.uses("per-atom masses", 0.12):
        style = draft.one_of("sphere", "hybrid sphere charge", "property/atom")
        draft.say(f"atom_style {'atomic' if style == 'property/atom' else style}")
    elif draft.uses("charge", 0.2):
        draft.say("atom_style charge")
    draft.write("atom_modify map array")


def add_lattice(draft):
    scale = draft.scales.spacing ** (-draft.dimension if draft.units == "lj" else 1)
    style = "sc" if draft.dimension == 3 else "sq"
    draft.say(f"lattice {style} {scale:.10g} origin 0.5 0.5 {0.5 * (draft.dimension == 3)}")


def bounds(draft):
    """Return the box's bounds along each axis, in lattice spacings."""
    x, y, z = draft.cells
    return [(0, x), (0, y), (0, z) if draft.dimension == 3 else (-0.5, 0.5)]


def draw_masses(draft):
    if draft.water:
        return {1: 15.9994, 2: draft.pick(1.008, 2.014)}
    return {kind: draft.any_mass() for kind in range(1, draft.types + 1)}


def add_masses(draft):
    if draft.has("sphere"):
        return
    masses = draw_masses(draft)
    if not draft.water and draft.uses("mass with a wildcard", 0.25):
        draft.say(f"mass {draft.pick('*', '1*', f'*{draft.types}')} {masses[1]}")
        draft.masses = dict.fromkeys(masses, masses[1])
        draft.set_mass(2, masses[2])
    else:
        for kind in draft.shuffled(*masses):
            draft.set_mass(kind, masses[kind])


def create_atoms(draft):
    add_lattice(draft)
    draft.say("region box block " + " ".join(f"{low} {high}" for low, high in bounds(draft)))
    if draft.water:
        draft.say(f"create_box 2 box bond/types 1 angle/types 1 {ROOM}")
        draft.write("molecule first water.mol", "create_atoms 0 box mol first 71")
    else:
        draft.say(f"create_box {draft.types} box")
        draft.say("create_atoms 1 box")
        for kind in range(2, draft.types + 1):
            draft.say(f"set type 1 type/ratio {kind} 0.35 {kind}7")
    add_masses(draft)


def read_data(draft):
    spacing, atoms = draft.scales.spacing, []
    sites = list(product(*map(range, draft.cells)))
    for number, site in enumerate(sites, 1):
        x, y, z = ((i + 0.5) * spacing for i in site)
        if draft.water:
            start = f"{number} {{}}" + " 0" * draft.has("full")
            atoms += [f"{start.format(k)} {x + dx:.7f} {y + dy:.7f} {z}" for k, dx, dy in WATER]
        else:
            kind = number if number <= draft.types else draft.any_type()
            place = f"{x:.6g} {y:.6g} {z * (draft.dimension == 3):.6g}"
            atoms.append(f"{kind}{' 0' * draft.has('charge')} {place}")
    lines = ["a test system", "", f"{len(atoms)} atoms", f"{draft.types} atom types"]
    if draft.water:
        lines += [f"{2 * len(sites)} bonds", "1 bond types"]
        lines += [f"{len(sites)} angles", "1 angle types"]
    for axis, (low, high) in zip("xyz", bounds(draft), strict=True):
        lines.append(f"{draft.length(low)} {draft.length(high)} {axis}lo {axis}hi")
    if draft.uses("Masses section", 0.8):
        draft.masses = draw_masses(draft)
        lines += ["", "Masses", "", *(f"{kind} {mass}" for kind, mass in draft.masses.items())]
    style = next((s for s in ("full", "molecular", "charge") if draft.has(s)), "atomic")
    lines += ["", draft.pick("Atoms", f"Atoms # {style}"), ""]
    lines += [f"{i} {atom}" for i, atom in enumerate(atoms, 1)]
    if draft.water:
        oxygens = range(1, len(atoms), 3)
        bonds = [f"1 {o} {o + h}" for o in oxygens for h in (1, 2)]
        lines += ["", "Bonds", "", *(f"{i} {bond}" for i, bond in enumerate(bonds, 1))]
        lines += ["", "Angles", ""]
        lines += [f"{i} 1 {o + 1} {o} {o + 2}" for i, o in enumerate(oxygens, 1)]
    name = draft.pick("start.data", "data.start", "system/start.lmp")
    draft.files[name] = "\n".join(lines) + "\n"
    draft.say(f"read_data {name}" + f" {ROOM}" * draft.water)
    if not draft.masses or draft.chance(0.25):
        add_masses(draft)


def restart(draft):
    """Carry the system through a restart file, in this script or from an earlier one."""
    draft.write("write_restart start.restart")
    if draft.uses("restart from another script", 0.5):
        draft.files["in.earlier"] = draft.take_text()
    else:
        draft.write("clear")
    if draft.chance(0.7):
        draft.say(f"units {draft.units}")
    draft.say("read_restart start.restart")
    if draft.dimension == 2:  # thermo_temp was made for 3D, and read_restart leaves it so
        draft.write("compute_modify thermo_temp extra/dof 2")
    if draft.chance(0.7):
        add_masses(draft)


def add_water_forces(draft):
    draft.write("pair_style lj/cut 3.9", "pair_coeff * * 0 1", "pair_coeff 1 1 0.15 3.1")
    draft.write("bond_style harmonic", "bond_coeff 1 100 1.0")
    draft.write("angle_style harmonic", "angle_coeff 1 30 109.47")


def add_own_masses(draft):
    if draft.has("property/atom"):
        draft.say("fix own all property/atom rmass ghost yes")
    if draft.has("property/atom") or draft.chance(0.7):
        draft.say(f"set group all mass {draft.any_mass()}")
        draft.say(f"set {draft.pick('type 2', 'atom 3*11')} mass {draft.any_mass()}")
    else:
        draft.say(f"set group all diameter {draft.length(0.5)}")
        draft.say(f"set group all density {10 * draft.any_mass() / draft.scales.spacing**3:.4g}")


def region_words(draft):
    """Return a random region with a fair part of the atoms, and no face on a lattice site."""
    x, y, z = (count / 2 for count in draft.cells)
    size = draft.random.uniform(1.15, 1.4)
    centre = [x + 0.03, y + 0.02, z * (draft.dimension == 3)]
    shape = draft.pick(
        ["block", "INF", x + draft.pick(-0.8, 0.2, 0.8), "INF", "INF", "INF", "INF"],
        ["block", "INF", "INF", y - draft.pick(0.1, 0.2), "INF", "INF", "INF"],
        ["sphere", *centre, size],
        ["cylinder", "z", *centre[:2], size, "INF", "INF"],
    )
    words = [word if isinstance(word, str) else draft.length(word) for word in shape]
    return " ".join(words) + draft.pick("", "", " side out") + " units box"


def add_group(draft):
    name = draft.name("g")
    ways = ["type", "id", "region", "subtract", "union", "loop", "variable", "cleared"]
    way = draft.pick(*ways, *["molecule", "include molecule", "include molecule"] * draft.water)
    draft.uses(f"group {way}")
    if way == "type":
        draft.say(f"group {name} type {draft.pick('1', '2', '<= 1', '> 1', '1:2')}")
    elif way == "id":
        draft.say(f"group {name} id {draft.pick('1:18', '<= 21', '<> 7 30', '4:33:2 1')}")
    elif way == "molecule":
        draft.say(f"group {name} molecule {draft.pick('1:6', '> 4', '2 3 5 7 11')}")
    elif way == "include molecule":
        draft.say(f"group {name} id 2:26:{draft.pick(4, 5, 7)}")
        draft.say(f"group {name} include molecule")
    elif way == "region":
        draft.say(f"region {name} {region_words(draft)}")
        draft.say(f"group {name} region {name}")
    elif way == "subtract":
        draft.say(f"group {name}few id 1:9")
        draft.say(f"group {name} subtract all {name}few")
    elif way == "union":
        draft.say(f"group {name}few id 19:30")
        draft.say(f"group {name} union {name}few {draft.pick(*draft.groups)}")
    elif way == "cleared":
        draft.say(f"group {name} type 1")
        draft.say(f"group {name} clear")
        draft.say(f"group {name} id 10:27")
    elif way == "variable":
        draft.write(f'variable {name} atom "id > 12"', f"group {name} variable {name}")
        draft.selections[name] = "id 13:999"
    else:
        draft.write(f"group {name} id 1:6", f"variable {name} loop 7 {draft.pick(12, 21, 33)}")
        draft.write(f"label {name}", f"group {name}one id ${{{name}}}")
        if draft.chance(0.5):
            draft.write(f"group {name} union {name} {name}one", f"group {name}one delete")
        else:
            draft.write(f"group {name} id ${{{name}}}")
        draft.write(f"next {name}", f"jump SELF {name}")
    draft.groups.append(name)


def replicate(draft):
    if draft.uses("replicate", 0.15):
        draft.say(f"replicate {draft.pick('2 1 1', '1 2 1')}")


def delete_atoms(draft):
    if draft.uses("delete_atoms", 0.15):
        draft.say(f"group gone id {draft.pick('4:6', '13:18')}")
        more = " mol yes bond yes" if draft.water else draft.pick("", " compress no")
        draft.say(f"delete_atoms group gone{more}")
        if draft.water and draft.uses("reset_atoms", 0.3):
            draft.say("reset_atoms id")


def change_types(draft):
    if not draft.water and draft.uses("set type", 0.1):
        draft.say(f"set atom 20*25 type {draft.any_type()}")


def change_a_mass(draft):
    if not draft.water and not draft.has("sphere") and draft.uses("a later mass", 0.25):
        draft.set_mass(draft.any_type(), draft.any_mass())


def add_system(draft):
    add_settings(draft)
    if draft.water:
        draft.files["water.mol"] = WATER_FILE
    if not draft.has("sphere", "hybrid sphere charge") and draft.uses("read_data", 0.6):
        read_data(draft)
    else:
        create_atoms(draft)
    if not draft.has("per-atom masses") and draft.uses("read_restart", 0.12):
        if draft.chance(0.3):
            add_group(draft)
        restart(draft)
    if draft.water:
        forces = add_water_forces
    elif draft.has("per-atom masses"):
        forces = add_own_masses
        draft.write(f"pair_style zero {draft.length(1.5)}", "pair_coeff * *")
    else:
        forces = add_potential
    steps = [replicate, delete_atoms, change_types, change_a_mass, add_group, add_group]
    if draft.has("property/atom"):
        steps.remove(replicate)  # it does not copy what a fix holds
    for step in draft.shuffled(forces, *steps):
        step(draft)
