"""Python warnings of what a prediction or an export leaves out."""

import inspect
import warnings
from collections.abc import Iterable
from itertools import chain


def warn(*doubts: Iterable[str]) -> None:
    """Issue each doubt as a ``UserWarning`` of the first caller outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    for doubt in chain(*doubts):
        warnings.warn(doubt, stacklevel=level)
