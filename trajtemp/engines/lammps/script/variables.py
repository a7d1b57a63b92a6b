"""The variables of a script and the arithmetic on them, as far as they are constants."""

import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping

from trajtemp.core.errors import Unknown
from trajtemp.engines.lammps.script.model import USE_THE_LOG, Line

PLACEHOLDER = "?"

_QUOTED = r'""".*?"""|"[^"]*"|\'[^\']*\''
_NESTED = r"[^()]*"
for _ in range(6):
    _NESTED = rf"(?:[^()]|\({_NESTED}\))*"
_REFERENCE = re.compile(rf"{_QUOTED}|\$\{{(\w+)\}}|\$\(({_NESTED})\)|\$(\w)", re.DOTALL)
_COMMENT = re.compile(rf"({_QUOTED})|#.*", re.DOTALL)
_WORD = re.compile(r'"""(.*?)"""|"([^"]*)"|\'([^\']*)\'|(\S+)', re.DOTALL)
_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\w+|[<>=!]=|&&|\|\||\S")
_OPERATORS: dict[str, tuple[int, Callable[[float, float], float]]] = {
    "||": (1, lambda a, b: bool(a or b)),
    "&&": (2, lambda a, b: bool(a and b)),
    "==": (3, operator.eq),
    "!=": (3, operator.ne),
    "<": (4, operator.lt),
    "<=": (4, operator.le),
    ">": (4, operator.gt),
    ">=": (4, operator.ge),
    "+": (5, operator.add),
    "-": (5, operator.sub),
    "*": (6, operator.mul),
    "/": (6, operator.truediv),
    "%": (6, math.fmod),
    "^": (7, math.pow),
}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "ln": math.log,
    "log": math.log10,
    "abs": abs,
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    **{
        name: getattr(math, name)
        for name in ("sqrt", "exp", "sin", "cos", "tan", "asin", "acos", "atan", "ceil", "floor")
    },
}


def without_comment(text: str) -> str:
    return _COMMENT.sub(lambda match: match[1] or "", text)


def split(text: str) -> tuple[str, ...]:
    return tuple("".join(groups) for groups in _WORD.findall(text))


def has_reference(text: str) -> bool:
    return any(match.lastindex for match in _REFERENCE.finditer(text))


def _listed(style: str, words: list[str]) -> Iterator[str] | None:
    """Return the values of an index or loop variable, if there is any."""
    if style == "index":
        return iter(words) if words else None
    bounds = [word for word in words if word != "pad"]
    if len(bounds) not in (1, 2) or not all(map(str.isdecimal, bounds)):
        return None
    first, last = int(bounds[0]) if len(bounds) == 2 else 1, int(bounds[-1])
    width = len(str(last)) if "pad" in words else 0
    return (
        (str(number).zfill(width) for number in range(first, last + 1)) if first <= last else None
    )


class Variables:
    def __init__(self, logged: Mapping[str, list[str]]) -> None:
        """``logged`` are the values that the run's log shows, which -var may have given."""
        self._logged = logged
        self._assumed: list[str] = []  # in the line at hand
        self._values: dict[str, tuple[str, str] | None] = {}  # style and text; None if unknown
        self._later: dict[str, Iterator[str]] = {}  # the values that `next` gives
        self.defaults_used: dict[str, str] = {}
        self.python_functions: dict[str, str] = {}  # that the variables of style python call
        self.thermo_keyword: Callable[[str], float] = float  # raises ValueError if it is not known

    def define(self, line: Line) -> None:
        if len(line.words) < 3:
            return
        _, name, style, *values = line.words
        if style == "index" and not set(self._logged.get(name, ())) <= set(values):
            values = self._logged[name]
        if style == "python" and values:
            self.python_functions[name] = values[0]
        if style == "delete" and not line.doubt:
            self._values.pop(name, None)
            self._later.pop(name, None)
        elif style == "delete":
            self.forget(name)
        elif style in ("equal", "string", "internal") or name not in self._values:
            simple = style in ("equal", "string", "internal", "index") and values and not line.doubt
            self._values[name] = (style, values[0]) if simple else None
            self._later.pop(name, None)
            if style in ("index", "loop") and not line.doubt and (later := _listed(style, values)):
                self._later[name] = later
                self.advance(name)

    def advance(self, name: str) -> bool | None:
        """Go to a variable's next value. Say whether it had one, or None if that is not known."""
        if name not in self._later:
            self.forget(name)
            return None
        if (value := next(self._later[name], None)) is None:
            del self._later[name], self._values[name]
            return False
        style, _ = self._values.get(name) or ("loop", "")
        self._values[name] = (style, value)
        return True

    def forget(self, name: str) -> None:
        self._values[name] = None
        self._later.pop(name, None)

    def forget_redefinable(self) -> None:
        """Forget those that lines which cannot be seen may have given new values."""
        for name, definition in self._values.items():
            if definition and definition[0] not in ("index", "loop"):
                self._values[name] = None

    def line(self, where: str, text: str, doubt: Unknown | None) -> Line:
        """Substitute outside quotes, and split into words."""

        def value(match: re.Match[str]) -> str:
            nonlocal doubt
            if not match.lastindex:
                return match[0]
            try:
                braced, formula, letter = match.groups()
                return self._text(braced or letter) if formula is None else self._immediate(formula)
            except (ValueError, RecursionError):
                cause = f"{match[0]} is a formula, or is not set to one constant here"
                doubt = doubt or Unknown(f"{where}: {cause}. {USE_THE_LOG}")
                return PLACEHOLDER

        text, before = without_comment(text), len(self._assumed)
        for _ in range(8):  # a value may name another variable
            if has_reference(text) and len(text) < 2**16:
                text = _REFERENCE.sub(value, text)
        return Line(where, split(text), doubt, assumed=tuple(self._assumed[before:]))

    def truth(self, condition: str) -> bool | None:
        """Return the outcome of an ``if``, or None if it cannot be known."""
        line = self.line("", condition, None)
        text = " ".join(line.words)
        if line.doubt:
            return None
        if words := re.fullmatch(r"\(?\s*([A-Za-z]\w*)\s*([=!])=\s*([A-Za-z]\w*)\s*\)?", text):
            return (words[1] == words[3]) == (words[2] == "=")
        try:
            return bool(evaluate(text, float))
        except ValueError:
            return None

    def _text(self, name: str) -> str:
        if name not in self._values and len(self._logged.get(name, ())) == 1:
            return self._logged[name][0]
        if not (definition := self._values.get(name)):
            raise ValueError(name)
        style, text = definition
        if style == "index" and name not in self._logged:
            self.defaults_used.setdefault(name, text)
            self._assumed.append(name)
        return f"{self._number(name):.15g}" if style == "equal" else text

    def _operand(self, word: str) -> float:
        if word.startswith("v_"):
            return self._number(word[2:])
        return self.thermo_keyword(word) if word.isalpha() else float(word)

    def _number(self, name: str) -> float:
        style, text = self._values.get(name) or ("", "")
        if style == "equal":
            return evaluate(" ".join(self.line("", text, None).words), self._operand)
        return float(self._text(name))

    def _immediate(self, text: str) -> str:
        formula, _, format = text.partition(":")
        if not re.fullmatch(r"(%[-+ 0]?\d?\d?(\.\d\d?)?[efgEFG])?", format):
            raise ValueError(text)
        return (format or "%.20g") % evaluate(formula, self._operand)


def evaluate(text: str, value_of: Callable[[str], float]) -> float:
    """``value_of`` reads every word that is no operator or plain function, or raises ValueError."""
    tokens = ["", *_TOKEN.findall(text)[::-1]]

    def expression(above: int) -> float:
        value = operand()
        while tokens[-1] in _OPERATORS:
            precedence, function = _OPERATORS[tokens[-1]]
            if precedence <= above:
                break
            tokens.pop()
            value = float(function(value, expression(precedence)))
        return value

    def operand() -> float:
        token = tokens.pop()
        if token in ("-", "!"):
            return -operand() if token == "-" else float(not operand())
        if token in _FUNCTIONS and tokens[-1] == "(":
            return float(_FUNCTIONS[token](operand()))
        if token == "(":
            value = expression(0)
            if tokens.pop() != ")":
                raise ValueError(text)
            return value
        return math.pi if token == "PI" else value_of(token)

    try:
        value = expression(0)
    except (ArithmeticError, IndexError, RecursionError) as error:
        raise ValueError(text) from error
    if tokens != [""] or not math.isfinite(value):
        raise ValueError(text)
    return value
