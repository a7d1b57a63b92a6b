"""The measurements of LAMMPS's computes. It is imported only for the command `compute`."""
