"""How much a decay rate wanders from wait to wait. Wander is rough in time, and memory is smooth."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from qlt.arrays import Array
from qlt.device.fitting.scatter import Size, rough_size, size_of

TYPICAL_WANDER = 0.1
"""A decay rate typically wanders by this share of itself."""
_SMOOTH_SIZE = 0.3
"""This factor scales the typical wander to the typical smooth departure of a signal from an exponential."""
_BLOCK, _MOST_BLOCKS = 32, 4
"""A long series is read in blocks of neighbouring times: over all of it, a fast beat would look rough."""
_LEAST_TIMES = 3
_LEAST_LEVER = 1e-4


@dataclass(frozen=True)
class Decay:
    """A signal that falls as e^(−Γ)."""

    level: Array
    """The nearest curve that never rises, (T,)."""
    wander: Size
    """The wander of Γ, relative to it."""

    @property
    def lever(self) -> Array:
        """A rate that is off by the share s moves the signal by s Γ e^(−Γ)."""
        return _lever(self.level)


def decay_of(times: Array, values: Array, variance: Array) -> Decay:
    """The wander is the scatter around a smooth curve, which can follow a revival."""
    falling = isotonic_regression(values, weights=1 / variance, increasing=False).x
    level = np.where(times > 0, np.clip(np.maximum(falling, np.sqrt(variance)), 1e-9, 1), 1)
    prior = size_of(np.zeros((1, 1)), np.zeros(1), TYPICAL_WANDER)
    blocks = np.array_split(np.arange(len(times)), -(-len(times) // _BLOCK))
    evidence = np.log(prior.chances)
    for block in blocks[:: -(-len(blocks) // _MOST_BLOCKS)] if len(times) >= _LEAST_TIMES else ():
        own = _rough_part(times[block], values[block], variance[block], level[block])
        evidence += np.log(own.chances.clip(min=1e-300) / prior.chances)
    chances = np.exp(evidence - evidence.max())
    return Decay(level, Size(prior.sizes, chances / chances.sum(), True))


def _lever(level: Array) -> Array:
    return np.maximum(-level * np.log(level), _LEAST_LEVER)


def _rough_part(times: Array, values: Array, variance: Array, level: Array) -> Size:
    lever = _lever(level)
    weights = level**2 / (variance + (TYPICAL_WANDER * lever) ** 2)
    rate = -np.sum(weights * times * np.log(level)) / np.sum(weights * times**2)
    # A wait of 0 shows SPAM, which no rate explains, and on precise counts would bend the smooth curve.
    information = lever**2 / variance * (times > 0)
    score = information * (values - np.exp(-rate * times)) / lever
    return rough_size(np.diag(information), score, TYPICAL_WANDER, times, _SMOOTH_SIZE / lever)[0]
