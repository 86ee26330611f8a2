"""Where the fit begins: an idle, an idle after a circuit, or any Hamiltonian, whichever first explains the counts."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from qlt.arrays import Array
from qlt.device.fitting.circuit import with_circuit
from qlt.device.fitting.free_maps import free_maps, polished
from qlt.device.fitting.frequencies import idle_starts, lone_term_starts
from qlt.device.fitting.hypothesis import Hypothesis
from qlt.device.fitting.scatter import dispersions
from qlt.device.fitting.solver import ROUGH, Fit, refine
from qlt.device.fitting.turning import turning_starts
from qlt.device.model.device import Device, parities
from qlt.device.model.likelihood import Prediction
from qlt.device.model.observations import Observations
from qlt.device.model.terms import Term

_FIRST_DECAY = 0.3
"""Of each qubit's relaxation over the measured range."""
_RATES = _FIRST_DECAY * 2.0 ** np.arange(8)
_ADEQUATE = 0.01
"""A start that leaves less than this share of the early signal is near enough for the tests of single terms."""
_NEAR = 0.15
"""A start is worth fitting if it leaves at most this share of the signal more than the best one."""
_FAR = 0.4
"""The same for the idle."""
_FALSE_START = 1e-5
"""The level for a richer start. It is low, as each has been chosen among many frequencies."""
_CLEARLY_BETTER = 0.5
"""A richer start must halve what is left, or it would win by absorbing wander."""
_SCREENING_STEPS = {1: 30, 2: 8, 3: 8, 4: 6}
"""By qubits, as far as their cost allows."""
_SCREENING_SHARE = 0.01
_SLOWER = 4
_FIRST_BRANCHES = 2


def first_fit(terms: tuple[Term, ...], data: Observations, search: bool) -> tuple[Fit, Array]:
    """A rough fit, and the maps from which it began."""
    blank = Device.ideal(terms, data.group_count, data.qubits)
    maps = free_maps(blank, data)[0]
    idle = _with_likeliest_rates(_start(idle_starts(blank, data, maps, True)[:_FIRST_BRANCHES], data))
    best = _screen(idle) if _shape_left(idle.at) < _NEAR else None
    if best and _left(best.at, early=True) < _ADEQUATE:
        return best, maps
    starts = [idle, *_richer_starts(blank, idle, maps, np.array([search or term.required for term in terms]))]
    shapes = [_shape_left(start.at) for start in starts]
    near = [start for start, shape in zip(starts, shapes, strict=True) if shape < min(shapes) + _NEAR]
    if best is None:
        # The idle is tried unless it is far off, since a start that copies a noisy map looks better than it is.
        best = _screen(idle if shapes[0] < min(shapes) + _FAR or data.qubits == 1 else near.pop(0))
    for start in near:
        if (
            start is not idle
            and _left(best.at, early=True) > _ADEQUATE
            and (_shape_left(start.at) < _left(best.at) or _far_slower(start, best))
        ):
            best = _better(best, _screen(start))
    if best.hypothesis.circuit:
        # The circuit's fit may only have found the rates that the idle's start had missed.
        plain = _start([replace(blank, values=best.device.values, readout=best.device.readout)], data)
        best = _better(_screen(plain), best) if _shape_left(plain.at) < _left(best.at) + _NEAR else best
    return best, maps


def _richer_starts(blank: Device, idle: Fit, maps: Array, allowed: Array) -> list[Fit]:
    """From the simplest on. Only the ``allowed`` terms get values."""
    data, starts = idle.data, []
    if data.several_times:
        starts.append(_start([with_circuit(idle_starts(blank, data, maps, False)[0], data, maps)], data, True))
    if not (allowed & [term.coherent and not term.diagonal for term in blank.terms]).any():
        return starts
    decaying = replace(blank, values=np.where(_unguessed_rates(blank), _FIRST_DECAY / data.span, blank.values))
    if not data.complete and (lone := list(lone_term_starts(decaying, data, maps))):
        starts.append(_start([replace(each, values=each.values * allowed) for each in lone], data))
    if min(_shape_left(start.at) for start in (idle, *starts)) > _ADEQUATE:
        starts.append(_start(turning_starts(decaying, data, maps, allowed, False), data))
        if data.several_times and _shape_left(starts[-1].at) > _NEAR:
            turning = turning_starts(decaying, data, maps, allowed, True)[0]
            starts.append(_start([with_circuit(turning, data, maps)], data, True))
    return starts


def _unguessed_rates(device: Device) -> list[bool]:
    return [term.kind in ("relaxation", "dephasing") and not term.guess for term in device.terms]


def _better(simple: Fit, rich: Fit) -> Fit:
    if len(rich.prior.free) < len(simple.prior.free):
        simple, rich = rich, simple
    scatter = np.minimum(simple.hypothesis.dispersion, rich.hypothesis.dispersion)[simple.data.groups]
    gain = np.sum((simple.at.deviance - rich.at.deviance) / scatter)
    added = len(rich.prior.free) - len(simple.prior.free)
    if gain > 0 and _far_slower(rich, simple):
        return rich
    significant = chdtrc(added + 1, max(gain, 0)) < _FALSE_START
    return rich if significant and _left(rich.at) < _CLEARLY_BETTER * _left(simple.at) else simple


def _far_slower(first: Fit, second: Fit) -> bool:
    """An idle can mimic a slow drive by a fast alias, which is no simpler for having fewer terms."""
    sizes = [
        np.linalg.norm([value - term.guess for term, value in zip(d.terms, d.values, strict=True) if term.coherent])
        for d in (first.device, second.device)
    ]
    return bool(_SLOWER * sizes[0] + np.pi / first.data.span < sizes[1])


def _start(devices: list[Device], data: Observations, circuit: bool = False) -> Fit:
    fits = [Fit.start(device, Hypothesis.steady(device, circuit), data) for device in devices]
    return min(fits, key=lambda fit: fit.cost)


def _with_likeliest_rates(fit: Fit) -> Fit:
    """Where each wait has other settings, as in a plan, the size of a free map shows those and not the decay."""
    data = fit.data
    if np.ptp(np.count_nonzero(data.shots[~data.calibrating], axis=(1, 2, 3))) == 0:
        return fit
    for index in np.flatnonzero(_unguessed_rates(fit.device)):
        own = fit.device.index["terms"] == index
        tried = [replace(fit.device, values=np.where(own, rate / data.span, fit.device.values)) for rate in _RATES]
        fit = _start([fit.device, *tried], data)
    return fit


def _screen(fit: Fit) -> Fit:
    for _ in range(2):
        fit = polished(fit) if fit.hypothesis.circuit else fit
        fit = refine(fit, ROUGH, _SCREENING_STEPS[fit.device.qubits], _SCREENING_SHARE)
        fit = polished(fit) if fit.device.qubits > 3 else fit
        if (dispersion := dispersions(fit.misfits)).max() == 1 == fit.hypothesis.dispersion.max():
            break
        fit = fit.under(replace(fit.hypothesis, dispersion=dispersion))
    return fit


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
    squares = data.shots * (data.frequencies - probabilities) ** 2
    noise = (data.shots > 0) * chances * (1 - chances)
    signal = data.shots * (data.frequencies - 1 / chances.shape[-1]) ** 2
    squares, noise, doubt, signal = (part[cells].sum(axis=(1, 2, 3)) for part in (squares, noise, 4 * noise**2, signal))
    # The first wait always counts: of the depths 1, 2, 4, ..., it alone tells a half turn from none.
    order = np.argsort(np.where(data.times[cells] == data.waits[0], -np.inf, squares - noise))
    kept = order[:-1] if len(cells) >= 4 else order
    excess = np.sum((squares - noise)[kept]) - 3 * np.sqrt(doubt[kept].sum())
    return float(max(excess, 0) / signal[kept].sum().clip(min=1e-12)) if np.isfinite(excess) else np.inf
