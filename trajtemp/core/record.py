"""A dataclass that costs little to define."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def record(cls: type[T]) -> type[T]:
    """Make a class of named values that are not changed once it is made.

    The type checker enforces that, and not the interpreter: generating the methods of frozen
    dataclasses for all our classes would take a quarter of the time to start.
    """
    cls.__doc__ = cls.__doc__ or cls.__name__  # or dataclass() would write one, slowly
    return dataclass(cls, eq=False, repr=False)
