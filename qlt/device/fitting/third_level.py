"""A third level in the device model: the starts that the quick search gives, and which leakage the evidence keeps."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.linalg import LinAlgError, expm

from qlt.algebra.pauli import pauli_labels, tensor, to_pauli
from qlt.arrays import Array, dagger
from qlt.device.fitting.hidden import Explained, Judge, in_stretches
from qlt.device.fitting.hypothesis import ORDINARY, UNUSUAL, Hypothesis
from qlt.device.fitting.leaks import Leak, LeakSignal, leak_signals
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.solver import ROUGH, refine, refine_robustly
from qlt.device.model.dataset import Dataset
from qlt.device.model.device import Device
from qlt.device.model.leakage_terms import Channel, channels, qubit_hamiltonian, with_third_level
from qlt.device.model.terms import LEAKAGE, LEAKAGE_COUPLING, SEEPAGE

_MOST_CHANNELS, _MOST_TRIED = 3, 4
_NEAR = 0.7
"""A reading is fitted in full if it gains this share of what the best one does."""
_STEPS, _SHARE = 15, 0.002
"""A trial ends after so many steps, or when one gains less than this share of the cost."""
_RESONANT = 0.8
"""From this swing on, the source's phase turns at its own energy, and not at that of the nearer dressed state."""
_FIRST_SEEPAGE = 0.3
"""Where level 2 is prepared, it starts with this much decay over the measured range."""


def third_level_start(device: Device, hypothesis: Hypothesis, data: Dataset) -> Fit:
    """Start a fit on all the data from the device with a level 2 that nothing leaks to."""
    device = with_third_level(device)
    seepage = np.array([term.kind == SEEPAGE for term in device.terms]) * data.raised.any()
    return _start(replace(device, values=device.values + seepage * _FIRST_SEEPAGE / data.span), hypothesis, data)


def _start(device: Device, hypothesis: Hypothesis, data: Dataset) -> Fit:
    present = Hypothesis.steady(device).present
    return Fit.start(device, replace(hypothesis, present=present, dispersion=1.0), data)


def with_leakage(known: Explained, idle: Fit, judge: Judge) -> Explained:
    """Add channels to ``idle`` for as long as the evidence grows. Leakage must beat what is ``known``, which may have
    explained the same counts by hidden systems or a circuit."""
    best, base, first = known, idle, _signals(idle)
    for _ in range(_MOST_CHANNELS):
        trials: dict[tuple[str, bool, bool], list[Fit]] = defaultdict(list)
        for leak in _promising(base, first if base is idle else _signals(base)):
            # An earlier channel may only have stood in for this one.
            for start, sign in product(dict.fromkeys((base, idle)), (1, -1)[: 1 + (leak.coherent and leak.size < 1)]):
                with suppress(LinAlgError):  # A start that cannot be fitted explains nothing.
                    trial = _fitted(start, leak, sign)
                    trials[leak.channel.name, leak.coherent, start is idle].append(trial)
        if not trials:
            break
        # Among the aliases of one model, directions that the data leave open would only blur the evidence.
        likeliest = (min(aliases, key=lambda each: each.at.deviance.sum()) for aliases in trials.values())
        rich = refine_robustly(max(likeliest, key=lambda each: each.evidence), ROUGH / 4, _STEPS)
        # With two outcomes, wander could do the same.
        sure = rich.data.resolved is not None or (rich.evidence > best.fit.evidence + 3 * UNUSUAL and not rich.excess)
        if rich.evidence > best.fit.evidence and (sure or judge(rich, best.fit) > 0):
            best = Explained(rich, known.supports if idle is known.fit else {})
        elif rich.evidence < base.evidence or base is best.fit:
            break
        base = rich
    return replace(best, leak_signals=first)


def _signals(fit: Fit) -> tuple[LeakSignal, ...]:
    return tuple(leak_signals(fit, list(channels(fit.device, fit.data.gates))))


def _promising(fit: Fit, signals: tuple[LeakSignal, ...]) -> list[Leak]:
    held = {(term.operator, term.coherent) for term in fit.device.terms if term.kind in (LEAKAGE, LEAKAGE_COUPLING)}
    leaks = [leak for signal in signals for leak in signal.readings() if (leak.channel.name, leak.coherent) not in held]
    leaks.sort(key=lambda leak: -leak.gain)
    return [leak for leak in leaks[:_MOST_TRIED] if leak.gain > max(_NEAR * leaks[0].gain, ORDINARY)]


def _fitted(base: Fit, leak: Leak, sign: int) -> Fit:
    device = base.device if base.device.space.levels == 3 else with_third_level(base.device)
    start = _start(
        _exchanging(device, leak, sign) if leak.coherent else _jumping(device, leak), base.hypothesis, base.data
    )
    fit = refine(start, ROUGH, _STEPS, _SHARE)
    if leak.coherent and fit.misfit.dispersion > 1 and leak.size > 1 - _RESONANT:
        fit = min(fit, in_stretches(start, 2), key=lambda each: each.cost)
    return (_with_gate_phase(fit, leak.channel) if leak.coherent else fit).reweighted()


def _jumping(device: Device, leak: Leak) -> Device:
    """Between two states, population may also return by the way that it came."""
    new = [(leak.channel.outward, leak.size)]
    new += [(leak.channel.back, leak.speed / 2)] * (len(leak.channel.qubits) > 1)
    terms, values = zip(*new, strict=True)
    return replace(device, terms=(*device.terms, *terms), values=np.append(device.values, values))


def _exchanging(device: Device, leak: Leak, sign: int) -> Device:
    """Add the coupling and the detuning that swing so, and keep the source's phase rotating as it did without them."""
    terms = leak.channel.coherent_terms()
    coupling, detuning = leak.speed * np.sqrt(leak.size) / 2, sign * leak.speed * np.sqrt(1 - leak.size)
    shift = sign * (leak.speed - abs(detuning)) / 2 * (leak.size < _RESONANT)
    device, values = (
        replace(device, values=device.values + shift * _source_energy(device, leak.channel)),
        np.zeros(len(terms)),
    )
    values[:2] = coupling, detuning - _gap(device, leak.channel)
    return replace(device, terms=(*device.terms, *terms), values=np.append(device.values, values))


def _with_gate_phase(fit: Fit, channel: Channel) -> Fit:
    """Return the same device, in which the phase that the exchange gives its source in one gate counts as the qubits'
    own.

    A lab calibrates that phase away with the rest, so the bare energies would show an over-rotation that is not there.
    """
    device, place = fit.device, len(fit.device.terms) - len(channel.coherent_terms())
    coupling, detuning = device.values[place : place + 2]
    exchange = np.array([[0, coupling], [coupling, detuning + _gap(device, channel)]])
    shifts = -np.angle(expm(-1j * exchange)[0, 0]) * _source_energy(device, channel)
    moved = np.tensordot(shifts[shifts != 0], device.generators(np.flatnonzero(shifts)), axes=1)
    terms = list(device.terms)
    terms[place] = replace(terms[place], generator=terms[place].generator - moved / (coupling or 1))
    return Fit.start(
        replace(device, terms=tuple(terms), values=device.values + shifts), fit.hypothesis, fit.data
    ).informed()


def _source_energy(device: Device, channel: Channel) -> Array:
    """Return the change of the terms in the model that raises the energy of the channel's source by 1."""
    inside, qubits = tensor([np.eye(3, 2)] * device.qubits), device.qubits
    source = to_pauli(inside.T @ dagger(channel.jump) @ channel.jump @ inside) / np.sqrt(2**qubits)
    by_label = dict(zip(pauli_labels(qubits), source, strict=True))
    own = [by_label.get(term.operator, 0) * (term.coherent and not term.hidden) for term in device.terms]
    return np.array(own) * Hypothesis.steady(device).present


def _gap(device: Device, channel: Channel) -> float:
    """Return the energy of the channel's target less that of its source, under the qubits' own terms."""
    jump, hamiltonian = channel.jump, channel.space.operator(qubit_hamiltonian(device))
    return float(np.trace(hamiltonian @ (jump @ dagger(jump) - dagger(jump) @ jump)).real)
