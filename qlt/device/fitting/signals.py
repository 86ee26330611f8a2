"""One qubit's coherence and population at each wait, measured against the device model. No map is inverted."""

from dataclasses import dataclass, replace

import numpy as np

from qlt.algebra.pauli import pauli_index
from qlt.arrays import Array, transpose
from qlt.device.fitting.hypothesis import Hypothesis
from qlt.device.fitting.solver import Fit
from qlt.device.model.device import Device
from qlt.device.model.likelihood import Prediction
from qlt.device.model.terms import GENERAL, find

_SLIGHT_TURN = 0.2
"""In radians. A drive or an exchange that turns a qubit further mixes its coherence with other things."""
_SHIFT_DOUBT = 0.03
"""Of the state to which a qubit relaxes. It matters only if a single preparation was measured."""
_FIRST_DECAY = 0.3
"""Of the relaxation over the measured range, where nothing better is known."""
_FAR_OFF = 0.1
"""The unexplained share of a signal at which the model's probabilities are no better a guide than even ones."""
_WARMEST = 0.2
"""How far below 1 the ⟨Z⟩ of that state may lie."""


@dataclass(frozen=True)
class Signals:
    times: Array
    """(C,)."""
    information: Array
    """On the real and imaginary part of the coherence, in the frame of the fitted detuning, (C, 2, 2)."""
    score: Array
    """The information times the measured coherence, (C, 2)."""
    population: Array
    """What is left of the difference between |0⟩ and |1⟩, (C,)."""
    population_variance: Array
    """(C,)."""
    unexplained: Array
    """The share of each cell's signal that the model leaves or turns away: how far these numbers could be off, (C,)."""

    def chi2(self, coherence: Array) -> Array:
        """Of complex values (..., C), less a constant."""
        x, y, (xx, xy, _, yy) = coherence.real, coherence.imag, self.information.reshape(-1, 4).T
        return x**2 @ xx + 2 * (x * y) @ xy + y**2 @ yy - 2 * (x @ self.score[:, 0] + y @ self.score[:, 1])

    def coherence(self) -> tuple[Array, Array]:
        """Its two parts, (C, 2), and their covariance, which is near 1 for a part that was not measured."""
        covariance = np.linalg.inv(self.information + np.eye(2))
        return (covariance @ self.score[..., None])[..., 0], covariance

    def cells(self, chosen: Array | slice) -> "Signals":
        return Signals(*(getattr(self, name)[chosen] for name in self.__dataclass_fields__))


def idles(fit: Fit, qubit: int) -> bool:
    """Whether the qubit's coherence and population each keep to themselves."""
    return _turn(fit, qubit) < _SLIGHT_TURN and not any(t.kind == GENERAL for t in fit.device.terms)


def _turn(fit: Fit, qubit: int) -> float:
    """How far the terms that do not commute with its Z can turn the qubit."""
    device = fit.device
    speed = max(2 * abs(device.values[find(device.terms, "detuning", qubit)]), 1 / fit.data.span)
    terms = [(term, value) for term, value in zip(device.terms, device.values, strict=True) if value]
    turns = [
        2 * abs(value) / (speed if term.kind == "drive" else 1 / fit.data.span)
        for term, value in terms
        if term.coherent and not term.diagonal and qubit in term.qubits
    ]
    return float(np.linalg.norm(turns))


def at_rest(fit: Fit, spam: Device | None = None) -> Fit:
    """The plainest idling device with the frequencies of ``fit``, and ideal SPAM or that of another device.

    On few settings, a model that cannot follow a beat bends its SPAM and rates beyond use. Signals are then read
    against this one, which is not fitted.
    """
    old = fit.device
    device = Device.ideal(old.terms, fit.data.group_count, old.qubits)
    shifts = [term.diagonal and term.required for term in old.terms]
    relaxation = np.array([term.kind == "relaxation" for term in old.terms]) * _FIRST_DECAY / fit.data.span
    device = replace(device, values=np.where(shifts, old.values, relaxation))
    if spam:
        device = replace(device, state=spam.state, pulses=spam.pulses, readout=spam.readout)
    return Fit.start(device, Hypothesis.steady(device), fit.data)


def qubit_signals(fit: Fit, qubit: int, frequencies: Array | None = None) -> Signals:
    """In the measured frequencies, or in others. ``fit`` holds no hidden system."""
    device, data = fit.device, fit.data
    frequencies = data.frequencies if frequencies is None else frequencies
    chi2, mean, variance = fit.at.misfits.T
    signal = np.sum(fit.at.weights * (data.frequencies - 1 / 2**device.qubits) ** 2, axis=(1, 2, 3))
    unexplained = (chi2 - mean - 3 * np.sqrt(variance)).clip(min=0) / signal.clip(min=1)
    # Where the model is far off, its unequal weights would mix the other qubits' misfit into this one's signals.
    evenness = (unexplained[:, None, None, None] / _FAR_OFF) ** 2
    chances = (fit.at.probabilities.clip(min=0) + data.floor + evenness / 2**device.qubits) / (1 + evenness)
    weights = data.shots / chances * fit.trust[:, None, None, None]
    dephasing, detuning = (find(device.terms, kind, qubit) for kind in ("dephasing", "detuning"))
    z = pauli_index(device.qubits, {qubit: "Z"})
    in_z = np.indices((3,) * device.qubits)[qubit].ravel() == 2
    kept = ~np.isin(device.wandering, (dephasing, detuning))
    bare = replace(device, values=device.values * (device.index["terms"] != dephasing), wander=device.wander * kept)
    template = Prediction(bare, data)
    relaxed = template.evolutions[:, z, z].clip(min=1e-12)
    quarter = device.terms[detuning].generator / 2
    across = quarter @ template.maps / np.sqrt(relaxed)[:, None, None]
    along = -quarter @ across
    rest = template.maps + quarter @ quarter @ template.maps
    information, score = _regress(
        fit, np.stack([along, across], axis=1), frequencies - _table(fit, rest[:, None])[:, 0], weights * ~in_z[:, None]
    )

    rows = np.zeros((len(data.times), 2, *device.circuit.shape))
    rows[:, 0, z], rows[:, 1, z, 0] = device.circuit[z] - np.eye(len(device.circuit))[0], 1
    by_rows, pull = _regress(fit, rows, frequencies - fit.at.probabilities, weights * in_z[:, None])
    # One preparation shows the population only if the qubit relaxes to about |0⟩, so doubt a model that says otherwise.
    shift = fit.at.evolutions[:, z, 0] + fit.at.evolutions[:, z, z] - 1
    doubt = _SHIFT_DOUBT + abs(shift - shift.clip(-_WARMEST, 0))
    covariance = np.linalg.inv(by_rows + np.c_[np.full(len(doubt), 1e-4), doubt**-2][:, None] * np.eye(2))
    population = fit.at.evolutions[:, z, z] + np.sum(covariance[:, 0] * pull, axis=1)

    unexplained += _turn(fit, qubit) ** 2
    return Signals(data.times, information, score, population, covariance[:, 0, 0], unexplained).cells(
        ~data.calibrating
    )


def _table(fit: Fit, maps: Array) -> Array:
    flat = fit.at.states[:, None] @ transpose(maps) @ fit.device.spam[1].T
    return flat.reshape(*maps.shape[:2], *fit.data.frequencies.shape[1:])


def _regress(fit: Fit, directions: Array, residuals: Array, weights: Array) -> tuple[Array, Array]:
    """``weights`` keep some bases only. Others see the signal through errors of SPAM, which are too little known."""
    columns = _table(fit, directions).reshape(*directions.shape[:2], -1)
    weighted = columns * weights.reshape(len(columns), 1, -1)
    return weighted @ transpose(columns), (weighted @ residuals.reshape(len(columns), -1, 1))[..., 0]
