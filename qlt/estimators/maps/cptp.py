"""The weighted least-squares fit over CPTP maps, by ADMM, batched.

One copy of the map is trace preserving and fits the data; the other is completely positive, and of limited rank if
asked. Each iteration costs one product with the design and one eigendecomposition of a Choi matrix.
"""

from collections.abc import Sequence

import numpy as np

from qlt.algebra.channels import choi_to_ptm, hermitian_function, make_trace_preserving, ptm_to_choi
from qlt.algebra.conjugate import inner
from qlt.arrays import Array
from qlt.estimates import Convergence
from qlt.estimators.linear.design import Design, predict, pull_back

# These set the speed alone: at full rank, every choice leads to the same minimum.
_RELAXATION = 1.7
_LEAST_CURVATURE = 1e-3
"""Curvatures count as this share of the mean at least, or unmeasured elements would pull the penalty to zero."""
_LIMITED_PENALTY, _GROWTH, _GROWTH_PERIOD, _LAST_GROWTH = 2.0, 1.3, 40, 400
"""A rank limit is not convex: a penalty that starts higher and grows for a while stops the iterates from cycling."""
_MOST_ITERATIONS = 3000


def fit_cptp(designs: Sequence[Design], start: Array, ranks: Array, tolerance: float) -> tuple[Array, Convergence]:
    """Fit (m, d², d²) maps of at most these Kraus ranks, from trace-preserving ones, under shared states and effects.

    ``tolerance`` bounds the last change, and the distance between the copies, as a χ² for each parameter. At full rank
    the problem is convex, and the result is its one minimum. Below that it is a local minimum.
    """
    states, effects, size = designs[0].states, designs[0].effects, start.shape[-1]
    weights = np.array([design.weights for design in designs])
    frequencies = np.array([design.frequencies for design in designs])
    diagonal = pull_back(states**2, effects**2, weights)
    limited = (ranks < size)[:, None, None]
    penalty = np.exp(
        np.log(diagonal[:, 1:].clip(min=_LEAST_CURVATURE * diagonal.mean())).mean(axis=(1, 2), keepdims=True)
    )
    penalty *= np.where(limited, _LIMITED_PENALTY, 1.0)
    allowed = np.arange(size, 0, -1) <= ranks[:, None]

    def project(ptm: Array) -> Array:
        return choi_to_ptm(hermitian_function(ptm_to_choi(ptm), lambda values: values.clip(min=0) * allowed))

    result, active = np.empty_like(start), np.arange(len(start))
    fitted, positive, dual = start.copy(), project(start), np.zeros_like(start)
    score = pull_back(states, effects, weights * (frequencies - predict(states, effects, fitted)))
    for iteration in range(1, _MOST_ITERATIONS + 1):
        # One preconditioned descent step stands in for the exact quadratic step, from the last iteration's answer.
        residual = score + penalty * (positive - dual - fitted)
        residual[:, 0] = 0
        direction = residual / (diagonal + penalty)
        curved = pull_back(states, effects, weights * predict(states, effects, direction))
        length = inner(residual, direction) / inner(direction, curved + penalty * direction).clip(min=1e-300)
        fitted += length * direction
        score -= length * curved
        target = positive + np.where(limited, 1, _RELAXATION) * (fitted - positive) + dual
        positive, before = project(target), positive
        dual = target - positive
        change = inner(fitted - positive, fitted - positive) + inner(positive - before, positive - before)
        going = (penalty * change).ravel() > tolerance * size**2
        result[active] = positive
        if not going.all():
            if not going.any():
                return _exactly_cptp(result), Convergence(True, iteration)
            state = (active, weights, diagonal, limited, penalty, allowed, fitted, positive, dual, score)
            active, weights, diagonal, limited, penalty, allowed, fitted, positive, dual, score = (
                a[going] for a in state
            )
        if iteration % _GROWTH_PERIOD == 0:
            growth = np.where(limited & (iteration <= _LAST_GROWTH), _GROWTH, 1.0)
            penalty, dual = penalty * growth, dual / growth
    return _exactly_cptp(result), Convergence(False, _MOST_ITERATIONS)


def _exactly_cptp(ptm: Array) -> Array:
    return choi_to_ptm(make_trace_preserving(ptm_to_choi(ptm)))
