"""Which of LAMMPS's pair styles set masses. One that is not listed here may do so."""

# The layout of the potential file whose masses `pair_coeff` gives to the atom types.
LAYOUTS = {
    "eam": "funcfl",
    "eam/alloy": "setfl",
    "eam/cd": "setfl",
    "eam/cd/old": "setfl",
    "adp": "setfl",
    "eam/fs": "finnis-sinclair",
    "eam/he": "finnis-sinclair",
    "bop": "bop",
    "eim": "eim",
    "meam": "meam",
    "meam/c": "meam",
    "meam/ms": "meam",
}
# These take masses from a potential too, but from one that is not read.
UNREAD = frozenset({"eam/apip", "eam/fs/apip", "kim", "mgpt", "rann"})
# During a run, these put a particle on each bond. Dumps hold those, and LAMMPS does not count them.
WITH_BOND_PARTICLES = frozenset({"srp", "srp/react"})
# Their forces depend on velocities or on chance.
DISSIPATIVE = (
    "dpd",
    "edpd",
    "mdpd",
    "tdpd",
    "sdpd",
    "brownian",
    "lubricate",
    "gran",
    "dsmc",
    "sph",
)
HYBRIDS = frozenset({"hybrid", "hybrid/molecular", "hybrid/overlay", "hybrid/scaled"})

_LEAVE_MASSES = """
    agni aip/water/2dm airebo airebo/bc airebo/morse amoeba atm awpmd/cut beck body/nparticle
    body/rounded/polygon body/rounded/polyhedron born born/coul/dsf born/coul/dsf/cs
    born/coul/long born/coul/long/cs born/coul/msm born/coul/wolf born/coul/wolf/cs born/gauss
    bpm/peri bpm/spring brownian brownian/poly buck buck/coul/cut buck/coul/long
    buck/coul/long/cs buck/coul/msm buck/long/coul/long buck/mdf buck6d/coul/gauss/dsf
    buck6d/coul/gauss/long colloid comb comb3 cosine/squared coul/ctip coul/cut
    coul/cut/dielectric coul/cut/global coul/cut/soft coul/cut/soft/gapsys coul/debye coul/diel
    coul/dsf coul/esp coul/exclude coul/long coul/long/cs coul/long/dielectric coul/long/soft
    coul/msm coul/shield coul/slater/cut coul/slater/long coul/streitz coul/tt coul/wolf
    coul/wolf/cs dispersion/d3 dpd dpd/coul/slater/long dpd/ext dpd/ext/tstat dpd/fdt
    dpd/fdt/energy dpd/tstat drip dsmc e3b edip edip/multi edpd eff/cut exp6/rx extep gauss
    gauss/cut gayberne gran/hertz/history gran/hooke gran/hooke/history granular
    granular/superellipsoid gw gw/zbl harmonic/cut hbond/dreiding/lj
    hbond/dreiding/lj/angleoffset hbond/dreiding/morse hbond/dreiding/morse/angleoffset hdnnp
    hippo ilp/graphene/hbn ilp/tmd kolmogorov/crespi/full kolmogorov/crespi/z lambda/input/apip
    lambda/input/csp/apip lambda/zone/apip lcbop lebedeva/z lennard/mdf lepton lepton/coul
    lepton/sphere line/lj list lj/charmm/coul/charmm lj/charmm/coul/charmm/implicit
    lj/charmm/coul/long lj/charmm/coul/long/soft lj/charmm/coul/msm lj/charmmfsw/coul/charmmfsh
    lj/charmmfsw/coul/long lj/class2 lj/class2/coul/cut lj/class2/coul/cut/soft
    lj/class2/coul/long lj/class2/coul/long/cs lj/class2/coul/long/soft lj/class2/soft lj/cubic
    lj/cut lj/cut/coul/cut lj/cut/coul/cut/dielectric lj/cut/coul/cut/soft lj/cut/coul/debye
    lj/cut/coul/debye/dielectric lj/cut/coul/dsf lj/cut/coul/esp lj/cut/coul/long
    lj/cut/coul/long/cs lj/cut/coul/long/dielectric lj/cut/coul/long/soft lj/cut/coul/msm
    lj/cut/coul/msm/dielectric lj/cut/coul/wolf lj/cut/dipole/cut lj/cut/dipole/long
    lj/cut/dipole/sf lj/cut/soft lj/cut/soft/gapsys lj/cut/sphere lj/cut/thole/long
    lj/cut/tip4p/cut lj/cut/tip4p/long lj/cut/tip4p/long/soft lj/expand lj/expand/coul/long
    lj/expand/sphere lj/gromacs lj/gromacs/coul/gromacs lj/long/coul/long
    lj/long/coul/long/dielectric lj/long/dipole/long lj/long/tip4p/long lj/mdf lj/pirani
    lj/relres lj/sdk lj/sdk/coul/long lj/sdk/coul/msm lj/sf lj/sf/dipole/sf lj/smooth
    lj/smooth/linear lj/spica lj/spica/coul/long lj/spica/coul/msm lj/switch3/coulgauss/long
    lj96/cut local/density lubricate lubricate/poly lubricateU lubricateU/poly mdpd mdpd/rhosum
    meam/spline meam/sw/spline mesocnt mesocnt/viscous mesomem/dipole mesont/tpm mie/cut mliap
    mm3/switch3/coulgauss/long momb morse morse/smooth/linear morse/soft multi/lucy
    multi/lucy/rx nb3b/harmonic nb3b/screened nm/cut nm/cut/coul/cut nm/cut/coul/long
    nm/cut/split none oxdna/coaxstk oxdna/excv oxdna/hbond oxdna/stk oxdna/xstk oxdna2/coaxstk
    oxdna2/dh oxdna2/excv oxdna2/hbond oxdna2/stk oxdna2/xstk oxdna3/coaxstk oxdna3/dh
    oxdna3/excv oxdna3/hbond oxdna3/stk oxdna3/xstk oxrna2/coaxstk oxrna2/dh oxrna2/excv
    oxrna2/hbond oxrna2/stk oxrna2/xstk pace pace/apip pace/extrapolation pace/fast/apip
    pace/precise/apip pedone peri/eps peri/lps peri/pmb peri/ves pod polymorphic python quip
    reax reax/c reaxff rebo rebomos resquared rheo rheo/solid saip/metal saip/metal/tmd
    sdpd/taitwater/isothermal smatb smatb/single smd/hertz smd/tlsph smd/tri_surface smd/ulsph
    smtbq snap soft sph/heatconduction sph/idealgas sph/lj sph/rhosum sph/taitwater
    sph/taitwater/morris spin/dipole/cut spin/dipole/long spin/dmi spin/exchange
    spin/exchange/biquadratic spin/magelec spin/neel srp srp/react surf/granular sw
    sw/angle/table sw/mod table table/rx tdpd tersoff tersoff/mod tersoff/mod/c tersoff/table
    tersoff/zbl thole threebody/table tip4p/cut tip4p/long tip4p/long/soft tracker tri/lj uf3
    ufm vashishta vashishta/table wf/cut ylz yukawa yukawa/colloid zbl zero zero/coul
"""
LEAVE_MASSES = frozenset(_LEAVE_MASSES.split())
