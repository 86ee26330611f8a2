"""One BLAS thread: the matrices are small, so more only contend, and sums would depend on their number.

Further threads take whole tasks instead, such as the map of one time, which leaves every result the same.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

_Parameters = ParamSpec("_Parameters")
_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_workers: ContextVar[int] = ContextVar("workers", default=1)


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


@contextmanager
def worker_threads(count: int) -> Iterator[None]:
    token = _workers.set(count)
    try:
        yield
    finally:
        _workers.reset(token)


def workers() -> int:
    return _workers.get()


def in_parallel(function: Callable[[_Task], _Result], tasks: Sequence[_Task]) -> list[_Result]:
    """
    >>> with worker_threads(2):
    ...     in_parallel(abs, [-1, 2, -3])
    [1, 2, 3]
    """
    if workers() == 1 or len(tasks) < 2:
        return [function(task) for task in tasks]
    with worker_threads(1):
        contexts = [copy_context() for _ in tasks]
    pool = ThreadPoolExecutor(workers())
    try:
        return list(pool.map(lambda context, task: context.run(function, task), contexts, tasks))
    finally:
        pool.shutdown(cancel_futures=True)
