"""XTC and TRR files, which GROMACS defined and many programs write."""
