"""Mend counts that were recorded in another convention for signs or axes."""

import re
from dataclasses import replace

import numpy as np

from qlt.arrays import Array
from qlt.counts.jobs import Job
from qlt.counts.reading.options import ReadOptions
from qlt.counts.readings import LEVEL_2, VOLTAGES, Readings
from qlt.counts.settings import BASES, PREPARATIONS
from qlt.counts.table import Counts
from qlt.errors import QltError

Flips = frozenset[tuple[int, str]]
"""(qubit, axis) pairs, with qubits counted from 0."""


def parse_flips(text: str, qubits: int) -> Flips:
    """
    >>> sorted(parse_flips("YX2", 2))
    [(0, 'Y'), (1, 'X'), (1, 'Y')]
    """
    entries = re.findall("([XYZ])([1-9]?)", text)
    if any(int(number or 0) > qubits for _, number in entries):
        raise QltError(f"the flip {text} names a qubit that is not there: the counts have {qubits}")
    return frozenset((q, axis) for axis, number in entries for q in ([int(number) - 1] if number else range(qubits)))


def spell_flips(flips: Flips, qubits: int) -> str:
    """Spell flips as ``parse_flips`` reads them."""
    words = []
    for axis in BASES:
        flipped = [f"{axis}{qubit + 1}" for qubit in range(qubits) if (qubit, axis) in flips]
        words += [axis] if len(flipped) == qubits else flipped
    return "".join(words)


def corrected(counts: Counts, options: ReadOptions, reverse_bits: bool = False) -> Counts:
    if not (reverse_bits or options.swap_xy or options.flip_outcomes or options.flip_preparations):
        return counts
    if counts.readings:
        readings = [_corrected_readings(each, options, reverse_bits) for each in counts.readings]
        return Counts.from_readings(readings, counts.time_unit, counts.warnings, counts.pulse_length)
    source = _source_cells(counts.qubits, options, reverse_bits)
    calibration = None if counts.calibration is None else counts.calibration.ravel()[source]
    table = counts.table.reshape(len(counts.times), source.size)[:, source]
    target = np.argsort(source, axis=None).reshape(source.shape)
    jobs = tuple(_moved(job, target) for job in counts.jobs)
    pulsed = {label: corrected(rows, options, reverse_bits) for label, rows in counts.pulsed.items()}
    return replace(counts, table=np.ascontiguousarray(table), calibration=calibration, jobs=jobs, pulsed=pulsed)


def _corrected_readings(readings: Readings, options: ReadOptions, reverse_bits: bool) -> Readings:
    """Flip and swap the labels of readings, in which level 2 keeps its name."""
    qubits, preparations, bases = readings.qubits, readings.preparations.copy(), readings.bases
    if options.swap_xy == "preparations":
        preparations = np.array([0, 1, 4, 5, 2, 3, LEVEL_2])[preparations]
    elif options.swap_xy:
        bases = np.array([1, 0, 2])[bases]
    for qubit, axis in parse_flips(options.flip_preparations, qubits):
        preparations[preparations[:, qubit] // 2 == "ZXY".index(axis), qubit] ^= 1
    flips, moved = parse_flips(options.flip_outcomes, qubits), replace(readings, preparations=preparations, bases=bases)
    if readings.kind == VOLTAGES:
        if flips:
            raise QltError("voltages have no outcomes to flip; use flip_preparations for a curve of the wrong sign")
        return moved
    shape = (3 if readings.resolves_level_2 else 2,) * qubits
    digits = np.tile(np.indices(shape).reshape(qubits, 1, -1), (1, len(bases), 1))
    for qubit, axis in flips:
        digits[qubit] ^= (bases[:, [qubit]] == list(BASES).index(axis)) & (digits[qubit] < 2)
    source = np.ravel_multi_index(tuple(digits[::-1] if reverse_bits else digits), shape)
    errors = None if readings.errors is None else np.take_along_axis(readings.errors, source, axis=1)
    return replace(moved, values=np.take_along_axis(readings.values, source, axis=1), errors=errors)


def _moved(job: Job, target: Array) -> Job:
    """Move each cell to its flat index in ``target``. The outcomes of a setting stay together."""
    times, preparations, bases = job.settings.T
    preparations, bases, outcomes = np.unravel_index(target[preparations, bases], target.shape)
    counts = np.take_along_axis(job.counts, np.argsort(outcomes), axis=1)
    return replace(job, settings=np.column_stack([times, preparations[:, 0], bases[:, 0]]), counts=counts)


def _source_cells(qubits: int, options: ReadOptions, reverse_bits: bool) -> Array:
    """Return for each (preparation, basis, outcome) the flat index at which the file has it."""
    cells = np.arange(36**qubits).reshape((6,) * qubits + (3,) * qubits + (2,) * qubits)
    if reverse_bits:
        cells = cells.transpose(*range(2 * qubits), *reversed(range(2 * qubits, 3 * qubits)))
    if options.swap_xy:
        labels, offset = (list(PREPARATIONS), 0) if options.swap_xy == "preparations" else (list(BASES), qubits)
        swapped = [labels.index(label.translate(str.maketrans("XY", "YX"))) for label in labels]
        for qubit in range(qubits):
            cells = cells.take(swapped, axis=offset + qubit)
    for qubit, axis in parse_flips(options.flip_preparations, qubits):
        pair = [list(PREPARATIONS).index(axis + sign) for sign in "+-"]
        view = np.moveaxis(cells, qubit, 0)
        view[pair] = view[pair[::-1]]
    for qubit, axis in parse_flips(options.flip_outcomes, qubits):
        view = np.moveaxis(cells, (qubits + qubit, 2 * qubits + qubit), (0, 1))[list(BASES).index(axis)]
        view[[0, 1]] = view[[1, 0]]
    return cells.reshape(6**qubits, 3**qubits, 2**qubits)
