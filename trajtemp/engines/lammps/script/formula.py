"""Arithmetic on constants, with LAMMPS's precedence: -2^2 is 4, and 2^3^2 is 64."""

import math
import operator
import re
from collections.abc import Callable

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
