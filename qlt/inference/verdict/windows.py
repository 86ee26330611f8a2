"""The mean Kossakowski matrix over windows of time, made so that it is positive whenever the evolution is CP-divisible.

Each step V = Λ(t′) Λ(t)⁻¹ is then completely positive. So is V between any two unitaries, so is every block of its
process matrix, and so is every sum of such blocks with non-negative weights. No derivative or logarithm is taken, so
neither long steps nor fast precession can make a negative rate.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from qlt.algebra.channels import nearest_unitary, ptm_to_chi
from qlt.algebra.gauge import change_gauge
from qlt.arrays import Array, transpose
from qlt.estimators.generator.steps import step_maps
from qlt.estimators.maps.series import MapSeries, determinant_noise

_INVERTIBLE = 0.2
"""A step may start from a map whose determinant has a relative error below this."""
# The rest shape the windows. That sets the power alone, since the null is drawn through the same windows.
_FEWEST_STEPS = 6
"""A long window takes steps 4, 16, ... times as long, while it still holds this many."""
_GROWTH, _OFFSETS = 1.5, 3
"""Each length is this much longer than the last, and starts at offsets of a third of itself."""
_LAST_NOISE = 1.5
"""The last map is not inverted, so its noise counts as at most this multiple of the others' largest."""


@dataclass(frozen=True)
class Windows:
    ranges: Array
    """The first and last time of each window, each, (W, 2)."""
    _starts: Array
    _ends: Array
    """The indices of the times between which each step leads, (S,)."""
    _weights: csr_array
    """Each window's weight on each step, (W, S), per unit of time."""
    _before: Array
    _after: Array
    """The unitary frame at either end of each step, (S, d², d²)."""

    def steps(self, ptm: Array) -> Array:
        """Return the steps (..., S, d², d²) between maps (..., T, d², d²)."""
        return step_maps(ptm[..., self._starts, :, :], ptm[..., self._ends, :, :])

    def kossakowski(self, steps: Array, gauge: Array | None = None) -> Array:
        """Return each window's Kossakowski matrix, (..., W, d² − 1, d² − 1), which is linear in the steps."""
        steps = steps if gauge is None else change_gauge(steps, gauge[..., None, :])
        blocks = ptm_to_chi(transpose(self._after) @ steps @ self._before)[..., 1:, 1:]
        by_step = np.ascontiguousarray(np.moveaxis(blocks, -3, 0))
        sums = self._weights @ by_step.view(float).reshape(len(by_step), -1)
        return np.moveaxis(sums.view(complex).reshape(-1, *by_step.shape[1:]), 0, -3)

    def longest(self, ptm: Array) -> "Windows":
        """Return the longest window alone, in a frame that rotates half as fast as the qubits.

        A coupling to the environment keeps its directions in the laboratory's frame, and noise cancels in the qubits'.
        """
        window = np.diff(self.ranges).argmax()
        used = np.flatnonzero(own := self._weights[[window]].toarray())
        halves = _halved(self.steps(ptm)[used])
        middle = _halved(halves @ self._before[used] @ transpose(self._before[used[len(used) // 2]]))
        weights, frames = csr_array(own[:, used]), (transpose(halves) @ middle, halves @ middle)
        return Windows(self.ranges[[window]], self._starts[used], self._ends[used], weights, *frames)

    def second_order(self, steps: Array) -> Array:
        """Return, roughly, the positive rate that two jumps within one step add to each window, (W,)."""
        dim = np.sqrt(steps.shape[-1])
        kept = np.sum(self._after * (steps @ self._before), axis=(1, 2)) / dim**2
        return self._weights @ (1 - kept) ** 2 * dim / 4


def find_windows(series: MapSeries) -> Windows | None:
    """Lay windows over every run of steps that start from an invertible map; None if there is no such step."""
    uncertainty = determinant_noise(series.ptm, series.variance)
    starts = np.flatnonzero(uncertainty[:-1] < _INVERTIBLE)
    if not len(starts):
        return None
    ranges, rows = [], []
    for run in np.split(starts, np.flatnonzero(np.diff(starts) > 1) + 1):
        for first, length in _spans(len(run)):
            held = run[first] + np.arange(length + 1)
            noise = np.minimum(uncertainty[held], _LAST_NOISE * uncertainty[held[:-1]].max())
            rows.append(_step_weights(held, series.times[held], noise))
            ranges.append(series.times[held[[0, -1]]])
    steps = sorted({step for row in rows for step in row})
    # Most windows hold few of the steps. A dense matrix would make the cost grow as the square of the waits.
    columns, ends = {step: column for column, step in enumerate(steps)}, np.cumsum([0, *map(len, rows)])
    entries = [weight for row in rows for weight in row.values()], [columns[step] for row in rows for step in row]
    weights = csr_array((*entries, ends))
    frames, (first_times, last_times) = _frames(series.ptm, starts), np.array(steps).T
    return Windows(np.array(ranges), first_times, last_times, weights, frames[first_times], frames[last_times])


def _frames(ptm: Array, starts: Array) -> Array:
    """Return unitaries that follow the steps' own rotation, so the noise of each inner map cancels between its two
    steps."""
    frames = np.tile(np.eye(ptm.shape[-1]), (len(ptm), 1, 1))
    for start, step in zip(starts, step_maps(ptm[starts], ptm[starts + 1]), strict=True):
        frames[start + 1] = nearest_unitary(step @ frames[start])
    return frames


def _halved(ptm: Array) -> Array:
    """Return unitaries that turn half as far as these maps, (S, d², d²)."""
    return np.array([nearest_unitary((np.eye(len(each)) + nearest_unitary(each)) / 2) for each in ptm])


def _step_weights(indices: Array, times: Array, noise: Array) -> dict[tuple[int, int], float]:
    """Weight each step, by the indices of its ends.

    Noise cancels only to first order, so long windows take longer steps.
    """
    stride = 4 ** int(max(0, np.log2((len(times) - 1) / _FEWEST_STEPS) // 2))
    weights = np.convolve(_slope_weights(times, noise), np.ones(stride), "valid")
    weights /= weights @ (times[stride:] - times[:-stride])
    return {(first, first + stride): weight for first, weight in zip(indices[:-stride], weights, strict=True)}


def _spans(steps: int) -> list[tuple[int, int]]:
    """Return the first step and the length of each window."""
    lengths = {steps, *(round(_GROWTH**power) for power in range(math.ceil(math.log(steps, _GROWTH))))}
    return [
        (first, length)
        for length in sorted(lengths)
        for first in sorted({*range(0, steps - length + 1, max(1, round(length / _OFFSETS))), steps - length})
    ]


def _slope_weights(times: Array, noise: Array) -> Array:
    """Return the weights on the increments that give the least-squares slope of their running sum. None is negative."""
    centred = (times - np.average(times, weights=noise**-2)) / noise**2
    return (np.cumsum(centred[::-1])[::-1][1:] / (centred @ (times - times[0]))).clip(min=0)
