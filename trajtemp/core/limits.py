"""The limits that every part shares."""

# The part of the temperature that was asked for from which a doubt is worth a warning
MATTERS = 0.01

# Sizes beyond which input is taken to be damaged, and is refused before anything is allocated
ATOMS_PER_FRAME = 2**31 - 1
BINS = 10_000_000  # times the number of groups
SPARSE_BINS = 1_000_000  # if there are also over 100 for each atom
LINE_BYTES = 2**20
COLUMNS = 10_000
LABELS = 4096  # distinct words in the text columns of one frame
SELECTION_TERMS = 1000  # that `and` and `or` join
SELECTION_WORDS = 200_000
NEIGHBOURS = 4  # the most frames on either side that a frame's result depends on
