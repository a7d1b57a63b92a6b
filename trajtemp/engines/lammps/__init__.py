"""The files of lammps."""
