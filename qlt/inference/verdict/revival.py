"""The second test of divisibility: does a trace norm ‖Λ_t(P)‖ grow again?

Under a divisible evolution none can (Breuer, Laine and Piilo). This needs no inverse and only the preparations that
make up one Pauli string P, so it works through singular maps and on incomplete data. It sees only large effects.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from qlt.algebra.channels import hermitian_function
from qlt.algebra.pauli import from_pauli, pauli_supports, qubits_of, to_pauli
from qlt.arrays import Array, transpose
from qlt.estimators.maps.series import MapSeries
from qlt.inference.verdict.effect_size import POWER_DEVIATIONS
from qlt.inference.verdict.wander import MapWander

_MOST_TIMES = 400
"""Every pair of times is compared, so longer series are thinned."""
_DRAWS_FOR_BIAS = 24
"""The norm of the noise scatters far less than its mean."""


@dataclass(frozen=True)
class RevivalTest:
    p_value: float
    intervals: list[tuple[float, float]]
    revival: float
    """The largest significant growth of a trace distance, which is at most 1."""
    detectable_revival: float


def assess_revival(
    series: MapSeries, pilot: Array, level: float, wander: MapWander | None = None
) -> RevivalTest | None:
    """Test trace distances against errors of the maps (m, T, d², d²).

    None if no string's image is known at two times.
    """
    chosen, determined = _thinned(series)
    if not (compared := _pairs(determined[:, 1:, 1:], axis=1)).any():
        return None
    norms, helstrom = _trace_norms(series.ptm[chosen])
    bias = np.mean([_plain_trace_norms(errors[chosen]) for errors in pilot[:_DRAWS_FOR_BIAS]], axis=0)
    variance = np.mean([np.sum(helstrom * errors[chosen, :, 1:], axis=1) ** 2 for errors in pilot], axis=0)
    # Noise adds at most its own norm to the later one, and on average only adds to the earlier one.
    slack = bias[None] + _gauge_slack(series, helstrom * series.ptm[chosen, :, 1:], norms)
    growth = _Growth(norms[None] - norms[:, None], slack, variance[None] + variance[:, None], compared)
    wander = (wander or MapWander.absent(series)).select(chosen)
    levers = np.sum(helstrom[:, None] * (wander.generators @ series.ptm[chosen, None])[..., 1:], axis=2)
    return growth.assess(series.times[chosen], len(pilot), level, wander, levers)


def assess_plane_revival(
    series: MapSeries, pilot: Array, level: float, wander: MapWander | None = None
) -> RevivalTest | None:
    """Test for a revival of one qubit, from two axes alone. None for more qubits, or if no plane is determined at two
    times.

    A rotation can hide a state along the third axis and bring it back, but one direction of the plane always stays in
    view. So the least that the plane keeps later cannot exceed the most that it kept earlier.
    """
    if qubits_of(series.ptm) > 1:
        return None
    chosen, determined = _thinned(series)
    if not (compared := _pairs(_planes(determined), axis=(-2, -1))).any():
        return None
    kept = np.linalg.svd(_planes(series.ptm[chosen]), compute_uv=False)
    # Noise moves no singular value by more than its own norm.
    reach = np.linalg.norm(_planes(pilot[:, chosen]), ord=2, axis=(-2, -1))
    slack, square = reach.mean(axis=0)[None], np.mean(reach**2, axis=0)
    growth = _Growth(kept[None, ..., 1] - kept[:, None, :, 0], slack, square[None] + square[:, None], compared)
    wander = (wander or MapWander.absent(series)).select(chosen)
    levers = np.linalg.norm(_planes(wander.generators @ series.ptm[chosen, None]), ord=2, axis=(-2, -1))
    return growth.assess(series.times[chosen], len(pilot), level, wander, levers)


@dataclass(frozen=True)
class _Growth:
    """The growth of several distances between every two times: each array broadcasts to (earlier, later, distance)."""

    value: Array
    slack: Array
    """What bias and the gauge could explain."""
    variance: Array
    compared: Array

    def assess(self, times: Array, degrees: int, level: float, wander: MapWander, levers: Array) -> RevivalTest:
        """Test the growth. ``levers`` say how far each rate's wander moves each distance, (T, C, distance)."""
        comparisons, (earlier, later, distance) = self.compared.sum(), np.nonzero(self.compared)
        value, slack, noise = (
            np.broadcast_to(part, self.compared.shape)[self.compared]
            for part in (self.value, self.slack, self.variance)
        )
        chances, sizes = wander.pieces()
        spreads = np.einsum("qc,tcs->qts", sizes**2, levers**2)

        def errors(spread: Array) -> Array:
            return np.sqrt(noise + spread[earlier, distance] + spread[later, distance] + 1e-20)

        largest = np.array([np.max((value - slack) / errors(spread)) for spread in spreads])
        p_value = float(chances @ np.minimum(1, comparisons * stdtr(degrees, -largest)))
        error, critical = errors(np.tensordot(chances, spreads, axes=1)), -stdtrit(degrees, level / comparisons)
        scores, significant = (value - slack) / error, np.zeros(self.compared.shape)
        if p_value <= level:
            significant[self.compared] = np.where(scores >= min(critical, scores.max()), value, 0)
        return RevivalTest(
            min(1, p_value),
            _disjoint(times, significant.max(axis=-1)),
            float(min(1, significant.max())),
            float(np.median(slack + (critical + POWER_DEVIATIONS) * error)),
        )


def _thinned(series: MapSeries) -> tuple[Array, Array]:
    """Return the indices of the times to compare, and which elements of their maps are determined."""
    chosen = np.unique(np.linspace(0, len(series.times) - 1, _MOST_TIMES).round().astype(int))
    return chosen, np.array([series.noise.designs[k].determination.elements for k in chosen])


def _pairs(determined: Array, axis: int | tuple[int, int]) -> Array:
    """Return whether a distance's elements, along ``axis``, are determined at both times: (earlier, later,
    distance)."""
    known = np.asarray(determined.all(axis=axis))
    return known[:, None] & known[None] & np.triu(np.ones((len(known),) * 2, dtype=bool), 1)[..., None]


def _planes(ptm: Array) -> Array:
    """Return the XY, XZ and YZ blocks of one qubit's maps: (..., 4, 4) to (..., 3, 2, 2)."""
    axes = np.array([[1, 2], [1, 3], [2, 3]])
    return ptm[..., axes[:, :, None], axes[:, None, :]]


def _trace_norms(ptm: Array) -> tuple[Array, Array]:
    """Return ‖Λ(P)‖₁/d for each string but the identity, (T, d² − 1), and its gradient by that column, (T, d², d² −
    1)."""
    columns = transpose(ptm)[:, 1:]
    helstrom = to_pauli(hermitian_function(from_pauli(columns), np.sign)) / ptm.shape[-1] ** 0.25
    return np.sum(helstrom * columns, axis=-1), transpose(helstrom)


def _plain_trace_norms(ptm: Array) -> Array:
    """Return the trace norms without their gradient, for half the work."""
    return abs(np.linalg.eigvalsh(from_pauli(transpose(ptm)[:, 1:]))).sum(axis=-1) / ptm.shape[-1] ** 0.25


def _gauge_slack(series: MapSeries, shares: Array, norms: Array) -> Array:
    """Return the most growth that another gauge could remove, (earlier, later, string). ``shares`` sum to the norms."""
    qubits, allowed = qubits_of(series.ptm), series.noise.calibration.gauge
    if qubits == 1:
        return np.zeros((len(norms), *norms.shape))  # One scale multiplies both norms.
    # The loop bounds the first order in the gauge. This allows for the second, at half the range.
    slack = np.max(allowed.high - allowed.low) ** 2 / 4 * norms[:, None] + np.zeros((len(norms), *norms.shape))
    for support, (low, high) in enumerate(zip(np.expm1(allowed.low), np.expm1(allowed.high), strict=True), start=1):
        share = shares[:, pauli_supports(qubits) == support].sum(axis=1)
        change = share[None] - share[:, None]
        slack -= np.minimum(low * change, high * change)
    return slack


def _disjoint(times: Array, growth: Array) -> list[tuple[float, float]]:
    """Return the pairs with the largest growth that do not overlap."""
    intervals, growth = [], growth.copy()
    while growth.max() > 0:
        first, last = np.unravel_index(growth.argmax(), growth.shape)
        intervals.append((float(times[first]), float(times[last])))
        growth[:last, first + 1 :] = 0
    return intervals
