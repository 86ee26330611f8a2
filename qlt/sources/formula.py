"""Formulas in t from a config file, evaluated without ``eval``."""

import ast
import math
import operator
from collections.abc import Callable

from qlt.errors import QltError

_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "abs": abs,
    **{name: getattr(math, name) for name in ("cos", "cosh", "exp", "log", "sin", "sinh", "sqrt", "tan", "tanh")},
}
_BINARY: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}


class Formula:
    """A formula is a real number, or arithmetic on ``t``, ``pi`` and the usual functions.

    >>> Formula("1 - 2 * tanh(t)")(0.0)
    1.0
    """

    def __init__(self, text: object) -> None:
        self.text = str(text).strip()
        try:
            self._tree = ast.parse(self.text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise QltError(f"{self.text!r} is neither a number nor a formula in t") from None
        self.constant = not any(isinstance(node, ast.Name) and node.id == "t" for node in ast.walk(self._tree))

    def __call__(self, time: float) -> float:
        try:
            value = self._evaluate(self._tree, float(time))
        except QltError:
            raise
        except (ArithmeticError, ValueError, RecursionError):
            value = math.nan
        if not math.isfinite(value):
            raise QltError(f"{self.text!r} has no finite value at t = {time:g}")
        return value

    def _evaluate(self, node: ast.expr, time: float) -> float:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return float(number)
            case ast.Name(id="t" | "pi" as name):
                return time if name == "t" else math.pi
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return (-1 if isinstance(sign, ast.USub) else 1) * self._evaluate(operand, time)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
                return _BINARY[type(op)](self._evaluate(left, time), self._evaluate(right, time))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
                return _FUNCTIONS[name](self._evaluate(argument, time))
        raise QltError(
            f"{ast.unparse(node)!r} is not allowed in {self.text!r}:"
            f" use real numbers, t, pi, + - * / ** and {', '.join(_FUNCTIONS)}"
        )
