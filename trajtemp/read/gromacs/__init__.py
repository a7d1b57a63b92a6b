"""What the input files of GROMACS state about a run."""
