"""A hidden two-level system beside one qubit. Either kind splits the qubit's line in two."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from qlt.arrays import Array
from qlt.device.fitting.aliases import RULED_OUT
from qlt.device.fitting.fit import Selected, settle
from qlt.device.fitting.hypothesis import Hypothesis
from qlt.device.fitting.signals import Signals
from qlt.device.fitting.solver import ROUGH, Fit, refine
from qlt.device.model.terms import find, with_hidden_system
from qlt.estimates import Misfit

KINDS = ("exchange", "dispersive")
_MOST_CELLS = 64
_SHARES = np.array([0.5, 0.3, 0.7, 0.12, 0.88])
"""Of the upper line."""
_DECAYS = np.array([0.1, 0.5, 1.2, 3.0, 8.0])
_FINE_DECAYS = np.geomspace(0.03, 12, 50)
"""Over the measured range. On the coarse grid alone, two lines would win just by mending the decay."""
_OFFSETS = np.arange(-4, 5) / 8
"""Of the fitted frequency from a line or from their middle, in cycles over the measured range."""
_LEAST_GAIN, _MOST_LEFT = 20.0, 0.6
"""Two lines are worth a fit if they gain this χ² over one, and leave at most this share of its excess."""
_ASTRAY = 10.0
"""A fit whose χ² is this many times too large has likely lost count of the turns."""
_STRETCHES, _FEWEST_WAITS, _STRETCH_STEPS = 3.0 ** np.arange(-3, 0), 6, 15
"""Shares of the measured range, each fitted roughly if it holds that many waits."""


@dataclass(frozen=True)
class _Lines:
    chi2: float
    splitting: float
    centre: float
    share: float
    decay: float


def fit_hidden_system(plain: Fit, signals: Signals, qubit: int, kind: str) -> Selected | None:
    """None if the qubit's signals show no hint of one."""
    # The early times, since a search at their spacing is what the later ones can only refine.
    signals = signals.cells(
        np.linspace(0, min(len(signals.times), 4 * _MOST_CELLS) - 1, min(len(signals.times), _MOST_CELLS)).astype(int)
    )
    span, exchange = signals.times[-1], kind == "exchange"
    reach = 0.5 / np.quantile(np.diff(signals.times), 0.25)
    splittings = np.linspace(0, reach, min(int(8 * reach * span), 8 * _MOST_CELLS) + 2)
    rough = _best_lines(signals, splittings[1:], exchange, _DECAYS)
    one = _best_lines(signals, splittings[:1], exchange, _FINE_DECAYS)
    two = _best_lines(signals, rough.splitting + splittings[1] * np.arange(-2, 3) / 4, exchange, _FINE_DECAYS)
    value, _ = signals.coherence()
    floor = signals.chi2(value @ [1, 1j]) + 2 * len(value)
    if two.chi2 > one.chi2 - _LEAST_GAIN or two.chi2 - floor > _MOST_LEFT * (one.chi2 - floor):
        return None
    fit = _start(plain, qubit, kind, two)
    optional = np.flatnonzero([term.hidden and not term.required for term in fit.device.terms])
    direct = refine(fit, ROUGH)
    if sum(direct.misfits, Misfit()).dispersion > _ASTRAY and (grown := _grown(fit)):
        direct = min(direct, grown, key=lambda each: each.cost)
    return settle(_on_the_slowest_alias(direct, qubit), optional)


def _grown(start: Fit) -> Fit | None:
    """Fitted over a growing stretch of time, so that no phase slips. None if too few waits are early."""
    data, device = start.data, start.device
    ends = [end for end in data.span * _STRETCHES if np.count_nonzero(data.waits <= end) >= _FEWEST_WAITS]
    for end in ends:
        device = refine(
            Fit.start(device, start.hypothesis, data.cells(data.times <= end)), ROUGH, _STRETCH_STEPS
        ).device
    return refine(start.under(start.hypothesis, device), ROUGH) if ends else None


def _on_the_slowest_alias(fit: Fit, qubit: int) -> Fit:
    """The plain fit was poor, and on a nearly even grid may have taken a fast alias for a part of the beat."""
    device, waits = fit.device, fit.data.waits
    own, period = find(device.terms, "detuning", qubit), np.pi / np.median(np.diff(waits))
    if not (shift := period * np.round(device.values[own] / period)):
        return fit
    turning = [index == own or term.kind == "hidden detuning" for index, term in enumerate(device.terms)]
    slow = replace(device, values=device.values - shift * np.array(turning))
    if fit.hypothesis.circuit:
        turn = shift * waits[0] * device.terms[own].generator[:: device.stride, :: device.stride]
        slow = replace(slow, circuit=expm(turn) @ device.circuit)
    rival = refine(Fit.start(slow, fit.hypothesis, fit.data), ROUGH, _STRETCH_STEPS)
    return rival if rival.cost < fit.cost + RULED_OUT else fit


def _best_lines(signals: Signals, splittings: Array, exchange: bool, decays: Array) -> _Lines:
    times, span = signals.times, signals.times[-1]
    envelopes = np.exp(-decays[:, None] * times / span)
    shifts = np.exp(2j * np.pi * _OFFSETS[:, None] * times / span)
    best = _Lines(np.inf, 0, 0, 0, 0)
    for splitting in splittings:
        upper = np.exp(1j * np.pi * splitting * times)
        beats = _SHARES[:, None] * upper + (1 - _SHARES[:, None]) * upper.conj()
        centres = np.array([upper.conj(), np.ones(len(times)), upper])[:, None] * shifts
        chi2 = signals.chi2((beats[:, None] * envelopes)[:, :, None, None] * centres)
        # Only an exchange makes the population beat. Its decay is another than that of the coherence.
        population = (abs(beats[:, None]) ** 2 if exchange else np.ones((1, 1, 1))) * envelopes
        by_population = (population - signals.population) ** 2 @ (1 / signals.population_variance)
        chi2 += exchange * by_population.min(axis=1)[:, None, None, None]
        share, decay, line, offset = np.unravel_index(chi2.argmin(), chi2.shape)
        if chi2.min() < best.chi2:
            centre = (line - 1) * splitting / 2 + _OFFSETS[offset] / span
            best = _Lines(chi2.min(), splitting, centre, _SHARES[share], decays[decay] / span)
    return best


def _start(fit: Fit, qubit: int, kind: str, lines: _Lines) -> Fit:
    old, last = fit.device, fit.device.qubits
    terms = with_hidden_system(old.terms, qubit, kind)
    values = np.append(
        old.values * [t.required or qubit not in t.qubits for t in old.terms], np.zeros(len(terms) - len(old.terms))
    )
    detuning, relaxation, dephasing = (find(terms, name, qubit) for name in ("detuning", "relaxation", "dephasing"))
    values[detuning] += np.pi * lines.centre
    imbalance = 2 * lines.share - 1
    if kind == "dispersive":
        values[len(old.terms)], polarization = np.pi / 2 * lines.splitting, imbalance
    else:
        apart = np.pi * imbalance * lines.splitting / 2
        values[find(terms, "hidden detuning", last)], polarization = values[detuning] - apart, 1.0
        values[detuning] += apart
        values[len(old.terms)] = np.pi / 2 * lines.splitting * np.sqrt(1 - imbalance**2)
        values[relaxation], values[find(terms, "excitation", qubit)] = lines.decay, 0
        values[find(terms, "hidden relaxation", last)] = lines.decay
    values[dephasing] = max(lines.decay - values[relaxation] / 2, lines.decay / 10) / 2
    others = np.array([qubit not in old.terms[index].qubits for index in old.wandering])
    device = replace(old, terms=terms, values=values, polarization=np.array([polarization]), wander=old.wander * others)
    steady = Hypothesis.steady(device, fit.hypothesis.circuit)
    return Fit.start(device, replace(steady, wander_sizes=fit.hypothesis.wander_sizes * others), fit.data)
