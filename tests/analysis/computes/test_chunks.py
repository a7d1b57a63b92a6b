"""chunk/atom, temp/chunk and fix ave/chunk against the live program, with random words."""

from pathlib import Path

import numpy as np
import pytest
from helpers import lammps, may_warn, record, recorded, run
from random_runs import DUMP, assert_equal, random_system

import trajtemp

pytestmark = pytest.mark.lammps
BIASES = {"drift": "temp/com", "flow": "temp/profile 1 1 0 x 2", "some": "temp/partial 0 1 0"}


def random_chunks(random, dim, middle, *, only_reduced):
    """Yield the words of a chunk/atom of each kind."""
    x, y, z = middle.round(2)

    def maybe(*choices):
        return random.choice(["", *choices])

    def layers(axis, units):
        coordinate = (
            f"{random.uniform(-0.2, 1.2) if units == 'reduced' else random.uniform(-5, 5):.2f}"
        )
        width = random.uniform(0.2, 0.6) * {"reduced": 1, "box": 10, "lattice": 4}[units]
        return f"{axis} {random.choice(['lower', 'center', 'upper', coordinate])} {width:.2f}"

    yield "type"
    for count in (1, 1, 2, dim):
        units = "reduced" if only_reduced else random.choice(["reduced", "box", "lattice"])
        axes = random.permutation([*"xyz"[:dim]])[:count]
        words = f"bin/{count}d {' '.join(layers(axis, units) for axis in axes)} units {units}"
        centre = middle["xyz".index(axes[0])]
        ends = {"reduced": ("0.2", "0.7"), "box": (f"{centre - 3:.2f}", f"{centre + 2:.2f}")}
        if units in ends and random.random() < 0.6:
            low, high = ends[units]
            words += (
                f" bound {axes[0]} {random.choice([low, 'lower'])} {random.choice([high, 'upper'])}"
            )
        yield f"{words} {maybe('discard yes', 'discard no', 'discard mixed', 'region half')}"
    if not only_reduced and dim == 3:
        axis = random.choice([*"xyz"])
        centre = " ".join(
            str(one) for name, one in zip("xyz", (x, y, z), strict=True) if name != axis
        )
        for words in (
            f"bin/sphere {x + 2:.2f} {y} {z}",
            f"bin/cylinder {layers(axis, 'box')} {centre}",
        ):
            discard = maybe("discard yes", "discard no")
            yield f"{words} {maybe('0.5') or 0} 2.5 2 units box {discard}"


def printed(name):
    """Return the step, the count and the values of each row of a fix ave/chunk's file."""
    rows, step = [], None
    for line in Path(f"{name}.out").read_text().splitlines()[3:]:
        if line[0] != " ":
            step = int(line.split()[0])
        else:
            rows.append([step, *line.split()[-5:]])
    return np.array(rows, dtype=float)


@pytest.mark.parametrize("seed", range(10))
@may_warn("")
def test_random_chunks(seed):
    random = np.random.default_rng(100 + seed)
    script, dim, middle = random_system(random)
    script += f"region half block INF {middle[0]:.2f} INF INF INF INF units box\n"
    script += "".join(f"compute {name} all {words}\n" for name, words in BIASES.items())
    only_reduced, names = "prism" in script or "p m p" in script, []
    for number, words in enumerate(random_chunks(random, dim, middle, only_reduced=only_reduced)):
        groups = random.choice(["all", "all", "pair", "ids", "mixed"], 3)
        counts = random.choice(["", "adof 2", "cdof -0.5", "adof 2.5 cdof 0.3"], 2)
        bias = random.choice(["", "", *(f"bias {name}" for name in BIASES)], 2)
        norm = random.choice(["all", "sample", "none"])
        kind = random.choice(["one", "running", "window 2"])
        steps = random.choice(["5 1 5", "5 2 10", "5 2 15", "10 1 20"])
        removed = bias[1] or random.choice(["com yes", "com no"])
        script += f"""
            compute k{number} {groups[0]} chunk/atom {words}
            fix a{number} {groups[1]} ave/chunk {steps} k{number} temp density/mass vx vy &
                {counts[0]} {bias[0]} norm {norm} ave {kind} file a{number}.out format " %.17g"
            compute c{number} {groups[2]} temp/chunk k{number} {counts[1]} {removed}
        """
        script += record(f"c{number}", f"c_c{number} c_c{number}[*]")
        names.append(number)
    lammps(script + DUMP + "run 45\n")
    source = ["in.test", "log.lammps"][seed % 2]
    for number in names:
        assert_equal(trajtemp.compute("run.dump", input=source, id=f"c{number}"), f"c{number}")
        table, theirs = (
            trajtemp.compute("run.dump", input=source, id=f"a{number}"),
            printed(f"a{number}"),
        )
        np.testing.assert_array_equal(table.step, theirs[:, 0])
        np.testing.assert_allclose(table["count"], theirs[:, 1], rtol=1e-5)  # it prints six digits
        ours = table[["temp", "density", "vx", "vy"]].fillna(0)
        if number == 0 and "p m p" in script:  # LAMMPS keeps the first volume for chunks by type
            ours["density"] = theirs[:, 3]
        scale = abs(theirs[:, 2:]).max(axis=0).clip(min=1e-300)
        np.testing.assert_allclose(ours / scale, theirs[:, 2:] / scale, rtol=1e-9, atol=1e-12)


MELT = """
units lj
atom_style molecular
lattice fcc 0.6
region box block 0 3 0 3 0 6
create_box 1 box
create_atoms 1 box
mass 1 1
variable owner atom floor((id-1)/50)*2
set atom * mol v_owner
write_data run.data
velocity all create 1.35 87287
pair_style lj/cut 2.5
pair_coeff 1 1 1 1
fix 1 all nve
"""


@pytest.mark.parametrize("compress", ["no", "yes"])
def test_chunks_by_molecule(compress):
    lammps(f"""{MELT}
        compute k all chunk/atom molecule compress {compress}
        compute t all temp/chunk k temp com yes cdof -3
        {record("t", "c_t[1] c_t[1]", vector=True)}{DUMP}run 10
    """)
    table = run("compute run.dump --input in.test --top run.data").table
    np.testing.assert_allclose(table.temp.fillna(0), recorded("t", 2)[:, 0], rtol=1e-10)


@pytest.mark.parametrize("every", [5, 10])
def test_a_variable_of_kinetic_energy_is_a_temperature_and_missing_steps_are_named(every):
    lammps(f"""{MELT}
        compute ke all ke/atom
        variable temp atom c_ke/1.5
        compute layers all chunk/atom bin/1d z lower 0.25 units reduced
        fix 2 all ave/chunk 5 4 20 layers v_temp density/mass vx vy file a.out format " %.17g"
        {DUMP}dump_modify d every {every}
        run 60
    """)
    ran = run("compute run.dump --input in.test")
    assert ("only 2 of the 4 steps that fix 2 sampled" in ran.err) == (every == 10)
    np.testing.assert_allclose(
        ran.table.temp, printed("a")[:, 2], rtol=1e-10 if every == 5 else 0.3
    )


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("bin/1d z lower 1 units box\nfix d all deform 1 z scale 1.2", "the box has changed"),
        ("bin/1d z lower 1 ids once nchunk once", "are not followed"),
        ("v_owner", "cannot be known from a dump"),
    ],
)
def test_chunks_that_a_dump_does_not_tell_are_refused(lines, words):
    lammps(
        f"{MELT}compute k all chunk/atom {lines}\nfix 2 all ave/chunk 5 1 5 k temp\n{DUMP}run 10\n"
    )
    ran = run("compute run.dump --input in.test --id 2")
    assert ran.status == 1
    assert words in ran.err


@pytest.mark.parametrize("script", ["", "--input in.test"])
def test_typed_chunks(script):
    lines = ["compute k all chunk/atom bin/1d z 1 3 units box", "fix a all ave/chunk 5 2 10 k temp"]
    more = 'density/mass vx vy file a.out format " %.17g"'
    lammps(f"{MELT}{lines[0]}\n{lines[1]} {more}\n{DUMP}run 20\n")
    table = run(f"compute run.dump --top run.data {script} -c '{lines[0]}' -c '{lines[1]}'").table
    np.testing.assert_allclose(table.temp, printed("a")[:, 2], rtol=1e-10)
