"""Declaring and parsing options. Nothing here imports NumPy, so that --help is quick."""
