"""Dividing atoms among the rows of a table."""
