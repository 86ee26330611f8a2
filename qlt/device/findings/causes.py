"""Whether a hidden two-level system explains a qubit's misbehaviour, and whether that is memory."""

from dataclasses import astuple, dataclass, replace

import numpy as np

from qlt.device.findings.revivals import Revival, rise
from qlt.device.fitting.fit import Selected
from qlt.device.fitting.hidden import KINDS, fit_hidden_system
from qlt.device.fitting.selection import typical_wander
from qlt.device.fitting.signals import at_rest, idles, qubit_signals
from qlt.device.fitting.solver import Fit
from qlt.device.model.terms import find
from qlt.device.results import Cause
from qlt.estimates import Estimate, Misfit, normal_estimate

_DECISIVE = 2 * np.log(1e3)
"""Twice the logarithm of the Bayes factor, over wander, that a hidden system needs."""
_REVIVES = 0.0025
"""The p-value that its revival needs. A beat that has not yet turned looks like Gaussian dephasing, which has none."""
_MOST_WANDER = 5.0
"""It explains the data only if the wander that remains is at most this many times the typical one."""
_MOST_MISFIT = 1.1
"""And only if it leaves no more than this times the χ² that wander leaves."""
_WORST_FIT = 3.0
"""Or than this times the χ² of shot noise. Sound series from hardware come within 2."""
_RIVAL = 6
"""The other kind is named too, unless it is this many powers of ten less likely. On Ramsey data a resonant defect fits
exactly as well as a dispersive system, and loses up to this much by its further parameters alone."""
_MOST_QUBITS, _LEAST_WAITS = 3, 5


@dataclass(frozen=True)
class Explanation:
    cause: Cause
    selected: Selected
    revival: Revival

    @property
    def p_value(self) -> float:
        """Under wander, a Bayes factor B has at most the chance 1/B. Under a changing rate, the revival decides."""
        return max(self.revival.p_value, 10**-self.cause.evidence)


def explanations(selected: Selected, qubit: int) -> list[Explanation]:
    """The best first."""
    plain, found = selected.fit, []
    if plain.device.qubits > _MOST_QUBITS or len(plain.data.waits) < _LEAST_WAITS:
        return []
    if idles(plain, qubit) and (plain.data.complete or plain.hypothesis.circuit or not plain.excess):
        found = _search(selected, plain, qubit)
    if not found and not plain.data.complete:
        found = _search(selected, at_rest(plain), qubit)
    found.sort(key=lambda each: -each.cause.evidence)
    return [each for each in found if each.cause.evidence > found[0].cause.evidence - _RIVAL]


def _search(selected: Selected, start: Fit, qubit: int) -> list[Explanation]:
    """From the signals against ``start``. A hidden system must beat the ``selected`` model."""
    found, signals = [], qubit_signals(start, qubit)
    for kind in KINDS:
        hidden = fit_hidden_system(start, signals, qubit, kind)
        if hidden is None or (gain := hidden.fit.evidence - selected.fit.evidence) < _DECISIVE:
            continue
        if not _explains(selected, hidden, qubit):
            continue
        frame = start if start is selected.fit else at_rest(start, hidden.fit.device)
        revival = _predicted_revival(frame, hidden, qubit, kind)
        if revival and revival.p_value < _REVIVES:
            hidden = replace(hidden, broken_times=selected.broken_times)
            found.append(Explanation(_cause(hidden, qubit, kind, gain), hidden, revival))
            if revival.signal == "population":
                break  # No dispersive system does that.
    return found


def _explains(plain: Selected, hidden: Selected, qubit: int) -> bool:
    fit = hidden.fit
    own = [column for column, index in enumerate(fit.device.wandering) if fit.device.terms[index].qubits == (qubit,)]
    usual = all(
        fit.hypothesis.wander_sizes[c] < _MOST_WANDER * typical_wander(fit.device, c, fit.data.span) for c in own[:2]
    )
    before, after = (sum(each.fit.misfits, Misfit()) for each in (plain, hidden))
    return usual and fit.convergence.converged and after.dispersion <= min(_MOST_MISFIT * before.dispersion, _WORST_FIT)


def _predicted_revival(plain: Fit, hidden: Selected, qubit: int, kind: str) -> Revival | None:
    """The model gives the phase, so one measured quadrature is enough. The amplitude is the data's own."""
    plain = plain.under(replace(plain.hypothesis, dispersion=hidden.fit.hypothesis.dispersion))
    signals, predicted = qubit_signals(plain, qubit), qubit_signals(plain, qubit, hidden.fit.at.probabilities)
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
        if kind == "exchange" or name == "coherence"
    ]
    rises = sorted(filter(None, found), key=lambda each: each.p_value)
    # A population that rises says more, since it rules out a dispersive system.
    return next(
        iter([each for each in rises if each.signal == "population" and each.p_value < _REVIVES] or rises), None
    )


def _cause(hidden: Selected, qubit: int, kind: str, gain: float) -> Cause:
    fit = hidden.fit
    index = find(fit.device.terms, f"hidden {kind}", qubit, fit.device.qubits)
    parameters = [index, fit.device.index["polarization"][0]]
    coupling, polarization = fit.device.vector[parameters]
    stds = np.sqrt(fit.covariance.diagonal()[np.searchsorted(fit.prior.free, parameters)])
    polarization *= np.sign(coupling) if kind == "dispersive" else 1
    frequency = normal_estimate(np.asarray(abs(coupling)), np.asarray(stds[0])).scaled(2 / np.pi)
    excitation = normal_estimate(np.asarray((1 - polarization) / 2), np.asarray(stds[1] / 2))
    excitation = Estimate(*(np.asarray(np.clip(part, 0, 1)) for part in astuple(excitation)))
    return Cause(qubit + 1, kind, frequency, excitation, float(gain / 2 / np.log(10)))
