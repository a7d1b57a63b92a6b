"""Write openmm/: a small solute, a fixed atom and ten four-site waters; and two Drude waters."""

from pathlib import Path

import numpy as np
import openmm as mm
from openmm import app, unit

OUT = Path(__file__).resolve().parent / "openmm"
OUT.mkdir(exist_ok=True)

modeller = app.Modeller(app.Topology(), [])
force_field = app.ForceField("tip4pew.xml")
modeller.addSolvent(force_field, model="tip4pew", numAdded=10)
system = force_field.createSystem(modeller.topology, rigidWater=True, removeCMMotion=False)
topology, positions = modeller.topology, list(modeller.positions.value_in_unit(unit.nanometer))

# A bent solute with a heavy hydrogen on a constraint, and a Urey-Bradley term. Then a fixed atom.
residue, first = topology.addResidue("ALA", topology.addChain()), system.getNumParticles()
solute = [("CA", "C", 12.0, 0, 0), ("N", "N", 11.0, 0.15, 0), ("H", "H", 4.0, 0.183, 0.0944)]
for name, symbol, mass, x, y in [*solute, ("AR", "Ar", 0.0, 1, 1)]:
    if name == "AR":
        residue = topology.addResidue("AR", residue.chain)
    topology.addAtom(name, app.Element.getBySymbol(symbol), residue)
    system.addParticle(mass)
    positions.append(mm.Vec3(3 + x, y, 0))
    next(f for f in system.getForces() if type(f) is mm.NonbondedForce).addParticle(0, 0.1, 0)
bonds = mm.HarmonicBondForce()
bonds.addBond(first, first + 1, 0.15, 1e5)
bonds.addBond(first, first + 2, 0.206, 1e4)
system.addForce(bonds)
system.addConstraint(first + 1, first + 2, 0.1)
system.addForce(mm.CMMotionRemover())
(OUT / "system.xml").write_text(mm.XmlSerializer.serialize(system))

integrator = mm.VerletIntegrator(0.001)
run = app.Simulation(topology, system, integrator, mm.Platform.getPlatformByName("Reference"))
run.context.setPositions(np.array(positions))
run.context.computeVirtualSites()
with open(OUT / "run.pdb", "w") as file:
    app.PDBFile.writeFile(topology, run.context.getState(positions=True).getPositions(), file)
run.context.setVelocitiesToTemperature(300, 1)
run.step(100)
columns = {"step": True, "time": True, "kineticEnergy": True, "temperature": True}
run.reporters += [
    app.DCDReporter(str(OUT / "run.dcd"), 1),
    app.StateDataReporter(str(OUT / "run.csv"), 1, **columns),
    app.StateDataReporter(
        str(OUT / "tabs.tsv"), 5, separator="\t", progress=True, totalSteps=130, **columns
    ),
]
run.step(30)
(OUT / "integrator.xml").write_text(mm.XmlSerializer.serialize(integrator))

modeller = app.Modeller(app.Topology(), [])
modeller.addSolvent(app.ForceField("tip3p.xml"), numAdded=2)
force_field = app.ForceField("swm4ndp.xml")
modeller.addExtraParticles(force_field)
drude = force_field.createSystem(modeller.topology, rigidWater=True, removeCMMotion=False)
(OUT / "drude.xml").write_text(mm.XmlSerializer.serialize(drude))
