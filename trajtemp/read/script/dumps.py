"""How a script has its dumps written."""

from dataclasses import dataclass, field


@dataclass
class DumpSettings:
    unwrapped: set[str] = field(default_factory=set)  # files with `dump_modify unwrap yes`
