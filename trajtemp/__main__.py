"""``python -m trajtemp``."""

from trajtemp.cli import main

main()
