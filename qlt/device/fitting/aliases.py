"""Other branches of the frequencies: take the likeliest and simplest, and keep those that cannot be ruled out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qlt.arrays import Array
from qlt.device.fitting.circuit import with_circuit
from qlt.device.fitting.frequencies import SIMPLICITY, alias_period, idle_starts
from qlt.device.fitting.solver import ROUGH, Cholesky, Fit, refine
from qlt.device.model.device import Device
from qlt.device.model.likelihood import Prediction

RULED_OUT = 8.0
"""In deviance: the rival is 55 times less likely."""
_PROMISING = 50.0
"""A rival is fitted if a few steps would bring it this near."""
_ALIKE = 0.05
"""No step is tried if its probabilities differ by more than this, as a root mean square."""
_DISTINCT = 1.0
"""Radians over the measured range, within which two fits are one branch."""
_MISFIT_SHARE = 0.02
"""Of what a poor fit leaves: a difference between branches below this decides nothing."""
_DOUBT_IN_SIZE = 5.0
"""Times that, for each factor e in size: a misfit can favour a fast alias by chance."""
_RIVAL_STEPS, _TURNS = 8, 8


def period_of(fit: Fit) -> float:
    """The frequencies are known modulo this."""
    return alias_period(fit.data.times[~fit.data.calibrating], not fit.hypothesis.circuit)


def likeliest_branch(fit: Fit, maps: Array) -> tuple[Fit, list[Device]]:
    """The best fit, and its rivals other than those that ``period_of`` describes."""
    fits, factor, doubt = [fit], Cholesky(fit.curvature), _MISFIT_SHARE * fit.excess
    for device in _other_branches(fit, maps):
        if all(_distinct(device, each.device, fit) for each in fits):
            rival = fit.under(fit.hypothesis, device)
            if _promising(rival, fit, factor):
                rival = refine(rival, max(ROUGH / 4, doubt / 10), _RIVAL_STEPS)
                if all(_distinct(rival.device, each.device, fit) for each in fits):
                    fits.append(rival)
    best = min(fits, key=lambda each: _rank(each, doubt) - (ROUGH + doubt) * (each is fit))
    # A lone cosine cannot tell a frequency from its negative, and noise should not choose.
    mirrors = [each for each in fits if not _distinct(_mirrored(each.device), best.device, fit)]
    best = next(
        (each for each in mirrors if each.cost < best.cost + RULED_OUT and _coherent(each.device).sum() > 0), best
    )
    period = np.pi * period_of(fit)
    rivals = [each.device for each in fits if each is not best and each.cost < best.cost + RULED_OUT + doubt]
    return best, [rival for rival in rivals if not _periodic(rival, best.device, period)]


def _promising(rival: Fit, fit: Fit, factor: Cholesky) -> bool:
    doubt = _MISFIT_SHARE * fit.excess
    if _rank(rival, doubt) < _rank(fit, doubt) + _PROMISING or rival.cost < fit.cost + _PROMISING:
        return True
    if fit.device.qubits > 2:
        return False  # With so many counts, a true rival is near without a step, and steps are dear.
    if np.average((rival.at.probabilities - fit.at.probabilities) ** 2, weights=fit.at.weights > 0) > _ALIKE**2:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        moved = rival.stepped(-factor.solve(rival.slope))
        return (
            moved.cost < rival.cost and moved.cost - 2 * moved.slope @ factor.solve(moved.slope) < fit.cost + _PROMISING
        )


def _coherent(device: Device) -> Array:
    return device.values * [term.coherent for term in device.terms]


def _mirrored(device: Device) -> Device:
    return replace(device, values=device.values - 2 * _coherent(device))


def _distinct(first: Device, second: Device, fit: Fit) -> bool:
    return bool(2 * abs(_coherent(first) - _coherent(second)).max() * fit.data.span > _DISTINCT)


def _periodic(first: Device, second: Device, period: float) -> bool:
    halves = 2 * (_coherent(first) - _coherent(second)) / period
    return bool(halves.round().any() and abs(halves - halves.round()).max() < 0.02)


def _rank(fit: Fit, doubt: float) -> float:
    offset = _coherent(fit.device) - [term.guess * term.coherent for term in fit.device.terms]
    return fit.cost + (SIMPLICITY + _DOUBT_IN_SIZE * doubt) * np.log(np.linalg.norm(offset) + 1 / fit.data.span)


def _other_branches(fit: Fit, maps: Array) -> Iterator[Device]:
    device, circuit = fit.device, fit.hypothesis.circuit
    idle = np.array([term.diagonal and term.required for term in device.terms])
    if (turning := _coherent(device)).any():
        yield _mirrored(device)
    if abs(turning[~idle]).max(initial=0) * fit.data.span > _DISTINCT or device.stride > 1:
        return
    guessed = replace(device, values=np.array([term.guess for term in device.terms]))
    for start in idle_starts(guessed, fit.data, maps, not circuit):
        other = replace(device, values=np.where(idle, start.values, device.values))
        yield replace(other, circuit=with_circuit(other, fit.data, fit.at.maps).circuit) if circuit else other
    # A whole period more in ζ shows only in the phase that a qubit takes up while its neighbour decays.
    shift = np.inf if fit.excess else np.pi / 2 * period_of(fit)
    for index in np.flatnonzero(idle & [len(term.qubits) == 2 for term in device.terms] & np.isfinite(shift)):
        own = idle & [len(term.qubits) == 1 and term.qubits[0] in device.terms[index].qubits for term in device.terms]
        for sign in (1, -1) if not circuit or fit.data.times[~fit.data.calibrating][0] == 0 else ():
            values = device.values - shift * own * np.sign(device.values)
            values[index] += sign * shift
            yield replace(device, values=values)


def rephased(fit: Fit) -> Fit | None:
    """With each qubit's phase in each group turned to the best of a few, if that helps: a jump near π has no slope."""
    device, data = fit.device, fit.data
    sizes, moved = fit.hypothesis.wander_sizes.copy(), False
    for column in np.flatnonzero([device.terms[index].kind == "detuning" for index in device.wandering]):
        times = np.where(data.group_times > 0, data.group_times, np.inf)
        shifts = np.pi * np.fft.fftfreq(_TURNS)[:, None] / times
        costs = []
        for shift in shifts:
            trial = replace(device, wander=device.wander + np.outer(shift, np.arange(len(sizes)) == column))
            costs.append(data.by_group(fit.trust * Prediction(trial, data).deviance))
        best = np.where(costs[0] - np.min(costs, axis=0) > RULED_OUT, np.argmin(costs, axis=0), 0)
        if best.any():
            wander = device.wander.copy()
            wander[:, column] += shifts[best, np.arange(len(best))]
            device, moved, sizes[column] = (
                replace(device, wander=wander),
                True,
                np.sqrt(np.mean(wander[:, column] ** 2)),
            )
    return fit.under(replace(fit.hypothesis, wander_sizes=sizes), device) if moved else None
