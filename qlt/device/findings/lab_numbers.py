"""The fitted device in a lab's terms."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.optimize import lsq_linear

from qlt.algebra.channels import positive_part
from qlt.algebra.lindblad import build_generator, split_generator
from qlt.algebra.pauli import from_pauli, pauli_basis, pauli_labels
from qlt.arrays import Array
from qlt.device.findings.bounds import coherence_unseen, lifetimes
from qlt.device.findings.quantities import Quantities, left_open
from qlt.device.findings.wander import WanderFindings
from qlt.device.fitting.aliases import period_of
from qlt.device.fitting.fit import Selected
from qlt.device.model.terms import GENERAL
from qlt.device.results import FittedTerm, MarkovianFit, Rotation
from qlt.estimates import NORMAL_95, Estimate, Misfit, normal_estimate

_SHARP_ANGLE = 0.1
_DRIVEN = 0.3
"""The share of H off the diagonal from which it is described as a rotation."""


def lab_numbers(
    selected: Selected,
    quantities: Quantities,
    wander: WanderFindings,
    dead: Array,
    unmeasured: dict[str, Array],
    gates: bool,
) -> MarkovianFit:
    """``dead`` marks the qubits without a readout, and ``unmeasured`` is what ``beyond_the_settings`` gave."""
    fit, device, functions = selected.fit, selected.fit.device, quantities.functions
    driven = any(
        device.values[i] and t.coherent and not t.diagonal and not t.hidden for i, t in enumerate(device.terms)
    )
    unknown = {name: mask & (not driven) for name, mask in unmeasured.items()}
    blind = coherence_unseen(fit) | dead
    no_phase = blind | unknown["detunings"]
    no_coupling = np.array([blind[list(pair)].all() for pair in combinations(range(device.qubits), 2)], dtype=bool)
    t1 = lifetimes(quantities, functions.relaxation, dead | unknown["relaxation"])
    t2 = lifetimes(quantities, functions.decoherence, dead | unknown["decoherence"], blind)
    detunings = quantities(functions.detunings, no_phase)
    couplings = quantities(functions.couplings, no_coupling | unknown["couplings"])
    lost = _lost_terms(quantities, detunings, couplings, blind, dead)
    misfit = sum(fit.misfits, Misfit(wander.smooth_chi2))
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
        pulses=_pulses(quantities),
        rotation=_rotation(quantities, gates),
        circuit=device.circuit if fit.hypothesis.circuit else None,
        alias_period=period_of(fit),
        rivals=tuple(functions.hamiltonian[:, : len(rival.values)] @ rival.values for rival in selected.rivals),
        broken_times=selected.broken_times,
        generator_errors=_generator_errors(quantities),
        states=device.spam[0] / np.sqrt(2**device.qubits),
        effects=device.spam[1] * np.sqrt(2**device.qubits),
        joint_generator=device.generator if device.stride > 1 else None,
        hidden_polarization=float(device.polarization[0]) if device.stride > 1 else None,
    )


def _lost_terms(quantities: Quantities, detunings: Estimate, couplings: Estimate, blind: Array, dead: Array) -> Array:
    """Those whose fitted values only follow noise."""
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
    """Of the terms that are present, on the measured qubits; zero for those of a hidden system."""
    device, present = quantities.fit.device, quantities.present
    own = np.array([not device.terms[index].hidden for index in present])
    return device.generators(present)[:, :: device.stride, :: device.stride] * own[:, None, None]


def _physical_generator(quantities: Quantities) -> Array:
    """The nearest, in standard errors, with no negative rate. Merely clipping one would shorten T1."""
    device, present = quantities.fit.device, quantities.present
    values, terms = device.values[present], [device.terms[index] for index in present]
    rates = np.array([not term.coherent for term in terms])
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
    """The tested terms of one sort that are not in the model, with the value and the error that each would have."""
    fit, candidates = selected.fit, selected.candidates
    absent = candidates[
        [not fit.hypothesis.present[i] and fit.device.terms[i].coherent == coherent for i in candidates]
    ]
    return absent, *selected.options.one_by_one(absent, fit.hypothesis)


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
    return tuple(
        FittedTerm(t.name, t.kind, t.operator, tuple(q + 1 for q in t.qubits if q < qubits), t.coherent, estimates[row])
        for row, t in enumerate(terms[index] for index in present)
        if t.kind != GENERAL
    )


def _pulses(quantities: Quantities) -> Estimate:
    fit = quantities.fit
    variance = np.zeros(len(fit.device.vector))
    variance[fit.prior.free] = fit.covariance.diagonal()
    std = np.sqrt(variance[fit.device.index["pulses"]])
    return normal_estimate(fit.device.pulses, np.where(std > 0, std, np.nan))


def _rotation(quantities: Quantities, gates: bool) -> Rotation | None:
    weights, qubits = quantities.functions.hamiltonian, quantities.fit.device.qubits
    terms = weights @ quantities.fit.device.values
    norm, turning = (
        np.linalg.norm(terms),
        np.array([bool(set(label) & {"X", "Y"}) for label in pauli_labels(qubits)[1:]]),
    )
    if not norm or not (gates or np.linalg.norm(terms[turning]) > _DRIVEN * norm):
        return None
    vectors = np.linalg.eigh(from_pauli(np.append(0, terms)))[1][:, [0, -1]]
    ends = np.einsum("ik,pij,jk->kp", vectors.conj(), pauli_basis(qubits)[1:], vectors).real * np.sqrt(2**qubits)
    axis = terms / norm
    sideways = quantities((np.eye(len(axis)) - np.outer(axis, axis)) @ weights / norm)
    # The angle is curved in the terms, and can be sharp where each of them is open.
    slope = (ends[1] - ends[0])[None] @ weights
    angle, error = slope @ quantities.fit.device.values, quantities.std(slope)
    known = (error < _SHARP_ANGLE * angle) | ~left_open(quantities.fit, slope)
    return Rotation(
        normal_estimate(np.where(known, angle, np.nan), error)[0],
        normal_estimate(axis + 0 * sideways.value, sideways.std),
    )
