"""Small pieces of the sentences in warnings."""

from collections.abc import Iterable, Sequence

ASSUMED = "Assumed"
"""The warnings that only state what a reader took for granted begin with this word."""


def list_times(times: Iterable[float]) -> str:
    """
    >>> list_times([0.5]), list_times([1, 2, 3]), list_times(range(50))
    ('t = 0.5', 't = 1, 2 and 3', '50 times from t = 0 to 49')
    """
    names = [f"{time:.6g}" for time in times]
    if len(names) > 6:
        return f"{len(names)} times from t = {names[0]} to {names[-1]}"
    return f"t = {listed(names)}"


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def p_value_text(value: float) -> str:
    """Far tails mean nothing for real data, and a corrected p-value near 1 is only a bound.

    >>> p_value_text(1e-9), p_value_text(0.0312), p_value_text(1)
    ('p < 1e-06', 'p = 0.031', 'p > 0.5')
    """
    return "p < 1e-06" if value < 1e-6 else "p > 0.5" if value > 0.5 else f"p = {value:.2g}"


def some_names(names: Sequence[str], most: int = 8) -> str:
    """
    >>> some_names(["q1", "q2"]), some_names(["q1", "q2", "q3", "q4"], 2)
    ('q1 and q2', 'q1, q2 and 2 more')
    """
    return listed(names if len(names) <= most + 1 else [*names[:most], f"{len(names) - most} more"])
