"""From the words of a command, or of a LAMMPS compute, to a measurement."""
