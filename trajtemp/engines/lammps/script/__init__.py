"""LAMMPS input scripts and logs, read for what a temperature depends on. Nothing is executed."""
