"""Another name for ``quietly``, which is in ``read/libraries.py``."""

from trajtemp.read.libraries import quietly as quietly
