"""The test for memory that lasts: is the mean Kossakowski matrix K of all the steps negative along directions it picks?

Tr(P K) is positive for any positive P if the evolution is CP-divisible. P is the negative part of K + aZ, for a draw Z
of the noise, and it is scored on K − Z/a. The two are independent (data fission), so the mean score over draws has no
bias from the choice, and Stein's identity bounds its variance. The test of the windows must allow for every rate that
noise hides being zero. This one need not, which counts where there are many small rates.
"""

from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from qlt.algebra.channels import positive_part
from qlt.arrays import Array
from qlt.estimators.maps.series import MapSeries
from qlt.inference.verdict.negativity import NegativityTest
from qlt.inference.verdict.wander import MapWander
from qlt.inference.verdict.window_statistic import best_gauge
from qlt.inference.verdict.windows import Windows

_SPLIT = 0.5
"""This is the a of data fission. Less would choose better, and would leave more of the draws' own scatter in the
mean."""
_ELEMENTS_AT_ONCE = 100_000
_OF_INTEREST = 0.15
"""Another gauge or more wander could only raise the p-value, so they are tried only below this."""


def assess_directions(
    series: MapSeries, windows: Windows, pilot: Array, wander: MapWander, rng: np.random.Generator
) -> NegativityTest:
    """Test the longest window. ``pilot`` holds errors of the maps (m, T, d², d²), with wander at its typical size."""
    window, allowed = windows.longest(series.ptm), series.noise.calibration.gauge
    steps, gauge = window.steps(series.ptm), 0 * allowed.low

    def noise_of(errors: Array) -> Array:
        parts = np.array_split(errors, min(len(errors), -(-errors.size // _ELEMENTS_AT_ONCE)))
        return np.concatenate([window.kossakowski(window.steps(series.ptm + part) - steps)[:, 0] for part in parts])

    noise, degrees = noise_of(pilot), len(pilot) - 1
    bias = noise.mean(axis=0)  # Inverting a noisy map errs to one side.

    def deviations(gauge: Array) -> float:
        score, variance, _ = fission_score(window.kossakowski(steps, gauge)[0] - bias, noise - bias)
        return score / np.sqrt(variance)

    first, last = window.ranges[0].tolist()
    found = NegativityTest(float(stdtr(degrees, -deviations(gauge))), [(first, last)], 0, np.nan, (np.nan, np.nan))
    if found.p_value > _OF_INTEREST:
        return found
    matrix = window.kossakowski(steps, best_gauge(deviations, gauge, allowed))[0]
    score, variance, chosen = fission_score(matrix - bias, noise - bias)
    chances, sizes = wander.pieces()
    variances = np.full(len(chances), variance)
    for one, own_sizes in zip(wander.apart(), sizes.T, strict=True):
        typical = np.var(_overlaps(chosen[None], noise_of(one.draw(rng, series.ptm, len(pilot), typical=True))))
        variances += typical * ((own_sizes / max(one.sizes[0].rms, 1e-100)) ** 2 - 1).clip(min=0)
    p_value = chances @ stdtr(degrees, -score / np.sqrt(variances))
    rate = -score / max(np.trace(chosen).real, 1e-300)
    return replace(found, p_value=float(p_value), negative_rate=rate, needed_trend=-rate * (last - first) / last)


def fission_score(matrix: Array, noise: Array) -> tuple[float, float, Array]:
    """Return the mean of −Tr(P K), its variance and the mean P, from K (n, n) and centred draws of its noise (m, n,
    n)."""
    count, choices = len(noise), positive_part(-matrix - _SPLIT * noise)
    mean = choices.mean(axis=0)
    shared, own = _overlaps(mean[None], noise), _overlaps(choices - mean, noise)
    # Centring took 1/m of the variance from the draws, and gave as much to K.
    gained = np.diagonal(own) / _SPLIT * (count + 1) / (count - 1)
    # How the choice moves with the data adds to the variance. Its scatter under aZ shows a² of that.
    moving = np.mean(own[~np.eye(count, dtype=bool)] ** 2) / _SPLIT**2
    variance = np.var(shared, ddof=1) * (1 + 1 / count) + moving + np.var(gained) / count
    return float(np.mean(gained) - np.vdot(mean, matrix).real), float(variance) + 1e-300, mean


def _overlaps(first: Array, second: Array) -> Array:
    """Return Tr(A B) for each pair of Hermitian matrices."""
    return (first.reshape(len(first), -1).conj() @ second.reshape(len(second), -1).T).real
