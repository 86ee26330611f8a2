"""The error that means "your input is at fault", and the checks that raise it."""

import math
import reprlib
from collections.abc import Collection
from numbers import Integral, Real
from types import UnionType

_MADE_BY = {"Analysis": "analyze", "Counts": "read_counts", "Spam": "fit_spam", "Truth": "a simulator"}


class QltError(ValueError):
    """Bad input or a failed measurement. The command line prints the message alone, without a traceback."""


def require_type(name: str, value: object, kind: type | UnionType, expected: str = "") -> None:
    """``expected`` says in words what is wanted. For one of qlt's results, the default says where to get it.

    >>> require_type("folder", 3, str, "a path")
    Traceback (most recent call last):
    qlt.errors.QltError: folder must be a path; got int 3
    """
    if not isinstance(value, kind):
        wanted = getattr(kind, "__name__", str(kind))
        default = f"the {wanted} that {_MADE_BY[wanted]} returns" if wanted in _MADE_BY else f"a {wanted}"
        raise QltError(f"{name} must be {expected or default}; got {_describe(value)}")


def _describe(value: object) -> str:
    if isinstance(value, type):
        return f"the class {value.__name__} itself (an object of it is written {value.__name__}(...))"
    if isinstance(value, str | Real):
        return f"{type(value).__name__} {reprlib.repr(value)}"
    return "None" if value is None else type(value).__name__


def require_integer(name: str, value: object, least: int, most: int | None = None) -> None:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or int(value) < least or (most is not None and int(value) > most):  # type: ignore[call-overload]
        expected = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise QltError(f"{name} must be a whole number {expected}, got {value!r}")


def require_number(name: str, value: object, least: float = -math.inf, most: float = math.inf) -> None:
    if not isinstance(value, Real) or not math.isfinite(value) or not least <= float(value) <= most:
        bounds = f" from {least:g} to {most:g}" if most < math.inf else f" of at least {least:g}"
        raise QltError(f"{name} must be a finite number{bounds if least > -math.inf else ''}, got {value!r}")


def require_positive(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise QltError(f"{name} must be a positive number, got {value!r}")


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise QltError(f"{name} must be one of {', '.join(choices)}; got {value!r}")
