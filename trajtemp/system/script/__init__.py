"""What a LAMMPS script means for the atoms of a run. It is imported only if there is a script."""
