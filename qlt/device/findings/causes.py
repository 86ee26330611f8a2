"""The hidden two-level systems of the fitted model, and whether the revivals that they predict are in the data."""

from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy.special import ndtr

from qlt.algebra.lindblad import generator_from_operators
from qlt.algebra.operators import spelled, string_operator
from qlt.arrays import Array
from qlt.device.findings.envelopes import RAMSEY, Envelope
from qlt.device.findings.revivals import Revival, rise
from qlt.device.fitting.hidden import DISPERSIVE, EXCHANGE
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.search import Selected
from qlt.device.fitting.signals import qubit_signals
from qlt.device.model.environment import COUPLING, DOWN, POLARIZATION, UP
from qlt.device.model.terms import find
from qlt.device.results import Cause, MarkovianFit
from qlt.estimates import POOR_FIT, Estimate, normal_estimate

_REVIVES = 0.0025
"""The p-value that a revival needs. A beat that has not yet turned looks like Gaussian dephasing, which has none."""
_MOST_TIMES = 64
_CLEAR = 3.0
"""A two-level system relaxes if its two rates differ by so many standard errors."""


@dataclass(frozen=True)
class Explanation:
    cause: Cause
    revival: Revival | None
    """The significant revival that systems of this kind give the qubit, if there is one."""

    @property
    def p_value(self) -> float:
        """Under wander, a Bayes factor B has at most the chance 1/B. Under a changing rate, the revival decides."""
        return max(self.revival.p_value, 10**-self.cause.evidence) if self.revival else 1.0


def explanations(selected: Selected) -> tuple[Explanation, ...]:
    """Describe each two-level system of the fitted model, the best supported first."""
    fit, found = selected.fit, []
    for (kind, qubit), supports in selected.supports.items():
        revival = _revival(fit, qubit, kind)
        causes = _dispersive(fit, qubit, supports) if kind == DISPERSIVE else _defects(fit, qubit, supports)
        found += [Explanation(cause, revival) for cause in causes]
    return tuple(sorted(found, key=lambda each: -each.cause.evidence))


def with_hidden_systems(fit: MarkovianFit, causes: tuple[Cause, ...]) -> MarkovianFit:
    """Add the ``causes`` to the fit, and the first of them as one more qubit of ``joint_generator``."""
    if not causes or fit.dynamics is None:
        return fit
    dynamics, first = fit.dynamics, causes[0]
    if first.kind == EXCHANGE:
        others = 4 ** (len(dynamics.polarization) - 1)
        joint, polarization = dynamics.generator[::others, ::others], dynamics.polarization[0]
    else:
        systems = dynamics.environment.tls[dynamics.environment.systems_of(first.qubit - 1)]
        system = systems[abs(abs(systems[:, COUPLING]) - np.pi / 2 * first.frequency.value).argmin()]
        spins = len(fit.t1.value) + 1
        coupling = string_operator(spelled(spins, {first.qubit - 1: "Z", spins - 1: "Z"}), spins)
        # What its jumps cost the coherence is in the generator already.
        own = generator_from_operators(system[COUPLING] * coupling)
        joint, polarization = np.kron(fit.generator, np.eye(4)) + own, system[POLARIZATION]
    return replace(fit, hidden_systems=causes, joint_generator=joint, hidden_polarization=float(polarization))


def _estimate(
    fit: Fit, weights: dict[int, float], shift: float = 0, low: float = -np.inf, high: float = np.inf
) -> Estimate:
    row = np.zeros((1, len(fit.device.vector)))
    row[0, list(weights)] = list(weights.values())
    estimate = normal_estimate(row @ fit.device.vector + shift, fit.std(row))[0]
    value, std, *limits = astuple(estimate)
    return Estimate(value, std, *(np.asarray(limit.clip(low, high)) for limit in limits))


def _rate(fit: Fit, parameter: int) -> Estimate | None:
    return _estimate(fit, {parameter: 1}, low=0) if parameter in fit.prior.free else None


def _dispersive(fit: Fit, qubit: int, supports: tuple[float, ...]) -> list[Cause]:
    causes, vector = [], fit.device.vector
    for own, support in zip(fit.device.index["tls"][fit.device.environment.systems_of(qubit)], supports, strict=True):
        # Its |0⟩ is the state to which it clearly relaxes, or else the likelier one.
        bias = _estimate(fit, {own[DOWN]: 1, own[UP]: -1})
        relaxes = abs(bias.value) > _CLEAR * bias.std or np.isin(own[[DOWN, UP]], fit.prior.free).sum() == 1
        upright = 1 if (bias.value if relaxes else vector[own[POLARIZATION]]) >= 0 else -1
        frequency = _estimate(fit, {own[COUPLING]: np.copysign(2 / np.pi, vector[own[COUPLING]])}, low=0)
        excitation = _estimate(fit, {own[POLARIZATION]: -upright / 2}, 0.5, 0, 1)
        falls = _estimate(fit, {own[DOWN]: upright, own[UP]: -upright}, low=0) if relaxes else None
        flips = {own[UP if upright > 0 else DOWN]: 1.0} if relaxes else {own[DOWN]: 0.5, own[UP]: 0.5}
        rates = falls, _estimate(fit, flips, low=0) if np.isin(list(flips), fit.prior.free).all() else None
        causes.append(Cause(qubit + 1, DISPERSIVE, frequency, excitation, support / 2 / np.log(10), *rates))
    return causes


def _defects(fit: Fit, qubit: int, supports: tuple[float, ...]) -> list[Cause]:
    device, causes = fit.device, []
    terms, own = device.terms, find(device.terms, "detuning", qubit)
    spins = [term.qubits[1] for term in terms if term.kind == "hidden exchange" and term.qubits[0] == qubit]
    for spin, support in zip(spins, supports, strict=True):
        exchange = find(terms, "hidden exchange", qubit, spin)
        frequency = _estimate(fit, {exchange: np.copysign(2 / np.pi, device.values[exchange])}, low=0)
        excitation = _estimate(fit, {device.index["polarization"][spin - device.qubits]: -0.5}, 0.5, 0, 1)
        detuning = _estimate(fit, {find(terms, "hidden detuning", spin): 1 / np.pi, own: -1 / np.pi})
        relaxation, evidence = _rate(fit, find(terms, "hidden relaxation", spin)), support / 2 / np.log(10)
        causes.append(Cause(qubit + 1, EXCHANGE, frequency, excitation, evidence, relaxation, detuning=detuning))
    return causes


def _revival(fit: Fit, qubit: int, kind: str) -> Revival | None:
    found = _measured_rises(fit, qubit, kind)
    if kind == DISPERSIVE and fit.misfit.p_value > POOR_FIT and not any(each.p_value < _REVIVES for each in found):
        found += _fitted_rises(fit, qubit)
    # A population that rises says more, since it rules out a dispersive system.
    significant = (each for each in found if each.p_value < _REVIVES)
    return min(significant, key=lambda each: (each.signal != "population", each.p_value), default=None)


def _measured_rises(fit: Fit, qubit: int, kind: str) -> list[Revival]:
    """The model gives the phase, so one measured quadrature is enough. The amplitude is the data's own."""
    signals = qubit_signals(fit, qubit)
    direction = signals.predicted / np.linalg.norm(signals.predicted, axis=1, keepdims=True).clip(min=1e-12)
    information = np.einsum("ci,cij,cj->c", direction, signals.information, direction).clip(min=1e-12)
    amplitude = np.sum(direction * signals.score, axis=1) / information
    sizes = dict(zip(fit.device.wandering[~fit.device.under_pulses], fit.hypothesis.wander_sizes, strict=False))
    relaxation, dephasing = (sizes[find(fit.device.terms, name, qubit)] for name in ("relaxation", "dephasing"))
    series = {"coherence": (amplitude, 1 / information, np.hypot(relaxation / 2, 2 * dephasing))}
    if kind == EXCHANGE:
        series["population"] = signals.population, signals.population_variance, relaxation
    found = (
        rise(qubit, name, signals.times, values, variance + (values * signals.times * wander) ** 2, 1, steady=True)
        for name, (values, variance, wander) in series.items()
    )
    return [each for each in found if each]


def _fitted_rises(fit: Fit, qubit: int) -> list[Revival]:
    """Test the fitted coherence, less its decay by T1, for a rise, which no divisible evolution allows."""
    device, data = fit.device, fit.data
    times: Array = np.unique(data.times[data.free & data.sees_coherence[qubit]])[:_MOST_TIMES]
    white = 2.0 * (np.arange(len(device.vector)) == find(device.terms, "dephasing", qubit))
    envelope = Envelope(device, qubit, white, RAMSEY, beats=True)
    values = np.exp(-envelope.exponents(times))
    jacobian = -values[:, None] * envelope.jacobian(times)
    early, late = np.triu_indices(len(times), 1)
    scores = (values[late] - values[early]) / fit.std(jacobian[late] - jacobian[early]).clip(min=1e-12)
    ends = np.array([early[scores.argmax()], late[scores.argmax()]])
    p_value, between = float(min(len(scores) * ndtr(-scores.max()), 1)), tuple(times[ends].tolist())
    name = "coherence, but for T1," if data.sees_population[qubit].any() else "coherence"
    return [Revival(qubit, name, p_value, p_value, between, between, tuple(values[ends].tolist()), 0.0, np.inf)]
