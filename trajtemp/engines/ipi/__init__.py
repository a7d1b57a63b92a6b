"""The files of ipi."""
