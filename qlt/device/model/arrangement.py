"""From ``Counts`` to a ``Dataset``: which rows form a sweep, and which met the same device."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from qlt.arrays import Array
from qlt.counts.jobs import CALIBRATION
from qlt.counts.readings import LEVEL_2, two_as_one
from qlt.counts.sequences import FREE, PulseSequence, ordered_labels
from qlt.counts.settings import PREPARATIONS, table_shape
from qlt.counts.table import GATES, Counts
from qlt.device.model.dataset import LEAST_SWEEP, LONE_QUBIT_SETTINGS, Dataset, sum_by
from qlt.device.model.observations import Observations, observed
from qlt.device.model.space import MOST_LEAKY_QUBITS
from qlt.device.model.three_outcomes import one_as_it_is
from qlt.estimates import POOR_FIT

_MOST_SHOTS = 1e8
"""More shots of a setting count as this many: no model is that exact, and rounding errors would pass for terms."""
_MOST_GROUPS = {1: 100, 2: 50, 3: 24, 4: 16}
"""Beyond this, neighbouring times share their wander, which bounds the number of parameters."""
_MOST_JOBS = {1: 100, 2: 40, 3: 6, 4: 2}
"""Beyond this, jobs that follow one another are taken together."""
_BLURRED = 0.01
"""Repeats stay apart if they differ by this share of their coherence's square. Their mean would lose half as much."""


class _Cell(NamedTuple):
    body: int
    time: float
    """−1 for the calibration."""
    job: int
    decay: bool = False
    """The cell belongs to a sweep of its own, which is measured in Z."""
    detuning: float = 0.0
    normal: bool = False
    scale: int = -1
    """As in ``Observation``."""
    raised: int = 0
    resolves: bool = False


class Stamp(NamedTuple):
    name: str
    timestamp: float | None


def arranged(counts: Counts, seen: Observations | None = None) -> Dataset:
    """Jobs are pooled, unless their mean would blur a fringe that they repeat, or they repeat a sweep of voltages.

    ``seen`` are the ``observed`` readings of the counts, if they are at hand.
    """
    seen = seen or observed(counts.readings)
    if len(groups := job_groups(counts, seen)) > 1:
        apart = by_job(counts, groups, True, seen)
        scales = {part.scale for part in seen.parts if part.scale >= 0}
        if len(scales) > len(_kinds_of_sweep(apart.cells(apart.voltages & ~apart.calibrating))) or _repeats_differ(
            apart
        ):
            return apart
    return by_time(counts, seen)


def _kinds_of_sweep(data: Dataset) -> Array:
    return np.unique(np.column_stack([data.bodies, data.sees_coherence.any(axis=0), data.detunings]), axis=0)


def by_time(counts: Counts, seen: Observations | None = None) -> Dataset:
    """With all jobs pooled, and a group for each wait of each sweep."""
    if counts.readings:
        return _of_readings(counts, seen or observed(counts.readings), {}, False)
    tables = {} if counts.calibration is None else {_Cell(0, -1, 0): counts.calibration}
    for body, part in enumerate(counts.by_sequence.values()):
        tables |= {_Cell(body, time, 0): table for time, table in zip(part.times, part.table, strict=True)}
    return _dataset(counts, tuple(counts.by_sequence), tables, False, False)


def by_job(
    counts: Counts, groups: Mapping[str, int], own_sweeps: bool = False, seen: Observations | None = None
) -> Dataset:
    """With the ``groups`` of ``job_groups``. The sweeps are those of ``by_time``, or each group has its own."""
    if counts.readings:
        return _of_readings(counts, seen or observed(counts.readings), groups, own_sweeps)
    tables: dict[_Cell, Array] = {}
    for body, part in enumerate(counts.by_sequence.values()):
        for job in part.jobs:
            for wait in np.unique(job.settings[:, 0]):
                rows, time = job.settings[:, 0] == wait, -1 if wait == CALIBRATION else float(part.times[wait])
                empty = np.zeros(counts.table.shape[1:], dtype=np.int64)
                table = tables.setdefault(_Cell(body, time, groups[job.name]), empty)
                table[tuple(job.settings[rows, 1:].T)] += job.counts[rows]
    return _dataset(counts, tuple(counts.by_sequence), tables, True, own_sweeps)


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


def pooled(data: Dataset) -> Dataset:
    """The calibration and the free waits, with one cell for each time. Virtual detunings must not differ."""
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


def jobs_of(counts: Counts, seen: Observations | None = None) -> list[tuple[Stamp, bool]]:
    """Each job once, in order, and whether it holds a wait. Empty unless every row belongs to a job."""
    if counts.readings:
        readings = [part.rows for part in seen.parts] if seen else counts.readings
        jobs = {each.job: Stamp(each.job, each.timestamp) for each in counts.readings}
        jobs = {name: job for name, job in jobs.items() if any(each.job == name for each in readings)}
        waiting, named = {each.job for each in readings if not each.calibrating.all()}, all(jobs)
    else:
        parts = [part for part in counts.by_sequence.values() if len(part.times)]
        jobs = {job.name: Stamp(job.name, job.timestamp) for part in (counts, *parts) for job in part.jobs}
        waiting = {job.name for part in parts for job in part.jobs if (job.settings[:, 0] != CALIBRATION).any()}
        named = all(part.jobs for part in parts)
    timed = all(job.timestamp is not None for job in jobs.values())
    ordered = sorted(jobs.values(), key=lambda job: timed * (job.timestamp or 0))
    return [(job, job.name in waiting) for job in ordered if named]


def job_groups(counts: Counts, seen: Observations | None = None) -> dict[str, int]:
    """A group for each job, by name. One that only calibrates joins the one before. Empty without two groups."""
    jobs = jobs_of(counts, seen)
    if (count := sum(waits for _, waits in jobs)) < 2:
        return {}
    places = np.cumsum([waits for _, waits in jobs]).clip(min=1) - 1
    groups = places * min(count, _MOST_JOBS[counts.qubits]) // count
    return {job.name: group for (job, _), group in zip(jobs, groups.tolist(), strict=True)}


def sweep_jobs(counts: Counts, seen: Observations, data: Dataset) -> dict[int, str]:
    """The name of the job of each sweep of ``data`` that one job measured alone."""
    if not (groups := job_groups(counts, seen)):
        return dict.fromkeys(data.sweeps.tolist(), jobs[0][0].name) if (jobs := jobs_of(counts, seen)) else {}
    apart, names = data if data.by_job else by_job(counts, groups, False, seen), {}
    waiting = {groups[job.name]: job.name for job, waits in jobs_of(counts, seen) if waits}
    for sweep in np.unique(apart.sweeps[~apart.calibrating]).tolist():
        if len(own := np.unique(apart.groups[(apart.sweeps == sweep) & ~apart.calibrating])) == 1:
            names[sweep] = waiting[own[0]]
    return names


def homogeneity(data: Dataset, bases: Array | bool = True) -> tuple[float, float]:
    """Pearson's test that each circuit in those ``bases`` gave the same in every job, which needs no model.

    Returns its p-value, and the excess of χ² as a share of the signal's.
    """
    cell, row, basis = np.nonzero((data.shots[..., 0] > 0) & bases & ~data.voltages[:, None, None])
    bodies = np.column_stack([data.bodies, np.where(data.calibrating, -1, data.times), data.detunings, data.raised])[
        cell
    ]
    keys = np.column_stack([bodies, data.preparations[cell, row], basis])
    circuit = np.unique(keys, axis=0, return_inverse=True)[1]
    shots, frequencies = data.shots[cell, row, basis], data.frequencies[cell, row, basis]
    pooled = sum_by(circuit, shots * frequencies, circuit.max(initial=-1) + 1)
    totals, outcomes = pooled.sum(axis=1, keepdims=True), pooled.shape[1]
    means = (pooled / totals)[circuit]
    precisions = np.where(data.normal[cell, None], outcomes, (totals / pooled.clip(min=1))[circuit])
    chi2 = np.sum(shots * (frequencies - means) ** 2 * precisions, axis=1)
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
        return bool(overlap) and data.qubits == 1 and _setting_count(fringes.shots[..., 0]) <= LONE_QUBIT_SETTINGS
    return p_value < POOR_FIT and share > _BLURRED


def _setting_count(shots: Array) -> int:
    return int(np.count_nonzero(shots.any(axis=0)))


def _decays_apart(tables: dict[_Cell, Array]) -> Iterator[tuple[_Cell, Array]]:
    in_z = (np.arange(3) == 2)[:, None]
    for cell, table in tables.items():
        parts = [(cell, table)] if cell.time < 0 else [(cell, table * ~in_z), (cell._replace(decay=True), table * in_z)]
        yield from ((key, part) for key, part in parts if part.any())


def _dataset(
    counts: Counts, labels: tuple[str, ...], tables: dict[_Cell, Array], jobs: bool, own_sweeps: bool
) -> Dataset:
    free = [table.any(axis=-1) for cell, table in tables.items() if not cell.body and cell.time >= 0]
    if counts.qubits == 1 and _setting_count(np.array(free)) <= LONE_QUBIT_SETTINGS:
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

    used = np.array([tables[cell].any(axis=(1, 2)) for cell in cells])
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
    """The calibration, if there is one, is the first."""
    waiting = times >= 0
    places = np.lexsort((times[waiting], sweeps[waiting])).argsort()
    groups = np.zeros(len(times), dtype=int)
    groups[waiting] = places * min(len(places), _MOST_GROUPS[qubits]) // max(len(places), 1) + (not waiting.all())
    return groups
