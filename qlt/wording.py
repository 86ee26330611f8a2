"""Small pieces of the sentences in warnings."""

from collections.abc import Iterable


def list_times(times: Iterable[float]) -> str:
    """
    >>> list_times([0.5]), list_times([1, 2, 3]), list_times(range(50))
    ('t = 0.5', 't = 1, 2 and 3', '50 times from t = 0 to 49')
    """
    names = [f"{time:.6g}" for time in times]
    if len(names) > 6:
        return f"{len(names)} times from t = {names[0]} to {names[-1]}"
    return "t = " + " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
