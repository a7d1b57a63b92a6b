"""Sums from the atoms' velocities, whether those are stored or come from positions."""
