"""The best constant Lindbladian with non-negative rates, over all times and over the gauge."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from qlt.algebra.channels import ptm_to_chi
from qlt.algebra.lindblad import build_generator, split_generator
from qlt.algebra.pauli import pauli_supports, qubits_of
from qlt.arrays import Array, dagger, transpose
from qlt.estimators.generator.constant import Propagator
from qlt.estimators.results import Convergence
from qlt.estimators.spam.gauge import GaugeRange, change_gauge

_MOST_STEPS = {1: 2000, 2: 1500, 3: 500, 4: 800}


@dataclass(frozen=True)
class Weights:
    """The inverse variance of the maps' elements, as a product of time (T,), row (d²,) and column (d²,)."""

    time: Array
    row: Array
    column: Array

    @classmethod
    def from_variance(cls, variance: Array) -> "Weights":
        by_time = variance[:, 1:].mean(axis=(1, 2))
        relative = np.mean(variance[:, 1:] / by_time[:, None, None], axis=0)
        return cls(1 / by_time, np.insert(1 / relative.mean(axis=1), 0, 0), 1 / relative.mean(axis=0))

    def apply(self, residuals: Array) -> Array:
        return residuals * (self.time[:, None, None] * self.row[:, None] * self.column)

    def chi2(self, residuals: Array) -> Array:
        """From (..., T, d², d²) to (...)."""
        return np.sum(self.apply(residuals) * residuals, axis=(-3, -2, -1))


@dataclass(frozen=True)
class LindbladFit:
    generator: Array
    """In its own gauge, where its rates are non-negative."""
    gauge: Array
    """``change_gauge(generator, -gauge)`` fits the maps."""
    chi2: float
    convergence: Convergence


def fit_lindbladian(times: Array, ptm: Array, weights: Weights, start: Array, gauge: GaugeRange) -> LindbladFit:
    """L-BFGS over h, the gauge and θ, where K = θθ†, from the best generator of any sign. Λ0 is free."""
    delays, qubits = times - times[0], qubits_of(start)
    hamiltonian, kossakowski = split_generator(start)
    rates, vectors = np.linalg.eigh(kossakowski)
    # Every parameter is measured in its own standard error, which L-BFGS needs to converge quickly.
    noise = 1 / np.sqrt(weights.time @ (delays - np.average(delays, weights=weights.time)) ** 2)
    h_unit, theta_unit = noise / 2**qubits, noise / np.sqrt(abs(rates) + noise)
    gauge_unit = np.minimum(gauge.spread, 3 * noise / max(np.linalg.norm(start), noise))
    theta_start = vectors * np.sqrt(rates.clip(min=0) + 0.05 * noise)
    cuts = np.cumsum([len(gauge_unit), len(hamiltonian)])

    def unpack(point: Array) -> tuple[Array, Array, Array]:
        logarithms, h, theta = np.split(point, cuts)
        theta = theta_start + theta.copy().view(complex).reshape(vectors.shape) * theta_unit
        return logarithms * gauge_unit, theta, build_generator(hamiltonian + h * h_unit, theta @ dagger(theta))

    def objective(point: Array) -> tuple[float, Array]:
        logarithms, theta, generator = unpack(point)
        chi2, slope = _chi2_and_gradient(change_gauge(generator, -logarithms), delays, ptm, weights)
        slope = change_gauge(slope, -logarithms)
        flow = np.sum(slope * generator, axis=0) - np.sum(slope * generator, axis=1)
        by_gauge = np.bincount(pauli_supports(qubits), flow)[1:] + 2 * logarithms / gauge.spread**2
        by_h, by_kossakowski = _pull_to_parameters(slope)
        by_theta = (2 * by_kossakowski @ theta * theta_unit).view(float).ravel()
        loss = chi2 + np.sum((logarithms / gauge.spread) ** 2)
        return loss, np.concatenate([by_gauge * gauge_unit, by_h * h_unit, by_theta])

    zero = np.zeros(cuts[1] + 2 * vectors.size)
    free = np.full(len(zero) - cuts[0], np.inf)
    bounds = Bounds(np.append(gauge.low / gauge_unit, -free), np.append(gauge.high / gauge_unit, free))
    options: Any = {"maxiter": _MOST_STEPS[qubits], "maxfun": 2 * _MOST_STEPS[qubits], "ftol": 1e-7, "gtol": 1e-3}
    result = minimize(objective, zero, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    logarithms, _, generator = unpack(result.x)
    return LindbladFit(generator, logarithms, float(result.fun), Convergence(result.status != 1, result.nit))


def _chi2_and_gradient(generator: Array, delays: Array, ptm: Array, weights: Weights) -> tuple[float, Array]:
    """With Λ0 at its best for this generator, which is a linear problem."""
    propagator = Propagator(generator, delays[-1])
    evolved, first = propagator(delays), np.eye(len(generator))
    free = evolved[:, :, 1:]
    weighted = transpose(free * weights.time[:, None, None] * weights.row[:, None])
    target = ptm - evolved[:, :, :1] * first[0]
    normal = np.sum(weighted @ free, axis=0)
    first[1:] = np.linalg.solve(normal + 1e-14 * np.trace(normal) * first[1:, 1:], np.sum(weighted @ target, axis=0))
    residuals = ptm - evolved @ first
    pull = weights.apply(residuals)
    _, vectors, inverse = propagator.eigen
    turned = np.sum(propagator.response(delays) * (vectors.T @ pull @ (inverse @ first).T), axis=0)
    gradient = -2 * (inverse.T @ turned @ vectors.T).real
    gradient[0] = 0
    return float(np.sum(pull * residuals)), gradient


def _pull_to_parameters(gradient: Array) -> tuple[Array, Array]:
    """The adjoint of ``build_generator``: from a gradient by the PTM to those by h and by K."""
    dim, column = 2 ** qubits_of(gradient), ptm_to_chi(gradient)[:, 0]
    with_drift = gradient.copy()
    with_drift[0] -= dim * column.real
    return -2 * dim * column[1:].imag, ptm_to_chi(with_drift)[1:, 1:]
