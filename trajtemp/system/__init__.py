"""Deciding what a run is: its atoms, masses, units, box, clock and constraints."""
