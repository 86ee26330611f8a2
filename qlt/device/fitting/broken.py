"""A time whose counts are not those of the experiment."""

import numpy as np
from scipy.special import chdtrc

from qlt.arrays import Array
from qlt.device.fitting.free_maps import free_maps
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.scatter import typical_dispersion
from qlt.device.model.dataset import LEAST_SWEEP
from qlt.estimates import POOR_FIT

_FITS_NO_MAP = 5.0
"""Counts fit no map if they scatter so many times more than is typical. Ordinary jobs on real devices differ by a
factor of two or three."""
_FAR_OFF, _LEAST_ERROR = 25.0, 0.05
"""Counts that fit some map must stray this many times more than is typical, in χ², and by this probability."""
_LEAST_TIMES = 3


def broken_cells(fit: Fit) -> Array:
    """Mark the cells that fit no map, or a few among five or more that lie far from a model that suits the rest."""
    data, waits = fit.data, ~fit.data.calibrating
    if not fit.hypothesis.overdispersed or np.count_nonzero(waits) < _LEAST_TIMES:
        return np.zeros(len(waits), dtype=bool)
    broken = _fit_no_map(fit) & waits
    if broken.any() or np.count_nonzero(waits) < LEAST_SWEEP:
        return broken & (np.count_nonzero(broken) < np.count_nonzero(waits) / 2)
    chi2, mean, _ = fit.at.misfits.T
    ratios, measured = np.where(waits, chi2 / mean.clip(min=1e-9), 0), data.shots > 0
    squares = np.sum(measured * (data.frequencies - fit.at.probabilities) ** 2, axis=(1, 2, 3))
    errors = np.sqrt(squares / measured.sum(axis=(1, 2, 3)) / 2)
    typical = typical_dispersion(chi2[waits], mean[waits])
    broken = (ratios > _FAR_OFF * typical) & (errors > _LEAST_ERROR)
    # What the model lacks misses by every amount, and most at a last wait that stands alone.
    apart = np.count_nonzero(broken) < np.count_nonzero(waits) / 3 and _stands_apart(
        chi2, mean, waits & ~broken, ratios[broken]
    )
    last = (data.times == data.span) & (data.span > 1.5 * data.waits[-2:][0])
    return broken & ~last & apart


def _stands_apart(chi2: Array, mean: Array, sound: Array, ratios: Array) -> bool:
    """Tell whether the typical one of the broken cells' ``ratios`` is far beyond even the worst sound cells'."""
    worst = np.quantile(chi2[sound] / mean[sound].clip(min=1e-9), 0.9, method="higher")
    return bool(len(ratios) and np.median(ratios) > _FAR_OFF * max(worst, 1))


def _fit_no_map(fit: Fit) -> Array:
    data, size = fit.data, len(fit.device.state)
    fitted = free_maps(fit.device, data)[1]
    chances, values = data.chances(fitted), np.count_nonzero(data.shots, axis=(1, 2, 3)) * (fitted.shape[-1] - 1)
    freedom = (values - size * (size - 1)).clip(min=0)
    noise = np.sum((data.shots > 0) * (chances * (1 - chances) + data.floor), axis=(1, 2, 3)) / values
    chi2 = np.sum(data.shots * (data.frequencies - fitted) ** 2, axis=(1, 2, 3)) / noise
    chi2 /= typical_dispersion(chi2[~data.calibrating], freedom[~data.calibrating])
    # Unequal variances leave an unweighted sum about half of its degrees of freedom.
    rare = chdtrc(freedom.clip(min=1) / 2, chi2 / 2) < POOR_FIT / len(chi2)
    # What even the calibration misses by is the fault of the model's SPAM, which a poor fit has pulled.
    ratios = np.where(freedom > 0, chi2 / freedom.clip(min=1), 0)
    return rare & (ratios > _FITS_NO_MAP * ratios[data.calibrating].max(initial=1))
