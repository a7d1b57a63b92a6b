"""Readers that belong to no one engine, and what all readers share."""
