"""``Dataset``: experiments and their outcomes, in cells. The experiments of a cell share a body of waits and pulses,
and differ in preparation and basis."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from qlt.arrays import Array
from qlt.counts.sequences import FREE, PulseSequence
from qlt.device.model.spectrum import LORENTZIAN, Toggling, decay_exponents, toggling
from qlt.device.model.three_outcomes import one_as_it_is

_MOST_STRATA = {1: 400, 2: 50, 3: 24, 4: 16}
"""Beyond this, neighbouring cells share their scatter, which bounds the memory of the information."""
_MOST_SETTINGS = {3: 1500, 4: 3500}
"""The Fisher information is summed over so many settings of each cell, which give it to a few percent."""
_CHUNK = 200_000
"""A chunk of cells holds so many outcomes."""
_FLOOR = 0.002
"""Each setting's probabilities gain this in all, so that an outcome that the model forbids has a finite cost."""
_TWINS = 0.01
"""Waits that differ by less than this share, both of their length and of the mean step, are one point of the grid."""
_RATE_RATIO, _MOST_RATES = 3.0, 8
"""The spectrum has processes this far apart in rate, and so many at most. Lorentzians this far apart add up to 1/f
within 1%."""
LEAST_SWEEP = 5
"""A sweep has at least so many waits. Fewer make no curve."""
_LONE_SETTINGS, LONE_QUBIT_SETTINGS = 3, 6
"""Data were measured in sweeps if no wait has more settings than these, or if one qubit has no more in all."""
_PER_CELL = (
    *("times", "calibrating", "bodies", "sweeps", "groups", "progress", "preparations", "frequencies", "shots"),
    *("normal", "voltages", "detunings", "raised", "resolves"),
)


@dataclass(frozen=True, eq=False)
class Dataset:
    """The cells stand in order of sequence, the free wait first, and then of time."""

    times: Array
    """The wait of each cell, (C,)."""
    calibrating: Array
    """The cell holds the ``spam`` rows, whose body is empty, bool (C,)."""
    bodies: Array
    """The place of the cell's pulses in ``sequences``, (C,)."""
    sweeps: Array
    """Cells of one sweep share their contrast and time offset, (C,)."""
    groups: Array
    """Cells of one group met the same device, (C,)."""
    progress: Array
    """The cell's place in its sweep, in order of wait, from 0 to 1, (C,)."""
    preparations: Array
    """The preparation of each of a cell's rows, (C, P)."""
    frequencies: Array
    """The share of each outcome, by cell, row and basis, (C, P, 3ⁿ, d)."""
    shots: Array
    """The shots of each setting, zero where it is missing, (C, P, 3ⁿ, 1)."""
    sequences: tuple[PulseSequence, ...]
    sweep_count: int
    group_count: int
    by_job: bool = False
    """The groups are jobs, and not waits."""
    gates: bool = False
    """The times count the repetitions of a gate."""
    pulse_length: float = 0.0
    pulse_error: float | None = None
    """The process infidelity of a pulse within a wait, if it is known."""
    normal: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))
    """The cell's noise is normal, and its ``shots`` are only weights: those of as precise even outcomes, bool (C,)."""
    voltages: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))
    """The cell holds voltages, on a rough scale, bool (C,)."""
    detunings: Array = field(default_factory=lambda: np.zeros(0))
    """The virtual detuning of each cell, in cycles per time unit, (C,)."""
    scales_differ: bool = False
    """Each sweep has a readout of its own, which may be far from the others'."""
    raised: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    """The qubits that are taken on from |1⟩ to level 2 after the preparation, as bits with the first highest, (C,)."""
    resolved: Array | None = None
    """The frequencies of 3ⁿ outcomes, if any cell has them, (C, P, 3ⁿ, 3ⁿ). ``frequencies`` then takes 2 for 1."""
    resolves: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))
    """The cell's readout tells level 2 apart, bool (C,)."""

    def __post_init__(self) -> None:
        """What was not given is absent, in each cell."""
        for name in ("normal", "voltages", "detunings", "raised", "resolves"):
            if not len(column := getattr(self, name)):
                object.__setattr__(self, name, np.zeros(len(self.times), dtype=column.dtype))

    @classmethod
    def planned(cls, times: Array, sequence: PulseSequence) -> "Dataset":
        """Make the waits of one sweep that have no counts yet, and so no rows."""
        qubits, zeros = len(sequence.trains), np.zeros(len(times), dtype=int)
        frequencies, free = np.zeros((len(times), 0, 3**qubits, 2**qubits)), PulseSequence.parse(FREE, qubits)
        cells = times, zeros > 0, zeros + (not sequence.free), zeros, zeros, 0.0 * zeros
        return cls(
            *cells, np.zeros((len(times), 0), dtype=int), frequencies, frequencies[..., :1], (free, sequence), 1, 1
        )

    @property
    def qubits(self) -> int:
        return self.frequencies.shape[-1].bit_length() - 1

    @property
    def floor(self) -> float:
        return _FLOOR / self.frequencies.shape[-1]

    def chances(self, probabilities: Array, cells: slice = slice(None)) -> Array:
        """Return the chances that set each outcome's noise: the probabilities, or even ones if it is normal."""
        if not self.normal.any():
            return probabilities.clip(0, 1)
        even = np.full(2**self.qubits, 0.5**self.qubits)
        even = even if len(even) == probabilities.shape[-1] else one_as_it_is(even, self.qubits)
        return np.where(self.normal[cells, None, None, None], even, probabilities.clip(0, 1))

    @property
    def shows_level_2(self) -> bool:
        return bool(self.resolves.any() or self.raised.any())

    @cached_property
    def free(self) -> Array:
        """The cell is a wait without pulses, bool (C,)."""
        return (self.bodies == 0) & ~self.calibrating

    @cached_property
    def waits(self) -> Array:
        """The distinct times after 0."""
        return np.unique(self.times[self.times > 0])

    @cached_property
    def wait_numbers(self) -> Array:
        """A number from 0 for each cell, which is equal for cells that differ at most in their group, (C,)."""
        keys = np.column_stack(
            [self.bodies, np.where(self.calibrating, -1, self.times), self.sweeps, self.detunings, self.raised]
        )
        return np.unique(keys, axis=0, return_inverse=True)[1]

    @property
    def span(self) -> float:
        return float(self.waits[-1])

    @cached_property
    def shortest_step(self) -> float:
        return float(np.diff(grid_points(self.waits), prepend=0).min())

    @cached_property
    def radian_a_step(self) -> float:
        """The h that turns a phase by one radian in a typical step of a sweep."""
        steps = [np.diff(grid_points(self.times[self.sweeps == sweep])) for sweep in np.unique(self.sweeps)]
        return 0.5 / float(np.quantile(np.concatenate([*steps, self.waits[-1:]]), 0.25))

    @cached_property
    def early_wait(self) -> float:
        """The first quartile of the waits, whose inverse is a typical rate or frequency for this grid."""
        return float(np.quantile(self.waits, 0.25))

    @cached_property
    def several_times(self) -> bool:
        """Whether there are two or more waits. With one, a circuit before the wait could not be told from the wait."""
        return len(np.unique(self.times[~self.calibrating])) > 1

    @cached_property
    def group_times(self) -> Array:
        return self.by_group(self.times) / self.by_group(np.ones(len(self.times))).clip(min=1)

    @cached_property
    def complete(self) -> bool:
        """Every free wait has every setting."""
        return bool(self.preparations.shape[1] == 6**self.qubits and self.free.any() and self.shots[self.free].all())

    @cached_property
    def lone_sweeps(self) -> bool:
        """No wait has more than a few settings. A general Lindbladian is then a free curve, and wander any scatter."""
        return bool(np.count_nonzero(self.shots[~self.calibrating], axis=(1, 2, 3)).max(initial=0) <= _LONE_SETTINGS)

    @cached_property
    def sees_population(self) -> Array:
        """The cell measures the qubit in Z after a wait, bool (n, C)."""
        return self._measured_in(2)

    @cached_property
    def sees_coherence(self) -> Array:
        """The cell measures the qubit in X or Y after a wait, bool (n, C)."""
        return self._measured_in(0) | self._measured_in(1)

    def _measured_in(self, axis: int) -> Array:
        letters = np.indices((3,) * self.qubits).reshape(self.qubits, -1)
        return (letters == axis) @ self.shots.any(axis=(1, 3)).T & ~self.calibrating

    @cached_property
    def strata(self) -> Array:
        """Cells of one stratum share their group, their sweep and their scatter. Ascending from 0, (C,)."""
        count = self.wait_numbers.max() + 1
        neighbours = self.wait_numbers * min(count, max(_MOST_STRATA[self.qubits] // self._repeats, 1)) // count
        keys = np.column_stack([~self.calibrating, self.groups, self.sweeps, neighbours])
        return np.unique(keys, axis=0, return_inverse=True)[1]

    @property
    def _repeats(self) -> int:
        return self.group_count if self.by_job else 1

    @cached_property
    def stratum_cells(self) -> Array:
        """The first cell of each stratum."""
        return np.unique(self.strata, return_index=True)[1]

    @cached_property
    def runs(self) -> list[tuple[PulseSequence, slice]]:
        """Each sequence with its cells."""
        bodies, firsts, lengths = np.unique(self.bodies, return_index=True, return_counts=True)
        return [(self.sequences[b], slice(i, i + n)) for b, i, n in zip(bodies, firsts, lengths, strict=True)]

    @cached_property
    def chunks(self) -> list[slice]:
        """Slices of the cells, small enough for a processor's cache, and each a task for a thread."""
        return self.split(_CHUNK // self.frequencies[0].size)

    def split(self, size: int) -> list[slice]:
        """Split the cells into parts of at most that size, of one sequence each."""
        size = max(size, 1)
        return [slice(i, min(i + size, run.stop)) for _, run in self.runs for i in range(run.start, run.stop, size)]

    @cached_property
    def togglings(self) -> list[list[Toggling]]:
        """The toggling function of each qubit in each of ``runs``."""
        return [
            [toggling(train, self.times[cells], self.pulse_length) for train in sequence.trains]
            for sequence, cells in self.runs
        ]

    @cached_property
    def noise_rates(self) -> Array:
        """The rates of a spectrum's processes: static noise, then from the span to the shortest pieces."""
        pieces = np.concatenate([each.durations[each.signs != 0].ravel() for run in self.togglings for each in run])
        if not pieces.any():
            return np.zeros(0)
        slowest, fastest = 1 / (_RATE_RATIO * self.span), _RATE_RATIO / np.quantile(pieces[pieces > 0], 0.1)
        count = min(int(np.log(fastest / slowest) / np.log(_RATE_RATIO) + 1.5), _MOST_RATES)
        # Only a fringe beside an echo tells a Lorentzian line from white noise.
        both = all((self.sees_coherence & cells).any() for cells in (self.free, self.bodies > 0))
        return np.concatenate([[0], np.geomspace(slowest, fastest, count), [LORENTZIAN] * both])

    def filters(self, rates: Array) -> Array:
        """Return the decay exponent χ for a unit variance of each process, (n, C, R)."""
        if (key := rates.tobytes()) not in self._filters:
            parts = [[decay_exponents(rates, pieces) for pieces in run] for run in self.togglings]
            self._filters[key] = np.concatenate(parts, axis=1)
        return self._filters[key]

    @cached_property
    def _filters(self) -> dict[bytes, Array]:
        return {}

    def by_group(self, values: Array) -> Array:
        """Sum (C, ...) to (G, ...)."""
        return sum_by(self.groups, values, self.group_count)

    def by_stratum(self, values: Array) -> Array:
        return sum_by(self.strata, values, len(self.stratum_cells))

    def cells(self, chosen: Array | slice) -> "Dataset":
        """Select some of the cells, which keep the numbers of their groups and sweeps."""
        resolved = None if self.resolved is None else self.resolved[chosen]
        return replace(self, **{name: getattr(self, name)[chosen] for name in _PER_CELL}, resolved=resolved)

    @cached_property
    def thinned(self) -> "Dataset":
        """A stand-in for sums over the cells: from three qubits on, some of the preparations with the shots of all."""
        if self.qubits < 3:
            return self
        used, cells = self.shots.sum(axis=(2, 3)) > 0, np.arange(len(self.times))[:, None]
        if self.qubits == 3 and self.complete and self.shots[~self.calibrating].all():
            # A sixth, in which each pair of qubits has each pair of its states once.
            digits = np.indices((6,) * 3).reshape(3, -1).sum(axis=0)
            rank, count = (digits[self.preparations] + cells) % 6, 36
        else:
            shares = _MOST_SETTINGS[self.qubits] / np.count_nonzero(self.shots, axis=(1, 2, 3))
            rank = np.random.default_rng(0).random(used.shape)
            count = int(np.ceil(used.sum(axis=1) * shares.clip(max=1)).max())
        rows = np.argsort(np.where(used, rank, 6), axis=1, kind="stable")[:, :count]
        scale = (used.sum(axis=1) / used[cells, rows].sum(axis=1))[:, None, None, None]
        preparations, frequencies = self.preparations[cells, rows], self.frequencies[cells, rows]
        return replace(self, preparations=preparations, frequencies=frequencies, shots=scale * self.shots[cells, rows])


def pooled(data: Dataset) -> Dataset:
    """Pool the calibration and the free waits into one cell for each time. Virtual detunings must not differ."""
    data = data.cells(data.bodies == 0) if data.bodies.any() else data
    _, firsts, cells = np.unique(np.where(data.calibrating, -1, data.times), return_index=True, return_inverse=True)
    if len(firsts) == len(cells):
        return data
    tables = np.zeros((len(firsts), 6**data.qubits, *data.frequencies.shape[2:]))
    np.add.at(tables, (cells[:, None], data.preparations), data.shots * data.frequencies)
    shots, rows = tables.sum(axis=-1, keepdims=True), np.tile(np.arange(tables.shape[1]), (len(firsts), 1))
    return replace(
        data.cells(firsts),
        preparations=rows,
        frequencies=tables / np.where(shots, shots, 1),
        shots=shots,
        resolved=None,
    )


def grid_points(times: Array) -> Array:
    """The distinct times, less those that repeat the one before but for rounding or a tick of the clock.

    >>> grid_points(np.array([3.333, 3.333333, 6.667, 6.666667, 10])).tolist()
    [3.333, 6.666667, 10.0]
    """
    times = np.unique(times)
    scale = np.minimum(times, times.max(initial=0) / max(len(times), 1))
    return times[np.diff(times, prepend=-np.inf) > _TWINS * scale]


def sum_by(labels: Array, values: Array, count: int) -> Array:
    """Add the rows of ``values`` that have the same label, from (C, ...) to (count, ...)."""
    width = int(np.prod(values.shape[1:]))
    places = (labels[:, None] * width + np.arange(width)).ravel()
    return np.bincount(places, values.ravel(), count * width).reshape(count, *values.shape[1:])
