"""i-PI's trajectories, which name their quantity and its unit in each comment line."""
