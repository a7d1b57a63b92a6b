"""The files of vasp."""
