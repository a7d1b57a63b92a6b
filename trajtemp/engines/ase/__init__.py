"""The files of ase."""
