<simulation verbosity='quiet'>
  <output prefix='fixed'>
    <properties stride='2' filename='out'> [ step, time{picosecond}, temperature{kelvin}, kinetic_md ] </properties>
    <trajectory stride='2' filename='pos'> positions </trajectory>
    <trajectory stride='2' filename='vel'> velocities </trajectory>
    <trajectory stride='2' filename='mom'> momenta </trajectory>
    <trajectory stride='2' filename='apos' cell_units='angstrom'> positions{angstrom} </trajectory>
    <trajectory stride='2' filename='svel'> velocities{m/s} </trajectory>
    <trajectory stride='2' filename='ep' format='ase'> positions </trajectory>
    <trajectory stride='2' filename='ev' format='ase'> velocities </trajectory>
    <trajectory stride='2' filename='em' format='ase'> momenta </trajectory>
    <trajectory stride='2' filename='xc'> x_centroid </trajectory>
    <trajectory stride='2' filename='vc'> v_centroid </trajectory>
    <trajectory stride='2' filename='for'> forces </trajectory>
  </output>
  <total_steps> 30 </total_steps>
  <prng><seed> 1 </seed></prng>
  <fflj name='lj' pbc='False'><parameters>{ eps: 3.8e-4, sigma: 6.43 }</parameters></fflj>
  <system>
    <initialize nbeads='1'>
      <file mode='xyz'> init.xyz </file>
      <velocities mode='thermal' units='kelvin'> 60 </velocities>
    </initialize>
    <forces><force forcefield='lj'/></forces>
    <ensemble><temperature units='kelvin'> 60 </temperature></ensemble>
    <motion mode='dynamics'>
      <fixcom> False </fixcom>
      <fixatoms> [0, 2] </fixatoms>
      <dynamics mode='nve'><timestep units='femtosecond'> 2 </timestep></dynamics>
    </motion>
  </system>
</simulation>
