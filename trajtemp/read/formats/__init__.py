"""The trajectory formats, one module for each."""
