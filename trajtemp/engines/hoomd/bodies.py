"""Which particles of a GSD are the centres of rigid bodies, and which are carried by those.

`body` holds the tag of a body's central particle. That is its row only if no filter left out
particles before it, and a GSD stores no tags.
"""

import numpy as np

from trajtemp.core.arrays import Ints, Mask


def carried_particles(*, body: Ints, types: Ints, is_plain: Mask) -> Mask:
    """Flag the constituents. All arrays are (n,), in order of tag. ``is_plain`` flags the particles
    that have the default mass and no moment of inertia, as HOOMD makes constituents.

    A centre has the lowest tag of its body, and no type is that of a centre and of a constituent.
    """
    rows, in_body = np.arange(len(body)), body >= 0
    if not in_body.any() or is_whole(body=body, types=types):
        return np.asarray(in_body & (body != rows))
    is_first = np.zeros(len(body), dtype=bool)
    is_first[np.unique(body, return_index=True)[1]] = True
    carried = in_body & (~is_first | (body < rows))
    # The number of particles that were left out before a centre can only grow.
    for type in np.unique(types[in_body & ~carried]):
        if (np.diff((body - rows)[in_body & (types == type)]) < 0).any():
            carried |= in_body & (types == type)
    carried = in_body & np.isin(types, types[carried])
    # What remains is the first particle of each body, which may yet be a constituent.
    return np.asarray(in_body & ~np.isin(types, types[in_body & ~carried & ~is_plain]))


def is_whole(*, body: Ints, types: Ints) -> bool:
    """Say whether `body` names rows that are centres, each of which carries other particles."""
    rows, in_body = np.arange(len(body)), body >= 0
    if body.max() >= len(body):
        return False
    centres, carried = body == rows, in_body & (body != rows)
    if not (centres[body[in_body]].all() and carried.any()):
        return False
    return not np.isin(types[centres], types[carried]).any()
