"""Independent random streams that all descend from one seed."""

import numpy as np

from qlt.errors import require_integer


def random_stream(seed: int, purpose: str, *indices: int) -> np.random.Generator:
    """Return the stream for one named purpose, so that drawing more for one purpose never shifts another.

    >>> random_stream(0, "shots").random() == random_stream(0, "shots").random()
    True
    """
    require_integer("seed", seed, 0)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(*purpose.encode(), *indices)))
