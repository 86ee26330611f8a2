"""What the fit says of the experiments themselves: each sweep's contrast and time offset, and the π pulses."""

import numpy as np

from qlt.arrays import Array
from qlt.device.fitting.posterior import Fit
from qlt.device.results import SweepNumbers
from qlt.estimates import Estimate, normal_estimate


def fitted(fit: Fit, parameters: Array) -> Estimate:
    """Estimate those entries of ``Device.vector``, in their shape. NaN for those that are not free."""
    std = np.full(len(fit.device.vector), np.nan)
    std[fit.prior.free] = np.sqrt(fit.covariance.diagonal())
    return normal_estimate(np.where(np.isnan(std), np.nan, fit.device.vector)[parameters], std[parameters])


def sweep_numbers(fit: Fit) -> tuple[SweepNumbers, ...]:
    data, index, sweeps = fit.data, fit.device.index, []
    for sweep in np.unique(data.sweeps[~data.calibrating]):
        cells = (data.sweeps == sweep) & ~data.calibrating
        level, change = (fitted(fit, index["contrast"][sweep, :, part, 0]) for part in range(2))
        level = Estimate(np.exp(level.value), np.exp(level.value) * level.std, np.exp(level.low), np.exp(level.high))
        own = (
            None if np.isnan(each.value).all() else each
            for each in (level, change, fitted(fit, index["offsets"])[sweep])
        )
        sweeps.append(
            SweepNumbers(data.sequences[data.bodies[cells][0]].label, not data.sees_coherence[:, cells].any(), *own)
        )
    return tuple(sweeps) if any(each.contrast or each.contrast_change or each.offset for each in sweeps) else ()


def pi_pulse_errors(fit: Fit) -> Estimate | None:
    """A depolarization by the small exponent x has the process infidelity 3x/4."""
    errors = fitted(fit, fit.device.index["pi_pulses"]).scaled(np.array([1, 3 / 4]))
    return None if np.isnan(errors.value).all() else errors
