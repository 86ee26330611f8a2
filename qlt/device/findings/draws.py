"""Draws from the posterior of the whole device, from which any prediction gets its interval.

Each is a draw from Laplace's approximation, moved to the nearest point within the physical bounds, as a refit to other
counts would be. A fitted spectrum has positive weights, and so falls no faster than 1/f². A true one may, and so may a
draw: only its density must stay positive.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from qlt.arrays import Array
from qlt.device.fitting.hypothesis import Feature, Kind
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.search import Selected
from qlt.device.model.apparatus import Apparatus, Posterior, SweepKey
from qlt.device.model.dataset import Dataset
from qlt.device.model.device import Device
from qlt.device.model.ensemble import arrays_of
from qlt.estimates import POOR_FIT, Misfit

BLOCK = 32
"""Each so many draws have exactly the right mean, and the right covariance in their first 16 directions."""
_BLOCKS = {1: 4, 2: 2, 3: 1, 4: 1}
"""The number of blocks depends on that of the qubits, each of which makes a draw far dearer."""
_LOOSE = 4.0
"""A rate that the fit let be negative may fall by so many further standard errors, if all else stays."""


def balanced_normals(blocks: int, size: int) -> Array:
    """Return standard normal vectors in opposite pairs, (blocks × ``BLOCK``, size).

    They are the same at every call.

    >>> draws = balanced_normals(1, 3)
    >>> np.allclose(draws.T @ draws / BLOCK, np.eye(3)), np.allclose(draws.mean(axis=0), 0)
    (True, True)
    """
    half = BLOCK // 2
    squares = np.random.default_rng(0).standard_normal((blocks, size // half + 1, half, half))
    normals = np.sqrt(half) * np.linalg.qr(squares)[0].swapaxes(1, 2).reshape(blocks, half, -1)[..., :size]
    return np.concatenate([normals, -normals], axis=1).reshape(blocks * BLOCK, size)


def posterior_of(selected: Selected, extra_variance: Array, smooth_chi2: float) -> Posterior:
    """``extra_variance`` is each term's, from drift between jobs. ``smooth_chi2`` is that of ``WanderFindings``."""
    fit, length = _with_all_spectra(selected), selected.fit.data.pulse_length
    best = Apparatus.of(selected.fit.device, length)
    draws = [arrays_of(Apparatus.of(fit.device.at(vector), length)) for vector in _vectors(fit, extra_variance)]
    places, deviations = {}, {}
    for name, centre in arrays_of(best).items():
        shifts = np.array([(draw[name] - centre).ravel() for draw in draws], dtype=np.float32)
        if len(varying := np.flatnonzero(shifts.any(axis=0))):
            places[name], deviations[name] = varying, shifts[:, varying]
    rivals = tuple(Apparatus.of(rival, length) for rival in selected.rivals)
    misfit = selected.fit.misfit + Misfit(smooth_chi2)
    misses = np.array([misfit.chi2 - misfit.mean, smooth_chi2]).clip(min=0) * (misfit.p_value < POOR_FIT)
    # A probability near ½ that is off by δ adds 4 δ² to χ² for each shot.
    discrepancy, trend = np.sqrt(misses / (4 * fit.data.shots.sum())).tolist()
    return Posterior(best, places, deviations, _sweeps(fit.data), discrepancy, rivals, trend)


def _with_all_spectra(selected: Selected) -> Fit:
    """Noise that was too weak to be chosen can still matter under other pulses than those that were measured."""
    fit = selected.fit
    spectra = {each for each in selected.marginal.features if each.kind is Kind.SPECTRUM}
    if not fit.data.bodies.any() or spectra <= fit.hypothesis.features:
        return fit
    return fit.under(replace(fit.hypothesis, features=fit.hypothesis.features | spectra))


def _vectors(fit: Fit, extra_variance: Array) -> Array:
    """Draw values of ``Device.vector``. The wander stays as it is, since predictions are for the mean device."""
    device, free = fit.device, fit.prior.free
    own = ~np.isin(free, device.index["wander"])
    free, covariance, drift = free[own], fit.covariance[np.ix_(own, own)], np.zeros(len(device.vector))
    drift[device.index["terms"]] = extra_variance
    covariance = covariance + np.diag(drift[free])
    steps = balanced_normals(_BLOCKS[device.qubits], len(free)) @ _root(covariance).T
    vectors = np.tile(device.vector, (len(steps), 1))
    sums, lower = _tail_sums(device, free), _lower(fit)[free]
    inside = _within_bounds((device.vector[free] + steps) @ sums.T, sums @ covariance @ sums.T, lower)
    vectors[:, free] = solve_triangular(sums, inside.clip(lower, fit.prior.upper[free]).T, lower=True).T
    return vectors


def _tail_sums(device: Device, free: Array) -> Array:
    """Return the matrix that replaces each process's variance σ² by Σ σ² γ over it and the slower ones, in units of its
    γ.

    That is the weight of their joint 1/f² tail. While all these sums are positive, so is the density.
    """
    sums, rates = np.eye(len(free)), device.environment.noise_rates
    for own in device.index["spectrum"]:
        held = np.isin(own, free) & (rates > 0)
        places = np.searchsorted(free, own[held])
        sums[np.ix_(places, places)] = np.tril(rates[held] / rates[held, None])
    return sums


def _lower(fit: Fit) -> Array:
    """Unbounded, a white dephasing could cancel any amount of fast noise, and pulses would then create coherence."""
    lower, free = fit.prior.lower.copy(), fit.prior.free
    for qubit in range(fit.device.qubits):
        if {Feature(Kind.T1_CHANGED, qubit), Feature(Kind.SPECTRUM, qubit)} <= fit.hypothesis.features:
            (white,) = Feature(Kind.T1_CHANGED, qubit).unbounded(fit.device)
            others = ~np.isin(free, fit.device.index["spectrum"][qubit]) | (fit.point > 0)
            variances = np.linalg.inv(fit.curvature[np.ix_(others, others)]).diagonal()
            lower[white] = fit.device.vector[white] - _LOOSE * abs(variances[free[others] == white][0]) ** 0.5
    return lower


def _root(covariance: Array) -> Array:
    """Return a lower triangular root, so that the wait's parameters rest on the first directions alone."""
    scale = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return scale[:, None] * np.linalg.qr((vectors * np.sqrt(values.clip(min=0))).T).R.T


def _within_bounds(points: Array, covariance: Array, lower: Array) -> Array:
    """Return the nearest points at or above ``lower``, in standard errors."""
    if not (points < lower).any():
        return points
    bounded = np.flatnonzero(np.isfinite(lower))
    scale = np.sqrt(covariance.diagonal()[bounded])
    values, vectors = np.linalg.eigh(covariance[np.ix_(bounded, bounded)] / scale / scale[:, None])
    roots = np.sqrt(values.clip(min=1e-14))
    gaps = (lower[bounded] - points[:, bounded]) / scale @ vectors / roots
    multipliers = np.array([nnls(roots[:, None] * vectors.T, gap, maxiter=30 * len(gap))[0] for gap in gaps])
    return points + multipliers / scale @ covariance[bounded]


def _sweeps(data: Dataset) -> dict[str, SweepKey]:
    found = {}
    for sweep in np.unique(data.sweeps[~data.calibrating]).tolist():
        cells = (data.sweeps == sweep) & ~data.calibrating
        label, decay = data.sequences[data.bodies[cells][0]].label, not data.sees_coherence[:, cells].any()
        found[str(sweep)] = SweepKey(label, decay, float(data.times[cells].max()))
    return found
