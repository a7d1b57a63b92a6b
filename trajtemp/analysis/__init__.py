"""Driving one command from its request to its table or report."""
