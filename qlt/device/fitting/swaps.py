"""A quick search for the swaps of a qubit's excitation with a defect, which gives the starts for one.

The excitation's amplitude has two lines, of shares s and 1 − s, so the population swings by 2 s (1 − s) cos Δt.
"""

from dataclasses import dataclass

import numpy as np

from qlt.arrays import Array
from qlt.device.fitting.beats import DECAYS, RESOLUTION, Fringe
from qlt.device.fitting.hypothesis import ORDINARY
from qlt.device.model.dataset import grid_points

_DAMPINGS = np.array([0.5, 2.0, 5.0, 12.0, 30.0])
"""These damping exponents over the range are tried for the swaps."""
_MOST_SPLITTINGS = 2000
_FEWEST_WAITS = 8
"""The smooth decay and the swaps have as many parameters as fewer."""
_ROUGHNESS = 0.1
"""This simple form can hope to follow the residuals to this share of their size."""


@dataclass(frozen=True)
class Swaps:
    splitting: float
    """The splitting Δ, in radians per time unit."""
    share: float
    """The share of the weaker line."""
    damping: float
    evidence: float
    """The evidence over a smooth decay, as ``Beats.evidence`` counts it."""


def find_swaps(times: Array, residuals: Array, weights: Array, relaxation: float) -> Swaps | None:
    """Return the best swaps in what a fit with that rate of ``relaxation`` leaves of the population."""
    if len(grid := grid_points(times)) < _FEWEST_WAITS:
        return None
    # Where the fit is far off, no line is found by the few waits with the most shots.
    span, roots = times.max(), np.sqrt(weights / (1 + weights * _ROUGHNESS**2 * np.mean(residuals**2)))
    # Real decays are often not exponential, since T1 changes while they are averaged.
    decay = np.exp(-relaxation * times)
    shapes = [decay, times * decay, np.ones(len(times)), decay**4, decay**16][: len(grid) // 2]
    smooth = np.linalg.qr((roots * np.array(shapes)).T)[0]
    reach = np.pi * span / np.quantile(np.diff(grid), 0.25)
    splittings = np.arange(2 * np.pi, reach, RESOLUTION / 4)[:_MOST_SPLITTINGS] / span
    basis = roots * np.exp(-_DAMPINGS[:, None, None] * times / span) * np.cos(splittings[:, None] * times)
    target = roots * residuals - smooth @ (smooth.T @ (roots * residuals))
    squares = (np.sum(basis**2, axis=-1) - np.sum((basis @ smooth) ** 2, axis=-1)).clip(min=1e-9)
    scores = basis @ target
    swings = (scores / squares).clip(0, 0.5)
    gains = swings * (2 * scores - swings * squares) - 4 * np.log(splittings * span / np.pi)
    damping, best = np.unravel_index(gains.argmax(), gains.shape)
    swing, square = swings[damping, best], squares[damping, best]
    chi2 = np.array([target @ target, target @ target - swing * (2 * scores[damping, best] - swing * square)])
    dispersions = (chi2 / np.maximum(len(times) - len(shapes) - np.array([0, 3]), 1)).clip(min=1)
    costs = chi2 / dispersions + len(times) * np.log(dispersions)
    occam = 2 * np.log1p(swing**2 * square / dispersions[1]) + 4 * np.log(splittings[best] * span / np.pi) + ORDINARY
    share = (1 - np.sqrt(1 - 2 * swing)) / 2
    return Swaps(splittings[best], share, _DAMPINGS[damping] / span, costs[0] - costs[1] - occam)


def place_lines(swaps: Swaps, fringe: Fringe, guess: float) -> tuple[float, float, float]:
    """The middle of the two lines in radians per time unit, the upper one's share, and the coherence's own decay."""
    centres = fringe.lines(guess * fringe.span)
    centres = np.linspace(centres[0], centres[-1], 2 * len(centres) - 1)
    shares, upper = (
        np.array([swaps.share, 1 - swaps.share]),
        np.exp(0.5j * swaps.splitting * fringe.span * fringe.times),
    )
    beats = shares[:, None] * upper + (1 - shares[:, None]) * upper.conj()
    shapes = beats[:, None] * np.exp(-np.multiply.outer(DECAYS, fringe.times))
    basis = fringe.seen(shapes[:, :, None] * np.exp(1j * centres[:, None] * fringe.times))
    gains = (basis @ fringe.values).clip(min=0) ** 2 / np.sum(basis**2, axis=-1).clip(min=1e-300)
    gains -= 2 * np.log1p((centres / fringe.span - guess) ** 2 * fringe.span**2)
    share, decay, centre = np.unravel_index(gains.argmax(), gains.shape)
    return float(centres[centre]) / fringe.span, shares[share], DECAYS[decay] / fringe.span
