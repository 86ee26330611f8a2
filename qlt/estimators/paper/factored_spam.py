"""The paper's SPAM loss in the paper's parameters θ, minimized by L-BFGS in NumPy.

Z-basis rows alone leave valleys that only positivity closes, and several local minima in them. Here positivity is
built in, so the fit cannot run away. θ is (d + d², d): its first d rows make ρ0, and the others the POVM.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from qlt.algebra.ensembles import ginibre
from qlt.algebra.fidelity import r_squared
from qlt.algebra.pauli import from_pauli
from qlt.arrays import Array, dagger, transpose
from qlt.counts.pulses import gather_each, pulse_maps
from qlt.counts.settings import ideal_spam
from qlt.estimates import Convergence
from qlt.estimators.linear.design import Design
from qlt.estimators.linear.determination import ideal_design
from qlt.estimators.paper.differences import frequencies_of
from qlt.estimators.results import Spam
from qlt.estimators.stopping import lbfgs_convergence
from qlt.seeds import random_stream

_START_SPREAD = 0.02
"""The size of the random step away from ideal SPAM, where the gradient towards any mixed state vanishes."""
_RESTART_SPREAD = 5
"""Each further attempt starts so many spreads farther out, so that it can reach another local minimum."""
_MOST_STEPS = 20_000
_SEARCH = {"maxcor": 30, "ftol": 1e-8, "gtol": 0}
"""The valleys are flat, so a small slope is no reason to stop, and a long memory pays."""
_GAUGE = (
    "Calibration cannot tell a mixed initial state from noisy readout. As in the paper, this split is the one that the"
    " optimizer reaches from a start near perfect SPAM."
)


def start_near_ideal(qubits: int, seed: int, attempt: int = 0) -> Array:
    """Return a start near ideal SPAM, the paper's way to favour one of the many that fit.

    Later attempts start farther out.
    """
    rho, povm = ideal_spam(qubits)
    ideal = np.vstack([rho, *povm])
    spread = _START_SPREAD * (1 + _RESTART_SPREAD * attempt) / len(rho)
    return ideal + spread * ginibre(random_stream(seed, "spam start", attempt), *ideal.shape)


def describe_spam(table: Array, rho: Array, povm: Array, convergence: Convergence) -> Spam:
    """Add the R2 on the calibration ``table`` to a fit that began near ideal SPAM."""
    spam, measured = Spam(rho, povm, origin="calibration", gauge=_GAUGE, convergence=convergence), table.sum(-1) > 0
    return replace(spam, r2=r_squared(frequencies_of(table)[measured], spam.probabilities()[measured]))


def fit_factored_spam(table: Array, seed: int, starts: int = 1) -> Spam:
    """Minimize the plain sum of squares over a calibration, (6ⁿ, 3ⁿ, d), and keep the best of that many starts."""
    qubits = table.shape[-1].bit_length() - 1
    design = Design.from_table(table, *ideal_design(qubits), "uniform")
    fits = [_descend(design, start_near_ideal(qubits, seed, attempt)) for attempt in range(starts)]
    _, theta, convergence = min(fits, key=lambda fit: fit[0])
    return describe_spam(table, *_operators(theta)[:2], convergence)


def _descend(design: Design, start: Array) -> tuple[float, Array, Convergence]:
    def loss(numbers: Array) -> tuple[float, Array]:
        value, gradient = loss_and_gradient(numbers.view(complex).reshape(start.shape), design)
        return value, gradient.ravel().view(float)

    options: Any = {"maxiter": _MOST_STEPS, "maxfun": 2 * _MOST_STEPS, **_SEARCH}
    best = minimize(loss, start.ravel().view(float), jac=True, method="L-BFGS-B", options=options)
    return best.fun, best.x.view(complex).reshape(start.shape), lbfgs_convergence(best)


def _operators(theta: Array) -> tuple[Array, Array, Array, Array]:
    """Return ρ0 and the POVM, and the Q and R behind it. Cholesky's R has the paper's positive diagonal."""
    dim = theta.shape[-1]
    triangle = dagger(np.linalg.cholesky(dagger(theta[dim:]) @ theta[dim:]))
    kraus = (theta[dim:] @ np.linalg.inv(triangle)).reshape(dim, dim, dim)
    return theta[:dim] @ dagger(theta[:dim]) / np.sum(abs(theta[:dim]) ** 2), dagger(kraus) @ kraus, kraus, triangle


def loss_and_gradient(theta: Array, design: Design) -> tuple[float, Array]:
    """Return the sum of squares, scaled to about a χ², and its derivatives by Re θ + i Im θ."""
    dim = theta.shape[-1]
    rho, povm, kraus, triangle = _operators(theta)
    spam, identity = Spam(rho, povm), np.eye(dim**2)
    design = replace(design, states=spam.states, effects=spam.effects)
    residuals = design.predict(identity) - design.frequencies
    by_table, (preparations, bases) = 2 * design.weights * residuals, pulse_maps(spam.model.pulses)
    by_effects = (by_table.T @ spam.states).reshape(-1, dim, dim**2).swapaxes(0, 1)
    by_rho = gather_each(by_table @ spam.effects, preparations)
    slopes = from_pauli(np.vstack([by_rho, gather_each(by_effects, transpose(bases))]))
    by_state = 2 * (slopes[0] - np.trace(slopes[0] @ rho) * np.eye(dim)) @ theta[:dim] / np.sum(abs(theta[:dim]) ** 2)
    isometry, by_isometry = kraus.reshape(-1, dim), (2 * kraus @ slopes[1:]).reshape(-1, dim)
    # Back through the QR: the lower triangle of Q̄†Q, made Hermitian, is what would only change R.
    lower = (dagger(by_isometry) @ isometry) * (np.tri(dim) - np.eye(dim) / 2)
    by_povm = (by_isometry - isometry @ (lower + dagger(lower))) @ dagger(np.linalg.inv(triangle))
    value = np.sum(design.weights * residuals**2)
    return float(value), np.vstack([by_state, by_povm])
