"""Write gromacs/: 12 four-site waters and 6 chains of four beads, under many mdp options."""

import itertools
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

OUT = Path(__file__).resolve().parent / "gromacs"
TOP = """[ defaults ]
1 2 no 1 1
[ atomtypes ]
opls_O 8 15.9994 0 A 0.315 0.65
opls_H 1 1.008 0 A 0 0
M 0 0 0 V 0 0
B 6 14.0 0 A 0.3 0.3
S 0 0 0 S 0 0
[ moleculetype ]
SOL 2
[ atoms ]
#ifdef HEAVY_H
1 opls_O 1 SOL OW 1 0 10.0154
2 opls_H 1 SOL HW1 1 0.1 4.0
3 opls_H 1 SOL HW2 1 0.1 4.0
#else
1 opls_O 1 SOL OW 1 0
2 opls_H 1 SOL HW1 1 0.1
3 opls_H 1 SOL HW2 1 0.1
#endif
#ifdef SHELL
4 S 1 SOL MW 1 -0.2
[ polarization ]
1 4 1 0.001
#else
4 M 1 SOL MW 1 -0.2
[ virtual_sites3 ]
4 1 2 3 1 0.128 0.128
[ bonds ]
1 4 5
#endif
[ settles ]
1 1 0.09572 0.15139
[ exclusions ]
1 2 3 4
2 1 3 4
3 1 2 4
4 1 2 3
[ moleculetype ]
CHN 3
[ atoms ]
1 B 1 CHN B1 1 0 14.0 B 0 28.0
2 B 1 CHN B2 1 0
3 B 1 CHN B3 1 0
4 B 1 CHN B4 1 0
[ constraints ]
1 2 1 0.15
3 4 2 0.15
[ bonds ]
2 3 1 0.15 20000
3 4 5
[ system ]
mixture
[ molecules ]
SOL 12
CHN 6
#ifdef BETWEEN
[ intermolecular_interactions ]
[ bonds ]
49 53 6 0.7 100
#endif
"""
COMMON = {
    "integrator": "md-vv",
    "nsteps": 40,
    "dt": 0.001,
    "nstvout": 10,
    "nstxout": 10,
    "nstenergy": 10,
    "nstlog": 10,
    "nstcalcenergy": 10,
    "nstcomm": 10,
    "gen-vel": "yes",
    "gen-seed": 1,
    "rvdw": 0.8,
    "rcoulomb": 0.8,
    "lincs-iter": 2,
}
THERMOSTATS = "tcoupl=v-rescale; tc-grps=SOL CHN; tau-t=1 1; ref-t=300 300"
PULL = (
    "integrator=md; pull=yes; pull-ngroups=2; pull-ncoords=1; pull-group1-name=First; "
    "pull-group2-name=Second; pull-coord1-groups=1 2; pull-coord1-start=yes; pull-coord1-type="
)
RUNS = {
    "heavy": f"define=-DHEAVY_H; {THERMOSTATS}",
    "angular": "comm-mode=angular",
    "never": "nstcomm=0",
    "two-groups": f"comm-grps=SOL CHN; {THERMOSTATS}",
    "one-group": "comm-grps=SOL",
    "frozen": "integrator=md; freezegrps=First Second; freezedim=Y Y Y N N Y",
    "plane": "integrator=md; freezegrps=System; freezedim=N N Y",
    "umbrella": f"{PULL}umbrella; freezegrps=SOL; freezedim=Y Y Y; comm-mode=none",
    "pull": f"{PULL}constraint",
    "between": "define=-DBETWEEN",
    "shell": "integrator=md; define=-DSHELL; nstcalcenergy=1",
    "lambda": "free-energy=yes; init-lambda=0.5",
    "steep": "integrator=steep; gen-vel=no; nsteps=2",
    "double": "integrator=md; mts=yes; mts-level2-forces=nonbonded; comm-mode=angular",
}
KEPT = ["heavy.trr", "heavy.edr", "heavy.log", "heavy.mdp", "frozen.mdp", "topol.top"]
KEPT += [f"{run}.{kind}" for run in ("angular", "two-groups", "frozen") for kind in ("trr", "edr")]

atoms = []
for number, site in enumerate(itertools.islice(itertools.product((0.4, 1.1, 1.8), repeat=3), 18)):
    shape = {"OW": (0, 0, 0), "HW1": (0.076, 0.059, 0), "HW2": (-0.076, 0.059, 0)}
    shape["MW"] = (0, 0.015, 0)
    if number >= 12:
        shape = {"B1": (0, 0, 0), "B2": (0.15, 0, 0), "B3": (0.15, 0.15, 0)}
        shape["B4"] = (0.15, 0.15, 0.15)
    for name, arm in shape.items():
        place = "".join(f"{a + b:8.3f}" for a, b in zip(site, arm, strict=True))
        residue = "SOL" if number < 12 else "CHN"
        atoms.append(f"{number + 1:5}{residue:5}{name:>5}{len(atoms) + 1:5}{place}\n")
groups = {"System": (1, 72), "SOL": (1, 48), "CHN": (49, 72), "First": (49, 52), "Second": (53, 56)}

OUT.mkdir(exist_ok=True)
with tempfile.TemporaryDirectory() as name:
    folder, counts = Path(name), ["run,nrdf"]
    (folder / "topol.top").write_text(TOP)
    (folder / "conf.gro").write_text(f"mixture\n72\n{''.join(atoms)}2.1 2.1 2.1\n")
    index = [f"[ {g} ]\n{' '.join(map(str, range(a, b + 1)))}\n" for g, (a, b) in groups.items()]
    (folder / "index.ndx").write_text("".join(index))

    def gmx(command, answer=""):
        subprocess.run(command.split(), cwd=folder, input=answer, text=True, check=True)

    for run, changes in RUNS.items():
        options = COMMON | dict(one.split("=") for one in changes.split("; "))
        (folder / f"{run}.mdp").write_text("".join(f"{k} = {v}\n" for k, v in options.items()))
        program = "gmx_d" if run == "double" else "gmx"
        gmx(f"{program} grompp -f {run}.mdp -n index.ndx -o {run}.tpr -maxwarn 9")
        if run not in ("plane", "steep", "double"):
            gmx(f"{program} mdrun -deffnm {run} -nt 1")
            nrdf = re.search("nrdf:(.*)", (folder / f"{run}.log").read_text())[1].split()
            counts.append(f"{run},{sum(map(float, nrdf)):.2f}")
    gmx("gmx convert-tpr -s heavy.tpr -n index.ndx -o part.tpr", "CHN\n")
    gmx("gmx energy -f heavy.edr -o heavy.xvg -xvg none", "Temperature\n")
    for file in [*KEPT, "heavy.xvg", "part.tpr", *(f"{run}.tpr" for run in RUNS)]:
        shutil.copy(folder / file, OUT)
    log = (OUT / "heavy.log").read_text()
    log = re.sub(
        r"Working dir:.*?\n\n",
        "",
        log.replace("Command line:", "\nCommand line:"),
        count=1,
        flags=re.S,
    )
    log = re.sub(r"GROMACS version:.*?(?=Input Parameters:)", "", log, count=1, flags=re.S)
    (OUT / "heavy.log").write_text(log.partition("M E G A - F L O P S")[0])
    (OUT / "nrdf.csv").write_text("\n".join(counts) + "\n")
