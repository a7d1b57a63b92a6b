"""The files of namd."""
