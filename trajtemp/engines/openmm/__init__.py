"""The files of openmm."""
