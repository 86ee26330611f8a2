"""One qubit's coherence and population after each free wait, measured against the device model. No map is inverted."""

from dataclasses import dataclass, replace

import numpy as np

from qlt.algebra.pauli import pauli_index
from qlt.arrays import Array, transpose
from qlt.device.fitting.posterior import Fit
from qlt.device.model.dataset import sum_by
from qlt.device.model.device import Device
from qlt.device.model.environment import COUPLING
from qlt.device.model.evolution import Evolution
from qlt.device.model.terms import GENERAL, find

_SLIGHT_ROTATION = 0.2
"""A qubit idles if it is rotated by less than so many radians. A drive or an exchange that turns a qubit further mixes
its coherence with other things."""
_SHIFT_WIDTH = 0.03
"""This is the prior σ of the ⟨Z⟩ to which a qubit relaxes. It matters only if a single preparation was measured."""
_FAR_OFF = 0.1
"""The unexplained share of a signal at which the model's probabilities are no better a guide than even ones."""
_WARMEST = 0.2
"""That ⟨Z⟩ may lie so far below 1."""


@dataclass(frozen=True)
class Signals:
    times: Array
    """The wait of each cell, (C,)."""
    information: Array
    """The Fisher information on the coherence's two parts, in the frame of the fitted detuning, (C, 2, 2)."""
    score: Array
    """The information times the measured coherence, (C, 2)."""
    predicted: Array
    """The model's own coherence, (C, 2)."""
    population: Array
    """The share that is left of the difference between |0⟩ and |1⟩, (C,)."""
    population_variance: Array
    """The variance of ``population``, (C,)."""
    unexplained: Array
    """The share of each cell's signal that the model leaves or turns away: how far these numbers could be off, (C,)."""

    def chi2(self, coherence: Array) -> Array:
        """Return the χ² of each of some complex coherences (..., C), less a constant."""
        x, y, (xx, xy, _, yy) = coherence.real, coherence.imag, self.information.reshape(-1, 4).T
        return x**2 * xx + 2 * x * y * xy + y**2 * yy - 2 * (x * self.score[:, 0] + y * self.score[:, 1])

    def coherence(self) -> tuple[Array, Array]:
        """Return the coherence's two parts, (C, 2), and their covariance, which is near 1 for an unmeasured part."""
        covariance = np.linalg.inv(self.information + np.eye(2))
        return (covariance @ self.score[..., None])[..., 0], covariance

    def cells(self, chosen: Array | slice) -> "Signals":
        return Signals(*(getattr(self, name)[chosen] for name in self.__dataclass_fields__))

    def by_time(self) -> "Signals":
        """Pool the cells of one time."""
        times, labels = np.unique(self.times, return_inverse=True)
        weights = 1 / self.population_variance
        parts = self.information, self.score, self.predicted, weights * self.population, weights, self.unexplained
        information, score, predicted, population, weights, unexplained = (sum_by(labels, x, len(times)) for x in parts)
        count = np.bincount(labels)
        return Signals(
            times,
            information,
            score,
            predicted / count[:, None],
            population / weights,
            1 / weights,
            unexplained / count,
        )


def idles(fit: Fit, qubit: int) -> bool:
    """Tell whether the qubit's coherence and population each keep to themselves."""
    return _rotation_angle(fit, qubit) < _SLIGHT_ROTATION and not any(t.kind == GENERAL for t in fit.device.terms)


def _rotation_angle(fit: Fit, qubit: int) -> float:
    """Return how far the terms that do not commute with its Z can turn the qubit."""
    device = fit.device
    speed = max(2 * abs(device.values[find(device.terms, "detuning", qubit)]), 1 / fit.data.span)
    turns = [
        2 * abs(value) / (speed if term.kind == "drive" else 1 / fit.data.span)
        for term, value in zip(device.terms, device.values, strict=True)
        if value and term.drives and qubit in term.qubits
    ]
    return float(np.linalg.norm(turns))


def undephased(device: Device, qubit: int, defects: bool = True, systems: bool = False) -> Device:
    """Drop the qubit's pure dephasing and its spectrum, and keep its defects and dispersive systems only if asked."""
    environment, dephasing = device.environment, find(device.terms, "dephasing", qubit)
    dropped = [term.kind == "hidden exchange" and qubit in term.qubits and not defects for term in device.terms]
    vector = device.vector.copy()
    vector[np.flatnonzero(dropped)] = vector[device.representatives == dephasing] = 0
    vector[device.index["spectrum"][qubit]] = 0
    vector[device.index["tls"][environment.systems_of(qubit), COUPLING]] *= systems
    return device.at(vector)


def qubit_signals(fit: Fit, qubit: int) -> Signals:
    """Return the whole coherence and population at each time."""
    bare = undephased(fit.device, qubit, defects=False)
    if not fit.data.by_job:
        bare = replace(bare, wander=bare.wander * (bare.wandering != find(bare.terms, "detuning", qubit)))
    template, z = Evolution(bare, fit.data), pauli_index(bare.qubits, {qubit: "Z"})
    relaxed = np.sqrt(template.waits[:, z, z].clip(min=1e-12))[:, None, None]
    return signals_against(fit, qubit, template.maps / relaxed).by_time()


def signals_against(fit: Fit, qubit: int, template: Array) -> Signals:
    """Regress the counts of each free wait on the qubit's coherence and population.

    The coherence is the factor on that of the ``template`` maps.
    """
    device, data, waits = fit.device, fit.data, fit.at.evolution.waits
    chi2, mean, variance = fit.at.misfits.T
    signal = np.sum(fit.at.weights * (data.frequencies - 1 / 2**device.qubits) ** 2, axis=(1, 2, 3))
    unexplained = (chi2 - mean - 3 * np.sqrt(variance)).clip(min=0) / signal.clip(min=1)
    # Where the model is far off, its unequal weights would mix the other qubits' misfit into this one's signals.
    evenness = (unexplained[:, None, None, None] / _FAR_OFF) ** 2
    chances = (data.chances(fit.at.probabilities) + data.floor + evenness / 2**device.qubits) / (1 + evenness)
    weights = data.shots / chances * fit.precisions[:, None, None, None]
    z = pauli_index(device.qubits, {qubit: "Z"})
    in_z = np.indices((3,) * device.qubits)[qubit].ravel() == 2
    quarter = device.space.on_qubits(device.terms[find(device.terms, "detuning", qubit)].generator) / 2
    across, rest = quarter @ template, fit.at.maps + quarter @ quarter @ fit.at.maps
    directions, residuals = (
        np.stack([-quarter @ across, across], axis=1),
        data.frequencies - _table(fit, rest[:, None])[:, 0],
    )
    information, score = _regress(fit, directions, residuals, weights * ~in_z[:, None])
    predicted = np.einsum("ckij,cij->ck", directions, fit.at.maps) / np.sum(directions**2, axis=(2, 3)).clip(min=1e-300)

    rows = np.zeros((len(data.times), 2, *device.circuit.shape))
    rows[:, 0, z], rows[:, 1, z, 0] = device.circuit[z] - np.eye(len(device.circuit))[0], 1
    by_rows, row_score = _regress(fit, rows, data.frequencies - fit.at.probabilities, weights * in_z[:, None])
    # One preparation shows the population only if the qubit relaxes to about |0⟩, so doubt a model that says otherwise.
    shift = waits[:, z, 0] + waits[:, z, z] - 1
    width = _SHIFT_WIDTH + abs(shift - shift.clip(-_WARMEST, 0))
    covariance = np.linalg.inv(by_rows + np.c_[np.full(len(width), 1e-4), width**-2][:, None] * np.eye(2))
    population = waits[:, z, z] + np.sum(covariance[:, 0] * row_score, axis=1)

    unexplained += _rotation_angle(fit, qubit) ** 2
    return Signals(data.times, information, score, predicted, population, covariance[:, 0, 0], unexplained).cells(
        data.free
    )


def population_residuals(fit: Fit, qubit: int) -> tuple[Array, Array, Array]:
    """The times of the free waits that show it, how much more of |1⟩ is left than the model has, and the weight."""
    device, data, z = fit.device, fit.data, pauli_index(fit.device.qubits, {qubit: "Z"})
    rows = np.zeros((len(data.times), 1, *device.circuit.shape))
    rows[:, 0, z] = device.circuit[z] - np.eye(len(device.circuit))[0]
    in_z = np.indices((3,) * device.qubits)[qubit].ravel() == 2
    weights = data.shots / (data.chances(data.frequencies) + 1 / data.shots.clip(min=1) + data.floor) * in_z[:, None]
    information, score = (x.ravel() for x in _regress(fit, rows, data.frequencies - fit.at.probabilities, weights))
    shown = data.free & data.sees_population[qubit] & (information > 1e-2 * information.max())
    return data.times[shown], score[shown] / information[shown], information[shown]


def _table(fit: Fit, maps: Array) -> Array:
    flat = fit.at.states[:, None] @ transpose(maps) @ fit.device.spam[1].T
    return flat.reshape(*maps.shape[:2], *fit.data.frequencies.shape[1:])


def _regress(fit: Fit, directions: Array, residuals: Array, weights: Array) -> tuple[Array, Array]:
    """``weights`` keep some bases only. Others see the signal through errors of SPAM, which are too little known."""
    columns = _table(fit, directions).reshape(*directions.shape[:2], -1)
    weighted = columns * weights.reshape(len(columns), 1, -1)
    return weighted @ transpose(columns), (weighted @ residuals.reshape(len(columns), -1, 1))[..., 0]
