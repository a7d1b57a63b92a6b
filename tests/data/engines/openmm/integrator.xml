<?xml version="1.0" ?>
<Integrator constraintTolerance="1e-05" integrationForceGroups="-1" stepSize=".001" type="VerletIntegrator" version="1"/>
