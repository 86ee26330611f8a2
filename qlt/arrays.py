"""The array type of the whole package, and two operations on stacks of matrices."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
"""Elements are float64 or complex128, unless it is an index or a mask. Docstrings give shapes; ``...`` is any batch."""


def transpose(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def dagger(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)
