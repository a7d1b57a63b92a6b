"""Tiny potential files with weak, smooth forces. Most of them set the masses."""

from itertools import combinations_with_replacement

ELEMENTS = {"Al": 13, "Cu": 29, "Ni": 28}
POINTS = 20


def table(height):
    """Return a function that falls smoothly to zero, five values to a line."""
    values = [f"{height * (1 - i / (POINTS - 1)) ** 3:.8g}" for i in range(POINTS)]
    return "".join(" ".join(values[i : i + 5]) + "\n" for i in range(0, POINTS, 5))


def grid(draft):
    cutoff = 1.3 * draft.scales.spacing
    return f"{POINTS} 0.5 {POINTS} {cutoff / (POINTS - 1):.8g} {cutoff:.8g}\n"


def single_element_file(draft, element, mass):
    head = f"a test potential\n{ELEMENTS[element]} {mass} 4.0 fcc\n{grid(draft)}"
    return head + table(0) + table(0.01) + table(1)


def alloy_file(draft, style, masses):
    count = len(masses)
    pairs = count * (count + 1) // 2
    text = f"a test potential\n\nfor {style}\n{count} {' '.join(masses)}\n{grid(draft)}"
    for element, mass in masses.items():
        text += f"{ELEMENTS[element]} {mass} 4.0 fcc\n{table(0)}"
        text += table(1) * (count if style == "eam/fs" else 1)
    text += table(20 * draft.scales.thermal_energy * draft.scales.spacing) * pairs
    return text + table(0) * (2 * pairs if style == "adp" else 0)


def meam_library(draft, masses):
    text = "# a test library\n"
    for element, mass in masses.items():
        text += f"'{element}' 'fcc' 12 {ELEMENTS[element]} {mass}\n"
        text += f"4 2 2 2 2 {draft.length(1.4)} {draft.scales.thermal_energy} 1\n1 0 0 0 1 0\n"
    return text


def ionic_file(draft, masses):
    reach, energy = draft.length(1.3), draft.scales.thermal_energy
    text = "global: 2 -1.645 1.645\n"
    for element, mass in masses.items():
        text += f"element: {element} {ELEMENTS[element]} {mass} 1 1 1 0 0\n"
    for pair in combinations_with_replacement(masses, 2):
        text += f"pair: {' '.join(pair)} {reach} {reach} {energy} {draft.length(1)} 8 4 &\n"
        text += f"  {reach} 0.01 2 {reach} 0.01 0.5 2 1\n"
    return text


def lennard_jones(draft):
    return f"{0.3 * draft.scales.thermal_energy:.4g} {draft.length(0.8)}"


def add_potential(draft):
    """Give the atoms forces, and perhaps masses."""
    if draft.units not in ("metal", "real") or draft.chance(0.3):
        draft.say(f"pair_style lj/cut {draft.length(1.6)}")
        draft.say(f"pair_coeff * * {lennard_jones(draft)}")
        return
    style = draft.one_of("eam", "eam/alloy", "eam/fs", "adp", "meam", "eim", "hybrid eam", "sw")
    masses = {element: draft.any_mass() for element in draft.shuffled(*ELEMENTS)}
    elements = {kind: draft.pick(*ELEMENTS) for kind in range(1, draft.types + 1)}
    folder = draft.pick("", "", "potentials/")
    mapping = " ".join(elements.values())
    if style == "sw":
        numbers = f"{draft.scales.thermal_energy} {draft.length(0.8)} 1.8 1 1.2 -0.33 1 0.6 4 0 0"
        draft.files["test.sw"] = f"Si Si Si {numbers}\n"
        draft.say("pair_style sw")
        draft.say("pair_coeff * * test.sw" + " Si" * draft.types)
        return
    if style == "eam":
        draft.say(f"pair_style eam{draft.pick('', '', '/opt')}")
        for kind, element in elements.items():
            path = f"{folder}{element}.eam"
            draft.files[path] = single_element_file(draft, element, masses[element])
            draft.say(f"pair_coeff {kind} {kind} {path}")
    elif style == "meam":
        draft.files[f"{folder}library.meam"] = meam_library(draft, masses)
        listed = " ".join(draft.shuffled(*ELEMENTS))
        draft.say("pair_style meam")
        draft.say(f"pair_coeff * * {folder}library.meam {listed} NULL {mapping}")
    elif style == "eim":
        draft.files[f"{folder}ffield.test"] = ionic_file(draft, masses)
        draft.say("pair_style eim")
        used = " ".join(dict.fromkeys(elements.values()))
        draft.say(f"pair_coeff * * {used} {folder}ffield.test {mapping}")
    elif style == "hybrid eam":
        del elements[draft.types]  # the last type keeps the mass that it had
        draft.files[f"{folder}test.alloy"] = alloy_file(draft, "eam/alloy", masses)
        draft.say(f"pair_style hybrid{draft.pick('', '/overlay')} eam/alloy lj/cut 6")
        draft.say(f"pair_coeff * * eam/alloy {folder}test.alloy {' '.join(elements.values())} NULL")
        draft.say(f"pair_coeff * {draft.types} lj/cut {lennard_jones(draft)}")
    else:
        draft.files[f"{folder}test.alloy"] = alloy_file(draft, style, masses)
        draft.say(f"pair_style {style}")
        draft.say(f"pair_coeff * * {folder}test.alloy {mapping}")
    draft.masses.update({kind: masses[element] for kind, element in elements.items()})
