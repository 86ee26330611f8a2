"""Linear functions of a device's terms, with their intervals, or NaN where the counts leave them open."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from qlt.algebra.lindblad import relaxation_rates, split_generator
from qlt.algebra.pauli import pauli_index
from qlt.arrays import Array
from qlt.device.findings.envelopes import ECHO, RAMSEY, Envelope
from qlt.device.fitting.hypothesis import CIRCUIT, Hypothesis
from qlt.device.fitting.posterior import Fit
from qlt.device.model.dataset import Dataset
from qlt.device.model.device import Device
from qlt.device.model.terms import find
from qlt.estimates import Estimate, normal_estimate

_PRIOR_SHARE = 0.3
"""A number is open if this share of its variance is bounded only by priors that hold no knowledge."""
_CLEAR = 4.0
"""A detuning counts as there from so many standard errors on."""
_AMPLE_SHOTS = 1000
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Functions:
    """The lab's numbers as linear functions of the terms, each a row of weights."""

    hamiltonian: Array
    relaxation: Array
    """The weights that give 1/T1."""
    decoherence: Array
    """The weights that give 1/T2."""
    detunings: Array
    couplings: Array

    @classmethod
    def of(cls, device: Device, which: Array) -> "Functions":
        """Only the terms ``which`` get their weights, and never those of a hidden system."""
        qubits, size = device.qubits, len(device.state)
        which = which[[not device.terms[index].hidden for index in which]]
        generators = device.space.on_qubits(device.generators(which))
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
    """The variance that drift between jobs adds to each term."""

    @cached_property
    def present(self) -> Array:
        return np.flatnonzero(self.fit.hypothesis.present)

    @cached_property
    def functions(self) -> Functions:
        return Functions.of(self.fit.device, self.present)

    def envelope(self, qubit: int, echo: bool) -> Envelope:
        """Return the qubit's envelope in a Hahn echo, or in a free wait without its beats."""
        white = _padded(self.functions.decoherence[qubit], self.fit)
        return Envelope(self.fit.device, qubit, white, ECHO if echo else RAMSEY, beats=echo)

    @cached_property
    def ramsey(self) -> list[tuple[Array, float]]:
        """``Envelope.rate`` of each qubit."""
        return [self.envelope(qubit, False).rate(self.fit.data.span) for qubit in range(self.fit.device.qubits)]

    def lifted(self, weights: Array) -> Array:
        """Convert from weights on the terms to those on ``Device.vector``.

        A dephasing is the white one that gives T2*.
        """
        lifted = _padded(weights, self.fit)
        for qubit, (rate, _) in enumerate(self.ramsey):
            slow = (rate - self.envelope(qubit, False).white) / 2
            lifted += np.outer(weights[:, find(self.fit.device.terms, "dephasing", qubit)], slow)
        return lifted

    @cached_property
    def values(self) -> Array:
        """The values of all terms, with each dephasing as the white one that gives T2*."""
        return self.lifted(np.eye(len(self.fit.device.terms))) @ self.fit.device.vector

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the terms that are present."""
        terms = len(self.fit.device.terms)
        rows = self.lifted(np.eye(terms)[self.present])[:, self.fit.prior.free]
        return rows @ self.fit.covariance @ rows.T + np.diag(np.broadcast_to(self.extra_variance, terms)[self.present])

    @cached_property
    def _with_perfect_spam(self) -> Fit | None:
        """Fitted errors of SPAM would lend missing settings a little information that is not there."""
        fit = self.fit
        if fit.data.complete:
            return None
        terms, values = fit.device.terms, np.zeros(len(fit.device.terms))
        if any(terms[i].hidden or (terms[i].coherent and not terms[i].diagonal) for i in self.present):
            # An idle is judged at typical frequencies, but what a driven device shows depends on its own.
            fitted = self.values[self.present]
            uncertain = [terms[i].diagonal for i in self.present] & (fitted**2 < _CLEAR**2 * self.covariance.diagonal())
            values[self.present] = np.where(uncertain, 1e-9 * fitted, fitted) * [
                terms[i].coherent for i in self.present
            ]
        device = typical_device(fit.device, fit.data, values)
        hypothesis = Hypothesis.steady(device, *fit.hypothesis.features & {CIRCUIT})
        return ample(device, replace(hypothesis, present=fit.hypothesis.present), fit.data)

    def __call__(self, weights: Array, unknown: Array | bool = False) -> Estimate:
        """Estimate the linear functions of the terms that have these weights."""
        return self.of_vector(self.lifted(weights), unknown)

    def of_vector(self, weights: Array, unknown: Array | bool = False) -> Estimate:
        on_terms = weights[:, : len(self.fit.device.terms)]
        unknown = unidentifiable(self.fit, weights) | unknown
        unknown |= unidentifiable(self._with_perfect_spam, on_terms) if self._with_perfect_spam else False
        variance = self.fit.std(weights) ** 2 + np.sum(on_terms**2 * self.extra_variance, axis=1)
        return normal_estimate(np.where(unknown, np.nan, weights @ self.fit.device.vector), np.sqrt(variance))


def _padded(weights: Array, fit: Fit) -> Array:
    padded = np.zeros((*weights.shape[:-1], len(fit.device.vector)))
    padded[..., : weights.shape[-1]] = weights
    return padded


def unidentifiable(fit: Fit, weights: Array) -> Array:
    """Mark the rows of weights, on the terms or on all of ``Device.vector``, that only vague priors determine."""
    free = fit.prior.free
    own = _padded(weights, fit)[:, free]
    response, vague = own @ fit.covariance, fit.prior.precision(fit.device.vector)[free] * fit.prior.vague[free]
    return response**2 @ vague > _PRIOR_SHARE * np.sum(response * own, axis=1)


def typical_device(like: Device, data: Dataset, values: Array) -> Device:
    """Return a device with perfect SPAM, and unrelated values that the grid can see for usual terms at zero."""
    usual = np.array([term.required and not term.hidden and term.kind != "excitation" for term in like.terms])
    unrelated = (0.2 + 0.3 * (np.arange(len(usual)) * _GOLDEN % 1)) / np.median(data.waits)
    # A sweep is set to show a few fringes. The first part of a lone sine would not tell its frequency from its height.
    unrelated *= np.where([term.coherent for term in like.terms], np.clip(len(data.waits) / 8, 1, 8), 1)
    perfect = Device.ideal(like.terms, data.group_count, like.qubits)
    values = np.where(usual & (values == 0), unrelated, values)
    spam = {name: getattr(perfect, name) for name in ("state", "pulses", "readout", "environment")}
    return replace(like, values=values, **spam).steady_on(data)


def ample(device: Device, hypothesis: Hypothesis, data: Dataset) -> Fit:
    """Return the Fisher information that these settings would give on that device with plenty of shots, as a fit."""
    plenty = replace(data, shots=np.where(data.shots > 0, data.shots.clip(min=_AMPLE_SHOTS), 0))
    return Fit.start(device, hypothesis, plenty).informed()
