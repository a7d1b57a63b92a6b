"""VASP's trajectories, which hold positions and no velocities."""
