"""Linear functions of a device's terms, with their intervals, or NaN where the counts leave them open."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from qlt.algebra.lindblad import relaxation_rates, split_generator
from qlt.algebra.pauli import pauli_index
from qlt.arrays import Array
from qlt.device.fitting.hypothesis import Hypothesis
from qlt.device.fitting.solver import Fit
from qlt.device.model.device import Device
from qlt.device.model.observations import Observations
from qlt.estimates import Estimate, normal_estimate

_OPEN = 0.3
"""A number is open if this share of its variance is bounded only by priors that hold no knowledge."""
_CLEAR = 4.0
"""Standard errors, from which a detuning counts as there."""
_AMPLE_SHOTS = 1000
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Functions:
    """Rows of weights on the terms."""

    hamiltonian: Array
    relaxation: Array
    """1/T1."""
    decoherence: Array
    """1/T2."""
    detunings: Array
    couplings: Array

    @classmethod
    def of(cls, device: Device, which: Array) -> "Functions":
        """Only the terms ``which`` get their weights, and never those of a hidden system."""
        qubits, size = device.qubits, len(device.state)
        which = which[[not device.terms[index].hidden for index in which]]
        generators = device.generators(which)[:, :: device.stride, :: device.stride]
        rows = np.zeros((size - 1 + 2 * qubits, len(device.terms)))
        rows[:, which] = np.hstack([split_generator(generators)[0], *relaxation_rates(generators)]).T.round(12)
        singles = [pauli_index(qubits, {qubit: "Z"}) - 1 for qubit in range(qubits)]
        pairs = [pauli_index(qubits, dict.fromkeys(pair, "Z")) - 1 for pair in combinations(range(qubits), 2)]
        hamiltonian, relaxation, decoherence = np.split(rows, [size - 1, size - 1 + qubits])
        return cls(hamiltonian, relaxation, decoherence, rows[singles] / np.pi, rows[pairs] * 2 / np.pi)


@dataclass(frozen=True, eq=False)
class Quantities:
    fit: Fit
    extra_variance: Array | float = 0.0
    """Of each term, from drift between jobs."""

    @cached_property
    def present(self) -> Array:
        return np.flatnonzero(self.fit.hypothesis.present)

    @cached_property
    def functions(self) -> Functions:
        return Functions.of(self.fit.device, self.present)

    @cached_property
    def covariance(self) -> Array:
        """Of the terms that are present."""
        extra = np.broadcast_to(self.extra_variance, len(self.fit.device.terms))[self.present]
        return self.fit.covariance[: len(self.present), : len(self.present)] + np.diag(extra)

    @cached_property
    def _with_perfect_spam(self) -> Fit | None:
        """Fitted errors of SPAM would lend missing settings a little information that is not there."""
        fit = self.fit
        if fit.data.complete:
            return None
        terms, values = fit.device.terms, np.zeros(len(fit.device.terms))
        if any(terms[i].hidden or (terms[i].coherent and not terms[i].diagonal) for i in self.present):
            # An idle is judged at typical frequencies, but what a driven device shows depends on its own.
            fitted = fit.device.values[self.present]
            doubtful = [terms[i].diagonal for i in self.present] & (fitted**2 < _CLEAR**2 * self.covariance.diagonal())
            values[self.present] = np.where(doubtful, 1e-9 * fitted, fitted) * [terms[i].coherent for i in self.present]
        device = typical_device(fit.device, fit.data, values)
        return ample(
            device, replace(Hypothesis.steady(device, fit.hypothesis.circuit), present=fit.hypothesis.present), fit.data
        )

    def open(self, weights: Array) -> Array:
        return left_open(self._with_perfect_spam or self.fit, weights)

    def __call__(self, weights: Array, unknown: Array | bool = False) -> Estimate:
        unknown = left_open(self.fit, weights) | self.open(weights) | unknown
        return normal_estimate(np.where(unknown, np.nan, weights @ self.fit.device.values), self.std(weights))

    def std(self, weights: Array) -> Array:
        own = weights[:, self.present]
        return np.sqrt(np.sum(own @ self.covariance * own, axis=1).clip(min=0))


def left_open(fit: Fit, weights: Array) -> Array:
    present, free = np.flatnonzero(fit.hypothesis.present), fit.prior.free
    response = weights[:, present] @ fit.covariance[: len(present)]
    vague = (fit.prior.precision(fit.device.vector) * fit.prior.vague)[free]
    return response**2 @ vague > _OPEN * np.sum(response[:, : len(present)] * weights[:, present], axis=1)


def typical_device(like: Device, data: Observations, values: Array) -> Device:
    """With perfect SPAM, and with unrelated values that the grid can see for the usual terms that have none."""
    usual = np.array([term.required and not term.hidden and term.kind != "excitation" for term in like.terms])
    unrelated = (0.2 + 0.3 * (np.arange(len(usual)) * _GOLDEN % 1)) / np.median(data.waits)
    perfect = Device.ideal(like.terms, data.group_count, like.qubits)
    values = np.where(usual & (values == 0), unrelated, values)
    return replace(like, values=values, state=perfect.state, pulses=perfect.pulses, readout=perfect.readout)


def ample(device: Device, hypothesis: Hypothesis, data: Observations) -> Fit:
    """What these settings would tell of that device with plenty of shots."""
    plenty = replace(data, shots=np.where(data.shots > 0, data.shots.clip(min=_AMPLE_SHOTS), 0))
    return Fit.start(device, hypothesis, plenty).informed()
