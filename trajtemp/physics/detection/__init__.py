"""Finding constraints in the frames of a run."""
