"""The files of hoomd."""
