"""How an option is declared: once, for the command line, for Python and for the docs."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from inspect import Parameter, Signature
from typing import Any, ClassVar, Generic, Self, TypeVar, dataclass_transform, get_args

from trajtemp.core.errors import UsageError, suggest

Given = TypeVar("Given")
Parsed = TypeVar("Parsed")


class Option(Generic[Given, Parsed]):
    """A field of a request. A caller passes a ``Given``, or None for the default, and our code
    reads a ``Parsed``.

    ``spelling`` is as the help shows it, such as "-j --jobs N", and is empty for a keyword that
    only Python has. ``parse`` takes the flag and the value. On the command line, ``words`` says how
    many words the value has, given its first. ``combined`` shows how to say in one value what a
    user may try to say by giving the option twice.
    """

    def __init__(
        self,
        section: str,
        spelling: str,
        help: str,
        parse: Callable[[str, Any], Parsed],
        *,
        default: Any = None,
        repeatable: bool = False,
        words: Callable[[str], int] | None = None,
        combined: str = "",
    ) -> None:
        self.section = section
        self.flags = [word for word in spelling.split() if word.startswith("-")]
        self.metavar = " ".join(spelling.split()[len(self.flags) :])
        self.help = help
        self.parse = parse
        self.default = default
        self.repeatable = repeatable
        self.words = words
        self.combined = combined
        self.required = False
        self.positional = False

    def __set_name__(self, owner: type, name: str) -> None:
        self.owner = owner
        self.name = name
        self.flag = self.flags[-1] if self.flags else name

    @cached_property
    def parameter(self) -> Parameter:
        """The option as Python callers see it."""
        given = get_args(self.owner.__annotations__[self.name])[0]
        kind = Parameter.POSITIONAL_OR_KEYWORD if self.positional else Parameter.KEYWORD_ONLY
        if self.required:
            return Parameter(self.name, kind, annotation=given)
        return Parameter(self.name, kind, default=self.default, annotation=given | None)

    def parsed(self, value: Any) -> Any:
        if value is None:
            value = self.default
        if value is None and not self.required:
            return None
        return self.parse(self.flag, value)

    def __get__(self, request: "Request", owner: type) -> Parsed:
        value: Parsed = vars(request)[self.name]
        return value

    def __set__(self, request: "Request", value: Given | None) -> None:
        raise AttributeError("a request is never changed")


def required(option: Option[Given, Parsed], *, kw_only: bool = True) -> Option[Given, Parsed]:
    option.required = True
    option.positional = not kw_only
    return option


def positional(
    option: Option[Given, Parsed], *, default: None, kw_only: bool
) -> Option[Given, Parsed]:
    """Let Python callers give an option by position. The keywords are for type checkers."""
    option.positional = True
    return option


@dataclass_transform(
    kw_only_default=True, eq_default=False, field_specifiers=(required, positional)
)
class Request:
    """What a command was asked to do. A subclass declares its options as fields, and its docstring
    is the command's help."""

    name: ClassVar[str]
    examples: ClassVar[tuple[str, ...]]  # for the help, each without "trajtemp"

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        options = self.options()
        for name in keywords:
            if name not in options:
                raise UsageError(f"there is no option {name}.{suggest(name, options)}")
        self.given = self.signature().bind(*arguments, **keywords).arguments
        for name, option in options.items():
            vars(self)[name] = option.parsed(self.given.get(name))
        self.check()
        vars(self).update(self.implied())

    def implied(self) -> dict[str, Any]:
        """Return the values of the options that follow from others."""
        return {}

    def reworded(self, **values: Any) -> Self:
        """Return a copy that reads other values for some options. ``given`` stays as it was."""
        other = copy(self)
        vars(other).update({name: self.options()[name].parsed(values[name]) for name in values})
        return other

    def check(self) -> None:
        """Refuse options that do not go together."""

    @classmethod
    def without_files(cls, **keywords: Any) -> Self:
        """Return a request that only says what to measure."""
        return cls([], **keywords)

    @classmethod
    def options(cls) -> dict[str, Option[Any, Any]]:
        """Return the options by keyword: those given by position, its own, then inherited ones."""
        fields = (field for base in cls.__mro__ for field in vars(base).values())
        options = [field for field in fields if isinstance(field, Option)]
        options.sort(key=lambda option: (not option.positional, not option.required))
        found: dict[str, Option[Any, Any]] = {}
        for option in options:
            found.setdefault(option.name, option)
        return found

    @classmethod
    def signature(cls) -> Signature:
        return Signature([option.parameter for option in cls.options().values()])
