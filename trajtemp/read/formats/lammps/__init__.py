"""LAMMPS's dumps and data files."""
