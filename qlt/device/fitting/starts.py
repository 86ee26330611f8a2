"""Where the search begins: an idle, perhaps with a time offset or after a circuit, or any Hamiltonian."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from qlt.arrays import Array, transpose
from qlt.device.fitting.circuit import with_circuit
from qlt.device.fitting.free_maps import free_maps, polished
from qlt.device.fitting.frequencies import idle_starts, lone_term_starts
from qlt.device.fitting.hypothesis import CIRCUIT, OFFSET, UNUSUAL, Feature, Hypothesis, Kind, inverted
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.solver import ROUGH, refine, refine_robustly
from qlt.device.fitting.turning import turning_starts
from qlt.device.model.dataset import Dataset, pooled
from qlt.device.model.device import Device, parities
from qlt.device.model.environment import Environment
from qlt.device.model.evolution import virtual_rotations
from qlt.device.model.likelihood import Prediction
from qlt.device.model.terms import Term

_FIRST_DECAY = 0.3
"""Each qubit starts with this much relaxation over the measured range."""
_RATES = _FIRST_DECAY * 2.0 ** np.arange(8)
_ADEQUATE = 0.01
"""A start that leaves less than this share of the early signal is near enough for the tests of single terms."""
_NEAR = 0.15
"""A start is worth fitting if it leaves at most this share of the signal more than the best one."""
_FAR = 0.4
"""The idle is worth fitting if it leaves at most this share more."""
_SCREENING_STEPS = {1: 12, 2: 8, 3: 8, 4: 6}
"""A start gets so many steps, by qubits, as far as their cost allows."""
_SCREENING_SHARE = 0.01
_FIRST_BRANCHES = 2


_TURNS = np.arange(-2, 6) / 8
"""These time offsets are tried, as shares of the fringe's period."""


class Starts:
    def __init__(self, terms: tuple[Term, ...], data: Dataset, search: bool) -> None:
        self.data, self.search, self.pooled = data, search, pooled(data)
        environment = Environment.absent(data.qubits, data.noise_rates)
        self.blank = replace(Device.ideal(terms, 1, data.qubits).steady_on(data), environment=environment)
        self.maps = _pooled_maps(self.blank, data, self.pooled) if len(self.pooled.waits) else None
        """The free maps of the ``pooled`` cells, if there is a free wait."""
        rates = np.where(_unguessed_rates(self.blank), _FIRST_DECAY / data.span, self.blank.values)
        self._decaying = replace(self.blank, values=rates)
        branches = (self._start([each]) for each in self.idles(True)[:_FIRST_BRANCHES] or [self._decaying])
        self.idle = min(map(_with_likeliest_rates, branches), key=lambda fit: fit.cost)

    def idles(self, anchored: bool, fine: bool = False) -> list[Device]:
        return [] if self.maps is None else idle_starts(self.blank, self.pooled, self.maps, anchored, fine)

    @cached_property
    def idle_is_near(self) -> bool:
        return self.data.qubits == 1 or self.maps is None or _unexplained_shape(self.idle.at) < _NEAR

    def richer(self, with_idle: bool) -> list[Fit]:
        """Return the richer starts that come near the data, from the simplest on."""
        starts = [self.idle, *self._richer()]
        shapes = [_unexplained_shape(start.at) for start in starts]
        near = [start for start, shape in zip(starts[1:], shapes[1:], strict=True) if shape < min(shapes) + _NEAR]
        # The idle is tried unless it is far off, since a start that copies a noisy map looks better than it is.
        return [self.idle] * (with_idle and shapes[0] < min(shapes) + _FAR) + near

    def promising(self, start: Fit, best: Fit) -> bool:
        """An idle can mimic a slow drive by a fast alias, so on gates and few settings every start is."""
        if self.data.gates and not self.data.complete:
            return True
        return (
            not adequate(best)
            and _unexplained_shape(start.at) < _unexplained(best.at) + (self.data.qubits == 1) * _NEAR
        )

    def bare(self, device: Device) -> Device:
        """Keep only the device's own terms and its readout."""
        return replace(self.blank, values=device.values[: len(self.blank.values)], readout=device.readout)

    def without_circuit(self, fit: Fit) -> Fit | None:
        plain = self._start([self.bare(fit.device)])
        return plain if _unexplained_shape(plain.at) < _unexplained(fit.at) + _NEAR else None

    def _richer(self) -> list[Fit]:
        if (maps := self.maps) is None:
            return []
        data, starts = self.pooled, []
        allowed = np.array([self.search or term.required for term in self.blank.terms])
        lone = self._lone_terms(maps, allowed, True)
        if data.several_times:
            unanchored = self.idles(False)[0]
            if not data.gates and self.search and data.qubits == 1:
                starts += [
                    self._delayed(each) for each in ([unanchored], self._lone_terms(maps, allowed, False)) if each
                ]
        starts += [self._start(lone)] if lone else []
        if data.several_times:
            starts.append(self._start([with_circuit(unanchored, data, maps)], CIRCUIT))
        drives = (allowed & [term.drives for term in self.blank.terms]).any()
        if drives and min(_unexplained_shape(start.at) for start in (self.idle, *starts)) > _ADEQUATE:
            starts.append(self._start(turning_starts(self._decaying, data, maps, allowed, False)))
            if data.several_times and _unexplained_shape(starts[-1].at) > _NEAR:
                rotating = turning_starts(self._decaying, data, maps, allowed, True)[0]
                starts.append(self._start([with_circuit(rotating, data, maps)], CIRCUIT))
        return starts

    def _lone_terms(self, maps: Array, allowed: Array, anchored: bool) -> list[Device]:
        starts = [] if self.data.complete else lone_term_starts(self._decaying, self.pooled, maps, anchored)
        return [start for start in starts if not start.values[~allowed].any()]

    def _delayed(self, devices: list[Device]) -> Fit:
        """Start from the time offset that gives the fringe its phase."""
        delayed = []
        for device in devices:
            period = 2 * np.pi / max(abs(np.linalg.eigvals(device.generator).imag).max(), 2 * np.pi / self.data.span)
            delayed += [replace(device, offsets=device.offsets + turn * period) for turn in _TURNS]
        return self._start(delayed, OFFSET)

    def _start(self, devices: list[Device], *features: Feature) -> Fit:
        """Start from the best of these devices.

        Pulses that undo some noise need a spectrum, so it is there from the start.
        """
        echoed = [q for q in range(self.data.qubits) if any(sequence.trains[q] for sequence, _ in self.data.runs)]
        spectra = [Feature(Kind.SPECTRUM, qubit) for qubit in echoed if self.search and self.maps is not None]
        held = *features, *spectra, *[Feature(Kind.CONTRAST)] * self.data.scales_differ
        fits = [Fit.start(device, Hypothesis.steady(device, *held), self.data) for device in devices]
        return min(fits, key=lambda fit: fit.cost)


def _pooled_maps(device: Device, data: Dataset, whole: Dataset) -> Array:
    """Return the free maps of the cells of ``whole``, with each virtual detuning taken out before they are added."""
    if not data.detunings[data.free].any():
        return free_maps(device, whole)[0]
    maps, places = np.zeros((len(whole.times), *device.circuit.shape)), np.where(whole.calibrating, -1, whole.times)
    for detuning in np.unique(data.detunings[data.bodies == 0]):
        own = pooled(data.cells(data.detunings == detuning))
        turned = transpose(virtual_rotations(own)) @ free_maps(device, own)[0]
        maps[np.searchsorted(places, np.where(own.calibrating, -1, own.times))] += turned
    maps[:, 0, 0] = 1
    return maps


def screened(fit: Fit) -> Fit:
    """Fit a start roughly, under the scatter that it leaves."""
    fit = polished(fit) if fit.hypothesis.circuit else fit
    if fit.device.qubits > 2:
        fit = polished(refine(fit, ROUGH, _SCREENING_STEPS[fit.device.qubits], _SCREENING_SHARE)).reweighted()
    return refine_robustly(fit, ROUGH, _SCREENING_STEPS[fit.device.qubits], _SCREENING_SHARE)


def adequate(fit: Fit) -> bool:
    """Tell whether the fit follows the early signal, and by no trick: lone sweeps can bend SPAM far to do so."""
    strained = fit.data.lone_sweeps and fit.prior.cost(fit.device.vector) > len(fit.prior.free) + UNUSUAL
    # A far alias can give a fringe the phase that a time offset would.
    far = abs(fit.device.values - fit.prior.centre[: len(fit.device.values)]) * fit.data.shortest_step > np.pi
    strained |= fit.data.lone_sweeps and bool((far & [term.coherent for term in fit.device.terms]).any())
    return _unexplained(fit.at, early=True) < _ADEQUATE and not (strained or inverted(fit.device, fit.data))


def _unguessed_rates(device: Device) -> list[bool]:
    return [term.kind in ("relaxation", "dephasing") and not term.guess for term in device.terms]


def _with_likeliest_rates(fit: Fit) -> Fit:
    """Where each wait has other settings, as in a plan, the size of a free map shows those and not the decay."""
    data = fit.data
    settings = np.count_nonzero(data.shots[data.free], axis=(1, 2, 3))
    if data.complete or (data.sweep_count == 1 and len(settings) and not np.ptp(settings)):
        return fit
    for index in np.flatnonzero(_unguessed_rates(fit.device)):
        own = fit.device.index["terms"] == index
        tried = [replace(fit.device, values=np.where(own, rate / data.span, fit.device.values)) for rate in _RATES]
        fit = min([fit, *(fit.moved_to(device.vector[fit.prior.free]) for device in tried)], key=lambda each: each.cost)
    return fit


def _unexplained_shape(at: Prediction) -> float:
    """Return ``_unexplained`` as if each parity had its own contrast in each cell, which a start does not know yet."""
    data, signs = at.data, parities(at.data.qubits) * 2**at.data.qubits
    model, seen = at.probabilities @ signs, data.frequencies @ signs
    overlap, norm = (np.sum(data.shots * model * other, axis=(1, 2), keepdims=True) for other in (seen, model))
    contrast = (overlap / norm.clip(min=1e-300)).clip(min=0)
    return _unexplained(at, probabilities=(model * contrast) @ parities(data.qubits))


def _unexplained(at: Prediction, early: bool = False, probabilities: Array | None = None) -> float:
    """Return the share of the signal that is surely left.

    Of four or more cells the worst may be broken, and is left out.
    """
    probabilities = at.probabilities if probabilities is None else probabilities
    data, chances = at.data, at.data.chances(probabilities)
    cells = np.flatnonzero(~data.calibrating)
    if early:
        cells = np.flatnonzero(~data.calibrating & (data.progress <= 0.5)) if len(cells) > 8 else cells[:4]
    squares = data.shots * (data.frequencies - probabilities) ** 2
    noise = (data.shots > 0) * chances * (1 - chances)
    signal = data.shots * (data.frequencies - 1 / chances.shape[-1]) ** 2
    squares, noise, variance, signal = (
        part[cells].sum(axis=(1, 2, 3)) for part in (squares, noise, 4 * noise**2, signal)
    )
    # The first wait always counts: of the depths 1, 2, 4, ..., it alone tells a half turn from none.
    order = np.argsort(np.where(data.times[cells] == data.waits[0], -np.inf, squares - noise))
    kept = order[:-1] if len(cells) >= 4 else order
    excess = np.sum((squares - noise)[kept]) - 3 * np.sqrt(variance[kept].sum())
    return float(max(excess, 0) / signal[kept].sum().clip(min=1e-12)) if np.isfinite(excess) else np.inf
