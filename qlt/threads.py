"""One BLAS thread: the matrices are small, so more only contend, and sums would depend on their number."""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


@cache
def _controller() -> ThreadpoolController:
    """Finding the libraries takes milliseconds, as long as a whole fit of a map."""
    return ThreadpoolController()


def one_thread(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    @wraps(function)
    def limited(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Result:
        with _controller().limit(limits=1, user_api="blas"):
            return function(*args, **kwargs)

    return limited
