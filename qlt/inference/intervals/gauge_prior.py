"""The gauges that the intervals allow for.

A gauge moves bit flips from the readout to the preparation. If the qubits in the set x flip together with a small
probability r_x/2, then ln s falls by r_x on every support that shares an odd number of qubits with x. No probability is
negative, so all supports move the same way. That matters: only their differences turn a Hamiltonian into rates.
"""

import numpy as np

from qlt.arrays import Array
from qlt.estimators.spam.gauge import GaugeRange


def draw_gauges(allowed: GaugeRange, rng: np.random.Generator, size: int) -> Array:
    """Draw ln s, (size, 2ⁿ − 1). Each r_x is half-normal, on the scale of its own share of ``allowed.spread``.

    Each draw gets a random sign, so that the samples lie around the reported gauge.
    """
    sets = np.arange(1, len(allowed.spread) + 1)
    odd = np.bitwise_count(sets[:, None] & sets) % 2.0
    flips = np.linalg.solve(odd, allowed.spread).clip(min=0) * abs(rng.standard_normal((size, len(sets))))
    return rng.choice([-1, 1], (size, 1)) * flips @ odd
