"""Counting degrees of freedom."""
