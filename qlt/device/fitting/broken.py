"""A time whose counts are not those of the experiment."""

import numpy as np
from scipy.special import chdtrc

from qlt.arrays import Array
from qlt.device.fitting.free_maps import free_maps
from qlt.device.fitting.scatter import typical_dispersion
from qlt.device.fitting.solver import Fit
from qlt.estimates import POOR_FIT

_FITS_NO_MAP = 5.0
"""Times the typical scatter around a map. Ordinary jobs on real devices differ by a factor of two or three."""
_FAR_OFF, _LEAST_ERROR = 25.0, 0.05
"""Counts that fit some map must stray this many times more than any other time's, in χ², and by this probability."""
_LEAST_TIMES = 3


def broken_cells(fit: Fit) -> Array:
    """Those that fit no map at all, or a lone one among five or more that is far from where its neighbours are."""
    data, waits = fit.data, ~fit.data.calibrating
    if fit.hypothesis.dispersion.max() == 1 or np.count_nonzero(waits) < _LEAST_TIMES:
        return np.zeros(len(waits), dtype=bool)
    broken = _fit_no_map(fit) & waits
    if broken.any() or np.count_nonzero(waits) < 5:
        return broken & (np.count_nonzero(broken) < np.count_nonzero(waits) / 2)
    chi2, mean, _ = fit.at.misfits.T
    ratios = np.where(waits, chi2 / mean.clip(min=1e-9), 0)
    second, worst = np.argsort(ratios)[-2:]
    errors = (data.frequencies - fit.at.probabilities)[worst, data.shots[worst, ..., 0] > 0]
    far = (
        ratios[worst] > _FAR_OFF * max(ratios[second], 1)
        and np.sqrt(np.mean(errors**2) * errors.shape[-1] / 2) > _LEAST_ERROR
    )
    # At the last time alone, a model that is merely too simple fails most.
    broken[worst] = far and (worst < len(waits) - 1 or data.times[-1] < 1.5 * data.times[-2])
    return broken


def _fit_no_map(fit: Fit) -> Array:
    data, size = fit.data, len(fit.device.state)
    fitted = free_maps(fit.device, data)[1]
    chances, values = fitted.clip(0, 1), np.count_nonzero(data.shots, axis=(1, 2, 3)) * (fitted.shape[-1] - 1)
    freedom = (values - size * (size - 1)).clip(min=0)
    noise = np.sum((data.shots > 0) * (chances * (1 - chances) + data.floor), axis=(1, 2, 3)) / values
    chi2 = np.sum(data.shots * (data.frequencies - fitted) ** 2, axis=(1, 2, 3)) / noise
    chi2 /= typical_dispersion(chi2[~data.calibrating], freedom[~data.calibrating])
    # Unequal variances leave an unweighted sum about half of its degrees of freedom.
    rare = chdtrc(freedom.clip(min=1) / 2, chi2 / 2) < POOR_FIT / len(chi2)
    return (freedom > 0) & rare & (chi2 > _FITS_NO_MAP * freedom)
