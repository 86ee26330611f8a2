"""Where the fit begins: an idle, an idle after a circuit, or any Hamiltonian, whichever first explains the counts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import expm, polar, schur
from scipy.special import chdtrc

from qlt.algebra.channels import ptm_to_kraus
from qlt.algebra.lindblad import build_generator
from qlt.algebra.pauli import pauli_labels, to_pauli
from qlt.arrays import Array
from qlt.estimators.device.free_maps import free_maps, polish_circuit
from qlt.estimators.device.frequencies import idle_starts, lone_term_starts
from qlt.estimators.device.hypothesis import Hypothesis
from qlt.estimators.device.likelihood import Prediction
from qlt.estimators.device.model import Device, parities
from qlt.estimators.device.observations import Observations
from qlt.estimators.device.scatter import dispersions
from qlt.estimators.device.solver import ROUGH, Fit, refine
from qlt.estimators.device.terms import Term
from qlt.estimators.generator.constant import Propagator
from qlt.estimators.linear.conjugate import inner

_FIRST_DECAY = 0.3
"""Of each qubit's relaxation over the measured range."""
_RATES = _FIRST_DECAY * 2.0 ** np.arange(8)
_ADEQUATE = 0.01
"""A start that leaves less than this share of the early signal is near enough for the tests of single terms."""
_NEAR = 0.15
"""A start is worth fitting if it leaves at most this share of the signal more than the best one."""
_FAR = 0.4
_FALSE_START = 1e-5
"""The level for a richer start. It is low, as each has been chosen among many frequencies."""
_CLEARLY_BETTER = 0.5
"""A richer start must halve what is left, or it would win by absorbing wander."""
_SCREENING_STEPS, _SCREENING_SHARE = 8, 0.01
_FIRST_BRANCHES = 2
_STRETCH = 3
_MOST_FOLLOWED, _FOLLOWING_STEPS = 6, 2
_FOLLOWING_RIDGE = 1e-3
"""What the latest maps hardly see of H stays as the earlier ones had it."""
_LEAST_SINGULAR_VALUE = 0.05


def first_fit(terms: tuple[Term, ...], data: Observations, search: bool) -> tuple[Fit, Array]:
    """A rough fit, and the maps from which it began."""
    blank = Device.ideal(terms, data.group_count, data.qubits)
    maps = free_maps(blank, data)[0]
    rates = [term.kind in ("relaxation", "dephasing") and not term.guess for term in terms]
    decaying = replace(blank, values=np.where(rates, _FIRST_DECAY / data.span, blank.values))
    cells = np.flatnonzero(~data.calibrating)
    # A circuit needs two times, or it could not be told from the wait.
    several = len(np.unique(data.times[cells])) > 1
    starts = [_with_likeliest_rates(_start(idle_starts(blank, data, maps, True)[:_FIRST_BRANCHES], data))]
    best = _screen(starts[0]) if _shape_left(starts[0].at) < _NEAR else None
    if best and _left(best.at, early=True) < _ADEQUATE:
        return best, maps
    if several:
        starts.append(_start([with_circuit(idle_starts(blank, data, maps, False)[0], data, maps)], data, True))
    allowed = np.array([search or term.required for term in terms])
    if (allowed & [term.coherent and not term.diagonal for term in terms]).any():
        if not data.complete:
            lone = [replace(each, values=each.values * allowed) for each in lone_term_starts(decaying, data, maps)]
            starts += [_start(lone, data)] if lone else []
        if min(_shape_left(start.at) for start in starts) > _ADEQUATE:
            starts += _turning_starts(decaying, data, maps, allowed, several)
    shapes = [_shape_left(start.at) for start in starts]
    # The idle is tried unless it is far off, since a start that copies a noisy map looks better than it is.
    near = [start for start, shape in zip(starts, shapes, strict=True) if shape < min(shapes) + _NEAR]
    if best is None:
        best = _screen(starts[0] if shapes[0] < min(shapes) + _FAR or data.qubits == 1 else near.pop(0))
    for start in near:
        if start is not starts[0] and _left(best.at, early=True) > _ADEQUATE and _shape_left(start.at) < _left(best.at):
            best = _better(best, _screen(start))
    if best.hypothesis.circuit:
        # The circuit's fit may only have found the rates that the idle's start had missed.
        plain = _start([replace(blank, values=best.device.values, readout=best.device.readout)], data)
        best = _better(_screen(plain), best) if _shape_left(plain.at) < _left(best.at) + _NEAR else best
    return best, maps


def _better(simple: Fit, rich: Fit) -> Fit:
    if len(rich.prior.free) < len(simple.prior.free):
        simple, rich = rich, simple
    scatter = np.minimum(simple.hypothesis.dispersion, rich.hypothesis.dispersion)[simple.data.groups]
    gain, added = (
        np.sum((simple.at.deviance - rich.at.deviance) / scatter),
        len(rich.prior.free) - len(simple.prior.free),
    )
    significant = chdtrc(added + 1, max(gain, 0)) < _FALSE_START
    return rich if significant and _left(rich.at) < _CLEARLY_BETTER * _left(simple.at) else simple


def _turning_starts(device: Device, data: Observations, maps: Array, allowed: Array, several: bool) -> Iterator[Fit]:
    """With Hamiltonians beyond the diagonal, from the simplest to the richest."""
    cells, first = np.flatnonzero(~data.calibrating), np.flatnonzero(data.times > 0)[0]
    turning = [_turning_like(device, maps[first], data.times[first], allowed)]
    if several:
        # A short step is least likely to be aliased, and an early one to have decayed.
        steps = np.diff(data.times[cells])
        early = np.argmin(np.where(steps > 0, steps * (1 + np.arange(len(steps)) / 2), np.inf))
        step = maps[cells[early + 1]] @ np.linalg.pinv(maps[cells[early]], rcond=_LEAST_SINGULAR_VALUE)
        turning.append(_turning_like(device, step, steps[early], allowed))
    turning = [_followed(each, data, maps, False) for each in turning]
    yield (plain := _start(turning, data))
    if several and _shape_left(plain.at) > _NEAR:
        followed = _followed(_turning_like(device, step, steps[early], allowed), data, maps, True)
        yield _start([with_circuit(followed, data, maps)], data, True)


def _start(devices: list[Device], data: Observations, circuit: bool = False) -> Fit:
    fits = [Fit.start(device, Hypothesis.steady(device, circuit), data) for device in devices]
    return min(fits, key=lambda fit: fit.cost)


def _with_likeliest_rates(fit: Fit) -> Fit:
    """Where each wait has other settings, as in a plan, the size of a free map shows those and not the decay."""
    data = fit.data
    if np.ptp(np.count_nonzero(data.shots[~data.calibrating], axis=(1, 2, 3))) == 0:
        return fit
    kinds = [term.kind in ("relaxation", "dephasing") and not term.guess for term in fit.device.terms]
    for index in np.flatnonzero(kinds):
        own = fit.device.index["terms"] == index
        tried = [replace(fit.device, values=np.where(own, rate / data.span, fit.device.values)) for rate in _RATES]
        fit = _start([fit.device, *tried], data)
    return fit


def _screen(fit: Fit) -> Fit:
    for _ in range(2):
        if fit.hypothesis.circuit and fit.device.qubits > 2:
            fit = fit.under(fit.hypothesis, polish_circuit(fit.at, fit.trust))
        fit = refine(fit, ROUGH, _SCREENING_STEPS, _SCREENING_SHARE)
        if (dispersion := dispersions(fit.misfits)).max() == 1 == fit.hypothesis.dispersion.max():
            break
        fit = fit.under(replace(fit.hypothesis, dispersion=dispersion))
    return fit


def _followed(device: Device, data: Observations, maps: Array, circuit: bool) -> Device:
    """Match the Hamiltonian to the maps over ever longer stretches of time, so that no phase slips by a turn."""
    turning = np.flatnonzero([term.coherent for term in device.terms] & (device.values != 0))
    generators, values, cells = device.generators(turning), device.values.copy(), np.flatnonzero(~data.calibrating)
    times, maps, start = data.times[cells], maps[cells], np.eye(len(device.circuit))
    if circuit:
        times, maps, start = times[1:] - times[0], maps[1:], maps[0]
    last = times[times > 0][0]
    while len(turning):
        chosen = np.flatnonzero(times <= last)[-_MOST_FOLLOWED:]
        for _ in range(_FOLLOWING_STEPS):
            propagator = Propagator(np.tensordot(values[turning], generators, axes=1), last)
            _, vectors, inverse = propagator.eigen
            model = propagator(times[chosen]) @ start
            turned = (inverse @ generators @ vectors)[:, None] * propagator.response(times[chosen])
            # Each map has its own contrast, which stands in for SPAM and decay.
            contrast = (inner(maps[chosen], model) - 1) / (inner(model, model) - 1)
            slopes = (contrast * (vectors @ turned @ (inverse @ start)).real).reshape(len(turning), -1)
            normal = slopes @ slopes.T
            normal += _FOLLOWING_RIDGE * (normal.diagonal().max() + 1e-300) * np.eye(len(normal))
            values[turning] += np.linalg.solve(normal, slopes @ (maps[chosen] - contrast * model).ravel())
        if last == times[-1]:
            break
        last = max(times[times <= _STRETCH * last][-1], times[times > last][0])
    followed, steps = replace(device, values=values), times / times[times > 0][0]
    if not len(turning) or not np.allclose(steps, steps.round(), rtol=0, atol=1e-6):
        return followed
    # A half turn and a little more is a half turn and a little less about the opposite axis.
    step = times[times > 0][0]
    turn = expm(step * np.tensordot(values[turning], generators, axes=1))
    return _turning_like(followed, turn, step, values != 0)


def _shape_left(at: Prediction) -> float:
    """As ``_left``, if each parity may have its own contrast in each cell, which a start does not know yet."""
    data, signs = at.data, parities(at.data.qubits) * 2**at.data.qubits
    model, seen = at.probabilities @ signs, data.frequencies @ signs
    overlap, norm = (np.sum(data.shots * model * other, axis=(1, 2), keepdims=True) for other in (seen, model))
    contrast = (overlap / norm.clip(min=1e-300)).clip(min=0)
    return _left(at, probabilities=(model * contrast) @ parities(data.qubits))


def _left(at: Prediction, early: bool = False, probabilities: Array | None = None) -> float:
    """The share of the signal that is surely left. Of four or more cells the worst may be broken, and is left out."""
    probabilities = at.probabilities if probabilities is None else probabilities
    data, chances = at.data, probabilities.clip(0, 1)
    cells = np.flatnonzero(~data.calibrating)
    cells = cells[: max(len(cells) // 2, 4)] if early else cells
    squares, noise = (
        (data.shots * (data.frequencies - probabilities) ** 2),
        (data.shots > 0) * chances * (1 - chances),
    )
    signal = data.shots * (data.frequencies - 1 / chances.shape[-1]) ** 2
    squares, noise, doubt, signal = (part[cells].sum(axis=(1, 2, 3)) for part in (squares, noise, 4 * noise**2, signal))
    # The first wait always counts: of the depths 1, 2, 4, ..., it alone tells a half turn from none.
    kept = np.argsort(np.where(data.times[cells] == data.waits[0], -np.inf, squares - noise))[
        : len(cells) - (len(cells) >= 4)
    ]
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
