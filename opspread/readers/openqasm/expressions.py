"""The arithmetic of angles and indices."""

import math
import operator
import re
from collections.abc import Callable

from opspread.base.errors import InputError, shown

Number = int | float

_TOKEN = re.compile(r"(?:\d[\d_]*\.?[\d_]*|\.\d[\d_]*)[eE][+-]?\d+|[\w.]+|\*\*|\S")
_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "exp", "log", "sqrt")},
    "arcsin": math.asin,
    "arccos": math.acos,
    "arctan": math.atan,
    "ln": math.log,
    "float": float,
}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "**": math.pow}
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "%": 2, "**": 4}
_SIGN_PRECEDENCE = 3


class Arithmetic:
    """The `values` of a list of expressions, such as "pi/2, -theta".

    OpenQASM 2 has only real numbers, and writes a power as ^. OpenQASM 3 writes it as **, and divides integers without
    remainder. `rounded` lists each division that lost one.

    >>> Arithmetic("1/2, -2^2", {}.get, version=2).values, Arithmetic("1/2, n - 1", {"n": 4}.get, version=3).values
    ([0.5, -4.0], [0, 3])
    """

    def __init__(self, text: str, find: Callable[[str], object], *, version: int) -> None:
        self._find = find
        self._version = version
        tokens = _TOKEN.findall(text.replace("^", "**") if version == 2 else text)
        self._tokens = ["", *reversed(tokens)]  # a stack, with "" for the end of the text
        self.length = len(self._tokens)
        self.values: list[Number] = []
        self.rounded: list[str] = []
        try:
            while self._tokens[-1]:
                self.values.append(self._expression(0))
                if self._tokens[-1]:
                    self._expect(",")
        except InputError as error:
            raise InputError(f"Cannot read {shown(text.strip())}: {error}") from None
        except (ArithmeticError, ValueError):
            raise InputError(f"{shown(text.strip())} is not a finite real number.") from None
        except RecursionError:
            raise InputError(f"{shown(text.strip())} is nested too deeply.") from None

    def _expression(self, weakest: int) -> Number:
        """Read on for as long as the operators bind more tightly than `weakest`."""
        value = _finite(self._operand())
        while _PRECEDENCE.get(self._tokens[-1], 0) > weakest:
            symbol = self._tokens.pop()
            precedence = _SIGN_PRECEDENCE if symbol == "**" else _PRECEDENCE[symbol]  # Powers group to the right.
            right = self._expression(precedence)
            value = _finite(self._apply(value, symbol, right))
        return value

    def _operand(self) -> Number:
        token = self._tokens.pop()
        if token in ("-", "+"):
            value = self._expression(_SIGN_PRECEDENCE)
            return -value if token == "-" else value
        if token == "(":
            value = self._expression(0)
            self._expect(")")
            return value
        if token[:1].isdigit() or token[:1] == ".":
            return self._literal(token)
        named = self._find(token)
        if isinstance(named, int | float):
            return named
        if token in _CONSTANTS:
            return _CONSTANTS[token]
        if token in _FUNCTIONS and self._tokens[-1] == "(":
            return _FUNCTIONS[token](self._operand())
        raise InputError(f"{shown(token)} is not a known number." if token else "it ends too soon.")

    def _literal(self, token: str) -> Number:
        if self._version == 3 and token[:2].lower() in ("0x", "0o", "0b"):
            return int(token, 0)
        return int(token) if self._version == 3 and token.replace("_", "").isdigit() else float(token)

    def _apply(self, left: Number, symbol: str, right: Number) -> Number:
        integers = isinstance(left, int) and isinstance(right, int)
        if symbol == "%":
            if min(left, right) < 0:
                raise InputError("languages differ on the remainder of a negative number. Make it positive.")
            return left % right
        if integers and symbol == "/":
            if left % right:
                self.rounded.append(f"{left}/{right} is {left // right}")
            return left // right
        value = _OPERATORS[symbol](left, right)
        return round(value) if integers and right >= 0 else value

    def _expect(self, symbol: str) -> None:
        token = self._tokens.pop()
        if token != symbol:
            raise InputError(f"{shown(token)} is out of place." if token else f"a {symbol!r} is missing.")


def _finite(value: Number) -> Number:
    if not math.isfinite(value):  # This raises for an integer that no float can hold, so none grows without bound.
        raise OverflowError
    return value
