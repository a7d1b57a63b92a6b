"""The times of the frames, and what taking velocities from positions needs to know."""
