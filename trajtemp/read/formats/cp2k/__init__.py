"""CP2K's trajectories, whose names and neighbours say what they hold."""
