"""Read counts from files, or from records in memory.

``streams`` turns a path into text. ``delimited``, ``workbook`` and ``documents`` each bring one format into ``Rows``,
whose cells ``tally`` understands and adds up. ``corrections`` applies the options, and ``sanity`` checks the result.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from qlt.counts.reading.corrections import corrected
from qlt.counts.reading.delimited import read_delimited
from qlt.counts.reading.documents import looks_like_json, parse_json, read_document
from qlt.counts.reading.options import ReadOptions
from qlt.counts.reading.process_tomography import is_experiment
from qlt.counts.reading.quantities import without_decimal_mark
from qlt.counts.reading.rows import located
from qlt.counts.reading.sanity import confirms_bit_order, convention_warnings
from qlt.counts.reading.streams import MAX_DOCUMENT_BYTES, open_bytes, peek, require_bytes, text_chunks
from qlt.counts.reading.tally import Tally
from qlt.counts.reading.workbook import read_workbook
from qlt.counts.table import GATES, Counts
from qlt.errors import QltError

PathLike = str | os.PathLike[str]


def read_counts(path: PathLike | Iterable[PathLike] | Any, **options: Any) -> Counts:
    """Read a file of counts, or several as one data set in which repeated settings add up.

    A file is delimited text, JSON or an xlsx workbook, and may be gzipped; its content tells, not its name. What
    cannot be read in one way only raises ``QltError`` with the file and line. Doubts are in the result's ``warnings``.
    In place of a path, the data itself will do: see ``counts_from_records``.

    The options, all rarely needed, are the fields of ``ReadOptions``, such as ``time_unit`` and ``bit_order``.
    """
    if _is_data(path):
        return counts_from_records(path, **options)
    tally, paths = Tally(ReadOptions.from_keywords(options)), as_paths(path)
    for each, times in zip(paths, _times_by_file(tally.options, len(paths)), strict=True):
        with located(str(each)):
            _read_file(each, times, tally, alone=len(paths) == 1)
    with located(", ".join(map(str, paths))):
        return _finish(tally)


def counts_from_records(data: Any, **options: Any) -> Counts:
    """Take counts from memory, with the options of ``read_counts``.

    ``data`` is anything that a JSON file may hold, a pandas ``DataFrame``, a Qiskit ``Result``, the ``ExperimentData``
    of a ``ProcessTomography`` or its ``data()``, or a dictionary from times to those.

    >>> counts = counts_from_records({"120 ns": [{"prep": "0", "basis": "Z", "counts": {"0": 98, "1": 2}}]})
    >>> counts.times, counts.time_unit, int(counts.shots.sum())
    (array([120.]), 'ns', 100)
    """
    tally = Tally(ReadOptions.from_keywords(options))
    part = tally.new_part("the records")
    read_document(data, _times_by_file(tally.options, 1)[0], part)
    tally.absorb(part)
    return _finish(tally)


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


def _read_file(path: Path, times: Sequence[str] | None, tally: Tally, alone: bool) -> None:
    with open_bytes(path) as (stream, size):
        if peek(stream, 4) == b"PK\x03\x04":
            read_workbook(stream, size, _one_time(times), tally, path.name)
            return
        chunks, part = text_chunks(stream), tally.new_part(path.name)
        start = next(chunks)
        if looks_like_json(start):
            require_bytes(size, MAX_DOCUMENT_BYTES, "the JSON")
            read_document(parse_json("".join(chain([start], chunks))), times, part, alone)
        else:
            read_delimited(chain([start], chunks), _one_time(times), part)
    if not part.tables:
        raise QltError("there are no rows of counts")
    tally.absorb(part)


def _one_time(times: Sequence[str] | None) -> str | None:
    if times and len(times) > 1:
        raise QltError(f"the option 'times' has {len(times)} entries, but there is one table")
    return times[0] if times else None


def _finish(tally: Tally) -> Counts:
    options, orders = tally.options, tally.labels.bit_orders
    counts = corrected(tally.counts(), options)
    warnings = convention_warnings(counts, replace(options, bit_order="qiskit" if orders == {"qiskit"} else "qlt"))
    assumed = options.bit_order == "auto" and tally.labels.order_assumed and counts.qubits > 1
    if assumed and not warnings and not confirms_bit_order(counts):
        warnings = (
            "Outcomes were read in Qiskit's order, with the first qubit rightmost, and no calibration confirms that."
            " Set bit_order=qiskit if it is right, or bit_order=qlt if the first qubit is leftmost.",
        )
    if counts.time_unit == GATES and (counts.shots.max(axis=(1, 2)) == counts.times).all():
        warnings += (
            "Each time in gates equals its number of shots. If 'repetitions' means shots, give the time with the option"
            " 'times'.",
        )
    return replace(counts, warnings=counts.warnings + warnings)
