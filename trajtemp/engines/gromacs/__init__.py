"""The files of gromacs."""
