"""From ``Counts`` to a ``Dataset``: which rows form a sweep, and which met the same device."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from qlt.arrays import Array
from qlt.counts.jobs import CALIBRATION, Job
from qlt.counts.sequences import PulseSequence
from qlt.counts.table import GATES, Counts
from qlt.device.model.dataset import Dataset, sum_by
from qlt.estimates import POOR_FIT

LEAST_SWEEP = 5
"""Waits. Fewer make no curve."""
_MOST_SHOTS = 1e8
"""More shots of a setting count as this many: no model is that exact, and rounding errors would pass for terms."""
_MOST_GROUPS = {1: 100, 2: 50, 3: 24, 4: 16}
"""Beyond this, neighbouring times share their wander, which bounds the number of parameters."""
_MOST_JOBS = {1: 100, 2: 40, 3: 6, 4: 2}
"""Beyond this, jobs that follow one another are taken together."""
_LONE_SETTINGS = 6
"""One qubit in no more settings than this was measured in sweeps: a decay, and fringes."""
_BLURRED = 0.01
"""Repeats stay apart if they differ by this share of their coherence's square. Their mean would lose half as much."""


class _Cell(NamedTuple):
    body: int
    time: float
    """−1 for the calibration."""
    job: int
    decay: bool
    """The cell belongs to a sweep of its own, which is measured in Z."""


def arranged(counts: Counts) -> Dataset:
    """Jobs are pooled, unless they repeat a fringe and their mean would blur it."""
    if len(groups := job_groups(counts)) > 1 and _repeats_differ(by_job(counts, groups)):
        return by_job(counts, groups, own_sweeps=True)
    return by_time(counts)


def by_time(counts: Counts) -> Dataset:
    """With all jobs pooled, and a group for each wait of each sweep."""
    tables = {} if counts.calibration is None else {_Cell(0, -1, 0, False): counts.calibration}
    for body, part in enumerate(counts.by_sequence.values()):
        tables |= {_Cell(body, time, 0, False): table for time, table in zip(part.times, part.table, strict=True)}
    return _dataset(counts, tables, False, False)


def by_job(counts: Counts, groups: Mapping[str, int], own_sweeps: bool = False) -> Dataset:
    """With the ``groups`` of ``job_groups``. The sweeps are those of ``by_time``, or each group has its own."""
    tables: dict[_Cell, Array] = {}
    for body, part in enumerate(counts.by_sequence.values()):
        for job in part.jobs:
            for wait in np.unique(job.settings[:, 0]):
                rows, time = job.settings[:, 0] == wait, -1 if wait == CALIBRATION else float(part.times[wait])
                empty = np.zeros(counts.table.shape[1:], dtype=np.int64)
                table = tables.setdefault(_Cell(body, time, groups[job.name], False), empty)
                table[tuple(job.settings[rows, 1:].T)] += job.counts[rows]
    return _dataset(counts, tables, True, own_sweeps)


def pooled(data: Dataset) -> Dataset:
    """The calibration and the free waits, with one cell for each time."""
    data = data.cells(data.bodies == 0) if data.bodies.any() else data
    _, firsts, cells = np.unique(np.where(data.calibrating, -1, data.times), return_index=True, return_inverse=True)
    if len(firsts) == len(cells):
        return data
    tables = np.zeros((len(firsts), 6**data.qubits, *data.frequencies.shape[2:]))
    np.add.at(tables, (cells[:, None], data.preparations), data.shots * data.frequencies)
    shots, rows = tables.sum(axis=-1, keepdims=True), np.tile(np.arange(tables.shape[1]), (len(firsts), 1))
    return replace(data.cells(firsts), preparations=rows, frequencies=tables / shots.clip(min=1), shots=shots)


def jobs_of(counts: Counts) -> list[tuple[Job, bool]]:
    """Each job once, in order, and whether it holds a wait. Empty unless every row belongs to a job."""
    parts = [part for part in counts.by_sequence.values() if len(part.times)]
    if not all(part.jobs for part in parts):
        return []
    jobs = {job.name: job for part in (counts, *parts) for job in part.jobs}
    waiting = {job.name for part in parts for job in part.jobs if (job.settings[:, 0] != CALIBRATION).any()}
    timed = all(job.timestamp is not None for job in jobs.values())
    return [(job, job.name in waiting) for job in sorted(jobs.values(), key=lambda job: timed * (job.timestamp or 0))]


def job_groups(counts: Counts) -> dict[str, int]:
    """A group for each job, by name. One that only calibrates joins the one before. Empty without two groups."""
    jobs = jobs_of(counts)
    if (count := sum(waits for _, waits in jobs)) < 2:
        return {}
    places = np.cumsum([waits for _, waits in jobs]).clip(min=1) - 1
    groups = places * min(count, _MOST_JOBS[counts.qubits]) // count
    return {job.name: group for (job, _), group in zip(jobs, groups.tolist(), strict=True)}


def homogeneity(data: Dataset, bases: Array | bool = True) -> tuple[float, float]:
    """Pearson's test that each circuit in those ``bases`` gave the same in every job, which needs no model.

    Returns its p-value, and the excess of χ² as a share of the signal's.
    """
    cell, row, basis = np.nonzero((data.shots[..., 0] > 0) & bases)
    bodies = np.column_stack([data.bodies, np.where(data.calibrating, -1, data.times)])[cell]
    keys = np.column_stack([bodies, data.preparations[cell, row], basis])
    circuit = np.unique(keys, axis=0, return_inverse=True)[1]
    shots, frequencies = data.shots[cell, row, basis], data.frequencies[cell, row, basis]
    pooled = sum_by(circuit, shots * frequencies, circuit.max(initial=-1) + 1)
    totals, outcomes = pooled.sum(axis=1, keepdims=True), pooled.shape[1]
    means = (pooled / totals)[circuit]
    chi2 = np.sum(shots * (frequencies - means) ** 2 * (totals / pooled.clip(min=1))[circuit], axis=1)
    # The mean under shuffling is exact for any number of shots (Haldane).
    freedom = (np.bincount(circuit) - 1) @ (np.count_nonzero(pooled, axis=1) - 1)
    if not freedom:
        return np.nan, 0.0
    total, signal = chi2 @ (1 - 1 / totals[circuit, 0]), outcomes * np.sum(shots * (means - 1 / outcomes) ** 2)
    return float(chdtrc(freedom, total)), float((total - freedom) / max(signal, 1))


def _repeats_differ(data: Dataset) -> bool:
    fringes = data.cells(data.free & data.sees_coherence.any(axis=0))
    waits = [fringes.times[fringes.groups == group] for group in np.unique(fringes.groups)]
    if len(waits) < 2 or np.median([len(np.unique(own)) for own in waits]) < LEAST_SWEEP:
        return False
    p_value, share = homogeneity(fringes, np.arange(3**data.qubits) < 3**data.qubits - 1)
    if np.isnan(p_value):
        # No circuit is repeated: the jobs are either one sweep in pieces, or sweeps on grids of their own.
        overlap = sum(np.ptp(own) for own in waits) > 1.5 * np.ptp(fringes.times)
        return bool(overlap) and data.qubits == 1 and _setting_count(fringes.shots[..., 0]) <= _LONE_SETTINGS
    return p_value < POOR_FIT and share > _BLURRED


def _setting_count(shots: Array) -> int:
    return int(np.count_nonzero(shots.any(axis=0)))


def _decays_apart(tables: dict[_Cell, Array]) -> Iterator[tuple[_Cell, Array]]:
    in_z = (np.arange(3) == 2)[:, None]
    for cell, table in tables.items():
        parts = [(cell, table)] if cell.time < 0 else [(cell, table * ~in_z), (cell._replace(decay=True), table * in_z)]
        yield from ((key, part) for key, part in parts if part.any())


def _dataset(counts: Counts, tables: dict[_Cell, Array], jobs: bool, own_sweeps: bool) -> Dataset:
    if counts.qubits == 1 and _setting_count(counts.shots) <= _LONE_SETTINGS:
        tables = dict(_decays_apart(tables))
    cells = sorted(tables)
    bodies, times, owners, decays = (np.array(column) for column in zip(*cells, strict=True))
    calibrating, sweeps, progress = times < 0, np.zeros(len(cells), dtype=int), np.zeros(len(cells))
    keys = np.column_stack([bodies, decays, owners * own_sweeps])[~calibrating]
    sweeps[~calibrating] = np.unique(keys, axis=0, return_inverse=True)[1]
    for sweep in range(sweeps.max() + 1):
        ranks = np.unique(times[own := (sweeps == sweep) & ~calibrating], return_inverse=True)[1]
        progress[own] = ranks / max(ranks.max(initial=0), 1)
    groups = owners if jobs else _wait_groups(times, sweeps, counts.qubits)

    used = np.array([tables[cell].any(axis=(1, 2)) for cell in cells])
    preparations = np.argsort(~used, axis=1, kind="stable")[:, : used.sum(axis=1).max()]
    rows = np.array([tables[cell][kept] for cell, kept in zip(cells, preparations, strict=True)])
    shots = rows.sum(axis=-1, keepdims=True)
    return Dataset(
        times.clip(min=0).astype(float), calibrating, bodies, sweeps, groups, progress,
        preparations, rows / shots.clip(min=1), shots.clip(max=_MOST_SHOTS),
        tuple(PulseSequence.parse(label, counts.qubits) for label in counts.by_sequence),
        int(sweeps.max()) + 1, int(groups.max()) + 1, jobs, counts.time_unit == GATES,
        counts.pulse_length or 0.0,
    )  # fmt: skip


def _wait_groups(times: Array, sweeps: Array, qubits: int) -> Array:
    """The calibration, if there is one, is the first."""
    waiting = times >= 0
    places = np.lexsort((times[waiting], sweeps[waiting])).argsort()
    groups = np.zeros(len(times), dtype=int)
    groups[waiting] = places * min(len(places), _MOST_GROUPS[qubits]) // max(len(places), 1) + (not waiting.all())
    return groups
