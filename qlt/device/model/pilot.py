"""A rough curve through one sweep of readings, as a constant and a few damped lines. It assumes no device.

It gives what the device model needs before it can start: the size of the noise, whether there is any signal, and
where the curve begins and ends.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import leastsq

from qlt.arrays import Array
from qlt.device.model.dataset import grid_points

LEAST_POINTS = 7
"""A damped cosine has five parameters, and two more points are the least that say anything of the noise."""
_MOST_LINES = 3
_FALSE_SIGNAL, _FALSE_LINE = 1e-3, 0.02
"""The chance that noise alone gives the first line, and each further one."""
_SLOWEST = 0.3
"""A line decays by at least this exponent over the range. A slower decay is a straight line, whose end could be
anywhere."""
_RATES, _PER_TURN, _MOST_PHASES = 6, 4, 1_000_000
"""The scan's decay rates, its frequencies for each turn over the range, and the bound on frequencies × times."""


@dataclass(frozen=True, eq=False)
class Pilot:
    """The curve y = c + Σ exp(−γ t) (a cos ω t + b sin ω t), where a line with ω = 0 has no b."""

    times: Array
    """The times in units of the longest."""
    values: Array
    lines: Array
    """The γ and ω of each line, (m, 2)."""

    @cached_property
    def _basis(self) -> Array:
        waves = np.exp(self.times[:, None] * (self.lines @ [-1, 1j]))
        return np.column_stack([np.ones(len(self.times)), waves.real, waves.imag[:, self.lines[:, 1] != 0]])

    @cached_property
    def _amplitudes(self) -> Array:
        return np.linalg.lstsq(self._basis, self.values, rcond=1e-8)[0]

    @cached_property
    def residuals(self) -> Array:
        return self.values - self._basis @ self._amplitudes

    @property
    def squares(self) -> float:
        return max(float(self.residuals @ self.residuals), 1e-24 * float(self.values @ self.values), 1e-300)

    @property
    def freedom(self) -> int:
        return len(self.times) + 1 - 2 * self._basis.shape[1]

    @property
    def oscillates(self) -> bool:
        """Its first line turns by more than a quarter before it has decayed."""
        return bool(len(self.lines) and abs(self.lines[0, 1]) > np.pi / 2 * max(self.lines[0, 0], 1))

    def ends(self) -> tuple[Array, Array]:
        """Return the value at time 0 and after every decay, and their variances for a unit noise, each (2,)."""
        count, rotating = len(self.lines), self.lines[:, 1] != 0
        amplitudes = self._amplitudes[1 : count + 1].astype(complex)
        amplitudes[rotating] -= 1j * self._amplitudes[count + 1 :]
        moved = self.times[:, None] * amplitudes * np.exp(self.times[:, None] * (self.lines @ [-1, 1j]))
        jacobian = np.column_stack([self._basis, moved.real, moved.imag[:, rotating]])
        weights = np.array([np.arange(jacobian.shape[1]) <= last for last in (count, 0)], dtype=float)
        return weights[:, : count + 1] @ self._amplitudes[: count + 1], np.sum(
            (weights @ np.linalg.pinv(jacobian)) ** 2, axis=1
        )


def pilots(times: Array, values: Array) -> list[Pilot]:
    """Fit no line, one line and so on, for as long as each is significant. One alone means that there is no signal."""
    found = [Pilot(times / (times.max() or 1), values, np.zeros((0, 2)))]
    while len(found) <= _MOST_LINES and found[-1].freedom >= LEAST_POINTS - 1 and len(grid_points(times)) > 3:
        known, level = found[-1], _FALSE_LINE if len(found) > 1 else _FALSE_SIGNAL
        trials = [_refined(Pilot(known.times, values, np.vstack([known.lines, line]))) for line in _best_lines(known)]
        # An F test, in which a frequency has as many chances as there are points.
        margins = [
            trial.freedom * np.log(known.squares / trial.squares) + 2 * np.log(level / chances)
            for trial, chances in zip(trials, (1, 2 * len(times)), strict=True)
        ]
        if max(margins) < 0:
            break
        found.append(trials[int(np.argmax(margins))])
    return found


def _fastest(times: Array) -> float:
    """A decay must outlast the first three points, or it would fit an outlier."""
    return 2 / grid_points(times)[2]


def _best_lines(known: Pilot) -> list[Array]:
    """Return the decay, and the damped oscillation, that explain most of what is left."""
    times, left = known.times, known.residuals
    rates = np.geomspace(2 * _SLOWEST, max(_fastest(times), 1), _RATES)
    envelopes = np.exp(-rates[:, None] * times)
    decays = envelopes - envelopes.mean(axis=1, keepdims=True)
    turns = 0.5 / np.quantile(np.diff(grid_points(times)), 0.25)
    count = int(np.clip(_PER_TURN * turns, 3, _MOST_PHASES / len(times)))
    frequencies = 2 * np.pi / _PER_TURN * np.arange(2, count + 1)
    power = abs((envelopes * left) @ np.exp(1j * times[:, None] * frequencies)) ** 2
    rate, frequency = np.unravel_index(np.argmax(power.T / np.sum(envelopes**2, axis=1)), power.T.shape)[::-1]
    decay = rates[np.argmax((decays @ left) ** 2 / np.sum(decays**2, axis=1))]
    return [np.array([decay, 0]), np.array([rates[rate], frequencies[frequency]])]


def _refined(start: Pilot) -> Pilot:
    """Refine the lines by variable projection, in which only the rates and the frequencies are searched."""
    free = start.lines != 0
    lower = np.where(free[:, 1:], [0, 1], _SLOWEST)[free]
    upper = np.broadcast_to([max(_fastest(start.times), 1), np.inf], free.shape)[free]

    def at(point: Array) -> Pilot:
        lines = np.zeros(free.shape)
        lines[free] = point.clip(lower, upper)
        return Pilot(start.times, start.values, lines)

    def residuals(point: Array) -> Array:
        return at(point).residuals

    return at(leastsq(residuals, start.lines[free], (), None, True, ftol=1e-3, maxfev=60)[0])
