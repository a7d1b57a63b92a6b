"""Asking the user's own engine for forces, in that engine's files."""
