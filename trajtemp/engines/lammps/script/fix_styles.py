"""What each fix style of LAMMPS can change. A style that is not listed can change anything."""

import re

# Forces, thermostats, integrators and output. They may move or delete atoms, as any run does.
_HARMLESS = """
    accelerate/cos acks2/reax acks2/reaxff add/heat addforce addtorque addtorque/atom
    addtorque/group align/self amoeba/bitorsion amoeba/pitorsion atc atom_weight/apip ave/atom
    ave/chunk ave/correlate ave/correlate/long ave/grid ave/histo ave/histo/weight ave/moments
    ave/spatial ave/spatial/sphere ave/time aveforce balance brownian brownian/asphere
    brownian/sphere client/md cmap colvars com controller coord/original damping/cundall dpd/energy
    drag drude drude/transform/direct drude/transform/inverse edpd/source efield efield/lepton
    efield/tip4p ehex electrode/conp electrode/conq electrode/thermo electron/stopping
    electron/stopping/fit enforce2d eos/cv eos/table eos/table/rx evaporate external ffl
    filter/corotate flow/gauss freeze gjf gld gle gpu gravity grem gyration halt heat heat/flow hmc
    hyper/global hyper/local imd indent lambda/apip lambda_thermostat/apip langevin langevin/drude
    langevin/eff langevin/spin latte lb/fluid lb/momentum lb/pc lb/viscous lineforce manifoldforce
    mdi/qm mdi/qmmm meso meso/move meso/stationary momentum momentum/chunk move mscg msd mvv/dpd
    mvv/edpd mvv/tdpd neb neb/spin nonaffine/displacement numdiff numdiff/virial nve nve/asphere
    nve/asphere/noforce nve/awpmd nve/body nve/bpm/sphere nve/dot nve/dotc/langevin nve/eff
    nve/limit nve/line nve/noforce nve/sphere nve/spin nve/tri nvk nvt nvt/asphere nvt/body nvt/eff
    nvt/sllod nvt/sllod/eff nvt/sphere oneway orient/bcc orient/eco orient/fcc pafi pair
    pair/tracker phonon pimd pimd/nvt pimd/nvt/bosonic planeforce plumed polarize/bem/gmres
    polarize/bem/icc polarize/functional precession/spin print propel/self qeq/comb qeq/ctip
    qeq/dynamic qeq/fire qeq/point qeq/reax qeq/reaxff qeq/rel/reaxff qeq/shielded qeq/slater qmmm
    qtb qtpie/reaxff rdf reax/bonds reax/c/bonds reax/c/species reaxff/bonds reaxff/species recenter
    restrain rheo rheo/pressure rheo/viscosity rhok rx saed/vtk setforce setforce/spin
    settorque/atom shardlow smd smd/integrate_tlsph smd/integrate_ulsph smd/move_tri_surf smd/setvel
    smd/wall_surface sph sph/stationary spring spring/chunk spring/rg spring/self srd store/force
    store/state tdpd/source temp/berendsen temp/csld temp/csvr temp/rescale temp/rescale/eff tfmc
    tgnvt/drude thermal/conductivity ti/spring tmd ttm ttm/grid ttm/mod tune/kspace vector viscosity
    viscous viscous/sphere wall/body/polygon wall/body/polyhedron wall/colloid wall/ees wall/flow
    wall/gran wall/gran/region wall/harmonic wall/lepton wall/lj1043 wall/lj126 wall/lj93 wall/morse
    wall/piston wall/reflect wall/reflect/stochastic wall/region wall/region/ees wall/srd wall/table
    widom
"""
# Those whose constraints are read, and those whose effects depend on their arguments.
SHAKE = frozenset({"shake", "rattle"})
RIGID = re.compile(r"rigid(/(nve|nvt|npt|nph))?(/small)?|rigid/meso")
_BY_ARGUMENTS = "adapt adapt/fep property/atom set"

_STYLES_BY_EFFECT = {
    "box": """
        alchemy append/atoms bocs box/relax deform deform/pressure gemc ipi msst nph nph/asphere
        nph/body nph/eff nph/sphere nphug npt npt/asphere npt/body npt/cauchy npt/eff npt/sphere
        npt/uef nvt/uef pimd/langevin pimd/langevin/bosonic press/berendsen press/langevin qbmsst
        rigid/nph rigid/nph/small rigid/npt rigid/npt/small tgnpt/drude
    """,
    "new atoms": "append/atoms charge/regulation deposit gcmc gemc pour",
    "type": "atom/swap bond/create bond/create/angle bond/react mol/swap neighbor/swap set sgcmc",
    "molecule": "bond/react bond/swap",
    "bonds": """
        bond/break bond/create bond/create/angle bond/react bond/swap rheo/oxidation rheo/thermal
    """,
    "timestep": "dt/reset smd/adjust_dt",
    "constraints": "ilves lb/rigid/pc/sphere nve/manifold/rattle nvt/manifold/rattle poems",
}
_EFFECTS = {effect: frozenset(styles.split()) for effect, styles in _STYLES_BY_EFFECT.items()}
_KNOWN = frozenset(f"{_HARMLESS} {_BY_ARGUMENTS}".split()).union(SHAKE, *_EFFECTS.values())
_ANYTHING = frozenset(_EFFECTS.keys() - {"new atoms"} | {"masses"})


def is_known(style: str) -> bool:
    return style in _KNOWN or bool(RIGID.fullmatch(style))


def effects(style: str, *words: str) -> frozenset[str]:
    """Return what a fix may change: the keys of the table above, and "masses"."""
    if not is_known(style):
        return _ANYTHING
    found = {effect for effect, styles in _EFFECTS.items() if style in styles}
    if style.startswith("adapt") and {"diameter", "diameter/disc"} & set(words):
        found |= set() if "mass no" in " ".join(words) else {"masses"}
    if style == "set" and {"mass", "density", "density/disc"} & set(words):
        found.add("masses")
    if style == "set" and "mol" in words[4:]:
        found.add("molecule")
    return frozenset(found)


def own_temperature(style: str) -> tuple[str, bool] | None:
    """Return the style of the compute ID_temp that a fix creates, and whether that is of all atoms.

    A thermostat measures its own group, and a barostat the whole system.
    """
    family, _, variant = style.partition("/")
    if style.endswith("sllod"):
        return "temp/deform", False
    if style.endswith("sllod/eff"):
        return "temp/deform/eff", False
    if family in ("nvt", "npt", "nph") and variant in ("asphere", "body", "eff", "sphere", "uef"):
        return f"temp/{variant}", family != "nvt" or variant == "uef"
    if style == "temp/rescale/eff":
        return "temp/eff", False
    if style in ("nvt", "tgnvt/drude") or family == "temp":
        return "temp", False
    barostats = ("nphug", "press/berendsen", "box/relax", "deform/pressure", "tgnpt/drude", "bocs")
    if style in (*barostats, "bond/swap") or re.match(r"(rigid/)?np[th]\b", style):
        return "temp", True
    return None
