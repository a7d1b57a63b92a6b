"""The files of amber."""
