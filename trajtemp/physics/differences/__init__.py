"""Velocities from positions, and their errors."""
