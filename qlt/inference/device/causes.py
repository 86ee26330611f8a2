"""Whether a hidden two-level system explains a qubit's misbehaviour, and whether that is memory."""

from dataclasses import dataclass

import numpy as np

from qlt.estimators.device.fit import Selected
from qlt.estimators.device.hidden import KINDS, fit_hidden_system
from qlt.estimators.device.selection import typical_wander
from qlt.estimators.device.signals import Signals, qubit_signals
from qlt.estimators.device.terms import find
from qlt.estimators.linear.goodness import Misfit
from qlt.inference.device.quantities import Quantities, normal_estimate
from qlt.inference.device.revivals import Revival, rise
from qlt.inference.results import Cause

_DECISIVE = 2 * np.log(1e3)
"""Twice the logarithm of the Bayes factor, over wander, that a hidden system needs."""
_REVIVES = 0.0025
"""The p-value that its revival needs. A beat that has not yet turned looks like Gaussian dephasing, which has none."""
_MOST_WANDER = 5.0
"""It explains the data only if the wander that remains is at most this many times the typical one."""
_MOST_MISFIT = 1.1
"""And only if it leaves no more than this times the χ² that wander leaves."""
_MOST_QUBITS = 3


@dataclass(frozen=True)
class Explanation:
    cause: Cause
    selected: Selected
    revival: Revival

    @property
    def p_value(self) -> float:
        """Under wander, a Bayes factor B has at most the chance 1/B. Under a changing rate, the revival decides."""
        return max(self.revival.p_value, 10**-self.cause.evidence)


def explanations(selected: Selected, signals: Signals, qubit: int) -> list[Explanation]:
    """The best first."""
    found = []
    for kind in KINDS if selected.fit.device.qubits <= _MOST_QUBITS and len(signals.times) > 4 else ():
        hidden = fit_hidden_system(selected, signals, qubit, kind)
        if hidden is None or (gain := hidden.fit.evidence - selected.fit.evidence) < _DECISIVE:
            continue
        revival = _predicted_revival(selected, hidden, signals, qubit)
        if revival and revival.p_value < _REVIVES and _explains(selected, hidden, qubit):
            found.append(Explanation(_cause(hidden, qubit, kind, gain), hidden, revival))
    found.sort(key=lambda each: -each.cause.evidence)
    return [each for each in found if each.cause.evidence > found[0].cause.evidence - 2]


def _explains(plain: Selected, hidden: Selected, qubit: int) -> bool:
    fit = hidden.fit
    own = [column for column, index in enumerate(fit.device.wandering) if fit.device.terms[index].qubits == (qubit,)]
    usual = all(
        fit.hypothesis.wander_sizes[c] < _MOST_WANDER * typical_wander(fit.device, c, fit.data.span) for c in own[:2]
    )
    before, after = (sum(each.fit.misfits, Misfit()) for each in (plain, hidden))
    return usual and fit.convergence.converged and after.dispersion <= _MOST_MISFIT * before.dispersion


def _predicted_revival(plain: Selected, hidden: Selected, signals: Signals, qubit: int) -> Revival | None:
    """The model gives the phase, so one measured quadrature is enough. The amplitude is the data's own."""
    predicted = qubit_signals(plain.fit, qubit, hidden.fit.at.probabilities)
    direction = predicted.coherence()[0]
    direction /= np.linalg.norm(direction, axis=1, keepdims=True).clip(min=1e-12)
    information = np.einsum("ci,cij,cj->c", direction, signals.information, direction).clip(min=1e-12)
    amplitude = np.sum(direction * signals.score, axis=1) / information
    fit = hidden.fit
    sizes = dict(zip(fit.device.wandering, fit.hypothesis.wander_sizes, strict=True))
    relaxation, dephasing = (sizes[find(fit.device.terms, kind, qubit)] for kind in ("relaxation", "dephasing"))
    series = {
        "coherence": (amplitude, 1 / information, np.hypot(relaxation / 2, 2 * dephasing)),
        "population": (signals.population, signals.population_variance, relaxation),
    }
    found = [
        rise(qubit, name, signals.times, values, variance + (values * signals.times * wander) ** 2, 1, steady=True)
        for name, (values, variance, wander) in series.items()
    ]
    return min(filter(None, found), key=lambda each: each.p_value, default=None)


def _cause(hidden: Selected, qubit: int, kind: str, gain: float) -> Cause:
    fit = hidden.fit
    index = find(fit.device.terms, f"hidden {kind}", qubit, fit.device.qubits)
    sign = np.sign(fit.device.values[index])
    frequency = Quantities(fit)(np.eye(len(fit.device.terms))[[index]] * sign * 2 / np.pi)[0]
    row = np.searchsorted(fit.prior.free, fit.device.index["polarization"][0])
    polarization = fit.device.polarization[0] * (sign if kind == "dispersive" else 1)
    excitation = normal_estimate(np.asarray((1 - polarization) / 2), np.sqrt(fit.covariance[row, row]) / 2)
    return Cause(qubit + 1, kind, frequency, excitation, float(gain / 2 / np.log(10)))
