"""Every bootstrap sample asks for the same few matrices at the same times."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from qlt.arrays import Array

_Method = TypeVar("_Method", bound=Callable[..., Any])


def cached_by_arrays(method: _Method) -> _Method:
    """Cache a method whose arguments are short arrays.

    Its results live as long as the object, and must not be changed.

    >>> import numpy as np
    >>> class Clock:
    ...     @cached_by_arrays
    ...     def phases(self, times):
    ...         return 2 * times
    >>> clock = Clock()
    >>> clock.phases(np.ones(2)) is clock.phases(np.ones(2)), clock.phases(np.zeros(2)).tolist()
    (True, [0.0, 0.0])
    """

    @wraps(method)
    def cached(self: object, *arrays: Array) -> Any:
        kept = vars(self).setdefault("_cached_calls", {})
        if (key := (method.__name__, *((array.shape, array.tobytes()) for array in arrays))) not in kept:
            kept[key] = method(self, *arrays)
        return kept[key]

    return cast(_Method, cached)
