"""A LAMMPS script while it is being drawn, and the many ways to write one command."""

from dataclasses import dataclass
from random import Random


@dataclass(frozen=True)
class Scales:
    """Ordinary values in one unit style."""

    spacing: float
    mass: float
    temperature: float
    thermal_energy: float
    timestep: float


SCALES = {
    "lj": Scales(1.2, 1, 1, 1, 0.004),
    "real": Scales(4, 30, 300, 0.6, 2),
    "metal": Scales(4, 30, 300, 0.026, 0.002),
    "nano": Scales(0.4, 5e-5, 300, 4.1, 2e-6),
}


class Draft:
    def __init__(self, seed):
        self.random = Random(seed)
        self.lines = []
        self.files = {}
        self.features = set()  # what the script draws on, to sort the failures by
        self.options = {}  # what the user tells trajtemp besides --input
        self.masses = {}  # by type, as LAMMPS holds them now
        self.groups = ["all"]
        self.selections = {}  # what --group would say for a group that a script cannot tell
        self.measured_group = None
        self.water = self.chance(0.3)
        self.units = "real" if self.water else self.pick("lj", "lj", "real", *SCALES, "metal")
        self.scales = SCALES[self.units]
        self.types = 2 if self.water else self.pick(2, 3)
        self.dimension = 2 if not self.water and self.chance(0.1) else 3
        self.cells = (3, 2, 2) if self.water else (4, 3, 3) if self.dimension == 3 else (6, 6, 1)
        self.trajectory = self.pick(*["run.dump"] * 8, "run.dcd", "run.xtc")
        self.has_velocities = self.trajectory == "run.dump"
        self.log = "log.lammps"
        self._names = 0

    def chance(self, probability):
        return self.random.random() < probability

    def pick(self, *choices):
        return self.random.choice(choices)

    def uses(self, feature, probability=1.0):
        """Decide whether the script has a feature."""
        if self.chance(probability):
            self.features.add(feature)
        return self.has(feature)

    def one_of(self, *features):
        feature = self.pick(*features)
        self.features.add(feature)
        return feature

    def has(self, *features):
        return not self.features.isdisjoint(features)

    def shuffled(self, *items):
        return self.random.sample(items, len(items))

    def name(self, start):
        self._names += 1
        return f"{start}{self._names}"

    def any_type(self):
        return self.random.randint(1, self.types)

    def any_mass(self):
        return float(f"{self.scales.mass * self.random.uniform(0.7, 4):.4g}")

    def length(self, spacings):
        return f"{spacings * self.scales.spacing:.6g}"

    def write(self, *lines):
        """Add lines exactly as they are."""
        self.lines += lines

    def number(self, value):
        """Return words that LAMMPS replaces by a number, after defining what they need."""
        if self.chance(0.7):
            return str(value)
        name = self.name("v")
        way = self.pick("index", "string", "equal", "formula", "immediate", "twice", "again")
        if way == "immediate":
            return f"$({2 * value}/2)"
        if way == "formula":
            self.write(f"variable {name}half equal {value / 2}")
            self.write(f"variable {name} equal 2*v_{name}half")
        elif way == "twice":  # an index variable keeps its first value
            self.write(f"variable {name} index {value}", f"variable {name} index {3 * value}")
        elif way == "again":  # an equal variable takes its last
            self.write(f"variable {name} equal {3 * value}", f"variable {name} equal {value}")
        else:
            self.write(f"variable {name} {way} {value}")
        return f"${{{name}}}"

    def say(self, command, instead="print skipped"):
        """Add a command in one of its guises. `instead` may be written where it is not run."""
        if self.chance(0.8):
            self.write(command)
            return
        way = self.one_of("if", "else", "include", "continued", "comment", "partition", "jump")
        name = self.name("s")
        if way == "if":
            self.write(f"variable {name} equal 2", f'if "${{{name}}} > 1" then "{command}"')
        elif way == "else":
            self.write(f"variable {name} string cold")
            self.write(f'if "${{{name}}} == hot" then "{instead}" &', f'  else "{command}"')
        elif way == "include":
            self.files[f"{name}.inc"] = command + "\n"
            self.write(f"include {name}.inc")
        elif way == "continued":
            self.write(command.replace(" ", " &\n    ", 1))
        elif way == "comment":
            self.write(f"\t{command}  # {instead}", f"# {instead}")
        elif way == "partition":
            self.write(f"partition yes 1 {command}", f"partition no 1 {instead}")
        elif self.chance(0.3):
            self.write(command, f"jump SELF {name}", instead, f"label {name}")
        else:
            self.write(command, f'if "1 > 2" then "{instead}"')

    def set_mass(self, kind, mass):
        self.say(f"mass {kind} {self.number(mass)}", instead=f"mass {kind} {2 * mass}")
        self.masses[kind] = mass

    def take_text(self):
        """Return the script so far, and start another."""
        text, self.lines = "\n".join(self.lines) + "\n", []
        return text
