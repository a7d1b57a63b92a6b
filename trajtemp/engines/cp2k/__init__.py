"""The files of cp2k."""
