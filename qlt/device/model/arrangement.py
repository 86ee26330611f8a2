"""From ``Counts`` to a ``Dataset``: which rows form a sweep, and which met the same device."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qlt.arrays import Array
from qlt.counts.jobs import CALIBRATION
from qlt.counts.readings import LEVEL_2, two_as_one
from qlt.counts.sequences import FREE, PulseSequence, ordered_labels
from qlt.counts.settings import PREPARATIONS, table_shape
from qlt.counts.table import GATES, Counts
from qlt.device.model.dataset import LONE_QUBIT_SETTINGS, Dataset
from qlt.device.model.observations import Observations, observed
from qlt.device.model.repeats import repeats_differ, setting_count
from qlt.device.model.space import MOST_LEAKY_QUBITS
from qlt.device.model.three_outcomes import one_as_it_is

_MOST_SHOTS = 1e8
"""More shots of a setting count as this many: no model is that exact, and rounding errors would pass for terms."""
_MOST_GROUPS = {1: 100, 2: 50, 3: 24, 4: 16}
"""Beyond this, neighbouring times share their wander, which bounds the number of parameters."""
_MOST_JOBS = {1: 100, 2: 40, 3: 6, 4: 2}
"""Beyond this, jobs that follow one another are taken together."""
_MOST_MIXED_JOBS = 20
"""This holds for a pair whose jobs mix free and pulsed waits, so that a group has twice the cells or more."""


class _Cell(NamedTuple):
    body: int
    time: float
    """The wait, or −1 for the calibration."""
    job: int
    decay: bool = False
    """The cell belongs to a sweep of its own, which is measured in Z."""
    detuning: float = 0.0
    normal: bool = False
    scale: int = -1
    """The number of the sweep of voltages, or −1."""
    raised: int = 0
    resolves: bool = False


class Stamp(NamedTuple):
    name: str
    timestamp: float | None
    waits: bool
    """The job holds a wait, and not only calibration."""


@dataclass(frozen=True, eq=False)
class Arrangement:
    """The counts and their readings, which can be laid out in cells by time or by job."""

    counts: Counts
    seen: Observations

    @classmethod
    def of(cls, counts: Counts) -> "Arrangement":
        return cls(counts, observed(counts.readings))

    def to_fit(self) -> Dataset:
        """Pool the jobs, unless their mean would blur a fringe that they repeat, or they repeat a sweep of voltages."""
        if self.groups:
            apart, scales = self.jobs_apart, {part.scale for part in self.seen.parts if part.scale >= 0}
            kinds = _kinds_of_sweep(apart.cells(apart.voltages & ~apart.calibrating))
            if len(scales) > len(kinds) or repeats_differ(apart):
                return self.by_job(self.groups, own_sweeps=True)
        return self.by_time()

    def by_time(self) -> Dataset:
        """Pool all jobs, and make a group of each wait of each sweep."""
        if (counts := self.counts).readings:
            return _of_readings(counts, self.seen, {}, False)
        tables = {} if counts.calibration is None else {_Cell(0, -1, 0): counts.calibration}
        for body, part in enumerate(counts.by_sequence.values()):
            tables |= {_Cell(body, time, 0): table for time, table in zip(part.times, part.table, strict=True)}
        return _dataset(counts, tuple(counts.by_sequence), tables, False, False)

    def by_job(self, groups: Mapping[str, int], own_sweeps: bool = False) -> Dataset:
        """Keep those groups of jobs apart. The sweeps are those of ``by_time``, unless each group has its own."""
        if (counts := self.counts).readings:
            return _of_readings(counts, self.seen, groups, own_sweeps)
        tables: dict[_Cell, Array] = {}
        for body, part in enumerate(counts.by_sequence.values()):
            if part.jobs:
                owners = np.concatenate([np.full(len(job.counts), groups[job.name]) for job in part.jobs])
                waits, preparations, bases = np.vstack([job.settings for job in part.jobs]).T
                keys, cells = np.unique(np.column_stack([waits, owners]), axis=0, return_inverse=True)
                own = np.zeros((len(keys), *counts.table.shape[1:]), dtype=np.int64)
                np.add.at(own, (cells, preparations, bases), np.vstack([job.counts for job in part.jobs]))
                for (wait, owner), table in zip(keys.tolist(), own, strict=True):
                    tables[_Cell(body, -1 if wait == CALIBRATION else float(part.times[wait]), owner)] = table
        return _dataset(counts, tuple(counts.by_sequence), tables, True, own_sweeps)

    @cached_property
    def jobs_apart(self) -> Dataset:
        """The dataset ``by_job`` in the ``groups``, with the sweeps of ``by_time``."""
        return self.by_job(self.groups)

    @cached_property
    def jobs(self) -> list[Stamp]:
        """The jobs in order of time. There are none unless every row belongs to one."""
        if (counts := self.counts).readings:
            readings = [part.rows for part in self.seen.parts]
            kept = {each.job for each in readings}
            stamps = {each.job: each.timestamp for each in counts.readings if each.job in kept}
            waiting, named = {each.job for each in readings if not each.calibrating.all()}, all(stamps)
        else:
            parts = [part for part in counts.by_sequence.values() if len(part.times)]
            stamps = {job.name: job.timestamp for part in (counts, *parts) for job in part.jobs}
            waiting = {job.name for part in parts for job in part.jobs if (job.settings[:, 0] != CALIBRATION).any()}
            named = all(part.jobs for part in parts)
        jobs = [Stamp(name, timestamp, name in waiting) for name, timestamp in stamps.items() if named]
        return jobs if None in stamps.values() else sorted(jobs, key=lambda job: job.timestamp or 0)

    @cached_property
    def groups(self) -> dict[str, int]:
        """The group of each job, if there are two or more. A job that only calibrates joins the one before."""
        waits = [job.waits for job in self.jobs]
        if (count := sum(waits)) < 2:
            return {}
        pulsed = {job.name for part in self.counts.pulsed.values() for job in part.jobs}
        mixed = self.counts.qubits == 2 and any(job.name in pulsed for job in self.counts.jobs)
        groups = (
            (np.cumsum(waits).clip(min=1) - 1)
            * min(count, _MOST_MIXED_JOBS if mixed else _MOST_JOBS[self.counts.qubits])
            // count
        )
        return {job.name: group for job, group in zip(self.jobs, groups.tolist(), strict=True)}

    def sweep_jobs(self, data: Dataset) -> dict[int, str]:
        """Name the job of each sweep of ``data`` that one job measured alone."""
        if not self.groups:
            return dict.fromkeys(data.sweeps.tolist(), self.jobs[0].name) if self.jobs else {}
        apart, names = data if data.by_job else self.jobs_apart, {}
        waiting = {self.groups[job.name]: job.name for job in self.jobs if job.waits}
        for sweep in np.unique(apart.sweeps[~apart.calibrating]).tolist():
            if len(own := np.unique(apart.groups[(apart.sweeps == sweep) & ~apart.calibrating])) == 1:
                names[sweep] = waiting[own[0]]
        return names


def by_time(counts: Counts) -> Dataset:
    return Arrangement.of(counts).by_time()


def _of_readings(counts: Counts, seen: Observations, groups: Mapping[str, int], own_sweeps: bool) -> Dataset:
    labels = ordered_labels([FREE, *(label for part in seen.parts for label in np.unique(part.rows.sequences))])
    tables: dict[_Cell, Array] = {}
    digits, small = np.arange(counts.qubits)[::-1], counts.qubits <= MOST_LEAKY_QUBITS
    outcomes = (3 if small and any(part.rows.resolves_level_2 for part in seen.parts) else 2) ** counts.qubits
    for part in seen.parts:
        rows, job = part.rows, groups.get(part.rows.job, 0)
        times = np.where(rows.calibrating, -1, rows.times)
        detunings = np.zeros(len(times)) if rows.detunings is None else rows.detunings * ~rows.calibrating
        raised, resolves = rows.preparations == LEVEL_2, rows.resolves_level_2 and small
        values = two_as_one(part.table, counts.qubits) if rows.resolves_level_2 and not small else part.table
        values = one_as_it_is(values, counts.qubits) if values.shape[1] < outcomes else values
        preparations = np.where(raised, list(PREPARATIONS).index("Z-"), rows.preparations) @ 6**digits
        for row in np.flatnonzero(small | ~raised.any(axis=1)):
            body, bits = labels.index(rows.sequences[row]), int(raised[row] @ 2**digits)
            cell = _Cell(body, times[row], job, False, detunings[row], part.normal, part.scale, bits, resolves)
            if cell not in tables:
                tables[cell] = np.zeros((*table_shape(counts.qubits)[:2], outcomes))
            tables[cell][preparations[row], rows.bases[row] @ 3**digits] += values[row]
    return replace(_dataset(counts, labels, tables, bool(groups), own_sweeps), scales_differ=seen.scales_differ)


def _kinds_of_sweep(data: Dataset) -> Array:
    return np.unique(np.column_stack([data.bodies, data.sees_coherence.any(axis=0), data.detunings]), axis=0)


def _decays_apart(tables: dict[_Cell, Array]) -> Iterator[tuple[_Cell, Array]]:
    in_z = (np.arange(3) == 2)[:, None]
    for cell, table in tables.items():
        parts = [(cell, table)] if cell.time < 0 else [(cell, table * ~in_z), (cell._replace(decay=True), table * in_z)]
        yield from ((key, part) for key, part in parts if part.any())


def _dataset(
    counts: Counts, labels: tuple[str, ...], tables: dict[_Cell, Array], jobs: bool, own_sweeps: bool
) -> Dataset:
    free = (table.any(axis=-1) for cell, table in tables.items() if not cell.body and cell.time >= 0)
    if counts.qubits == 1 and setting_count(np.array(list(free))) <= LONE_QUBIT_SETTINGS:
        tables = dict(_decays_apart(tables))
    cells = sorted(tables)
    bodies, times, owners, decays, detunings, normal, scales, raised, resolves = map(np.array, zip(*cells, strict=True))
    calibrating, sweeps, progress = times < 0, np.zeros(len(cells), dtype=int), np.zeros(len(cells))
    keys = np.column_stack([bodies, decays, owners * own_sweeps, detunings, normal, scales, raised, resolves])[
        ~calibrating
    ]
    sweeps[~calibrating] = np.unique(keys, axis=0, return_inverse=True)[1]
    for cell in np.flatnonzero(calibrating & (scales >= 0)):
        sweeps[cell] = sweeps[~calibrating & (scales == scales[cell])][0]
    for sweep in range(sweeps.max() + 1):
        ranks = np.unique(times[own := (sweeps == sweep) & ~calibrating], return_inverse=True)[1]
        progress[own] = ranks / max(ranks.max(initial=0), 1)
    groups = owners if jobs else _wait_groups(times, sweeps, counts.qubits)

    used = np.array([tables[cell].reshape(6**counts.qubits, -1).any(axis=1) for cell in cells])
    preparations = np.argsort(~used, axis=1, kind="stable")[:, : used.sum(axis=1).max()]
    rows = np.array([tables[cell][kept] for cell, kept in zip(cells, preparations, strict=True)])
    shots = rows.sum(axis=-1, keepdims=True)
    rows, resolved = rows / np.where(shots, shots, 1), None
    if resolves.any():
        rows, resolved = two_as_one(rows, counts.qubits), rows
    return Dataset(
        times.clip(min=0).astype(float), calibrating, bodies, sweeps, groups, progress,
        preparations, rows, shots.clip(max=_MOST_SHOTS),
        tuple(PulseSequence.parse(label, counts.qubits) for label in labels),
        int(sweeps.max()) + 1, int(groups.max()) + 1, jobs, counts.time_unit == GATES,
        counts.pulse_length or 0.0, None, normal, scales >= 0, detunings, False, raised, resolved, resolves,
    )  # fmt: skip


def _wait_groups(times: Array, sweeps: Array, qubits: int) -> Array:
    """Number the groups of waits that share their wander. The calibration, if there is one, is the first."""
    waiting = times >= 0
    places = np.lexsort((times[waiting], sweeps[waiting])).argsort()
    groups = np.zeros(len(times), dtype=int)
    groups[waiting] = places * min(len(places), _MOST_GROUPS[qubits]) // max(len(places), 1) + (not waiting.all())
    return groups
