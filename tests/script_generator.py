"""Random LAMMPS scripts, from a seed, that write a trajectory and LAMMPS's own temperatures.

`generate(seed, folder)` writes `in.run`, the files that it reads, and `case.json`, which says what
to ask trajtemp. The script records in `lammps.out` the plain temperature and one other compute.
"""

import json

from script_generator_draft import Draft
from script_generator_systems import add_lattice, add_system, region_words

EVERY = 2  # steps between frames


def shake_sections(angle):
    """Return what a molecule file must say for fix shake to hold molecules that are added."""
    sections = {
        "Flags": "1" if angle else "3",
        "Atoms": "1 2 3",
        "Bond Types": "1 1" + " 1" * angle,
    }
    return "".join(
        f"\nShake {title}\n\n1 {row}\n2 {row}\n3 {row}\n" for title, row in sections.items()
    )


def add_constraints(draft):
    """Hold the water molecules, and return the words with which fix deposit does the same."""
    way = draft.one_of("shake", "shake", "shake", "rattle", "rigid/small", "rigid", "flexible")
    template = ""
    if way in ("shake", "rattle", "rigid/small") and draft.uses("mol keyword", 0.4):
        template = " mol water"
    if template or draft.has("deposit"):
        draft.say("molecule water water.mol")
    if way == "flexible":
        draft.say("fix move all nve")
        return "mol water"
    if way.startswith("rigid"):
        style = way.replace("rigid", draft.pick("rigid", "rigid/nve"))
        draft.say(f"fix hold all {style} molecule{template}")
        return "mol water rigid hold" if template else None
    selectors = draft.pick("b 1 a 1", "b 1 a 1", "b 1", "t 2", "m 16 a 1")
    if draft.uses("labelmap", 0.35):
        draft.say("labelmap atom 1 OW 2 HW")
        draft.write("labelmap bond 1 OW-HW", "labelmap angle 1 HW-OW-HW")
        selectors = draft.pick("b OW-HW a HW-OW-HW", "b OW-HW", "t HW", "b 1 a HW-OW-HW")
    if template:
        draft.files["water.mol"] += shake_sections(angle=" a " in selectors)
    draft.say("fix move all nve")
    draft.say(f"fix hold all {way} 1e-10 200 0 {selectors}{template}")
    return "mol water shake hold" if template and way == "shake" else None


def add_thermostat(draft):
    """Move the atoms, and return the name of the compute that the fix makes, if any."""
    heat, damp = draft.scales.temperature, f"{300 * draft.scales.timestep:.4g}"
    group = draft.pick("all", *draft.groups)
    ways = ["nve", "nve", "nvt", "nvt", "npt", "temp/berendsen", "temp/rescale", "temp/csvr"]
    way = draft.one_of(*ways, "langevin", "nvt/sllod") if draft.has_velocities else "nve"
    if way == "nvt":
        draft.say(f"fix heat {group} nvt temp {heat} {heat} {damp}")
        draft.write(f"group rest subtract all {group}", "fix move rest nve")
    elif way == "npt":
        slow = 1e4 * draft.scales.timestep
        draft.say(f"fix heat {group} npt temp {heat} {heat} {damp} iso 0 0 {slow:.4g}")
        draft.write(f"group rest subtract all {group}", "fix move rest nve")
    elif way == "nvt/sllod":
        draft.write("change_box all triclinic")
        draft.say(f"fix shear all deform 1 xy erate {0.002 / draft.scales.timestep:.4g} remap v")
        draft.say(f"fix heat all nvt/sllod temp {heat} {heat} {damp}")
    else:
        draft.say("fix move all nve")
        last = {"temp/rescale": "0 0.5", "temp/berendsen": damp}.get(way, f"{damp} 91")
        if way != "nve":
            draft.say(f"fix heat {group} {way}{' 1' * ('rescale' in way)} {heat} {heat} {last}")
    return None if way in ("nve", "langevin") else "heat_temp"


def add_deposit(draft, molecule):
    draft.uses("deposits")
    if draft.chance(0.5):
        draft.say("group added empty")
    else:
        draft.say(f"group added id {draft.pick('1:12', '7:21')}")
    draft.groups += ["added"] * 3
    speed = f"{0.003 * draft.scales.spacing / draft.scales.timestep:.4g}"
    x, y, z = (draft.length(count - 0.1) for count in draft.cells)
    low = draft.length(0.1)
    draft.write(f"region inlet block {low} {x} {low} {y} {low} {z} units box")
    draft.say(
        f"fix add added deposit 3 {0 if draft.water else draft.any_type()} 3 417 region inlet "
        f"near {draft.length(0.65)} attempt 200 vz -{speed} -{speed} vx 0 {speed} "
        f"units box {molecule}"
    )


def add_compute(draft):
    """Define the compute to ask for, and return its words after the ID."""
    styles = ["temp", "temp", "temp/com", "temp/partial 1 0 0"]
    if draft.has_velocities:
        styles += ["temp/region probe"] * 2
        styles += ["temp/profile 1 0 0 y 2"] * (not draft.water and not draft.has("deposits"))
    draft.measured_group = draft.pick(*draft.groups, draft.groups[-1])
    words = f"{draft.measured_group} {draft.pick(*styles)}"
    if "region" in words:
        draft.uses("temp/region")
        if draft.uses("region in lattice units", 0.3):
            add_lattice(draft)
            draft.say("region probe block 0.2 2.2 INF INF INF INF")
        else:
            draft.say(f"region probe {region_words(draft)}")
    if draft.uses("compute redefined", 0.1):
        draft.write("compute mine all temp/partial 0 1 0", "uncompute mine")
    draft.say(f"compute mine {words}", instead="compute mine all temp/partial 0 1 0")
    if "region" not in words and draft.uses("extra/dof", 0.15):
        draft.say(f"compute_modify mine extra/dof {draft.pick(0, 1, 2)}")
    return words


def add_timestep(draft):
    if draft.units == "nano" or draft.water or draft.chance(0.7):  # nano's default is too long
        step = draft.scales.timestep * draft.pick(0.4, 0.75, 1.25) / (4 if draft.water else 1)
        draft.say(f"timestep {draft.number(float(f'{step:.4g}'))}", instead=f"timestep {step / 2}")


def add_dump(draft):
    if draft.has_velocities:
        columns = "id type x y z vx vy vz" + " mol" * (draft.water and draft.chance(0.5))
        if draft.uses("mass column", 0.5 if draft.has("per-atom masses") else 0.05):
            columns += " mass"
        draft.say(f"dump out all custom {EVERY} run.dump {columns}")
        draft.write("dump_modify out format float %.17g")
        return
    draft.say(f"dump out all {draft.one_of(draft.trajectory[-3:])} {EVERY} {draft.trajectory}")
    if draft.has("xtc"):
        draft.write("dump_modify out precision 1000000")
        if draft.uses("tfactor", 0.4):
            draft.say(f"dump_modify out tfactor {draft.pick(0.5, 2, 10)}")
        if draft.uses("sfactor", 0.3):
            draft.say(f"dump_modify out sfactor {draft.pick(0.5, 2)}")
    if draft.uses("unwrap", 0.3):
        draft.say("dump_modify out unwrap yes")


def draw_change(draft):
    """Return commands that change, between two runs, something that a temperature needs."""
    ways = ["nothing", "timestep"]
    ways += ["region"] * 6 * draft.has("temp/region")
    ways += ["mass"] * (not draft.water and not draft.has("sphere"))
    ways += ["group"] * (len(draft.groups) > 1 and not draft.water)
    ways += ["unfix"] * (draft.has("shake") and not draft.has("deposits", "unfix changes"))
    way = draft.pick(*ways)
    draft.uses(f"{way} changes")
    if way == "region":
        return ["region probe delete", f"region probe {region_words(draft)}"]
    if way == "mass":
        kind = draft.any_type()
        draft.masses[kind] = draft.any_mass()
        return [f"mass {kind} {draft.masses[kind]}"]
    if way == "group":
        return [f"group {draft.groups[-1]} id 28:36"]
    if way == "timestep":
        return [f"timestep {draft.scales.timestep / 5:.4g}"]
    return ["unfix hold"] if way == "unfix" else ["thermo 4"]


def add_earlier_run(draft):
    if draft.uses("run every", 0.3):
        changes = [c for c in draw_change(draft) if not c.startswith("unfix")] or ["thermo 4"]
        draft.write("run 4 every 2 " + " ".join(f'"{change}"' for change in changes))
    else:
        draft.say("run 4")
        for change in draw_change(draft):
            draft.say(change)
    if not draft.has("deposits", "nvt/sllod") and draft.uses("reset_timestep", 0.4):
        draft.say(f"reset_timestep {draft.pick(0, 1000)}")


def add_recorded_runs(draft):
    steps = EVERY * (3 if draft.has_velocities else 14)
    if draft.uses("runs in a loop", 0.08):
        draft.write("variable round loop 2", "label round", f"run {steps}")
        draft.write("next round", "jump SELF round")
        return
    draft.say(f"run {draft.number(steps)}")
    if draft.uses("two recorded runs", 0.2):
        # Two time steps or masses in one series of positions leave no one velocity at the join.
        for change in draw_change(draft) if draft.has_velocities else []:
            draft.say(change)
        draft.say(f"run {steps}")


def add_question(draft, made_by_fix):
    """Return the compute to record, and the keywords that ask `trajtemp.compute` for it."""
    if made_by_fix and draft.uses("compute of a fix", 0.4):
        name = made_by_fix
    elif draft.uses("thermo_temp", 0.1):
        return "thermo_temp", {}
    else:
        name, words = "mine", add_compute(draft)
        if not draft.has("extra/dof", "temp/region") and draft.uses("-c", 0.1):
            return name, {"command": f"compute typed {words}"}
    if draft.uses("thermo_modify temp", 0.35):
        draft.write("thermo_style custom step temp pe")
        draft.say(f"thermo_modify temp {name}")
        return name, {}
    return name, {} if name == "mine" and draft.chance(0.5) else {"id": name}


def add_log(draft):
    """Start a log with no banner, at the top or after some of the commands."""
    draft.log = draft.pick("run.log", "log.run", "output.txt")
    line = 0
    if draft.uses("log starts late", 0.25):
        line = next(i for i, text in enumerate(draft.lines) if text.startswith("velocity"))
    draft.lines.insert(line, f"log {draft.log}")


def draw(seed):
    draft = Draft(seed)
    add_system(draft)
    draft.write(f"neighbor {draft.length(0.3)} bin", f"thermo {draft.pick(0, EVERY, 100)}")
    draft.write(f"velocity all create {draft.scales.temperature} {seed + 1} loop geom")
    if draft.uses("write_data", 0.25 if draft.has_velocities else 0.8):
        draft.say("write_data run.data nocoeff")
    can_minimize = not draft.water and not draft.has("per-atom masses")
    if can_minimize and draft.uses("minimize", 0.15 if draft.has_velocities else 0.4):
        draft.write(f"displace_atoms all random {draft.length(0.05)} {draft.length(0.05)} 0 5")
        if draft.uses("dump before minimize", 0.5):
            add_dump(draft)
        draft.say(f"minimize 0 0 {EVERY} 1000")
    add_timestep(draft)
    if draft.has_velocities and draft.dimension == 3 and not draft.has("per-atom masses"):
        draft.uses("deposit", 0.15)
    made_by_fix, molecule = None, ""
    if draft.water:
        molecule = add_constraints(draft)
    else:
        made_by_fix = add_thermostat(draft)
    if draft.has("deposit") and molecule is not None and not draft.has("nvt/sllod"):
        add_deposit(draft, molecule)
    if draft.dimension == 2:
        draft.write("fix flat all enforce2d")
    name, question = add_question(draft, made_by_fix)
    if draft.has("deposits"):  # trajtemp always counts the atoms again
        draft.write(*(f"compute_modify {c} dynamic/dof yes" for c in sorted({name, "thermo_temp"})))
    if not draft.has("dump before minimize"):
        if draft.uses("an earlier run", 0.35):
            add_earlier_run(draft)
        add_dump(draft)
    elif not draft.has_velocities:
        draft.options["start"] = 5  # the first whose neighbours are all past the minimization
    draft.write(
        f"fix record all ave/time {EVERY} 1 {EVERY} c_thermo_temp c_{name} "
        'file lammps.out format " %.17g"'
    )
    add_recorded_runs(draft)
    if draft.uses("commands after the run", 0.1) and not draft.has("sphere"):
        draft.write(f"mass 1 {draft.any_mass()}", f"timestep {draft.scales.timestep * 3:.4g}")
    if not draft.has("per-atom masses", "mass changes") and draft.uses("partial --mass", 0.12):
        kind = draft.any_type()
        draft.options["mass"] = f"{kind}={draft.masses[kind]}"
    changed = draft.has("replicate", "delete_atoms", "deposits", "group changes")
    group = draft.measured_group
    if group in draft.selections and not changed and draft.uses("--group", 0.8):
        question["group"] = f"{group}={draft.selections[group]}"
    if draft.uses("log command", 0.2):
        add_log(draft)
    return draft, question


def generate(seed, folder):
    """Write the files of one seed."""
    draft, question = draw(seed)
    case = {
        "trajectory": draft.trajectory,
        "log": draft.log,
        "options": draft.options,
        "compute": question,
        "features": sorted(draft.features),
    }
    files = {**draft.files, "in.run": draft.take_text(), "case.json": json.dumps(case, indent=1)}
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
