"""Counts as the device model sees them: a stack of cells, each a table at one wait."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlt.arrays import Array
from qlt.counts.jobs import CALIBRATION
from qlt.counts.table import Counts

_MOST_SHOTS = 1e8
"""More shots of a setting count as this many: no model is that exact, and rounding errors would pass for terms."""
_MOST_GROUPS = {1: 100, 2: 50, 3: 24, 4: 16}
"""Beyond this, neighbouring times share their wander, which bounds the number of parameters."""
_MOST_SETTINGS = {3: 1500, 4: 3500}
"""Of each cell, for the information, which they give to a few percent."""
_CHUNK = 200_000
"""Outcomes."""
_FLOOR = 0.002
"""Added to the probabilities of each setting in all, so that an outcome that the model forbids has a finite cost."""


@dataclass(frozen=True, eq=False)
class Observations:
    times: Array
    """(C,)."""
    calibrating: Array
    """The cell holds the ``spam`` rows, bool (C,)."""
    groups: Array
    """Cells of one group met the same device. Ascending from 0, (C,)."""
    preparations: Array
    """Those of each cell's rows, (C, P)."""
    frequencies: Array
    """(C, P, 3ⁿ, d)."""
    shots: Array
    """(C, P, 3ⁿ, 1), zero where a setting is missing."""

    @classmethod
    def by_time(cls, counts: Counts) -> "Observations":
        waits = np.arange(len(counts.times))
        groups = waits * min(len(waits), _MOST_GROUPS[counts.qubits]) // max(len(waits), 1)
        if counts.calibration is None:
            return cls._of(counts.times, waits < 0, groups, counts.table)
        times, tables = np.append(0, counts.times), np.concatenate([[counts.calibration], counts.table])
        return cls._of(times, np.arange(len(times)) == 0, np.append(0, groups + 1), tables)

    @classmethod
    def by_job(cls, counts: Counts, groups: Array) -> "Observations":
        """``groups`` has a number for each job."""
        tables: dict[tuple[int, int], Array] = {}
        for group, job in zip(groups, counts.jobs, strict=True):
            for wait in np.unique(job.settings[:, 0]):
                rows = job.settings[:, 0] == wait
                table = tables.setdefault((group, wait), np.zeros(counts.table.shape[1:], dtype=np.int64))
                table[tuple(job.settings[rows, 1:].T)] += job.counts[rows]
        owners, waits = np.array(list(tables)).T
        return cls._of(np.append(counts.times, 0)[waits], waits == CALIBRATION, owners, np.array(list(tables.values())))

    @classmethod
    def _of(cls, times: Array, calibrating: Array, groups: Array, tables: Array) -> "Observations":
        used = tables.any(axis=(2, 3))
        preparations = np.argsort(~used, axis=1, kind="stable")[:, : used.sum(axis=1).max()]
        tables = tables[np.arange(len(tables))[:, None], preparations]
        shots = tables.sum(axis=-1, keepdims=True)
        return cls(times, calibrating, groups, preparations, tables / shots.clip(min=1), shots.clip(max=_MOST_SHOTS))

    @property
    def qubits(self) -> int:
        return self.frequencies.shape[-1].bit_length() - 1

    @property
    def floor(self) -> float:
        return _FLOOR / self.frequencies.shape[-1]

    @cached_property
    def waits(self) -> Array:
        """The distinct times after 0."""
        return np.unique(self.times[self.times > 0])

    @cached_property
    def wait_numbers(self) -> Array:
        """Of each cell, ascending with the wait from 0. The calibration counts as a wait of its own, (C,)."""
        return np.unique(np.where(self.calibrating, -1, self.times), return_inverse=True)[1]

    @property
    def span(self) -> float:
        return float(self.waits[-1])

    @property
    def shortest_step(self) -> float:
        return float(np.diff(self.waits, prepend=0).min())

    @property
    def several_times(self) -> bool:
        """With one, a circuit before the wait could not be told from the wait."""
        return len(np.unique(self.times[~self.calibrating])) > 1

    @cached_property
    def group_count(self) -> int:
        return int(self.groups[-1]) + 1

    @cached_property
    def group_times(self) -> Array:
        return self.by_group(self.times) / self.by_group(np.ones(len(self.times))).clip(min=1)

    @cached_property
    def complete(self) -> bool:
        """Every wait has every setting."""
        return self.preparations.shape[1] == 6**self.qubits and bool(self.shots[~self.calibrating].all())

    @cached_property
    def chunks(self) -> list[slice]:
        """Of the cells, small enough for a processor's cache, and each a task for a thread."""
        size = max(_CHUNK // self.frequencies[0].size, 1)
        return [slice(first, first + size) for first in range(0, len(self.times), size)]

    def by_group(self, values: Array) -> Array:
        """Sum (C, ...) to (G, ...)."""
        return np.tensordot(self.groups == np.arange(self.group_count)[:, None], values, axes=1)

    def cells(self, chosen: Array | slice) -> "Observations":
        """Some of the cells, which keep the numbers of their groups."""
        part = Observations(*(getattr(self, name)[chosen] for name in self.__dataclass_fields__))
        part.__dict__["group_count"] = self.group_count
        return part

    @cached_property
    def thinned(self) -> "Observations":
        """From three qubits on, some of the preparations with the shots of all: a stand-in for sums over them."""
        if self.qubits < 3:
            return self
        used, cells = self.shots.sum(axis=(2, 3)) > 0, np.arange(len(self.times))[:, None]
        if self.qubits == 3 and self.complete:
            # A sixth, in which each pair of qubits has each pair of its states once.
            digits = np.indices((6,) * 3).reshape(3, -1).sum(axis=0)
            rank, count = (digits[self.preparations] + cells) % 6, 36
        else:
            shares = _MOST_SETTINGS[self.qubits] / np.count_nonzero(self.shots, axis=(1, 2, 3))
            rank = np.random.default_rng(0).random(used.shape)
            count = int(np.ceil(used.sum(axis=1) * shares.clip(max=1)).max())
        rows = np.argsort(np.where(used, rank, 6), axis=1, kind="stable")[:, :count]
        scale = (used.sum(axis=1) / used[cells, rows].sum(axis=1))[:, None, None, None]
        kept = self.preparations[cells, rows], self.frequencies[cells, rows], scale * self.shots[cells, rows]
        part = Observations(self.times, self.calibrating, self.groups, *kept)
        part.__dict__["group_count"] = self.group_count
        return part
