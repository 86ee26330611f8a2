"""Intervals of decay rates that are too fast for the grid, where the likelihood is far from a parabola."""

from dataclasses import replace

import numpy as np

from qlt.algebra.cholesky import Cholesky
from qlt.arrays import Array
from qlt.device.findings.quantities import Quantities
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.solver import ROUGH, refine
from qlt.device.model.terms import find
from qlt.estimates import NORMAL_95, Estimate, lifetime

_SEEN = 25.0
"""The deviance that a coherence must explain. Among all frequencies, noise alone gives up to about 20."""
_ROUGH_RATE = 0.12
"""From this relative error on, the interval is found by refitting."""
_GONE = 20.0
"""Nothing is left of a signal after so many decay times within the first wait."""
_FAST = 0.5
"""From so many decay times within the first wait on, a decay that was not seen may have been too fast to see."""
_WIDEST_SPREAD = 0.5
"""Beyond this relative error, the curvature at the best fit says nothing of the limits."""
_MOST_REFITS = 10


def coherence_unseen(fit: Fit) -> Array:
    """Mark each qubit whose counts are explained as well if its coherence is gone by the first wait."""
    costs = []
    for qubit in range(fit.device.qubits):
        values = fit.device.values.copy()
        values[find(fit.device.terms, "dephasing", qubit)] += _GONE / fit.data.waits[0]
        costs.append(fit.under(fit.hypothesis, replace(fit.device, values=values)).deviance)
    return np.array(costs) < fit.deviance + _SEEN


def lifetimes(quantities: Quantities, weights: Array, unknown: Array, unseen: Array | bool = False) -> Estimate:
    """Return the lifetimes 1/rate, with profile-likelihood intervals where needed, for rates as weights on
    ``Device.vector``. ``unknown`` ones are NaN, and ``unseen`` ones only bounded above."""
    fit, rate = quantities.fit, quantities.of_vector(weights, unknown)
    value, std, low, high = (part.copy() for part in (rate.value, rate.std, rate.low, rate.high))
    fitted = weights @ fit.device.vector
    lost = (unseen | np.isnan(value)) & ~unknown
    value[lost] = std[lost] = low[lost] = high[lost] = np.nan
    # With settings missing, a coherence could hide at a frequency that a refit does not find.
    lost &= (fitted * fit.data.waits[0] > _FAST) & fit.data.complete
    rough = (std > _ROUGH_RATE * value) & (value * fit.data.span > 1)
    for row in np.flatnonzero(
        lost | (rough & (_error_by_shots(fit, weights) > _ROUGH_RATE * value) if rough.any() else lost)
    ):
        if lost[row]:
            low[row], high[row] = _limit(_steady_in(fit, weights[row]), weights[row], -_WIDEST_SPREAD), np.inf
        else:
            # A refit that stalls overstates the cost, so refits may only widen the interval of the rate's logarithm.
            spread = min(std[row] / value[row], _WIDEST_SPREAD)
            low[row] = min(_limit(fit, weights[row], -spread), value[row] * np.exp(-NORMAL_95 * spread))
            high[row] = max(_limit(fit, weights[row], spread), value[row] * np.exp(NORMAL_95 * spread))
        if np.isinf(high[row]):
            value[row] = std[row] = np.nan
    times = lifetime(Estimate(value, std, low, high))
    bounded = np.isinf(high) & (low > 0)
    unbounded = np.isnan(value) & ~bounded
    return replace(times, low=np.where(bounded, 0, times.low), high=np.where(unbounded, np.nan, times.high))


def coherence_times(
    quantities: Quantities, rates: list[tuple[Array, float]], unknown: Array, unseen: Array
) -> Estimate:
    """Return the 1/e times of the coherences, from each qubit's ``Envelope.rate``."""
    weights, powers = (np.array(part) for part in zip(*rates, strict=True))
    times = lifetimes(quantities, weights, unknown, unseen)
    with np.errstate(divide="ignore", invalid="ignore"):
        fitted = 1 / (weights @ quantities.fit.device.vector)
        low, high = (np.where(powers == 1, end, fitted * (end / fitted) ** powers) for end in (times.low, times.high))
    return Estimate(times.value, times.std * powers, low, high)


def _steady_in(fit: Fit, weights: Array) -> Fit:
    """Refit without the wander of a qubit's coherence, which means nothing where none was seen."""
    terms = fit.device.terms
    qubits = [
        terms[index].qubits for index in np.flatnonzero(weights[: len(terms)]) if terms[index].kind == "dephasing"
    ]
    kept = [terms[index].kind == "relaxation" or terms[index].qubits not in qubits for index in fit.device.wandering]
    return refine(fit.under(replace(fit.hypothesis, wander_sizes=fit.hypothesis.wander_sizes * kept)), ROUGH / 20)


def _error_by_shots(fit: Fit, weights: Array) -> Array:
    """Return the standard errors from shot noise alone. What wander adds is normal, however large it is."""
    shared = np.count_nonzero(fit.prior.free < fit.device.index["wander"][0, 0])
    padded = weights[:, fit.prior.free[:shared]].T
    return np.sqrt(np.sum(padded * Cholesky(fit.curvature[:shared, :shared]).solve(padded), axis=0))


def _limit(fit: Fit, weights: Array, spread: float) -> float:
    """Return the rate at which the best fit costs 1.96² more. ``spread`` is a guess of the signed relative error."""
    rate, inside, outside, shift = weights @ fit.device.vector, (0.0, 0.0), None, NORMAL_95 * spread
    nearest = fit
    for _ in range(_MOST_REFITS):
        pinned = refine(nearest.under(replace(fit.hypothesis, pin=(weights, rate * np.exp(shift)))), ROUGH / 20, 10)
        distance = np.sqrt(max(pinned.cost - fit.cost, 0))
        if abs(distance - NORMAL_95) < 0.1:
            break
        if distance < NORMAL_95:
            inside, nearest = (shift, distance), pinned
        else:
            outside = (shift, distance)
        if outside:
            share = np.clip((NORMAL_95 - inside[1]) / (outside[1] - inside[1]), 0.2, 0.8)
            shift = inside[0] + share * (outside[0] - inside[0])
        elif spread > 0 and rate * np.exp(shift) * fit.data.waits[0] > _GONE:
            return np.inf
        elif spread < 0 and rate * np.exp(shift) * fit.data.span < 1 / _GONE:
            return 0.0
        else:
            shift += np.sign(spread) * min(abs(shift), 1.0)
    return float(rate * np.exp(shift))
