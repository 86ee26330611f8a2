"""Other branches of the frequencies: take the likeliest and simplest, and keep those that cannot be ruled out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qlt.algebra.cholesky import Cholesky
from qlt.arrays import Array
from qlt.device.fitting.circuit import with_circuit
from qlt.device.fitting.frequencies import alias_period, phase_cells
from qlt.device.fitting.hypothesis import CIRCUIT, OFFSET
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.selection import may_wander
from qlt.device.fitting.signals import signals_against
from qlt.device.fitting.solver import ROUGH, refine
from qlt.device.fitting.starts import Starts
from qlt.device.model.dataset import grid_points, sum_by
from qlt.device.model.device import Device
from qlt.device.model.environment import COUPLING, TLS_PARAMETERS

RULED_OUT = 8.0
"""A rival with this much more deviance is 55 times less likely."""
_PROMISING = 50.0
"""A rival is fitted if a few steps would bring it this near."""
_ALIKE = 0.05
"""No step is tried if its probabilities differ by more than this, as a root mean square."""
_DISTINCT = 1.0
"""Two fits are one branch if their phases differ by less than so many radians over the measured range."""
_MISFIT_SHARE = 0.02
"""A difference between branches decides nothing if it is below this share of what a poor fit leaves."""
_PENALTY_FOR_SIZE = 5.0
"""A branch pays so many such shares for each factor e in size, since a misfit can favour a fast alias by chance."""
_RIVAL_STEPS = 8
_TURNS, _MOST_TURNS = 8, 1024
"""The shifts of frequency that are tried for each turn over the range, and in all."""


def period_of(fit: Fit) -> float:
    """The frequencies are known modulo this."""
    data, anchored = fit.data, not fit.hypothesis.features & {CIRCUIT, OFFSET}
    return alias_period(data.times[data.free if fit.device.driven else phase_cells(data)], anchored)


def likeliest_branch(fit: Fit, starts: Starts) -> tuple[Fit, list[Device]]:
    """Return the best fit, and its rivals other than those that ``period_of`` describes."""
    fits, factor, margin = [fit], Cholesky(fit.curvature), _MISFIT_SHARE * fit.excess
    for device in _other_branches(fit, starts):
        if all(_distinct(device, each.device, fit) for each in fits):
            # On lone sweeps a mirror image turns the signs of SPAM's effects, which the information must follow.
            rival = (
                Fit.start(device, fit.hypothesis, fit.data)
                if fit.data.lone_sweeps
                else fit.under(fit.hypothesis, device)
            )
            if _promising(rival, fit, factor):
                rival = refine(rival, max(ROUGH / 4, margin / 10), _RIVAL_STEPS)
                if all(_distinct(rival.device, each.device, fit) for each in fits):
                    fits.append(rival)
    best = (
        fit
        if len(fits) == 1
        else max(
            fits, key=lambda each: each.evidence - _speed_penalty(each, fit.excess) + (ROUGH + margin) * (each is fit)
        )
    )
    # A lone cosine cannot tell a frequency from its negative, and noise should not choose.
    mirrors = [each for each in fits if not _distinct(_mirrored(each.device), best.device, fit)]
    best = next(
        (each for each in mirrors if each.cost < best.cost + RULED_OUT + margin and _coherent(each.device).sum() > 0),
        best,
    )
    period = np.pi * period_of(fit)
    rivals = [each.device for each in fits if each is not best and each.cost < best.cost + RULED_OUT + margin]
    return best, [rival for rival in rivals if not _periodic(rival, best.device, period)]


def _promising(rival: Fit, fit: Fit, factor: Cholesky) -> bool:
    if rival.cost < fit.cost + _PROMISING + max(_speed_penalty(fit, fit.excess) - _speed_penalty(rival, fit.excess), 0):
        return True
    if fit.device.qubits > 2:
        return False  # With so many counts, a true rival is near without a step, and steps are dear.
    if np.average((rival.at.probabilities - fit.at.probabilities) ** 2, weights=fit.at.weights > 0) > _ALIKE**2:
        return False
    factor = Cholesky(rival.curvature) if rival.information is None else factor
    with np.errstate(over="ignore", invalid="ignore"):
        moved = rival.moved_to(rival.point - factor.solve(rival.gradient))
        gain = 2 * moved.gradient @ factor.solve(moved.gradient)
        return bool(moved.cost < rival.cost and moved.cost - gain < fit.cost + _PROMISING)


def _coherent(device: Device) -> Array:
    return device.values * [term.coherent for term in device.terms]


def _mirrored(device: Device) -> Device:
    tls = device.environment.tls * np.where(np.arange(len(TLS_PARAMETERS)) == COUPLING, -1, 1)
    wander = device.wander * [-1 if device.terms[index].coherent else 1 for index in device.wandering]
    environment = replace(device.environment, tls=tls)
    return replace(device, values=device.values - 2 * _coherent(device), environment=environment, wander=wander)


def _distinct(first: Device, second: Device, fit: Fit) -> bool:
    return bool(2 * abs(_coherent(first) - _coherent(second)).max() * fit.data.span > _DISTINCT)


def _periodic(first: Device, second: Device, period: float) -> bool:
    halves = 2 * (_coherent(first) - _coherent(second)) / period
    return bool(halves.round().any() and abs(halves - halves.round()).max() < 0.02)


def _speed_penalty(fit: Fit, excess: float) -> float:
    """What a fast branch costs beyond its prior where the fit is poor."""
    offset = _coherent(fit.device) - [term.guess * term.coherent for term in fit.device.terms]
    return _PENALTY_FOR_SIZE * _MISFIT_SHARE * excess * np.log(np.linalg.norm(offset) + 1 / fit.data.span)


def _other_branches(fit: Fit, starts: Starts) -> Iterator[Device]:
    device, circuit = fit.device, fit.hypothesis.circuit
    idle = np.array([term.diagonal and term.required for term in device.terms])
    if (rotating := _coherent(device)).any():
        yield _mirrored(device)
    if (
        abs(rotating[~idle]).max(initial=0) * fit.data.span > _DISTINCT
        or device.space.size > len(device.state)
        or len(device.environment.tls)
    ):
        return
    if np.isfinite(period := np.pi * period_of(fit)):
        lone = idle & [len(term.qubits) == 1 for term in device.terms]
        yield replace(
            device, values=device.values - lone * period * np.round((device.values - starts.blank.values) / period)
        )
    anchored, waits = not fit.hypothesis.features & {CIRCUIT, OFFSET}, starts.pooled.waits
    twins = len(grid_points(fit.data.times[phase_cells(fit.data)])) < len(
        np.unique(fit.data.times[phase_cells(fit.data)])
    )
    for start in starts.idles(anchored) + (starts.idles(anchored, fine=True) if twins and len(waits) > 2 else []):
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


def rephased(fit: Fit) -> Fit:
    """Restart each qubit's frequency in each group from the best of many, since a jump of phase near π has no gradient.

    A single wait is turned by up to half a turn, and a job's sweep by as much as its grid can show.
    """
    device, data = fit.device, fit.data
    sizes, wander, groups = fit.hypothesis.wander_sizes.copy(), device.wander.copy(), data.groups[data.free]
    for column in np.flatnonzero(
        [device.terms[index].kind == "detuning" for index in device.wandering] & may_wander(fit)
    ):
        signals = signals_against(fit, device.terms[device.wandering[column]].qubits[0], fit.at.maps)
        turns = int(np.clip(_TURNS * data.span / np.median(np.diff(data.waits, prepend=0)), _TURNS, _MOST_TURNS))
        times = np.full(data.group_count, data.span * _TURNS / turns) if data.by_job else data.group_times
        shifts = np.pi * np.fft.fftfreq(turns if data.by_job else _TURNS)[:, None] / np.where(times > 0, times, np.inf)
        costs = sum_by(groups, signals.chi2(np.exp(2j * shifts[:, groups] * signals.times)).T, data.group_count).T
        costs += 2 * np.log1p((shifts * data.span) ** 2) * data.by_job
        best = np.where(costs[0] - costs.min(axis=0) > RULED_OUT, costs.argmin(axis=0), 0)
        if best.any():
            wander[:, column] += shifts[best, np.arange(len(best))]
            sizes[column] = np.sqrt(np.mean(wander[fit.prior.fluctuates[:, column], column] ** 2))
    if np.array_equal(wander, device.wander):
        return fit
    return fit.under(replace(fit.hypothesis, wander_sizes=sizes), replace(device, wander=wander))
