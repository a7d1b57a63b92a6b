"""Sizes beyond which input is taken to be damaged, and is refused before anything is allocated."""

ATOMS_PER_FRAME = 2**31 - 1
BINS = 10_000_000  # times the number of groups
LINE_BYTES = 2**20
COLUMNS = 10_000
LABELS = 4096  # distinct words in the text columns of one frame
