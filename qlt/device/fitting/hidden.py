"""Hidden systems in the device model: the starts that the quick searches give, and which of them the evidence keeps."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import LinAlgError

from qlt.device.fitting.aliases import RULED_OUT
from qlt.device.fitting.beats import RESOLUTION, Beats, Fringe, find_beats
from qlt.device.fitting.hypothesis import NEGATIVE_RATES, ORDINARY, TLS_JUMPS, UNUSUAL, Hypothesis
from qlt.device.fitting.leaks import LeakSignal
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.selection import coherence_decay
from qlt.device.fitting.signals import population_residuals, signals_against, undephased
from qlt.device.fitting.solver import ROUGH, refine, refine_robustly
from qlt.device.fitting.swaps import find_swaps, place_lines
from qlt.device.model.dataset import LEAST_SWEEP
from qlt.device.model.device import Device
from qlt.device.model.evolution import Evolution
from qlt.device.model.spectrum import decay_exponents, toggling
from qlt.device.model.terms import find, with_defect

DISPERSIVE, EXCHANGE = "dispersive", "exchange"
_DECISIVE = 60.0
"""A system with this evidence in the quick search is not also weighed against wander in full, which is slow."""
_MOST_SPINS = 3
"""Qubits and defects together, though three qubits may have one: each spin makes a step 64 times dearer."""
_MOST_ROUNDS = 2 * _MOST_SPINS - 1
"""A qubit's beats are searched at most once before each of its defects, and once after the last."""
_STEPS, _SHARE = 15, 0.01
"""A trial ends after so many steps, or when one gains less than this share of the cost."""
_MOST_LEFT = 0.3
"""A defect may leave this share of its qubit's misfit. A defect that leaves more only mimics a changing T1, and
weighing it against wander is slow."""
_BENT = 0.3
"""No misfit bends an uncalibrated readout by more, so one that is further from the usual is really poor."""
_ASTRAY = 10.0
"""A fit whose χ² is this many times too large has likely lost count of the turns."""
_STRETCHES = 3.0 ** np.arange(-3, 0)
"""A fit is led through these shares of the measured range."""

Judge = Callable[[Fit, Fit], float]
"""The advantage of the first fit over the second, once each has everything ordinary that it may need."""


@dataclass(frozen=True, eq=False)
class Explained:
    fit: Fit
    supports: Mapping[tuple[str, int], tuple[float, ...]] = field(default_factory=dict)
    """Twice the logarithm of each system's Bayes factor over the model without it, by kind and qubit."""
    rivals: tuple[Device, ...] = ()
    leak_signals: tuple[LeakSignal, ...] = ()
    """The signal of each leakage channel before any was added, if leakage was looked for."""


def with_hidden_systems(known: Explained, qubit: int, judge: Judge) -> Explained:
    """Add dispersive systems and defects to the qubit for as long as the evidence grows."""
    searches = [_with_defect, _with_dispersive]
    for _ in range(_MOST_ROUNDS):
        found = {}
        for search in searches:
            with suppress(LinAlgError):  # A start that cannot be fitted explains nothing.
                if each := search(known, qubit, judge):
                    found[search] = each
                    if not each.fit.hypothesis.overdispersed:
                        break
        if not found:
            break
        winner = max(found, key=lambda search: found[search].fit.evidence)
        known, searches = found[winner], [_with_defect, _with_dispersive][: 1 + (winner is _with_defect)]
    return known


def _is_decisive(support: float, rich: Fit) -> bool:
    """Wander can fit no better than to shot noise, so a system that does too needs less."""
    return support > (_DECISIVE if rich.hypothesis.overdispersed else UNUSUAL)


def _frame(fit: Fit) -> Fit:
    """On few settings, a model that cannot follow a beat bends its SPAM and any rate that they do not show. Signals
    are read without that."""
    device, data = fit.device, fit.data
    if fit.hypothesis.overdispersed and not data.complete:
        ideal, values = Device.ideal(device.terms, 1, device.qubits), device.values.copy()
        for qubit in np.flatnonzero(~data.sees_population.any(axis=1)).tolist():
            values[[find(device.terms, kind, qubit) for kind in ("relaxation", "excitation")]] = 0
        readout = device.readout * (ideal.state != 0)
        if not data.calibrating.any() and abs(readout - ideal.readout).max() < _BENT:
            readout = ideal.readout
        device = replace(device, values=values, state=ideal.state, pulses=ideal.pulses, readout=readout)
    return fit.under(replace(fit.hypothesis, dispersion=1.0), device) if fit.hypothesis.overdispersed else fit


def _fringe(frame: Fit, qubit: int, systems: bool) -> Fringe | None:
    """Return the coherence less its decay by T1, its defects and, if asked, its dispersive systems."""
    data = frame.data
    signals = signals_against(frame, qubit, Evolution(undephased(frame.device, qubit, systems=systems), data).maps)
    signals = replace(signals, times=signals.times + frame.at.evolution.delays[data.free])
    fringe = Fringe.of(signals.cells(data.sees_coherence[qubit, data.free]), 2 * _detuning(frame.device, qubit)[0])
    return fringe if len(np.unique(fringe.times)) >= LEAST_SWEEP else None


def _detuning(device: Device, qubit: int) -> tuple[float, float]:
    """Return the qubit's h_Z, and the user's guess of it."""
    index = find(device.terms, "detuning", qubit)
    return device.values[index], device.terms[index].guess


def _with_dispersive(known: Explained, qubit: int, judge: Judge) -> Explained | None:
    plain, frame = known.fit, _frame(known.fit)
    if (fringe := _fringe(frame, qubit, systems=False)) is None:
        return None
    frequency, guess = 2 * fringe.span * np.array(_detuning(plain.device, qubit))
    levels = find_beats(fringe, frequency, coherence_decay(plain.device, qubit, fringe.span) * fringe.span, guess)
    for count in range(int(np.argmax([level[0].evidence for level in levels])), 0, -1):
        reading, *rivals = _equal_readings(levels[count])
        if plain.data.by_job:
            # A splitting that changes between jobs would pass for the frequency, which alone may wander.
            reading, *mirrors = sorted([reading, *reading.mirror_readings()], key=lambda each: each.key[1:].sum())
            rivals += mirrors
        rich = refine_robustly(_beating(frame, qubit, reading), ROUGH, _STEPS)
        simpler = [reading.without(system) for system in range(count)]
        weakest = int(np.argmax([each.evidence for each in simpler]))
        simpler[weakest] = max(simpler[weakest], levels[count - 1][0], key=lambda each: each.evidence)
        supports = np.array([reading.evidence - each.evidence for each in simpler])
        # The signals were read against a wrong model, whose small errors the quick search can take for further beats.
        sure, others = _is_decisive(supports[weakest], rich), [plain]
        if count > 1 or not sure:
            others.append(refine_robustly(_beating(frame, qubit, simpler[weakest]), ROUGH, _STEPS))
        if rich.evidence < (simple := max(others, key=lambda each: each.evidence)).evidence - UNUSUAL * (not sure):
            continue
        if not sure:
            supports[weakest] = judge(rich, simple)
        if supports[weakest] > 0 and rich.evidence > plain.evidence:
            found = {**known.supports, (DISPERSIVE, qubit): tuple(supports + ORDINARY)}
            return Explained(rich, found, (*known.rivals, *(_beating(rich, qubit, each).device for each in rivals)))
    if abs(abs(levels[0][0].frequency) - abs(frequency)) < RESOLUTION:
        return None
    # No system is needed, but the search found a better line than the fit had.
    moved = refine_robustly(_beating(frame, qubit, levels[0][0]), ROUGH, _STEPS)
    others_only = {key: value for key, value in known.supports.items() if key != (DISPERSIVE, qubit)}
    return Explained(moved, others_only) if moved.evidence > plain.evidence else None


def _equal_readings(level: list[Beats]) -> list[Beats]:
    """Return the readings that the data cannot rule out.

    Of those that fit alike, the one with the smallest splittings leads.
    """
    best = level[0]
    gaps = {each: (each.chi2 - best.chi2) / best.dispersion for each in level}
    near = [each for each in level if gaps[each] < RULED_OUT and each.evidence > best.evidence - 2 * RULED_OUT]
    return sorted(near, key=lambda each: (gaps[each] > RULED_OUT / 2, each.key[1:].sum()))


def _beating(fit: Fit, qubit: int, beats: Beats) -> Fit:
    """Start a fit with those beats in place of the qubit's dispersive systems."""
    old, span = fit.device, beats.fringe.span
    kept = np.flatnonzero(old.environment.tls_qubits != qubit)
    new = np.column_stack([beats.systems / [2 * span, 1], np.zeros((len(beats.systems), 2))])
    environment = replace(
        old.environment,
        tls_qubits=np.append(old.environment.tls_qubits[kept], np.full(len(new), qubit)),
        tls=np.vstack([old.environment.tls[kept], new]),
    )
    held = fit.hypothesis.features
    features = {each for each in held if each.kind not in TLS_JUMPS}
    features |= {each._replace(of=kept.tolist().index(each.of)) for each in held - features if each.of in kept}
    values, shift = old.values.copy(), beats.frequency / (2 * span) - _detuning(old, qubit)[0]
    values[[find(old.terms, "detuning", qubit), *(index + 1 for index in _exchanges(old, qubit))]] += shift
    device, hypothesis = (
        replace(old, values=values, environment=environment),
        replace(fit.hypothesis, features=frozenset(features), dispersion=1.0),
    )
    # The spectrum may have followed these beats, and then only its white part is worth keeping.
    white = device.at(
        np.where(np.isin(np.arange(len(device.vector)), device.index["spectrum"][qubit]), 0, device.vector)
    )
    devices = [
        _dephased(device, qubit, beats.decay / span, span),
        *[white] * bool(old.environment.noise_variances[qubit].any()),
    ]
    return min((Fit.start(each, hypothesis, fit.data) for each in devices), key=lambda each: each.cost)


def _exchanges(device: Device, qubit: int) -> list[int]:
    """Return the first term of each of the qubit's defects."""
    return [i for i, term in enumerate(device.terms) if term.kind == "hidden exchange" and term.qubits[0] == qubit]


def _dephased(device: Device, qubit: int, rate: float, span: float) -> Device:
    """Give the qubit this rate of pure dephasing in a free wait.

    What pulses have shown of the noise stays, as far as it fits within that, and the rest is static.
    """
    vector, white = device.vector.copy(), find(device.terms, "dephasing", qubit)
    spectrum, time = device.index["spectrum"][qubit], 1 / max(rate, 1 / span)
    if not vector[spectrum].any():
        vector[white] = rate / 2
        return device.at(vector)
    exponents = decay_exponents(device.environment.noise_rates, toggling([], np.array([time])))[0]
    shown = 2 * vector[white] * time + exponents[1:] @ vector[spectrum[1:]]
    vector[[white, *spectrum[1:]]] *= min(rate * time / max(shown, 1e-12), 1)
    vector[spectrum[0]] = max(rate * time - shown, 0) / exponents[0]
    return device.at(vector)


def _with_defect(known: Explained, qubit: int, judge: Judge) -> Explained | None:
    plain, old = known.fit, known.fit.device
    if old.qubits > _MOST_SPINS or (len(old.polarization) and old.qubits + len(old.polarization) >= _MOST_SPINS):
        return None
    relaxation, frame = find(old.terms, "relaxation", qubit), _frame(plain)
    swaps = find_swaps(*population_residuals(frame, qubit), old.values[relaxation])
    if swaps is None or swaps.evidence < 0:
        return None
    terms, (detuning, guess) = with_defect(old.terms, qubit), _detuning(old, qubit)
    fringe = _fringe(frame, qubit, systems=True)
    centre, share, decay = place_lines(swaps, fringe, 2 * guess) if fringe else (2 * detuning, swaps.share, 0.0)
    apart = (2 * share - 1) * swaps.splitting / 4
    exchange, defect_decay = np.sqrt(share * (1 - share)) * swaps.splitting / 2, swaps.damping
    values = np.append(old.values, [exchange, centre / 2 - apart, defect_decay, 0])
    values[find(terms, "detuning", qubit)] = centre / 2 + apart
    values[relaxation] = min(values[relaxation], defect_decay)
    device = replace(frame.device, terms=terms, values=values, polarization=np.append(old.polarization, 1.0))
    kept = plain.hypothesis.features - {NEGATIVE_RATES}
    hypothesis = replace(Hypothesis.steady(device, *kept), wander_sizes=plain.hypothesis.wander_sizes)
    start = Fit.start(_dephased(device, qubit, decay / 2, plain.data.span), hypothesis, plain.data)
    rich = refine(start, ROUGH, _STEPS, _SHARE)
    if rich.misfit.dispersion > _ASTRAY:
        rich = min(rich, in_stretches(start, LEAST_SWEEP), key=lambda each: each.cost)
    rich = refine_robustly(rich.reweighted(), ROUGH, _STEPS)
    if rich.evidence < plain.evidence or _excess_on(rich, qubit) > _MOST_LEFT * _excess_on(plain, qubit):
        return None
    if (support := swaps.evidence if _is_decisive(swaps.evidence, rich) else judge(rich, plain)) < 0:
        return None
    supports = (*known.supports.get((EXCHANGE, qubit), ()), support + ORDINARY)
    return Explained(rich, {**known.supports, (EXCHANGE, qubit): supports})


def _excess_on(fit: Fit, qubit: int) -> float:
    """Return the χ² beyond shot noise of the qubit's population and coherence in the free waits."""
    fit = fit.under(replace(fit.hypothesis, dispersion=1.0))
    _, residuals, weights = population_residuals(fit, qubit)
    fringe = Fringe.of(signals_against(fit, qubit, fit.at.maps), 0.0)
    return float(np.sum(weights * residuals**2 - 1) + np.sum((fringe.seen(np.ones(1)) - fringe.values) ** 2 - 1))


def in_stretches(start: Fit, fewest: int) -> Fit:
    """Fit over a growing stretch of time, of more than the ``fewest`` waits, so that no phase slips."""
    data, device = start.data, start.device
    for end in data.span * _STRETCHES:
        if np.count_nonzero(data.waits <= end) > fewest:
            device = refine(
                Fit.start(device, start.hypothesis, data.cells(data.times <= end)), ROUGH, _STEPS, _SHARE
            ).device
    return start if device is start.device else refine(start.under(start.hypothesis, device), ROUGH, _STEPS, _SHARE)
