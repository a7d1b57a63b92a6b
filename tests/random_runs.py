"""Small LAMMPS systems and computes that are drawn at random, and holding results against them."""

import numpy as np
from helpers import (
    DATA,
    TENSOR,
    recorded,
)

DUMP = (
    "dump d all custom 5 run.dump id type x y z ix iy iz vx vy vz\ndump_modify d format "
    'float "%.17g"\n'
)
LIQUID = """
units lj
lattice fcc 0.7
region box prism -2 3 1 5 -3 1 0 0 0
create_box 2 box
create_atoms 1 box
set type 1 type/fraction 2 0.4 77
mass 1 1
mass 2 2.5
pair_style lj/cut 2.5
pair_coeff * * 1 1
velocity all create 2 4242 dist gaussian
"""
WATER = f"""
units real
atom_style full
lattice sc 3.107
region box block -2 2 -2 2 0 4
create_box 2 box bond/types 1 angle/types 1 &
    extra/bond/per/atom 2 extra/angle/per/atom 1 extra/special/per/atom 2
mass 1 15.9994
mass 2 1.008
molecule w {DATA / "water.mol"}
create_atoms 0 box mol w 22534
pair_style lj/cut/coul/dsf 0.25 6
pair_coeff * * 0 1
pair_coeff 1 1 0.1553 3.166
bond_style harmonic
bond_coeff 1 529.58 1.0
angle_style harmonic
angle_coeff 1 37.95 109.47
velocity all create 300 436397
timestep 0.5
group some molecule 1:40
group others subtract all some
"""


def assert_equal(table, name, rtol=1e-10):
    theirs = recorded(name)
    np.testing.assert_allclose(table.temp.fillna(0), theirs[:, 0], rtol=rtol, err_msg=name)
    if theirs.shape[1] > 1:
        np.testing.assert_allclose(
            table[TENSOR], theirs[:, 1:], rtol=0, atol=rtol * theirs[:, 1:].max(), err_msg=name
        )


def random_system(random):
    """Return a script's first part, for a drifting gas in a random box, and its dimension."""
    dim, units = (
        random.choice([2, 3, 3]),
        random.choice(["lj", "real", "metal", "nano", "electron"]),
    )
    low, size = random.uniform(-9, 4, 3).round(2), random.uniform(8, 14, 3).round(2)
    tilts = random.uniform(-3, 3, 3).round(2) * random.integers(2)
    boundary = random.choice(["p p p", "p p p", "p m p"]) if not tilts.any() else "p p p"
    if dim == 2:
        low[2], size[2], tilts[1:] = -0.5, 1, 0
    bounds = " ".join(f"{a} {a + b:.2f}" for a, b in zip(low, size, strict=True))
    shape = f"prism {bounds} {' '.join(map(str, tilts))}" if tilts.any() else f"block {bounds}"
    masses = "".join(f"mass {i} {random.uniform(1, 40):.3f}\n" for i in (1, 2, 3))
    speeds = f"v_vx v_vy {'v_vz' if dim == 3 else 0}"
    script = f"""
        units {units}
        dimension {dim}
        boundary {boundary}
        region box {shape} units box
        create_box 3 box
        create_atoms 1 random 150 {random.integers(1, 9999)} box
        create_atoms 2 random 130 {random.integers(1, 9999)} box
        create_atoms 3 random 120 {random.integers(1, 9999)} box
        {masses}
        variable vx atom normal(0.7,1,{random.integers(1, 9999)})+0.2*y
        variable vy atom normal(-0.3,1,1)
        variable vz atom normal(0.2,1,1)
        velocity all set {speeds} units box
        pair_style zero 1
        pair_coeff * *
        neighbor 1 bin
        timestep 0.02
        fix move all nve
        run 60
        lattice custom {random.uniform(0.8, 1.3):.3f} a1 1.1 0 0 a2 0 0.9 0 a3 0 0 1 basis 0 0 0
        group pair type 1 3
        group ids id 10:390:2 7
        group mixed subtract pair ids
    """
    return script, dim, low + size / 2


def random_computes(random, dim, middle):
    """Yield the words of computes of every style, each with any lines that must come before it."""
    x, y, z = middle.round(2)
    axes = "xyz"[:dim]

    def flags():
        return " ".join(str(random.integers(2) if a < dim else 0) for a in range(3))

    yield from (
        ("", style) for style in ("temp", "temp/com", "temp/rotate", f"temp/partial {flags()}")
    )
    for units in ("box", "lattice"):
        yield (
            "",
            f"temp/ramp v{random.choice([*axes])} -1 2 y {y + 2:.2f} {y - 3:.2f} units {units}",
        )
    for bins in ("x", "y", "xy", "z", "xz", "yz", "xyz")[: 3 if dim == 2 else 7]:
        counts = " ".join(str(random.integers(1, 4)) for _ in bins)
        yield "", f"temp/profile {flags()} {bins} {counts} out {random.choice(['tensor', 'bin'])}"
    shapes = [
        f"block EDGE {x} INF INF INF INF",
        f"sphere {x} {y} {z} 4",
        f"cylinder z {x} {y} 3.5 INF INF",
        f"cylinder x {y} {z} 3.5 EDGE {x + 2:.2f}",
        f"cone y {x} {z} 1 6 {y - 4:.2f} {y + 4:.2f}",
        f"ellipsoid {x} {y} {z} 5 3 4",
        f"plane {x} {y} {z} 1 -2 0.5",
        f"prism EDGE {x + 1:.2f} {y - 4:.2f} {y + 3:.2f} INF INF 1.5 0 0",
    ]
    for number, shape in enumerate(shapes):
        side, units = random.choice(["in", "out"]), random.choice(["box", "lattice"])
        yield f"region r{number} {shape} side {side} units {units}\n", f"temp/region r{number}"
    yield "region u union 2 r1 r4 side out\n", "temp/region u"
    yield "region i intersect 2 r0 r6\n", "temp/region i"
