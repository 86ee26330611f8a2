"""A wide search for frequencies, by periodograms of the maps' coherences."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from qlt.algebra.pauli import pauli_basis, pauli_index
from qlt.arrays import Array
from qlt.device.model.dataset import Dataset, grid_points
from qlt.device.model.device import Device
from qlt.device.model.terms import find

_SAME_PHASE = 0.3
"""This phase is in radians. Frequencies that never differ by more are aliases: the pulses' own length can shift a phase
that much."""
_NO_ANCHOR, _LONG_SWEEP = 0.25, 16
"""A sweep of so many waits that starts within this share of a step starts at the shortest wait that its clock allows.
Its aliases differ only by a fixed phase of under a quarter turn, which the pulses can add as well."""
_ROUNDING = 0.05
"""Steps that differ by less than this share are meant to be equal."""
_MOST_TURNS = 4
"""On an uneven grid, the search reaches this many turns in the shortest step."""
_POINTS_PER_PEAK = 8
_MOST_PHASES = 4_000_000
"""Frequencies × times of one periodogram. Beyond it, the latest times are left out."""
_MOST_FINE_PHASES = 500_000
_DECAYS = 0.3 * 5.0 ** np.arange(6)
"""These decay rates are tried for the envelope, in units of one over the longest time."""
SIMPLICITY = 4.0
"""The deviance that a branch must gain for each factor e in its size, since faster aliases are ever more numerous."""
_NOISE = 4.5
"""For each qubit, this power is worth one unit of deviance if all 18 settings have the same shots."""
_EDGE = 0.02
"""The share of its power that a peak at the edge of the range gives up."""
_BEAM, _PEAKS = 8, 4


def alias_period(times: Array, anchored: bool) -> float:
    """Return the least shift in frequency that no time shows, or infinity.

    If ``anchored``, the phase at time 0 is known.
    """
    times = np.unique(times)
    anchored &= not (len(times) >= _LONG_SWEEP and 0 < times[0] < _NO_ANCHOR * np.median(np.diff(times)))
    times = np.unique(np.append(times, 0) if anchored else times)
    if len(grid := grid_points(times)) < 2:
        return np.inf
    steps = np.diff(grid[1:] if anchored and len(grid) > 2 else grid)
    # A clock rounds each wait, so the shortest steps are averaged, and then fitted to the range.
    step = steps[steps < (1 + _ROUNDING) * steps.min()].mean()
    periods = np.round(np.arange(1, 21) * steps.sum() / step) / steps.sum()
    turns = periods[:, None] * (times - times[0])
    hidden = 2 * np.pi * abs(turns - turns.round()).max(axis=1) < _SAME_PHASE
    return float(periods[hidden.argmax()]) if hidden.any() else np.inf


class Periodogram:
    """The power of a damped e^(−2πi f t) in a signal, (C, m). Unless ``anchored``, its phase is free."""

    def __init__(self, data: Dataset, anchored: bool, cells: Array, fine: bool = False) -> None:
        """Prepare the scan for those ``cells``.

        If ``fine``, it reaches as far as waits that nearly coincide tell frequencies apart.
        """
        self.anchored, cells = anchored, cells & (data.times > 0 if anchored else True)
        self.period = np.inf if fine else alias_period(data.times[cells], anchored)
        waits = np.unique(data.times[cells & (data.times > 0)])
        reach = min(self.period / 2, _MOST_TURNS / np.diff(grid_points(waits), prepend=0).min())
        if fine:
            reach = min(0.5 / np.diff(waits).min(), _MOST_FINE_PHASES / (2 * _POINTS_PER_PEAK * waits[-1] * len(waits)))
        affordable = 2 * _POINTS_PER_PEAK * reach * waits * np.arange(1, len(waits) + 1) <= _MOST_PHASES
        span = waits[max(int(affordable.sum()) - 1, 0)]
        self.cells = cells & (data.times <= span)
        self.times = data.times[self.cells]
        half = int(np.clip(_POINTS_PER_PEAK * reach * span, 16, _MOST_PHASES / 2))
        self.offsets = reach * np.arange(-half, half + 1) / half
        self._phases = np.exp(2j * np.pi * self.offsets[:, None] * self.times)
        self.decays = _DECAYS[(_DECAYS * waits[0] < 2 * span)] / span
        envelopes = np.exp(-self.decays[:, None] * (self.times - self.times.min()))
        weights = data.shots[self.cells].sum(axis=(1, 2, 3))
        self._filters = weights * envelopes / np.sqrt(envelopes**2 @ weights)[:, None]
        # Of a frequency and its mirror image, which a lone cosine cannot tell apart, the positive one is taken.
        self._favour = 1 - _EDGE * abs(self.offsets) / reach + 1e-6 * np.sign(self.offsets)
        self._handicap = SIMPLICITY * _NOISE**data.qubits * np.log1p(abs(self.offsets) * span)

    def by_decay(self, signal: Array, centre: float) -> Array:
        """Return the power at ``centre`` + ``offsets`` for each decay, (decays, offsets)."""
        shifted = signal[self.cells] * np.exp(2j * np.pi * centre * self.times)[:, None]
        sums = self._phases @ (self._filters[:, :, None] * shifted)
        return np.sum(sums.real * abs(sums.real) if self.anchored else abs(sums) ** 2, axis=-1)

    def __call__(self, signal: Array, centre: float) -> Array:
        return self.by_decay(signal, centre).max(axis=0)

    def relaxation(self, rows: Array) -> float:
        """Return the decay that best explains a qubit's ⟨Z⟩, from the rows of its maps, (C, d²)."""
        return float(self.decays[np.sum((self._filters @ rows[self.cells, 1:]) ** 2, axis=1).argmax()])

    def peaks(self, power: Array, count: int) -> Iterator[tuple[float, float]]:
        """Yield the offset and the power of the highest peaks."""
        padded = np.pad(power, 1, constant_values=-np.inf)
        tops = np.flatnonzero((power >= padded[:-2]) & (power >= padded[2:]))
        scores = (power[tops].clip(min=0) + 1e-12) * self._favour[tops] - self._handicap[tops]
        return ((self.offsets[tops[rank]], scores[rank]) for rank in np.argsort(-scores)[:count])

    def wrap(self, frequency: Array, centre: Array) -> Array:
        """Return the alias nearest to ``centre``."""
        return (
            frequency - self.period * np.round((frequency - centre) / self.period)
            if self.period < np.inf
            else frequency
        )


@dataclass(frozen=True)
class _Branch:
    power: float
    resting: tuple[float, ...]
    """Each qubit's frequency with its neighbours in |0⟩."""
    couplings: dict[tuple[int, int], float]


def coherence(maps: Array, qubit: int, excited: int | None, anchored: bool) -> Array:
    """Return how the maps carry |0⟩⟨1| of a qubit whose neighbours rest, but for an ``excited`` one, (C, m)."""
    qubits = maps.shape[-1].bit_length() // 2
    lower = 0 if excited is None else 1 << (qubits - 1 - excited)
    element = pauli_basis(qubits)[:, lower | 1 << (qubits - 1 - qubit), lower]
    rows = element.conj() @ maps
    return (rows @ element)[:, None] if anchored else rows


def phase_cells(data: Dataset) -> Array:
    """Return the free waits that show an idling qubit's phase, or all of them if none does."""
    cells = data.free & data.sees_coherence.any(axis=0)
    return cells if data.times[cells].any() else data.free


def idle_starts(device: Device, data: Dataset, maps: Array, anchored: bool, fine: bool = False) -> list[Device]:
    """Return devices with the likeliest detunings and couplings, by a beam search over periodograms, the best first."""
    scan, qubits = Periodogram(data, anchored, phase_cells(data), fine), device.qubits
    pairs = list(combinations(range(qubits), 2))
    singles = [find(device.terms, "detuning", qubit) for qubit in range(qubits)]
    doubles = {pair: find(device.terms, "coupling", *pair) for pair in pairs}
    guessed = {pair: 2 / np.pi * device.values[index] for pair, index in doubles.items()}
    values, beam = device.values.copy(), [_Branch(0.0, (), {})]
    for qubit in range(qubits):
        centre = device.values[singles[qubit]] / np.pi + _shift(guessed, qubit)
        powers = scan.by_decay(coherence(maps, qubit, None, anchored), centre)
        dephasing = find(device.terms, "dephasing", qubit)
        values[dephasing] = values[dephasing] or scan.decays[powers.max(axis=1).argmax()] / 2
        relaxation = find(device.terms, "relaxation", qubit)
        # A fringe does not show T1, and a decay read from its noise could be fast enough to hide it.
        shown = data.sees_population[qubit, scan.cells].sum() > scan.cells.sum() / 2
        rate = scan.relaxation(maps[:, pauli_index(qubits, {qubit: "Z"})]) if shown else scan.decays[0]
        values[relaxation] = values[relaxation] or rate
        peaks = list(scan.peaks(powers.max(axis=0), _PEAKS))
        beam = _best(_Branch(b.power + p, (*b.resting, centre + f), b.couplings) for b in beam for f, p in peaks)
        for other in range(qubit):
            signals = {q: coherence(maps, q, r, anchored) for q, r in ((qubit, other), (other, qubit))}
            beam = _best(new for old in beam for new in _coupled(old, scan, signals, guessed[other, qubit]))
    starts = []
    for branch in beam:
        detunings = np.array([resting - _shift(branch.couplings, q) for q, resting in enumerate(branch.resting)])
        values[singles] = np.pi * scan.wrap(detunings, device.values[singles] / np.pi)
        if not data.complete:
            # At zero, a lone cosine has no gradient by its frequency.
            values[singles] += np.where(
                abs(values[singles]) * data.span < _SAME_PHASE, min(scan.decays[1:2], default=0) / 2, 0
            )
        values[list(doubles.values())] = [np.pi / 2 * branch.couplings[pair] for pair in pairs]
        starts.append(replace(device, values=values.copy()))
    return starts


def _shift(couplings: dict[tuple[int, int], float], qubit: int) -> float:
    return sum(zeta / 2 for pair, zeta in couplings.items() if qubit in pair)


def _coupled(branch: _Branch, scan: Periodogram, signals: dict[int, Array], guess: float) -> Iterator[_Branch]:
    """An excited neighbour lowers each qubit's frequency by ζ."""
    power = np.sum([scan(signal, branch.resting[qubit] - guess) for qubit, signal in signals.items()], axis=0)
    for offset, gain in scan.peaks(power, _PEAKS):
        couplings = branch.couplings | {(min(signals), max(signals)): guess - offset}
        yield _Branch(branch.power + gain, branch.resting, couplings)


def _best(branches: Iterator[_Branch]) -> list[_Branch]:
    return sorted(branches, key=lambda branch: -branch.power)[:_BEAM]


def lone_term_starts(device: Device, data: Dataset, maps: Array, anchored: bool) -> Iterator[Device]:
    """Yield each drive and exchange at the strength at which it alone explains most, as a Rabi sweep needs."""
    scan = Periodogram(data, anchored, data.free)
    for index, term in enumerate(device.terms):
        if term.kind in ("drive", "exchange") and term.generator.any():
            speeds, vectors = np.linalg.eigh(1j * term.generator)
            fastest = vectors[:, speeds > 0.99 * speeds[-1]]
            signal = np.einsum("ik,cij,jk->c", fastest.conj(), maps, fastest, optimize=True)
            offset = next(scan.peaks(scan(signal[:, None], 0), 1))[0]
            yield replace(
                device, values=np.where(device.index["terms"] == index, 2 * np.pi * offset / speeds[-1], device.values)
            )
