"""Write ``Counts`` as the plain counts file."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise, product
from pathlib import Path

import numpy as np

from qlt.arrays import Array
from qlt.atomic import atomic_write
from qlt.counts.jobs import CALIBRATION, SERIAL_DATES, Job
from qlt.counts.patches import standard_name
from qlt.counts.readings import COUNTS, VOLTAGES, Readings
from qlt.counts.sequences import FREE
from qlt.counts.settings import BASES, PREPARATIONS, basis_labels, outcome_labels, preparation_labels, table_shape
from qlt.counts.table import Counts
from qlt.errors import QltError, require_type

ROWS_AT_ONCE = 1 << 15
_READING_COLUMNS = (
    "patch", "time", "sequence", "pulse_length", "virtual_detuning", "prep", "basis", "outcome", "count", "probability",
    "readout_levels", "signal", "error", "I", "Q", "I_error", "Q_error", "job", "timestamp",
)  # fmt: skip


def write_counts(counts: Counts, path: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Write ``time,prep,basis,outcome,count`` rows, with any sequences, pulse length, jobs and timestamps.

    The file appears whole or not at all, and the same counts give the same bytes. Outcomes that were never seen have
    no row. Readings get the columns that they need, such as ``I`` and ``Q``.

    A file that holds anything else is replaced only with ``overwrite``.
    """
    require_type("counts", counts, Counts)
    _write({"": counts}, path, overwrite)


def write_patches(patches: Mapping[str, Counts], path: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Write the counts of a chip, under names like ``q3-q4``, as one file with a ``patch`` column."""
    if not isinstance(patches, Mapping) or not patches or not all(isinstance(c, Counts) for c in patches.values()):
        raise QltError("patches must be a dictionary from names like q3-q4 to Counts")
    named = {standard_name(name, counts.qubits): counts for name, counts in patches.items()}
    if len(named) < len(patches) or len({counts.time_unit for counts in named.values()}) > 1:
        raise QltError("the patches must be different ones, and have the same time unit")
    _write(named, path, overwrite)


def _write(patches: Mapping[str, Counts], path: str | os.PathLike[str], overwrite: bool) -> None:
    try:
        if not overwrite and Path(path).is_file() and Path(path).stat().st_size and not _holds(Path(path), patches):
            raise QltError(f"{os.fspath(path)} holds other data: choose another name, or pass overwrite=True")
        with atomic_write(Path(path)) as file:
            file.writelines(_pieces(patches))
    except OSError as error:
        raise QltError(f"cannot write {os.fspath(path)}: {error.strerror or error}") from error


def _pieces(patches: Mapping[str, Counts]) -> Iterator[bytes]:
    """Yield the file's text in pieces. A table that is no patch has the empty name."""
    if any(counts.readings for counts in patches.values()):
        yield from (line.encode() for line in _reading_lines(patches))
        return
    jobs = [job for counts in patches.values() for rows in counts.by_sequence.values() for job in rows.jobs]
    tags = ["job", "timestamp"][: bool(jobs) + any(job.timestamp is not None for job in jobs)]
    unit = next(iter(patches.values())).time_unit
    time, length = (f"{name}_{unit}" if unit else name for name in ("time", "pulse_length"))
    pulsed = [counts for counts in patches.values() if counts.pulsed]
    pulses = ["sequence", length][: bool(pulsed) + any(counts.pulse_length is not None for counts in pulsed)]
    yield f"{','.join([*['patch'] * any(patches), time, *pulses, 'prep,basis,outcome,count', *tags])}\n".encode()
    for patch, counts in patches.items():
        starts = {label: _starts(patch, counts, label, len(pulses)) for label in counts.by_sequence}
        for label, job in _job_by_job(counts):
            ending = "".join(f",{cell}" for cell in (_cells(job.name, job.timestamp) if job else ("", ""))[: len(tags)])
            for settings, outcomes in [(job.settings, job.counts)] if job else _by_time(counts.by_sequence[label]):
                for piece in _rows(starts[label], settings, outcomes):
                    yield piece.replace(b"\n", f"{ending}\n".encode()) if ending else piece


def _reading_lines(patches: Mapping[str, Counts]) -> Iterator[str]:
    """Write readings with the columns that any row fills, and ``readout_levels`` if counts are soft or differ in it."""
    blocks = [(patch, counts, each) for patch, counts in patches.items() for each in counts.as_readings()]
    counted = [each for *_, each in blocks if each.kind == COUNTS]
    declared = any((each.values % 1).any() for each in counted) or (
        any(each.resolves_level_2 for each in counted)
        and not all(each.resolves_level_2 or each.kind == VOLTAGES for *_, each in blocks)
    )
    tables = [_reading_columns(patch, counts.pulse_length, each, declared) for patch, counts, each in blocks]
    names = [name for name in _READING_COLUMNS if any(any(table.get(name, ())) for table in tables)]
    if not any(label != FREE for table in tables for label in table["sequence"]):
        names.remove("sequence")
    unit = next(iter(patches.values())).time_unit
    yield ",".join(f"{name}_{unit}" if unit and name in ("time", "pulse_length") else name for name in names) + "\n"
    for table in tables:
        columns = [table.get(name, [""] * len(table["time"])) for name in names]
        yield "".join(",".join(cells) + "\n" for cells in zip(*columns, strict=True))


def _reading_columns(patch: str, length: float | None, readings: Readings, declared: bool) -> dict[str, list[str]]:
    values, errors = readings.values, readings.errors
    if readings.kind == VOLTAGES:
        row, names = np.arange(len(values)), ("I", "Q") if values.shape[1] == 2 else ("signal",)
        numbers = dict(zip(names, values.T, strict=True))
        if errors is not None:
            numbers |= dict(zip(("I_error", "Q_error") if len(names) == 2 else ("error",), errors.T, strict=True))
        columns = {}
    else:
        written = (values != 0) | (readings.kind != COUNTS)
        written[0, -1] |= readings.resolves_level_2  # Even if it was never seen, the outcome 2 was looked for.
        (row, outcome), levels = np.nonzero(written), "012" if readings.resolves_level_2 else "01"
        numbers = {"count" if readings.kind == COUNTS else "probability": values[written]}
        numbers |= {} if errors is None else {"error": errors[written]}
        outcomes = np.array(list(map("".join, product(levels, repeat=readings.qubits))))
        columns = {"outcome": outcomes[outcome].tolist(), "readout_levels": [str(len(levels)) * declared] * len(row)}
    numbers |= {} if readings.detunings is None else {"virtual_detuning": readings.detunings[row]}
    by_row = {
        "time": ["spam" if np.isnan(time) else _number(time) for time in readings.times.tolist()],
        "sequence": [f"'{label}" if label[0] == "-" else label for label in readings.sequences.tolist()],
        "pulse_length": ["" if label == FREE else _number(length) for label in readings.sequences],
        "prep": list(map("".join, np.array([*PREPARATIONS, "2"])[readings.preparations])),
        "basis": list(map("".join, np.array(list(BASES))[readings.bases])),
    }
    constant = zip(("patch", "job", "timestamp"), (patch, *_cells(readings.job, readings.timestamp)), strict=True)
    columns |= {name: np.array(cells)[row].tolist() for name, cells in by_row.items()}
    columns |= {name: list(map(_number, column.tolist())) for name, column in numbers.items()}
    return columns | {name: [cell] * len(row) for name, cell in constant}


def _starts(patch: str, counts: Counts, label: str, pulse_columns: int) -> Array:
    """Return the cells before the preparation, for each time of one sequence and then for the calibration."""
    # An apostrophe keeps a spreadsheet from taking a leading minus sign for a formula.
    pulses = [f"'{label}" if label[0] == "-" else label, "" if label == FREE else _number(counts.pulse_length)]
    times = [*map(_number, counts.by_sequence[label].times.tolist()), "spam"]
    return _fields(",".join([*[patch] * bool(patch), time, *pulses[:pulse_columns]]) for time in times)


def _job_by_job(counts: Counts) -> list[tuple[str, Job | None]]:
    """Return each sequence's share of each job, in an order from which every sequence's order of jobs is read back."""
    shares = [(label, job) for label, rows in counts.by_sequence.items() for job in rows.jobs or [None]]
    earlier: dict[str, list[str]] = {job.name: [] for _, job in shares if job}
    for rows in counts.by_sequence.values():
        for first, second in pairwise(rows.jobs):
            earlier[second.name].append(first.name)
    with suppress(CycleError):
        ranks = {name: rank for rank, name in enumerate(TopologicalSorter(earlier).static_order())}
        shares.sort(key=lambda share: ranks[share[1].name] if share[1] else -1)
    return shares


def _number(value: float | None) -> str:
    return "" if value is None else repr(value).removesuffix(".0")


def _by_time(counts: Counts) -> Iterator[tuple[Array, Array]]:
    """Return the settings and counts of each time as a ``Job`` holds them, the calibration first."""
    places = np.indices(table_shape(counts.qubits)[:2]).reshape(2, -1).T
    for time, table in ((CALIBRATION, counts.calibration), *enumerate(counts.table)):
        if table is not None:
            yield np.insert(places, 0, time, axis=1), table.reshape(len(places), -1)


def _cells(job: str, timestamp: float | None) -> tuple[str, str]:
    """Write a job's cells. An apostrophe keeps a spreadsheet from taking a name for a formula."""
    name = f"'{job}" if job.startswith(tuple("=+-@'")) else job
    quoted = '"{}"'.format(name.replace('"', '""')) if set(name) & set('",;') else name
    return quoted, _number(timestamp) + " s" * (int(timestamp or 0) in SERIAL_DATES)


def _holds(path: Path, patches: Mapping[str, Counts]) -> bool:
    """The same counts in a file without their jobs, as earlier releases wrote it, are no other data."""
    with path.open("rb") as file:
        for version in (patches, {name: replace(counts, jobs=()) for name, counts in patches.items()}):
            file.seek(0)
            if all(file.read(len(piece)) == piece for piece in _pieces(version)) and not file.read(1):
                return True
    return False


def _fields(labels: Iterable[str]) -> Array:
    return np.array([f"{label}," for label in labels], dtype="S")


@cache
def _labels(qubits: int) -> tuple[Array, ...]:
    return tuple(_fields(labels(qubits)) for labels in (preparation_labels, basis_labels, outcome_labels))


def _rows(starts: Array, settings: Array, counts: Array) -> Iterator[bytes]:
    """Return the lines, built as arrays because four qubits have 1.7 million of them at each time."""
    preparations, bases, outcomes = _labels(counts.shape[-1].bit_length() - 1)
    seen = np.flatnonzero(counts)
    for start in range(0, len(seen), ROWS_AT_ONCE):
        row, outcome = np.unravel_index(seen[start : start + ROWS_AT_ONCE], counts.shape)
        values, which = np.unique(counts[row, outcome], return_inverse=True)
        numbers = np.array([b"%d\n" % value for value in values.tolist()])
        time, preparation, basis = settings[row].T
        fields = starts[time], preparations[preparation], bases[basis], outcomes[outcome], numbers[which]
        padded = np.hstack([field.view(np.uint8).reshape(len(which), -1) for field in fields])
        yield padded.tobytes().replace(b"\0", b"")
