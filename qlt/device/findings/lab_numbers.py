"""The fitted device in a lab's terms."""

from dataclasses import astuple, replace
from itertools import combinations

import numpy as np
from scipy.optimize import lsq_linear

from qlt.algebra.channels import positive_part
from qlt.algebra.lindblad import build_generator, split_generator
from qlt.algebra.pauli import from_pauli, pauli_basis, pauli_index, pauli_labels
from qlt.arrays import Array
from qlt.device.findings.bounds import coherence_times, coherence_unseen, lifetimes
from qlt.device.findings.quantities import Quantities, unidentifiable
from qlt.device.findings.spectra import noise_spectra
from qlt.device.findings.sweeps import fitted, pi_pulse_errors, sweep_numbers
from qlt.device.findings.time_local import model_generator
from qlt.device.findings.wander import WanderFindings
from qlt.device.fitting.aliases import period_of
from qlt.device.fitting.hypothesis import Kind
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.search import Selected
from qlt.device.model.dataset import LEAST_SWEEP
from qlt.device.model.dynamics import Dynamics
from qlt.device.model.terms import GENERAL, find
from qlt.device.results import FittedTerm, MarkovianFit, Rotation
from qlt.estimates import NORMAL_95, Estimate, Misfit, normal_estimate

_SHARP_ANGLE = 0.5
"""An angle whose error is below this share of it is reported, even if wide priors bound some of its terms."""
_DRIVEN = 0.3
"""The share of H off the diagonal from which it is described as a rotation."""


def lab_numbers(
    selected: Selected,
    quantities: Quantities,
    wander: WanderFindings,
    dead: Array,
    unmeasured: dict[str, Array],
) -> MarkovianFit:
    """``dead`` marks the qubits without a readout, and ``unmeasured`` is what ``beyond_the_settings`` gave."""
    fit, device, functions = selected.fit, selected.fit.device, quantities.functions
    unknown = {name: mask & (not device.driven) for name, mask in unmeasured.items()}
    blind = coherence_unseen(fit) | dead
    no_phase = blind | unknown["detunings"]
    no_coupling = np.array([blind[list(pair)].all() for pair in combinations(range(device.qubits), 2)], dtype=bool)
    t1 = lifetimes(quantities, quantities.lifted(functions.relaxation), dead | unknown["relaxation"])
    echoed = _echoed(fit)
    t2, t2_echo = _t2_and_echo(quantities, t1, echoed, dead | unknown["decoherence"], blind)
    # A lone fringe that gives no T2 has shown no signal, and its frequency would be that of noise.
    no_phase |= np.isnan(t2.value) & (fit.data.lone_sweeps and len(fit.data.waits) >= LEAST_SWEEP and not device.driven)
    detunings = quantities(functions.detunings, no_phase)
    couplings = quantities(functions.couplings, no_coupling | unknown["couplings"])
    lost = _lost_terms(quantities, detunings, couplings, blind, dead)
    misfit = fit.misfit + Misfit(wander.smooth_chi2)
    generator = _physical_generator(quantities)
    hamiltonian = _hamiltonian(selected, quantities, lost)
    return MarkovianFit(
        generator,
        hamiltonian,
        _rates(selected, quantities, generator, lost),
        t1,
        t2,
        detunings,
        couplings,
        float(misfit.chi2),
        float(misfit.mean),
        misfit.p_value,
        fit.convergence,
        terms=_named_terms(quantities, lost),
        general=any(term.kind == GENERAL for term in device.terms),
        wander=wander.in_lab_terms(t1, t2, detunings),
        pulses=_pulses(fit),
        rotation=_rotation(quantities, fit.data.gates),
        circuit=device.circuit if fit.hypothesis.circuit else None,
        alias_period=period_of(fit),
        rivals=tuple(functions.hamiltonian[:, : len(rival.values)] @ rival.values for rival in selected.rivals),
        broken_times=tuple(np.unique(selected.broken.times[selected.broken.free]).tolist()),
        generator_errors=_generator_errors(quantities),
        states=device.spam[0] / np.sqrt(2**device.qubits),
        effects=device.spam[1] * np.sqrt(2**device.qubits),
        t2_echo=t2_echo,
        echoed=echoed,
        spectra=noise_spectra(fit),
        sweeps=sweep_numbers(fit),
        pi_pulses=pi_pulse_errors(fit),
        time_local=model_generator(fit),
        dynamics=Dynamics.of(device, fit.data.pulse_length),
    )


def _echoed(fit: Fit) -> Array:
    pulsed = np.array([[bool(train) for train in sequence.trains] for sequence in fit.data.sequences])
    return (pulsed[fit.data.bodies].T & fit.data.sees_coherence).any(axis=1)


def _t2_and_echo(
    quantities: Quantities, t1: Estimate, echoed: Array, unknown: Array, blind: Array
) -> tuple[Estimate, Estimate]:
    """What was not measured is a range: even an exponential decay may be static noise, which an echo removes."""
    fit, data = quantities.fit, quantities.fit.data
    idle = np.array([[not train for train in sequence.trains] for sequence in data.sequences])[data.bodies].T
    only_echoed = echoed & ~(idle & data.sees_coherence).any(axis=1)
    t2 = coherence_times(quantities, quantities.ramsey, unknown | only_echoed, blind)
    rates = [quantities.envelope(qubit, True).rate(data.span) for qubit in range(fit.device.qubits)]
    echo = coherence_times(quantities, rates, unknown | ~echoed, blind)
    t2 = replace(t2, low=np.where(only_echoed, 0, t2.low), high=np.where(only_echoed, echo.high, t2.high))
    with np.errstate(divide="ignore", invalid="ignore"):
        predicted = 1 / np.array([weights @ fit.device.vector for weights, _ in rates]).clip(min=0)
        value = np.where(np.isnan(t2.value) | fit.device.driven, np.nan, predicted)
        low, high = np.fmin(t2.low, value), np.fmax(np.nan_to_num(2 * t1.high, nan=np.inf, posinf=np.inf), t2.high)
        bounds = astuple(
            Estimate(value, (high - low) / (2 * NORMAL_95), low, np.where(np.isnan(low), np.nan, np.fmax(high, value)))
        )
    return t2, Estimate(*(np.where(echoed, *pair) for pair in zip(astuple(echo), bounds, strict=True)))


def _lost_terms(quantities: Quantities, detunings: Estimate, couplings: Estimate, blind: Array, dead: Array) -> Array:
    """Mark the terms whose fitted values only follow noise."""
    functions = quantities.functions
    weights = np.vstack(
        [functions.detunings[np.isnan(detunings.value)], functions.couplings[np.isnan(couplings.value)]]
    )
    unread = [
        not term.hidden and (blind if term.kind == "dephasing" else dead)[list(term.qubits)].all()
        for term in quantities.fit.device.terms
    ]
    return np.array(unread) | weights.any(axis=0)


def _own_generators(quantities: Quantities) -> Array:
    """Return the present terms' generators on the measured qubits, and zero for those of a two-level system."""
    device, present = quantities.fit.device, quantities.present
    own = np.array([not device.terms[index].hidden for index in present])
    return device.space.on_qubits(device.generators(present)) * own[:, None, None]


def _physical_generator(quantities: Quantities) -> Array:
    """Return the nearest generator, in standard errors, with no negative rate. Merely clipping one would shorten T1."""
    device, present = quantities.fit.device, quantities.present
    values, terms = quantities.values[present], [device.terms[index] for index in present]
    rates = np.array([not term.coherent for term in terms])
    # Where T1 changed between the sweeps, a negative dephasing says nothing against the T1 that was measured.
    changed = {(each.of,) for each in quantities.fit.hypothesis.features if each.kind is Kind.T1_CHANGED}
    values[(values < 0) & [term.kind == "dephasing" and term.qubits in changed for term in terms]] = 0
    if (values[rates] < 0).any() and not any(term.kind == GENERAL for term in terms):
        scale = np.sqrt(quantities.covariance.diagonal()[rates])
        spreads, axes = np.linalg.eigh(quantities.covariance[np.ix_(rates, rates)] / np.outer(scale, scale))
        metric = axes.T / np.sqrt(spreads.clip(min=1e-12))[:, None]
        values[rates] = scale * lsq_linear(metric, metric @ (values[rates] / scale), (0, np.inf), "bvls").x
    hamiltonian, kossakowski = split_generator(np.tensordot(values, _own_generators(quantities), axes=1))
    return build_generator(hamiltonian, positive_part(kossakowski))


def _generator_errors(quantities: Quantities) -> Array:
    scale = np.sqrt(quantities.covariance.diagonal())
    spreads, axes = np.linalg.eigh(quantities.covariance / np.outer(scale, scale))
    return np.tensordot(np.sqrt(spreads.clip(min=0))[:, None] * axes.T * scale, _own_generators(quantities), axes=1)


def _absent(selected: Selected, coherent: bool) -> tuple[Array, Array, Array]:
    """Return the tested terms of one sort that are absent, with the value and the error that each would have."""
    fit, candidates = selected.fit, selected.candidates
    absent = candidates[
        [not fit.hypothesis.present[i] and fit.device.terms[i].coherent == coherent for i in candidates]
    ]
    return absent, *selected.marginal.one_by_one(absent, fit.hypothesis)


def _hamiltonian(selected: Selected, quantities: Quantities, lost: Array) -> Estimate:
    weights, fit = quantities.functions.hamiltonian, selected.fit
    estimate = quantities(weights, abs(weights) @ lost > 0)
    untouched = np.count_nonzero(weights, axis=1) == 0
    value, (std, low, high) = (
        estimate.value,
        (np.where(untouched, np.nan, part) for part in (estimate.std, estimate.low, estimate.high)),
    )
    labels = pauli_labels(fit.device.qubits)[1:]
    for index, would_be, error in zip(*_absent(selected, True), strict=True):
        if (label := fit.device.terms[index].operator) in labels and untouched[row := labels.index(label)]:
            if error * fit.data.shortest_step > _DRIVEN:
                value[row] = np.nan
            else:
                std[row], low[row], high[row] = (
                    error,
                    min(would_be - NORMAL_95 * error, 0),
                    max(would_be + NORMAL_95 * error, 0),
                )
    return Estimate(value, std, low, high)


def _rates(selected: Selected, quantities: Quantities, generator: Array, lost: Array) -> Estimate:
    """Each canonical rate is a linear function of the terms, along its own jump operator."""
    values, vectors = np.linalg.eigh(split_generator(generator)[1])
    values, vectors = values[::-1].clip(min=0), vectors[:, ::-1]
    weights = np.zeros((len(values), len(lost)))
    weights[:, quantities.present] = np.sum(
        vectors.conj() * (split_generator(_own_generators(quantities))[1] @ vectors), axis=1
    ).real.T.round(12)
    signed = quantities(weights, abs(weights) @ lost > 0)
    errors = _absent(selected, False)[2]
    std = np.where(
        weights.any(axis=1), signed.std, np.median(errors) * len(generator) ** 0.5 if len(errors) else np.nan
    )
    estimate = normal_estimate(np.where(np.isnan(signed.value), np.nan, values), std)
    return replace(estimate, low=estimate.low.clip(min=0))


def _named_terms(quantities: Quantities, lost: Array) -> tuple[FittedTerm, ...]:
    terms, present = quantities.fit.device.terms, quantities.present
    estimates, qubits = quantities(np.eye(len(terms))[present], lost[present]), quantities.fit.device.qubits
    estimates = _over_the_gauge(quantities, estimates)
    return tuple(
        FittedTerm(t.name, t.kind, t.operator, tuple(q + 1 for q in t.qubits if q < qubits), t.coherent, estimates[row])
        for row, t in enumerate(terms[index] for index in present)
        if t.kind != GENERAL
    )


def _over_the_gauge(quantities: Quantities, terms: Estimate) -> Estimate:
    """The counts cannot tell a warm qubit from a poor readout, and that split scales its relaxation less its
    excitation. So their intervals reach to where the readout would be perfect."""
    device, low, high = quantities.fit.device, terms.low.copy(), terms.high.copy()
    for qubit in range(device.qubits):
        down, up = np.searchsorted(
            quantities.present, [find(device.terms, kind, qubit) for kind in ("relaxation", "excitation")]
        )
        contrast = device.readout[1 << (device.qubits - 1 - qubit), pauli_index(device.qubits, {qubit: "Z"})]
        shift = (1 - np.clip(contrast, 0, 1)) * max(terms.value[down] - terms.value[up], 0) / 2
        low[down] = terms.value[down] - np.hypot(NORMAL_95 * terms.std[down], shift)
        high[up] = terms.value[up] + np.hypot(NORMAL_95 * terms.std[up], shift)
    return replace(terms, low=np.fmin(low, terms.low), high=np.fmax(high, terms.high))


def _pulses(fit: Fit) -> Estimate:
    return replace(fitted(fit, fit.device.index["pulses"]), value=fit.device.pulses)


def _rotation(quantities: Quantities, gates: bool) -> Rotation | None:
    weights, qubits = quantities.functions.hamiltonian, quantities.fit.device.qubits
    terms = weights @ quantities.fit.device.values
    norm, rotating = (
        np.linalg.norm(terms),
        np.array([bool(set(label) & {"X", "Y"}) for label in pauli_labels(qubits)[1:]]),
    )
    if not norm or not (gates or np.linalg.norm(terms[rotating]) > _DRIVEN * norm):
        return None
    vectors = np.linalg.eigh(from_pauli(np.append(0, terms)))[1][:, [0, -1]]
    ends = np.einsum("ik,pij,jk->kp", vectors.conj(), pauli_basis(qubits)[1:], vectors).real * np.sqrt(2**qubits)
    axis = terms / norm
    sideways = quantities((np.eye(len(axis)) - np.outer(axis, axis)) @ weights / norm)
    # The angle is curved in the terms, and can be sharp where each of them is open.
    gradient = (ends[1] - ends[0])[None] @ weights
    angle, error = gradient @ quantities.fit.device.values, quantities.fit.std(quantities.lifted(gradient))
    known = (error < _SHARP_ANGLE * angle) | ~unidentifiable(quantities.fit, gradient)
    return Rotation(
        normal_estimate(np.where(known, angle, np.nan), error)[0],
        normal_estimate(axis + 0 * sideways.value, sideways.std),
    )
