"""How a solver that stops short reaches the user, from however deep within a stage."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from qlt.estimates import Convergence
from qlt.notices import Notice

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Shortfalls(dict[str, int]):
    """The fits that did not converge, each with the most steps that it took."""

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(
            Notice("not_converged", f"The {fit} did not converge in {steps} steps.") for fit, steps in self.items()
        )


_listening: ContextVar[Shortfalls | None] = ContextVar("shortfalls", default=None)


@contextmanager
def shortfalls() -> Iterator[Shortfalls]:
    """Collect what is reported within the block. The innermost block alone hears it, and must pass it on.

    >>> with shortfalls() as short:
    ...     report_convergence("search", Convergence(False, 9))
    >>> short.warnings
    ('The search did not converge in 9 steps.',)
    """
    token = _listening.set(short := Shortfalls())
    try:
        yield short
    finally:
        _listening.reset(token)


def warns_of_shortfalls(stage: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate a stage that returns a dataclass with ``warnings``, so that what stopped short within it leads them."""

    @wraps(stage)
    def listening(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with shortfalls() as short:
            result: Any = stage(*arguments, **options)
        return replace(result, warnings=tuple(dict.fromkeys((*short.warnings, *result.warnings))))

    return listening


def lbfgs_convergence(result: Any) -> Convergence:
    """Read an L-BFGS result.

    Status 1 is the limit on steps, and the only other failure is a line search at the minimum.
    """
    return Convergence(result.status != 1, int(result.nit))


def report_convergence(fit: str, convergence: Convergence) -> None:
    """Report a fit that did not converge to the enclosing ``shortfalls`` block, or else as a Python warning."""
    if convergence.converged:
        return
    if (short := _listening.get()) is None:
        warnings.warn(Shortfalls({fit: convergence.iterations}).warnings[0], RuntimeWarning, stacklevel=2)
    else:
        short[fit] = max(short.get(fit, 0), convergence.iterations)
