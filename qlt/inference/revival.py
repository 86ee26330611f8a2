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
from qlt.estimators.series import MapSeries

_MOST_TIMES = 400
"""Every pair of times is compared, so longer series are thinned."""


@dataclass(frozen=True)
class RevivalTest:
    p_value: float
    intervals: list[tuple[float, float]]
    revival: float
    """The largest significant growth of a trace distance, which is at most 1."""
    detectable_revival: float


def assess_revival(series: MapSeries, pilot: Array, level: float) -> RevivalTest | None:
    """From errors of the maps (m, T, d², d²). None if no string's image is determined at two times."""
    chosen = np.unique(np.linspace(0, len(series.times) - 1, _MOST_TIMES).round().astype(int))
    known = np.array([series.noise.designs[k].coverage.elements[1:, 1:].all(axis=0) for k in chosen])
    compared = known[:, None] & known[None] & np.triu(np.ones((len(chosen),) * 2, dtype=bool), 1)[..., None]
    if not compared.any():
        return None
    norms, witnesses = _trace_norms(series.ptm[chosen])
    bias = np.mean([_trace_norms(errors[chosen])[0] for errors in pilot], axis=0)
    variance = np.mean([np.sum(witnesses * errors[chosen, :, 1:], axis=1) ** 2 for errors in pilot], axis=0)
    growth = norms[None] - norms[:, None]
    # Noise adds at most its own norm to the later one, and on average only adds to the earlier one.
    slack = bias[None] + _gauge_slack(series, witnesses * series.ptm[chosen, :, 1:], norms)
    error = np.sqrt(variance[None] + variance[:, None] + 1e-20)
    scores = np.where(compared, (growth - slack) / error, -np.inf)
    critical = -stdtrit(len(pilot), level / compared.sum())
    significant = scores > critical
    return RevivalTest(
        float(min(1, compared.sum() * stdtr(len(pilot), -scores.max()))),
        _disjoint(series.times[chosen], np.where(significant, growth, 0).max(axis=-1)),
        float(min(1, np.where(significant, growth, 0).max())),
        float(np.median((slack + (critical + 1.3) * error)[compared])),
    )


def _trace_norms(ptm: Array) -> tuple[Array, Array]:
    """‖Λ(P)‖₁/d for each string but the identity, (T, d² − 1), and its gradient by that column, (T, d², d² − 1)."""
    columns = transpose(ptm)[:, 1:]
    witnesses = to_pauli(hermitian_function(from_pauli(columns), np.sign)) / ptm.shape[-1] ** 0.25
    return np.sum(witnesses * columns, axis=-1), transpose(witnesses)


def _gauge_slack(series: MapSeries, shares: Array, norms: Array) -> Array:
    """The most growth that another gauge could remove, (earlier, later, string). ``shares`` sum to the norms."""
    qubits, allowed = qubits_of(series.ptm), series.noise.calibration.gauge
    if qubits == 1:
        return np.zeros((len(norms), *norms.shape))  # One scale multiplies both norms.
    slack = np.max(allowed.high - allowed.low) ** 2 / 4 * norms[:, None] + np.zeros((len(norms), *norms.shape))
    for support, (low, high) in enumerate(zip(np.expm1(allowed.low), np.expm1(allowed.high), strict=True), start=1):
        share = shares[:, pauli_supports(qubits) == support].sum(axis=1)
        change = share[None] - share[:, None]
        slack -= np.minimum(low * change, high * change)
    return slack


def _disjoint(times: Array, growth: Array) -> list[tuple[float, float]]:
    """The pairs with the largest growth that do not overlap."""
    intervals, growth = [], growth.copy()
    while growth.max() > 0:
        first, last = np.unravel_index(growth.argmax(), growth.shape)
        intervals.append((float(times[first]), float(times[last])))
        growth[:last, first + 1 :] = 0
    return intervals
