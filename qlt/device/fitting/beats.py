"""A quick search for the beats in one qubit's coherence, which gives the starts for dispersive two-level systems.

The coherence is taken as z = A exp(−a t − b t² + i ω t) Π (cos h t + i p sin h t) + c, with t in units of the longest
wait. Each further system splits the signal so far into two lines, and every pair of lines is tried.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.optimize import leastsq
from scipy.special import chdtrc

from qlt.arrays import Array
from qlt.device.fitting.hypothesis import ORDINARY
from qlt.device.fitting.signals import Signals
from qlt.device.model.dataset import grid_points

MOST_SYSTEMS = 3
"""One qubit may have so many two-level systems. Three give eight lines, which is all that a sweep of fifty waits can
hold."""
RESOLUTION = np.pi / 2
"""The scan steps by so many radians over the range, so that a line is never off by more than an eighth of a turn."""
DECAYS = (0.5, 2.0, 6.0)
"""These decay exponents over the range are tried for the envelope."""
_MOST_LINES = 161
_MOST_TRIED, _BEAM = 8, 3
"""So many starts are refined for each number of systems, and so many of the results are split further."""
_WORTH_A_SCAN = 0.02
"""Below this p-value of the signal so far, another system is looked for."""
_UNSEEN = 1e-2
"""A quadrature with less than this share of the other's information shows only through errors of SPAM."""
_SMOOTH = 6
"""The parameters before the systems': A, a, b, ω and the two parts of c."""
_WIDTHS = np.array([0.5, 1e3, 1e3, 1e4, 0.05, 0.05])
"""Priors of these widths keep a search from running away. c is an error of the readout."""
_GROWTH = 0.3
"""This is the prior's width for a and b below zero. An envelope that may grow again would stand in for a beat."""
_DRAWS = 1500
"""So many random sets of lines are screened. Three frequencies within eight turns over the range have a few hundred
basins."""


@dataclass(frozen=True, eq=False)
class Fringe:
    """Measurements y = Re(ū z(t)) with unit noise."""

    times: Array
    directions: Array
    values: Array
    span: float

    @classmethod
    def of(cls, signals: Signals, frame: float) -> "Fringe":
        """Build the fringe in the lab's frame, from ``signals`` in one that rotates at this angular frequency."""
        weights, axes = np.linalg.eigh(signals.information)
        cells, part = np.nonzero((weights > _UNSEEN * weights[:, 1:]) & (weights > 1e-6 * weights.max(initial=0)))
        roots, axes, times = np.sqrt(weights[cells, part]), axes[cells, :, part], signals.times[cells]
        values, span = np.sum(axes * signals.score[cells], axis=1) / roots, times.max(initial=0) or 1.0
        return cls(times / span, roots * (axes @ [1, 1j]) * np.exp(1j * frame * times), values, span)

    def seen(self, coherence: Array) -> Array:
        return (self.directions.conj() * coherence).real

    def lines(self, centre: float) -> Array:
        """The angular frequencies around ``centre`` that the grid tells apart."""
        reach = np.pi / np.quantile(np.diff(grid_points(self.times)), 0.25)
        half = min(int(reach / RESOLUTION) + 1, _MOST_LINES)
        return centre + RESOLUTION * np.arange(-half, half + 1)


@dataclass(frozen=True, eq=False)
class Beats:
    fringe: Fringe
    parameters: Array
    """The parameters of ``_SMOOTH``, then h and arcsin p of each system."""

    @property
    def frequency(self) -> float:
        return float(self.parameters[3])

    @property
    def systems(self) -> Array:
        """The h and p of each system, (m, 2)."""
        return np.column_stack([self.parameters[_SMOOTH::2], np.sin(self.parameters[_SMOOTH + 1 :: 2])])

    @property
    def decay(self) -> float:
        """The exponential rate that gives the envelope's loss by the end of the range, or by its 1/e time."""
        times = np.geomspace(1e-3, 1, 50)
        exponents = self.parameters[1] * times + self.parameters[2] * times**2
        last = min(int(np.sum(np.maximum.accumulate(exponents) < 1)), len(times) - 1)
        return float(max(exponents[last] / times[last], 0))

    @cached_property
    def _linearized(self) -> tuple[Array, Array]:
        return _residuals(self.parameters, self.fringe), _jacobian(self.parameters, self.fringe)

    @property
    def chi2(self) -> float:
        return float(np.sum(self._linearized[0] ** 2))

    @property
    def freedom(self) -> int:
        return max(len(self.fringe.values) - len(self.parameters) + 2, 1)

    @property
    def dispersion(self) -> float:
        return max(self.chi2 / self.freedom, 1.0)

    @cached_property
    def evidence(self) -> float:
        """The analogue of ``Fit.evidence``, with residuals that are independent from wait to wait, as wander is."""
        count, jacobian = len(self.fringe.values), self._linearized[1][:, : len(self.fringe.values)]
        frequencies = np.append(3, np.arange(_SMOOTH, len(self.parameters), 2))
        widths = np.append(_WIDTHS.clip(max=1), np.ones(len(self.parameters) - _SMOOTH))
        widths[frequencies] = np.pi
        scaled = jacobian * widths[:, None]
        occam = np.linalg.slogdet(np.eye(len(widths)) + scaled @ scaled.T / self.dispersion)[1]
        occam += 2 * np.log1p((self.parameters[frequencies[1:]] / np.pi) ** 2).sum() + ORDINARY * len(self.systems)
        occam += 2 * np.log1p((self.frequency / np.pi) ** 2)
        return -float(self.chi2 / self.dispersion + count * np.log(self.dispersion) + occam)

    @cached_property
    def key(self) -> Array:
        """What tells two readings apart, but for the sign of the frequency."""
        return np.append(abs(self.frequency), np.sort(abs(self.systems[:, 0])))

    def refined(self) -> "Beats":
        with np.errstate(all="ignore"):
            steps = 5 * len(self.parameters)
            found = leastsq(_residuals, self.parameters, (self.fringe,), _jacobian, True, True, 1e-4, maxfev=steps)[0]
        return Beats(self.fringe, found) if np.isfinite(found).all() else self

    def mirror_readings(self) -> Iterator["Beats"]:
        """Exchange the frequency with each splitting, which one quadrature can hardly tell from this reading."""
        directions = self.fringe.directions
        if abs(np.sum(directions**2)) > np.sum(abs(directions) ** 2) / 2:
            for place in range(_SMOOTH, len(self.parameters), 2):
                parameters = self.parameters.copy()
                parameters[[3, place]] = parameters[[place, 3]]
                yield Beats(self.fringe, parameters)
                # The other systems' shares then belong to the opposite lines.
                others = np.setdiff1d(np.arange(_SMOOTH + 1, len(parameters), 2), place + 1)
                if len(others):
                    yield Beats(
                        self.fringe, np.where(np.isin(np.arange(len(parameters)), others), -parameters, parameters)
                    )

    def without(self, system: int) -> "Beats":
        """Drop that system, and refit from the stronger of its two lines."""
        parameters = np.delete(self.parameters, [_SMOOTH + 2 * system, _SMOOTH + 2 * system + 1])
        parameters[3] += self.systems[system].prod()
        return Beats(self.fringe, parameters).refined()


def find_beats(fringe: Fringe, frequency: float, decay: float, guess: float) -> list[list[Beats]]:
    """Return the distinct readings of the fringe with no system, one system and so on, each list with the best first.

    ``frequency`` and ``decay`` are those of a fit without beats, and ``guess`` is where the slowest alias lies.
    """
    grids = [fringe.lines(guess)]
    grids += [fringe.lines(frequency)] * bool(abs(frequency - guess) > np.ptp(grids[0]) / 4)
    levels = [[Beats(fringe, np.array([1, decay, 0, frequency, 0, 0])).refined()]]
    if chdtrc(levels[0][0].freedom, levels[0][0].chi2) < _WORTH_A_SCAN:
        others = [start.refined() for start in _single_lines(levels[0][0], grids[0])]
        levels[0] = _distinct(sorted([*levels[0], *others], key=lambda each: -each.evidence))
    while len(levels) <= MOST_SYSTEMS and len(fringe.values) > len(levels[-1][0].parameters) + 2:
        best = levels[-1][0]
        if chdtrc(best.freedom, best.chi2) > _WORTH_A_SCAN or (
            len(levels) > 2 and best.evidence < levels[-3][0].evidence
        ):
            break
        scored = [start for parent in levels[-1][:_BEAM] for grid in grids for start in _splittings(parent, grid)]
        starts = _distinct([start for _, start in sorted(scored, key=lambda each: -each[0])])[:_MOST_TRIED]
        starts += [start for grid in grids for start in _faint_lines(best, grid)]
        starts += _distinct(_random_lines(best, grids[0]))[: _MOST_TRIED // 2] if len(best.systems) else []
        if not starts:
            break
        found = [start.refined() for start in starts]
        found += [start.refined() for start in max(found, key=lambda each: each.evidence).mirror_readings()]
        levels.append(_distinct(sorted(found, key=lambda each: -each.evidence)))
    for count in range(len(levels) - 1, 1, -1):
        # The right beats are sometimes found only beside an idle one.
        fewer = [levels[count][0].without(system) for system in range(count)]
        levels[count - 1] = _distinct(sorted([*levels[count - 1], *fewer], key=lambda each: -each.evidence))
    return levels


def _distinct(readings: list[Beats]) -> list[Beats]:
    kept: list[Beats] = []
    for reading in readings:
        if all(abs(reading.key - other.key).max() > RESOLUTION for other in kept):
            kept.append(reading)
    return kept


def _single_lines(known: Beats, grid: Array) -> Iterator[Beats]:
    """Return the strongest line, and the known one moved by its width: at zero, a lone cosine has no gradient."""
    fringe, parameters = known.fringe, known.parameters
    target = fringe.values - fringe.seen(parameters[4:6] @ [1, 1j])
    basis = fringe.seen(np.exp(1j * grid[:, None] * fringe.times)) * _envelope(
        parameters[1], parameters[2], fringe.times
    )
    scores = basis @ target / np.linalg.norm(basis, axis=1).clip(min=1e-20)
    for frequency in (grid[scores.argmax()], known.frequency + max(known.decay, RESOLUTION)):
        yield Beats(fringe, np.r_[parameters[:3], frequency, parameters[4:]])


def _splittings(parent: Beats, grid: Array) -> Iterator[tuple[float, Beats]]:
    """Return the best pairs of lines that have the parent's beats, each with the χ² that it explains."""
    fringe, (_, linear, square, *_) = parent.fringe, parent.parameters
    target = fringe.values - fringe.seen(parent.parameters[4:6] @ [1, 1j])
    lines = fringe.seen(np.exp(1j * grid[:, None] * fringe.times) * _factors(parent.parameters, fringe.times).prod(0))
    envelopes = [(decay, 0.0) for decay in DECAYS[: None if not len(parent.systems) else 1]] + [(linear, square)]
    for linear, square in envelopes:
        basis = (lines * _envelope(linear, square, fringe.times)).astype(np.float32)
        norms = np.linalg.norm(basis, axis=1).clip(min=1e-20)
        basis /= norms[:, None]
        overlaps, scores = basis @ basis.T, basis @ target.astype(np.float32)
        shares = (scores[:, None] - overlaps * scores) / (1.001 - overlaps**2)
        gains = (shares * scores[:, None] + shares.T * scores) * ((shares > 0) & (shares.T > 0))
        lower, upper = np.nonzero(np.triu((gains == maximum_filter(gains, 3)) & (gains > 0), 1))
        for i, j in np.column_stack([lower, upper])[np.argsort(-gains[lower, upper])[:_MOST_TRIED]]:
            amplitudes = np.array([shares[i, j] / norms[i], shares[j, i] / norms[j]], dtype=float)
            yield float(gains[i, j]), _split(parent, grid[[i, j]], amplitudes, linear, square)


def _random_lines(parent: Beats, grid: Array) -> list[Beats]:
    """Return the best of many even beats with one more system, whose outermost lines lie where the signal is strong.

    One quadrature shows each line with its mirror image, and then the best beats need not grow from the best fewer.
    """
    fringe, rng, count = parent.fringe, np.random.default_rng(0), len(parent.systems) + 1
    target = fringe.values - fringe.seen(parent.parameters[4:6] @ [1, 1j])
    decays = np.unique([DECAYS[0], parent.decay / 2, parent.decay])
    envelopes = np.exp(-decays[:, None] * fringe.times)
    strengths = (fringe.seen(np.exp(1j * grid[:, None] * fringe.times)) @ (envelopes[-1] * target)).clip(min=1e-9)
    ends = rng.choice(grid, (2, _DRAWS), p=strengths**2 / np.sum(strengths**2)) + rng.normal(
        0, RESOLUTION / 2, (2, _DRAWS)
    )
    centres, halves = ends.mean(axis=0), rng.dirichlet(np.ones(count), _DRAWS) * np.ptp(ends, axis=0)[:, None] / 2
    times = fringe.times.astype(np.float32)
    basis = np.cos(centres[:, None].astype(np.float32) * times - np.angle(fringe.directions).astype(np.float32))
    basis *= np.cos(halves[..., None].astype(np.float32) * times).prod(axis=1) * abs(fringe.directions)
    scores, squares = basis @ (envelopes * target).T, (basis**2 @ envelopes.T**2).clip(min=1e-20)
    best = np.unravel_index(np.argsort(-scores / np.sqrt(squares), axis=None)[: 4 * _MOST_TRIED], scores.shape)
    return [
        Beats(
            fringe,
            np.r_[
                scores[i, j] / squares[i, j],
                decays[j],
                0,
                centres[i],
                parent.parameters[4:6],
                np.c_[halves[i], 0 * halves[i]].ravel(),
            ],
        )
        for i, j in zip(*best, strict=True)
    ]


def _faint_lines(parent: Beats, grid: Array) -> Iterator[Beats]:
    """Yield the strongest line in the parent's residuals, which the coarse scan would drown in its own error."""
    fringe, (amplitude, linear, square, frequency, *_) = parent.fringe, parent.parameters
    shape = _envelope(linear, square, fringe.times) * _factors(parent.parameters, fringe.times).prod(0)
    basis = fringe.seen(np.exp(1j * grid[:, None] * fringe.times) * shape)
    norms = np.linalg.norm(basis, axis=1).clip(min=1e-20)
    scores = -basis @ _residuals(parent.parameters, fringe)[: len(shape)] / norms
    if scores[best := scores.argmax()] > 0 and amplitude > 0:
        amplitudes = np.array([amplitude, scores[best] / norms[best]])
        yield _split(parent, np.array([frequency, grid[best]]), amplitudes, linear, square)


def _split(parent: Beats, lines: Array, amplitudes: Array, linear: float, square: float) -> Beats:
    system = (lines[1] - lines[0]) / 2, np.arcsin((amplitudes[1] - amplitudes[0]) / amplitudes.sum())
    return Beats(parent.fringe, np.r_[amplitudes.sum(), linear, square, lines.mean(), parent.parameters[4:], system])


def _envelope(linear: float, square: float, times: Array) -> Array:
    return np.exp(np.minimum(-(linear + square * times) * times, 2))


def _factors(parameters: Array, times: Array) -> Array:
    phases = parameters[_SMOOTH::2, None] * times
    return np.cos(phases) + 1j * np.sin(parameters[_SMOOTH + 1 :: 2, None]) * np.sin(phases)


def _prior_widths(parameters: Array) -> Array:
    widths = np.append(_WIDTHS, np.full(len(parameters) - _SMOOTH, _WIDTHS[3]))
    widths[1:3][parameters[1:3] < 0] = _GROWTH
    return widths


def _residuals(parameters: Array, fringe: Fringe) -> Array:
    amplitude, linear, square, frequency, real, imaginary = parameters[:_SMOOTH]
    line = amplitude * _envelope(linear, square, fringe.times) * np.exp(1j * frequency * fringe.times)
    coherence = line * _factors(parameters, fringe.times).prod(axis=0) + complex(real, imaginary)
    priors = parameters / _prior_widths(parameters)
    priors[0] -= 1 / _WIDTHS[0]
    return np.concatenate([fringe.seen(coherence) - fringe.values, priors])


def _jacobian(parameters: Array, fringe: Fringe) -> Array:
    """Differentiate the residuals by the parameters, (parameters, residuals)."""
    (amplitude, linear, square, frequency), times = parameters[:4], fringe.times
    line, factors = _envelope(linear, square, times) * np.exp(1j * frequency * times), _factors(parameters, times)
    rows = np.empty((len(parameters), len(times)), dtype=complex)
    rows[0] = line * factors.prod(axis=0)
    rows[1] = -amplitude * times * rows[0]
    rows[2], rows[3], rows[4], rows[5] = times * rows[1], -1j * rows[1], 1, 1j
    if len(factors):
        others = amplitude * line * np.where(np.eye(len(factors), dtype=bool)[..., None], 1, factors).prod(axis=1)
        angles, sines = parameters[_SMOOTH + 1 :: 2, None], np.sin(parameters[_SMOOTH::2, None] * times)
        rows[_SMOOTH::2] = others * times * (1j * np.sin(angles) * factors.real - sines)
        rows[_SMOOTH + 1 :: 2] = others * 1j * np.cos(angles) * sines
    return np.hstack([fringe.seen(rows), np.diag(1 / _prior_widths(parameters))])
