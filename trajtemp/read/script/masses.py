"""What besides the `mass` command has had a say in a script's masses."""

from dataclasses import dataclass


@dataclass
class MassHistory:
    potential_has_masses: bool = False
