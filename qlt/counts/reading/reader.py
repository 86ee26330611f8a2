"""Read counts from files, or from records in memory.

``streams`` turns a path into text. ``tables``, ``documents``, ``pygsti`` and ``labs`` each bring a format into
``Rows``. ``tallying`` sorts those by patch, understands their ``cells`` and adds them up, job by job.
``conventions`` applies the options for signs and bit order, and checks the result.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from itertools import chain
from math import ceil
from pathlib import Path
from typing import IO, Any

from tqdm import tqdm

from qlt.counts.patches import patch_members
from qlt.counts.reading.cells.quantities import as_cell, without_decimal_mark
from qlt.counts.reading.cells.spelling import parse_basis, parse_preparation
from qlt.counts.reading.conventions.corrections import corrected
from qlt.counts.reading.conventions.sanity import confirms_bit_order, convention_warnings, is_about_conventions
from qlt.counts.reading.documents.parsing import looks_like_json, parse_json, read_document
from qlt.counts.reading.documents.process_tomography import is_experiment
from qlt.counts.reading.labs.files import holds_arrays
from qlt.counts.reading.labs.folders import add_runs, read_folder, runs_within, sweeps_in
from qlt.counts.reading.labs.formats import read_runs, run_name
from qlt.counts.reading.options import ReadOptions
from qlt.counts.reading.pygsti.data_set import looks_like_pygsti, read_pygsti
from qlt.counts.reading.rows import located
from qlt.counts.reading.streams import MAX_DOCUMENT_BYTES, MB, open_bytes, peek, require_bytes, text_chunks
from qlt.counts.reading.tables.delimited import read_delimited
from qlt.counts.reading.tables.workbook import read_workbook
from qlt.counts.reading.tallying.conditions import listed
from qlt.counts.reading.tallying.intake import NO_PATCH, Glance, Glanced, Intake
from qlt.counts.reading.tallying.labels import BeyondTables
from qlt.counts.reading.tallying.row_tally import RowTally
from qlt.counts.reading.tallying.tally import Tally
from qlt.counts.table import GATES, Counts
from qlt.errors import QltError, require_choice
from qlt.notices import Notice
from qlt.progress import progress_bar

PathLike = str | os.PathLike[str]


def read_counts(path: PathLike | Iterable[PathLike] | Any, **options: Any) -> Counts:
    """Read a file of counts, or several as one data set in which repeated settings add up and each file is a job.

    A file is delimited text, JSON, an xlsx workbook or a data set of pyGSTi, and may be gzipped; its content tells, not
    its name. What cannot be read in one way only raises ``QltError`` with the file and line. Doubts are in the result's
    ``warnings``. In place of a path, the data itself will do: see ``counts_from_records``. So will ``Counts`` whose
    signs or bits the options are to mend.

    A path may also be a folder of Quantify, QUAlibrate or qibocal, or a NetCDF or HDF5 file, and the data an xarray
    ``Dataset`` or the ``ExperimentData`` of a ``T1``, ``T2Ramsey`` or ``T2Hahn``.

    The options, all rarely needed, are the fields of ``ReadOptions``, such as ``time_unit`` and ``bit_order``.
    """
    if isinstance(path, Counts):
        return _mended(path, options)
    with _taken_in(path, options) as intake:
        return _only_patch(intake)


def read_patches(path: PathLike | Iterable[PathLike] | Any, **options: Any) -> dict[str, Counts]:
    """Read the counts of each patch of a chip, under names like ``q3-q4``, with the options of ``read_counts``."""
    with _taken_in(path, options) as intake:
        if NO_PATCH in intake.tallies:
            raise QltError("there is no 'patch' column; read_counts reads such counts")
        _require_patch_names(intake)
        patches = {}
        for patch, tally in intake.tallies.items():
            with located(f"patch {patch}"):
                patches[patch] = _finish(tally, intake.notes)
        return patches


def is_chip(path: PathLike | Iterable[PathLike] | Any, **options: Any) -> bool:
    """Tell whether the counts name their patches, and the options choose none.

    A table is read only as far as needed.
    """
    return options.get("patch") is None and glance(path, **options).is_chip


def glance(path: PathLike | Iterable[PathLike] | Any, **options: Any) -> Glance:
    intake = Glance(ReadOptions.from_keywords(options))
    with suppress(Glanced):
        _take_in(path, intake)
    return intake


def counts_from_records(data: Any, **options: Any) -> Counts:
    """Take counts from memory, with the options of ``read_counts``.

    ``data`` is anything that a JSON file may hold, a pandas ``DataFrame``, a Qiskit ``Result``, the ``ExperimentData``
    of a ``ProcessTomography`` or its ``data()``, or a dictionary from times to those.

    >>> counts = counts_from_records({"120 ns": [{"prep": "0", "basis": "Z", "counts": {"0": 98, "1": 2}}]})
    >>> counts.times, counts.time_unit, int(counts.shots.sum())
    (array([120.]), 'ns', 100)
    """
    with _taken_in(data, options, _read_records) as intake:
        return _only_patch(intake)


def _take_in(source: Any, intake: Intake) -> str:
    """Read one source into the intake, and return what to call it in a message."""
    if _is_data(source):
        return _read_records(source, intake)
    paths, options = as_paths(source), intake.options
    within = {path: runs_within(path) for path in paths}
    as_paths([each for own in within.values() for each in own])  # A run may not be named beside its folder.
    names = iter(_job_names([run_name(each) for own in within.values() for each in own]))
    given = zip(_times_by_file(options, len(paths)), _labels_by_file(options, len(paths)), strict=True)
    for (path, own), (times, labels) in zip(within.items(), given, strict=True):
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises if the name is too long)
            read_folder(dict(zip(own, names, strict=False)), intake)
            continue
        with located(str(path)):
            _read_file(path, next(names), times, labels, intake, alone=len(paths) == 1)
    return ", ".join(map(str, paths))


@contextmanager
def _taken_in(
    source: Any, keywords: Mapping[str, Any], take: Callable[[Any, Intake], str] = _take_in
) -> Iterator[Intake]:
    """Nearly all data are counts, which are added up as they come. Any other row starts the reading anew."""
    options, source = ReadOptions.from_keywords(keywords), list(source) if isinstance(source, Iterator) else source
    try:
        name = take(source, intake := Intake(options))
    except BeyondTables:
        name = take(source, intake := Intake(options, RowTally))
    with located(name) if name else nullcontext():
        intake.require_found()
        yield intake


def _read_records(data: Any, intake: Intake) -> str:
    if runs := sweeps_in(data, "the data", intake.options):
        add_runs(runs, intake)
        return ""
    part = intake.new_part("the records")
    read_document(data, _times_by_file(intake.options, 1)[0], part, labels=_labels_by_file(intake.options, 1)[0])
    if not part.has_rows:
        raise QltError("there are no rows of counts")
    intake.absorb(part)
    return ""


def _only_patch(intake: Intake) -> Counts:
    if len(intake.tallies) > 1:
        _require_patch_names(intake)
        first = next(iter(intake.tallies))
        raise QltError(
            f"these are the counts of {len(intake.tallies)} patches ({listed(intake.tallies)}); read them all with"
            f" read_patches, or one with the option patch={first!r} (source.patch={first} on the command line)"
        )
    return _finish(next(iter(intake.tallies.values())), intake.notes)


def _require_patch_names(intake: Intake) -> None:
    for patch, tally in intake.tallies.items():
        with located(intake.places[patch]):
            patch_members(patch, tally.labels.qubits)


def _mended(counts: Counts, keywords: Mapping[str, Any]) -> Counts:
    for name in keywords:
        require_choice("an option for Counts", name, ("bit_order", "flip_outcomes", "flip_preparations", "swap_xy"))
    options = ReadOptions(**keywords)
    counts = corrected(counts, options, reverse_bits=options.bit_order == "qiskit")
    others = [warning for warning in counts.warnings if not is_about_conventions(warning)]
    return replace(counts, warnings=(*others, *convention_warnings(counts, options)))


def _is_data(source: Any) -> bool:
    items = source if isinstance(source, list | tuple) else [source]
    return any(isinstance(item, Mapping | list) or hasattr(item, "to_dict") or is_experiment(item) for item in items)


def as_paths(path: PathLike | Iterable[PathLike]) -> list[Path]:
    names = list(path) if isinstance(path, Iterable) and not isinstance(path, str) else [path]
    if not names or not all(isinstance(name, str | os.PathLike) and os.fspath(name) for name in names):
        raise QltError("path must name a counts file, or be a list of such names")
    paths, seen = [Path(os.path.expanduser(name)) for name in names], set()  # noqa: PTH111
    for each in paths:
        if "\0" in str(each):
            raise QltError(f"{str(each)!r} is not a file name")
        if (real := os.path.realpath(each)) in seen:
            raise QltError(f"{each} is listed twice, which would double its counts")
        seen.add(real)
    return paths


def _times_by_file(options: ReadOptions, files: int) -> list[Sequence[str] | None]:
    if options.times is None:
        return [None] * files
    with located("the option 'times'"):
        times = [without_decimal_mark(time) for time in options.times]
    if not times or files not in (1, len(times)):
        raise QltError(f"the option 'times' has {len(times)} entries, but there are {files} file(s)")
    return [times] if files == 1 else [[time] if time else None for time in times]


def _labels_by_file(options: ReadOptions, files: int) -> list[dict[str, str]]:
    labels: list[dict[str, str]] = [{} for _ in range(files)]
    for role, parse in (("prep", parse_preparation), ("basis", parse_basis)):
        value = getattr(options, role)
        values = value if isinstance(value, list | tuple) else [value] * files
        if len(values) != files:
            raise QltError(f"the option {role!r} has {len(values)} entries, but there are {files} file(s)")
        with located(f"the option {role!r}"):
            for own, each in zip(labels, values, strict=True):
                own |= {} if each is None else {role: "".join(parse(as_cell(each)))}
    return labels


def _job_names(paths: list[Path]) -> list[str]:
    """Return the files' names, with as many of their folders as tell them apart."""
    whole = [Path(os.path.abspath(path)).parts for path in paths]  # noqa: PTH100 (Path.absolute keeps "..")
    depths = range(1, max(map(len, whole)))
    depth = next((depth for depth in depths if len({parts[-depth:] for parts in whole}) == len(paths)), 0)
    return [Path(*parts[-depth:]).as_posix() for parts in whole]


def _read_file(
    path: Path, name: str, times: Sequence[str] | None, labels: Mapping[str, str], intake: Intake, alone: bool
) -> None:
    with open_bytes(path) as (stream, size), progress_bar(f"reading {name}, in MB", ceil(size / MB)) as bar:
        if peek(stream, 4) == b"PK\x03\x04":
            read_workbook(stream, size, _one_time(times), intake, name, labels)
            return
        if holds_arrays(stream):
            add_runs([(name, run) for run in read_runs(path, intake.options)], intake)
            return
        chunks, part = _counted(text_chunks(stream), stream, bar), intake.new_part(name)
        start = next(chunks)
        if looks_like_pygsti(start):
            require_bytes(size, MAX_DOCUMENT_BYTES, "the data set")
            if times or labels or intake.options.bit_order == "qiskit":
                raise QltError("the options 'times', 'prep', 'basis' and 'bit_order' do not apply to pyGSTi's circuits")
            read_pygsti(chain([start], chunks), part)
        elif looks_like_json(start):
            require_bytes(size, MAX_DOCUMENT_BYTES, "the JSON")
            if runs := sweeps_in(document := parse_json("".join(chain([start], chunks))), name, intake.options):
                add_runs(runs, intake)
                return
            read_document(document, times, part, alone, labels)
        else:
            part.whole_data_set = alone
            read_delimited(chain([start], chunks), _one_time(times), part, labels)
    if not part.has_rows:
        raise QltError("there are no rows of counts")
    intake.absorb(part)


def _counted(chunks: Iterator[str], stream: IO[bytes], bar: tqdm) -> Iterator[str]:
    for chunk in chunks:
        bar.update(ceil(stream.tell() / MB) - bar.n)
        yield chunk


def _one_time(times: Sequence[str] | None) -> str | None:
    if times and len(times) > 1:
        raise QltError(f"the option 'times' has {len(times)} entries, but there is one table")
    return times[0] if times else None


def _finish(tally: Tally, of_files: Sequence[str]) -> Counts:
    options, orders = tally.options, tally.labels.bit_orders
    counts = corrected(tally.counts(), options)
    warnings = convention_warnings(counts, replace(options, bit_order="qiskit" if orders == {"qiskit"} else "qlt"))
    assumed = options.bit_order == "auto" and tally.labels.order_assumed and counts.qubits > 1
    if assumed and not warnings and not confirms_bit_order(counts):
        warnings = (
            Notice(
                "unconfirmed_bit_order",
                "Outcomes were read in Qiskit's order, with the first qubit rightmost, and no calibration confirms"
                " that. Set bit_order=qiskit if it is right, or bit_order=qlt if the first qubit is leftmost.",
            ),
        )
    tables = [rows for rows in counts.by_sequence.values() if len(rows.times)]
    if counts.time_unit == GATES and tables and all((r.shots.max(axis=(1, 2)) == r.times).all() for r in tables):
        warnings += (
            Notice(
                "ambiguous_input",
                "Each time in gates equals its number of shots. If 'repetitions' means shots, give the time with the"
                " option 'times'.",
            ),
        )
    return replace(counts, warnings=(*of_files, *counts.warnings, *warnings))
