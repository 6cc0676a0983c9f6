"""Evaluate the arithmetic that MATLAB case files use, with only the functions listed here.

Every value is a two-dimensional array, as in MATLAB. What is outside the subset, or would be an
error or a complex number in MATLAB, raises `Unsupported`.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt

from tieline_agents.files.tables.problems import quote

Value = npt.NDArray[Any]
"""A matrix of floats, or of booleans from a comparison."""

_MAX_TOKENS = 1_000_000
_MAX_CELLS = 40_000_000
"""The budget of one file: tokens read and cells computed. Rows of plain numbers are free."""
_MAX_DEPTH = 30

_TOKEN = re.compile(
    r"([^\S\n]*+)(?:((?:\d++(?:\.(?![*/^])\d*+)?|\.\d++)(?:[eEdD][+-]?\d++)?)"
    r"|([A-Za-z]\w*+|\.[*/^]|[<>=~!]=|&&|\|\||[\s\S])|\Z)"
)
_CONSTANTS = {"pi": np.pi, "true": True, "false": False}
_CONSTANTS |= {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_FUNCTIONS: dict[str, Callable[..., Value]] = {
    name: getattr(np, name)
    for name in ("sqrt", "abs", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan")
}
_RANGE, _SUM, _PRODUCT = 6, 7, 8
_BINARY: dict[str, tuple[int, Callable[..., Value]]] = {
    "||": (1, np.logical_or),
    "&&": (2, np.logical_and),
    "|": (3, np.logical_or),
    "&": (4, np.logical_and),
    "==": (5, np.equal),
    "~=": (5, np.not_equal),
    "<": (5, np.less),
    "<=": (5, np.less_equal),
    ">": (5, np.greater),
    ">=": (5, np.greater_equal),
    "+": (_SUM, np.add),
    "-": (_SUM, np.subtract),
    **dict.fromkeys(("*", ".*"), (_PRODUCT, np.multiply)),
    **dict.fromkeys(("/", "./"), (_PRODUCT, np.divide)),
}
_UNARY: dict[str, Callable[..., Value]] = {"+": np.positive, "-": np.negative, "~": np.logical_not}


class Unsupported(Exception):
    """Code that cannot be evaluated. The message is a clause that says why."""


class Workspace:
    """A file's variables, and what is left of its budget of tokens and cells."""

    def __init__(self) -> None:
        self.variables: dict[str, dict[str, Value]] = {}
        """Values by name, then by field, which is "" for a matrix. A value that could not be
        evaluated lacks only its field, so that its name still hides a constant or a function."""
        self._tokens, self._cells = _MAX_TOKENS, _MAX_CELLS

    def evaluate(self, text: str) -> Value:
        """Return the value of an expression, sharing no memory with any variable."""
        parser = _Parser(self, text)
        value = parser.expression()
        parser.expect("")
        self.spend(cells=value.size)
        return value.copy()

    def assign(self, target: Value, subscripts: str, value: Value) -> None:
        """Carry out `target(subscripts) = value`, which may not change the target's size."""
        parser = _Parser(self, subscripts)
        rows, columns = parser.subscripts(target)
        parser.expect("")
        shape = len(rows), len(columns)
        # MATLAB ignores dimensions of length one here, so a row may fill a column.
        if value.size != 1 and [n for n in shape if n != 1] != [n for n in value.shape if n != 1]:
            raise Unsupported("the two sides differ in size")
        if target.dtype != np.float64:
            raise Unsupported("it changes the result of a comparison")
        target[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)

    def spend(self, tokens: int = 0, cells: float = 0) -> None:
        if tokens > self._tokens or not cells <= self._cells:
            raise Unsupported("the file has more arithmetic than is allowed")
        self._tokens, self._cells = self._tokens - tokens, self._cells - int(cells)


class _Parser:
    """A parser that evaluates as it reads, by precedence climbing."""

    def __init__(self, workspace: Workspace, text: str) -> None:
        self._workspace, self._text, self._position = workspace, text, 0
        self._in_brackets = [False]
        """A flag per open bracket: True for a square one, in which spaces separate values."""
        self._ends: list[int] = []
        """The value of `end` in each open subscript."""
        self._token = ""
        self._advance()

    def expression(self, lowest: int = 1) -> Value:
        value = self._signed(self._power)
        while not self._starts_next_value():
            if self._token == ":" and lowest <= _RANGE:
                value = self._range(value)
            elif self._token in _BINARY and _BINARY[self._token][0] >= lowest:
                operator = self._advance()
                level, function = _BINARY[operator]
                other = self.expression(level + 1)
                if other.size != 1 and (operator == "/" or (operator == "*" and value.size != 1)):
                    raise Unsupported(f"{operator} between matrices is not evaluated")
                value = self._apply(function, value, other)
            else:
                break
        return value

    def subscripts(self, target: Value) -> tuple[Value, Value]:
        """Return the rows and the columns, counted from 0. A vector needs only one subscript."""
        self._open("(")
        if self._has_two_subscripts():
            rows = self._subscript(target.shape[0])
            self.expect(",")
            columns = self._subscript(target.shape[1])
        elif 1 not in target.shape or self._token == ":":
            raise Unsupported("a matrix needs a row and a column")
        else:
            along, only = self._subscript(target.size), np.zeros(1, np.int64)
            rows, columns = (only, along) if len(target) == 1 else (along, only)
        self._close(")")
        self._workspace.spend(cells=len(rows) * len(columns))
        return rows, columns

    def expect(self, token: str) -> None:
        if self._token != token:
            raise self._unexpected()
        self._advance()

    def _has_two_subscripts(self) -> bool:
        depth = 0
        for match in _TOKEN.finditer(self._text, self._position - len(self._token)):
            self._workspace.spend(tokens=1)
            depth += (match[3] in ("(", "[")) - (match[3] in (")", "]"))
            if depth < 0 or (match[3] == "," and not depth):
                break
        return depth == 0

    def _subscript(self, length: int) -> Value:
        if self._token == ":":
            self._advance()
            self._workspace.spend(cells=length)
            return np.arange(length)
        self._ends.append(length)
        chosen = self.expression().ravel(order="F")
        self._ends.pop()
        self._workspace.spend(cells=chosen.size)
        if chosen.dtype == np.bool_:
            chosen = np.flatnonzero(chosen) + 1
        if not ((chosen >= 1) & (chosen <= length) & (chosen == np.floor(chosen))).all():
            raise Unsupported(f"a subscript is not a whole number from 1 to {length}")
        return chosen.astype(np.int64) - 1

    def _range(self, first: Value) -> Value:
        parts = [first]
        while self._token == ":" and len(parts) < 3:
            self._advance()
            parts.append(self.expression(_SUM))
        if any(part.size != 1 or not float(part.item()).is_integer() for part in parts):
            raise Unsupported("a range is not of whole numbers")
        start, stop = float(parts[0].item()), float(parts[-1].item())
        step = float(parts[1].item()) if len(parts) == 3 else 1.0
        count = max((stop - start) // step + 1, 0) if step else 0
        self._workspace.spend(cells=count)
        return start + step * np.arange(count)[np.newaxis]

    def _signed(self, operand: Callable[[], Value]) -> Value:
        signs = []
        while self._token in _UNARY:
            signs.append(self._advance())
        value = operand()
        for sign in reversed(signs):
            value = self._apply(_UNARY[sign], value)
        return value

    def _power(self) -> Value:
        """Evaluate ^, which binds more tightly than a sign, and from the left: -2^3^2 is -64."""
        value = self._operand()
        while self._token in ("^", ".^"):
            operator, exponent = self._advance(), self._signed(self._operand)
            if operator == "^" and (value.size, exponent.size) != (1, 1):
                raise Unsupported("^ between matrices is not evaluated")
            value = self._apply(np.power, value, exponent)
        return value

    def _operand(self) -> Value:
        if self._is_number:
            return np.array([[float(self._advance().lower().replace("d", "e"))]])
        if self._token == "(":
            return self._parenthesised()
        if self._token == "[":
            return self._matrix()
        if not self._token[:1].isalpha():
            raise self._unexpected()
        name = self._advance()
        if name in self._workspace.variables:
            return self._variable(name)
        if name == "end" and self._ends:
            return np.array([[float(self._ends[-1])]])
        if name in _CONSTANTS and not self._is_call():
            return np.array([[_CONSTANTS[name]]])
        if name in _FUNCTIONS and self._is_call():
            return self._apply(_FUNCTIONS[name], self._parenthesised())
        raise Unsupported(f"{quote(name)} is not a number, a variable or a simple function")

    def _variable(self, name: str) -> Value:
        field = ""
        if self._token == ".":
            self._advance()
            field = self._advance()
        if (value := self._workspace.variables[name].get(field)) is None:
            raise Unsupported(f"the value of {quote(f'{name}.{field}'.rstrip('.'))} is not known")
        return value[np.ix_(*self.subscripts(value))] if self._is_call() else value

    def _parenthesised(self) -> Value:
        self._open("(")
        value = self.expression()
        self._close(")")
        return value

    def _matrix(self) -> Value:
        self._open("[")
        rows: list[list[Value]] = [[]]
        while self._token != "]":
            if self._token in (";", "\n"):
                rows.append([])
                self._advance()
                continue
            value = self.expression()
            self._workspace.spend(cells=value.size)
            if value.size:
                rows[-1].append(value)
            if self._token == ",":
                self._advance()
            elif not self._spaced and self._token not in (";", "\n", "]"):
                raise self._unexpected()
        self._close("]")
        try:
            return np.vstack([np.hstack(row) for row in rows if row] or [np.empty((0, 0))])
        except ValueError:
            raise Unsupported("the parts of a matrix differ in size") from None

    def _apply(self, function: Callable[..., Value], *values: Value) -> Value:
        try:
            rows, columns = np.broadcast_shapes(*(value.shape for value in values))
        except ValueError:
            raise Unsupported("two matrices differ in size") from None
        self._workspace.spend(cells=rows * columns)
        numbers = [value.astype(np.float64, copy=False) for value in values]
        with np.errstate(all="ignore"):
            result = function(*numbers)
        if (np.isnan(result) & ~np.isnan(numbers[0]) & ~np.isnan(numbers[-1])).any():
            raise Unsupported("a result is not a real number")
        return result

    def _starts_next_value(self) -> bool:
        """Tell a sign from an operator: [1 -2] has two values, but [1 - 2] and [1-2] one."""
        attached = not self._text[self._position : self._position + 1].isspace()
        return self._in_brackets[-1] and self._spaced and self._token in ("+", "-") and attached

    def _is_call(self) -> bool:
        return self._token == "(" and not (self._in_brackets[-1] and self._spaced)

    def _open(self, bracket: str) -> None:
        if len(self._in_brackets) > _MAX_DEPTH:
            raise Unsupported("its brackets are nested too deeply")
        self._in_brackets.append(bracket == "[")
        self.expect(bracket)

    def _close(self, bracket: str) -> None:
        self._in_brackets.pop()
        self.expect(bracket)

    def _advance(self) -> str:
        """Move on by one token, and return the previous one. The last token is ""."""
        self._workspace.spend(tokens=1)
        match = _TOKEN.match(self._text, self._position)
        assert match is not None
        passed, self._token = self._token, match[2] or match[3] or ""
        self._spaced, self._is_number, self._position = bool(match[1]), bool(match[2]), match.end()
        return passed

    def _unexpected(self) -> Unsupported:
        return Unsupported(
            f"{quote(self._token)} is not understood there" if self._token else "it ends too soon"
        )
