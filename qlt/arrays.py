"""The array type of the whole package, and two operations on stacks of matrices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""float64 or complex128, unless it is an index or a mask. Docstrings give shapes; ``...`` is any batch."""

# glibc returns freed memory to the system unless it has seen a larger block freed, and fetching it back costs 7% of a
# two-qubit analysis. This block is never touched, so it takes no memory.
np.empty(30_000_000, dtype=np.uint8)


def transpose(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def dagger(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)
