"""A request becomes a plan, frames go through it, and the sums become tables."""
