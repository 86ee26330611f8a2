"""Where the fit begins: an idle, an idle after a circuit, or any Hamiltonian, whichever first explains the counts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import expm, polar, schur

from qlt.algebra.channels import ptm_to_kraus
from qlt.algebra.lindblad import build_generator
from qlt.algebra.pauli import pauli_labels, to_pauli
from qlt.arrays import Array
from qlt.estimators.device.free_maps import free_maps, polish_circuit
from qlt.estimators.device.frequencies import idle_starts, lone_term_starts
from qlt.estimators.device.hypothesis import Hypothesis
from qlt.estimators.device.likelihood import Prediction
from qlt.estimators.device.model import Device
from qlt.estimators.device.observations import Observations
from qlt.estimators.device.scatter import dispersions
from qlt.estimators.device.solver import ROUGH, Fit, refine
from qlt.estimators.device.terms import USUAL_KINDS, Term

_FIRST_DECAY = 0.3
"""Of each qubit's relaxation over the measured range."""
_ADEQUATE = 0.01
"""A start that leaves less than this share of the early signal is near enough for the tests of single terms."""
_HOPELESS = 0.6
"""A start that leaves more than this share of what the best so far leaves is not worth fitting."""
_CLEARLY_BETTER = 0.5
"""A richer start must halve what is left, or it would win by absorbing wander."""
_SCREENING_STEPS, _SCREENING_SHARE = 12, 0.003
_STRETCH = 4


def first_fit(terms: tuple[Term, ...], data: Observations, search: bool) -> tuple[Fit, Array]:
    """A rough fit, and the maps from which it began."""
    blank = Device.ideal(terms, data.group_count, data.qubits)
    maps = free_maps(blank, data)[0]
    diagonal = [term.kind in ("relaxation", "dephasing") and not term.guess for term in terms]
    decaying = replace(blank, values=np.where(diagonal, _FIRST_DECAY / data.span, blank.values))
    blank = replace(blank, values=np.where([term.kind == "dephasing" for term in terms], blank.values, decaying.values))
    candidates = _candidates(blank, decaying, data, maps, search)
    best = _screen(next(candidates))
    for candidate in candidates if _left(best.at, early=True) > _ADEQUATE else ():
        if candidate.hypothesis.present.sum() > best.hypothesis.present.sum() + 1:
            candidate = _stretched(candidate)
        if _left(candidate.at) < _HOPELESS * _left(best.at) + _HOPELESS / 10:
            candidate = _screen(candidate)
            if _left(candidate.at) < _CLEARLY_BETTER * _left(best.at):
                best = candidate
                if _left(best.at, early=True) <= _ADEQUATE:
                    break
    return best, maps


def _candidates(blank: Device, decaying: Device, data: Observations, maps: Array, search: bool) -> Iterator[Fit]:
    """From the simplest to the richest. A circuit needs two times, or it could not be told from the wait."""
    cells = np.flatnonzero(~data.calibrating)
    several = len(np.unique(data.times[cells])) > 1
    yield _start(idle_starts(blank, data, maps, True), data)
    if several:
        yield _start([with_circuit(each, data, maps) for each in idle_starts(blank, data, maps, False)[:2]], data, True)
    allowed = np.array([search or term.required for term in blank.terms])
    if not any(
        ok and term.coherent and term.kind not in (*USUAL_KINDS, "coupling")
        for ok, term in zip(allowed, blank.terms, strict=True)
    ):
        return
    if not data.complete:
        yield _start([replace(d, values=d.values * allowed) for d in lone_term_starts(decaying, data, maps)], data)
    first = np.flatnonzero(data.times > 0)[0]
    yield _start([_turning_like(decaying, maps[first], data.times[first], allowed)], data)
    if several:
        steps = np.diff(data.times[cells])
        early = np.argmin(np.where(steps > 0, steps * (1 + np.arange(len(steps)) / 2), np.inf))
        step = maps[cells[early + 1]] @ np.linalg.pinv(maps[cells[early]], rcond=0.05)
        turning = _turning_like(decaying, step, steps[early], allowed)
        yield _start([turning], data)
        yield _start([with_circuit(turning, data.cells(cells[:1]), maps[cells[:1]])], data, True)


def _start(devices: list[Device], data: Observations, circuit: bool = False) -> Fit:
    fits = [Fit.start(device, Hypothesis.steady(device, circuit), data) for device in devices[: 1 if circuit else None]]
    return min(fits, key=lambda fit: fit.cost)


def _screen(fit: Fit) -> Fit:
    fit = refine(fit, ROUGH, _SCREENING_STEPS, _SCREENING_SHARE)
    if fit.hypothesis.circuit and fit.device.qubits > 2:
        fit = fit.under(fit.hypothesis, polish_circuit(fit.at, fit.trust))
    if (dispersion := dispersions(fit.misfits)).max() > 1:
        fit = refine(
            fit.under(replace(fit.hypothesis, dispersion=dispersion)), ROUGH, _SCREENING_STEPS, _SCREENING_SHARE
        )
    return fit


def _stretched(fit: Fit) -> Fit:
    """Fit ever longer stretches of time, so that no phase slips by a turn."""
    data, device = fit.data, fit.device
    last = data.waits[min(int(fit.hypothesis.circuit), len(data.waits) - 1)]
    while last < data.span:
        part = Fit.start(device, fit.hypothesis, data.cells(data.times <= last))
        part = refine(part, ROUGH, _SCREENING_STEPS // 2, _SCREENING_SHARE)
        # Early times know little of the decay, and a rate that is far off would spoil the later ones.
        rates = [not term.coherent for term in device.terms]
        device = replace(part.device, values=np.where(rates, fit.device.values, part.device.values))
        last = max(data.waits[data.waits <= _STRETCH * last][-1], data.waits[data.waits > last][0])
    return Fit.start(device, fit.hypothesis, data)


def _left(at: Prediction, early: bool = False) -> float:
    """The share of the signal that is surely left. Of four or more cells the worst may be broken, and is left out."""
    data, chances = at.data, at.probabilities.clip(0, 1)
    cells = np.flatnonzero(~data.calibrating)
    cells = cells[: max(len(cells) // 2, 4)] if early else cells
    squares, noise = (
        (data.shots * (data.frequencies - at.probabilities) ** 2),
        (data.shots > 0) * chances * (1 - chances),
    )
    signal = data.shots * (data.frequencies - 1 / chances.shape[-1]) ** 2
    squares, noise, doubt, signal = (part[cells].sum(axis=(1, 2, 3)) for part in (squares, noise, 4 * noise**2, signal))
    kept = np.argsort(squares - noise)[: len(cells) - (len(cells) >= 4)]
    excess = np.sum((squares - noise)[kept]) - 3 * np.sqrt(doubt[kept].sum())
    return float(max(excess, 0) / signal[kept].sum().clip(min=1e-12)) if np.isfinite(excess) else np.inf


def _turning_like(device: Device, ptm: Array, duration: float, allowed: Array) -> Device:
    """With the least Hamiltonian that turns as the map does."""
    diagonal, vectors = schur(polar(ptm_to_kraus(ptm)[0])[0], output="complex")
    phases = -np.angle(diagonal.diagonal())
    branches = (phases - phases[:, None]) % (2 * np.pi)
    energies = branches[branches.var(axis=1).argmin()] / duration
    coefficients = to_pauli((vectors * energies) @ vectors.conj().T) / np.sqrt(len(vectors))
    by_label = dict(zip(pauli_labels(device.qubits), coefficients, strict=True))
    turning = [by_label.get(term.operator, 0) + 1e-12 / duration * (term.operator in by_label) for term in device.terms]
    return replace(device, values=np.where([term.coherent for term in device.terms], turning * allowed, device.values))


def with_circuit(device: Device, data: Observations | None = None, maps: Array | None = None) -> Device:
    """With a free Λ0, which starts at what the earliest of the maps give, or stays as it is."""
    circuit, size = device.circuit, len(device.circuit)
    if data is not None and maps is not None:
        first = np.flatnonzero(~data.calibrating)[0]
        turning = np.flatnonzero([term.coherent for term in device.terms] & (device.values != 0))
        generator = np.tensordot(device.values[turning], device.generators(turning), axes=1)
        circuit = expm(-generator * data.times[first]) @ maps[first]
    if device.qubits <= 2:
        return replace(device, circuit=circuit, circuit_directions=np.eye(size**2)[size:].reshape(-1, size, size))
    # All 4,032 elements or more would be too many for the information. These are the ones that a term could mimic.
    few = [label.count("I") >= 2 or device.qubits == 3 for label in pauli_labels(device.qubits)[1:]]
    units = np.eye(size)[1:][few]
    turns, shrinks = build_generator(units[:, 1:] / 2), units[:, :, None] * units[:, None]
    shifts = units[:, :, None] * np.eye(size)[0]
    return replace(device, circuit=circuit, circuit_directions=np.concatenate([turns, shrinks, shifts]) @ circuit)
