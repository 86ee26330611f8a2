"""The curves that a lab would draw, from the counts and from the device model: decay, Ramsey and conditional phase."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from qlt.algebra.lindblad import split_generator
from qlt.algebra.pauli import pauli_index
from qlt.arrays import Array
from qlt.counts.settings import born_probabilities
from qlt.counts.table import GATES, Counts
from qlt.device.results import MarkovianFit
from qlt.report.views.elements import Sector, starting_in, staying_in
from qlt.report.views.trajectory import Trajectory

_NEIGHBOURS = {True: (1, 0, -1), False: (0, 1, -1)}
"""The other qubits' ⟨Z⟩, in the order of preference, for a coherence (which beats unless they rest) and a decay."""
IN_Z = np.array([[False], [False], [True]])
"""This mask picks the basis Z from the table of one qubit."""
_SHARP_SIZE = 0.1
"""The size of a faint coherence is biased by about its error, so it is drawn only if that is below this."""
_SHARP_PHASE = 0.5
"""Beyond this many radians the error of a phase is no longer small, and means little."""


@dataclass(frozen=True)
class Trace:
    values: Array
    """The counts give these values at each wait, and NaN where they do not tell, (T,)."""
    errors: Array
    """Shot noise gives these standard errors, (T,)."""
    model: Array
    """The model has these values on the fine grid of the trajectory, with all memory."""
    alone: Array
    """The model has these values without its hidden systems."""

    @property
    def points(self) -> int:
        return int(np.isfinite(self.values).sum())


@dataclass(frozen=True)
class QubitCurves:
    decay: Trace
    """The decay is what is left of the difference in ⟨Z⟩ between starting in |0⟩ and in |1⟩."""
    ramsey: tuple[Trace, Trace]
    """The fringes are ⟨X⟩ and ⟨Y⟩ after X+, pooled with the other equatorial preparations, each from its own direction.
    """
    coherence: Trace
    """The coherence is the length of (⟨X⟩, ⟨Y⟩)."""
    neighbours: tuple[int, int]
    """The other qubits start with these ⟨Z⟩, for the decay and for the other curves."""


@dataclass(frozen=True)
class Curves:
    trajectory: Trajectory
    """All curves but the decays follow this trajectory."""
    decay_trajectory: Trajectory
    """The decays follow the same trajectory, unless they were measured in a sweep of their own."""
    qubits: list[QubitCurves]
    phases: dict[tuple[int, int], Trace]
    """A pair's phase is that of one qubit with the other in |0⟩ less that with it in |1⟩, in radians."""


@dataclass
class _Reading:
    """A reading gathers K elements of one sector over the trajectory."""

    sector: Sector
    weights: Array
    model: list[Array] = field(default_factory=list)
    alone: list[Array] = field(default_factory=list)
    values: list[Array] = field(default_factory=list)
    covariances: list[Array] = field(default_factory=list)

    def of(self, ptm: Array) -> Array:
        return self.weights.reshape(len(self.weights), -1) @ self.sector.part_of(ptm).ravel()

    def curve(self, rows: slice, function: Callable[[Array], tuple[Array, Array]]) -> Trace:
        """Return the curve of a function of some elements, which returns its value and its gradient."""
        with np.errstate(divide="ignore", invalid="ignore"):
            (values, slope), (model, _), (alone, _) = (
                function(np.array(part)[:, rows]) for part in (self.values, self.model, self.alone or self.model)
            )
            variance = np.einsum("ti,tij,tj->t", slope, np.array(self.covariances)[:, rows, rows], slope)
        return Trace(values, np.sqrt(variance.clip(min=0)), model, alone)

    def element(self, row: int) -> Trace:
        return self.curve(slice(row, row + 1), lambda part: (part[:, 0], np.ones_like(part)))


def device_curves(fit: MarkovianFit, counts: Counts) -> Curves | None:
    """Return the curves of the counts and the model, or None for a release's fit that lacks its own SPAM."""
    if fit.states is None or fit.effects is None:
        return None
    # Rows at time 0 that serve as the calibration have not passed through the circuit.
    waiting = (counts.times > 0) | (fit.circuit is None or counts.calibration is not None)
    if not waiting.any():
        return None
    sectors = [Sector(counts.qubits, qubit, coherence) for coherence in (False, True) for qubit in range(counts.qubits)]
    readings = [_Reading(sector, _weights(sector)) for sector in sectors]
    decays, coherences = readings[: counts.qubits], readings[counts.qubits :]
    bases, gates = counts.shots.any(axis=1) & waiting[:, None], counts.time_unit == GATES
    in_z, across = bases[:, -1], bases[:, :-1].any(axis=1)
    # One qubit's T1 and Ramsey sweeps may each have their own waits, contrast and offset.
    if counts.qubits == 1 and in_z.any() and across.any() and not gates:
        decay_trajectory = Trajectory(fit, counts.times[in_z], gates, decay=True)
        trajectory = Trajectory(fit, counts.times[across], gates)
        _follow(decay_trajectory, decays, counts.table[in_z] * IN_Z)
        _follow(trajectory, coherences, counts.table[across] * ~IN_Z)
    else:
        trajectory = decay_trajectory = Trajectory(fit, counts.times[waiting], gates, decay=not across.any())
        _follow(trajectory, readings, counts.table[int(not waiting[0]) :])
    pairs = combinations(range(counts.qubits), 2)
    return Curves(
        trajectory,
        decay_trajectory,
        [_qubit_curves(*each) for each in zip(decays, coherences, strict=True)],
        {pair: _conditional_phase(coherences, pair, trajectory) for pair in pairs},
    )


def _follow(trajectory: Trajectory, readings: list[_Reading], tables: Array) -> None:
    """Fill the readings with the model along the trajectory, and with the counts at each of its waits."""
    fit, at_waits = trajectory.fit, dict(zip(trajectory.at_waits.tolist(), tables, strict=True))
    assert fit.states is not None and fit.effects is not None
    states = fit.states if fit.circuit is None else fit.states @ fit.circuit.T
    for place, ptm in enumerate(trajectory.maps(hidden=True)):
        for reading in readings:
            reading.model.append(reading.of(ptm))
        if place in at_waits:
            effects = fit.effects @ trajectory.frame(trajectory.times[place])
            _measure(readings, at_waits[place], born_probabilities(states, effects, ptm), states, effects)
    for ptm in trajectory.maps(hidden=False) if fit.joint_generator is not None else ():
        for reading in readings:
            reading.alone.append(reading.of(ptm))


def _weights(sector: Sector) -> Array:
    """Return weights for each choice of ``_NEIGHBOURS``, then for each other qubit as the one in |0⟩ or in |1⟩."""
    everyone = range(sector.qubits)
    others = [dict.fromkeys(everyone, starting_in(z)) for z in _NEIGHBOURS[sector.coherence]]
    if sector.coherence:
        resting = dict.fromkeys(everyone, starting_in(1))
        others += [resting | {q: staying_in(z)} for q in everyone if q != sector.qubit for z in (1, -1)]
    return np.concatenate([sector.weights(each) for each in others])


def _measure(readings: list[_Reading], table: Array, model: Array, states: Array, effects: Array) -> None:
    for reading in readings:
        deviations, covariance = reading.sector.deviations(reading.weights, table, model, states, effects)
        reading.values.append(reading.model[-1] + deviations)
        reading.covariances.append(covariance)


def _qubit_curves(population: _Reading, coherence: _Reading) -> QubitCurves:
    choices = range(len(_NEIGHBOURS[True]))
    decay = max(choices, key=lambda k: population.element(k).points)
    ramsey = max(choices, key=lambda k: coherence.element(2 * k).points + coherence.element(2 * k + 1).points)
    return QubitCurves(
        population.element(decay),
        (coherence.element(2 * ramsey), coherence.element(2 * ramsey + 1)),
        _if_sharp(coherence.curve(slice(2 * ramsey, 2 * ramsey + 2), _size)),
        (_NEIGHBOURS[False][decay], _NEIGHBOURS[True][ramsey]),
    )


def _if_sharp(size: Trace) -> Trace:
    """Keep all points or none, lest only the lucky ones remain. What noise adds to the square is taken off."""
    sharp = np.sum(size.errors < _SHARP_SIZE) > size.points / 2
    return replace(size, values=np.where(sharp, np.sqrt((size.values**2 - size.errors**2).clip(min=0)), np.nan))


def _conditional_phase(coherences: list[_Reading], pair: tuple[int, int], trajectory: Trajectory) -> Trace:
    """Read the phase from the qubit that shows it better, and on the branch of the model's 2πζt."""
    curves = []
    for qubit, other in (pair, pair[::-1]):
        start = 2 * len(_NEIGHBOURS[True]) + 4 * (other - (other > qubit))
        curves.append(coherences[qubit].curve(slice(start, start + 4), _phase_difference))
    best = min(curves, key=lambda each: np.fmin(each.errors, _SHARP_PHASE).sum())
    term = split_generator(trajectory.fit.generator)[0][pauli_index(len(coherences), dict.fromkeys(pair, "Z")) - 1]
    line = 4 * term * trajectory.times * (not trajectory.gates)
    values = np.where(best.errors < _SHARP_PHASE, _near(best.values, line[trajectory.at_waits]), np.nan)
    return Trace(values, best.errors, _near(best.model, line), _near(best.alone, line))


def _size(parts: Array) -> tuple[Array, Array]:
    size = np.linalg.norm(parts, axis=1)
    return size, parts / size[:, None]


def _phase_difference(parts: Array) -> tuple[Array, Array]:
    first, second = (parts[:, ::2] + 1j * parts[:, 1::2]).T
    slope = np.column_stack([1 / first, 1j / first, -1 / second, -1j / second]).imag
    return np.angle(first * second.conj()), slope


def _near(phases: Array, reference: Array) -> Array:
    return reference + (phases - reference + np.pi) % (2 * np.pi) - np.pi
