"""Deciding which files make up a run, and opening them."""
