"""Second witnesses: marks that a wrong fact leaves in a run. docs/witnesses.md describes them.

A witness only warns, with the likely cause and a remedy. It never changes a result.
"""

MATTERS = 0.01  # of the temperature that was asked for
