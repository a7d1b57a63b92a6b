"""Computes, regions and bins in LAMMPS's words. It is imported only for those."""
