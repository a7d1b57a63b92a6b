"""The LAMMPS commands that are followed, by job. Each module ends with a table of its commands.

A command is a function of the state, the line, and the words after the command's name. Its
signature says how many words it takes, and it raises ValueError for one that is wrong. What it
would have set is then unknown: see `unfollowed`, which also lists the harmless commands.
"""
