"""A pass over a run that takes the temperature from positions and forces."""
