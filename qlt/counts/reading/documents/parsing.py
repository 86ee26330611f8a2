"""JSON, and the same structures in memory: from nested records to ``Rows``."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby, islice
from typing import Any

import numpy as np

from qlt.counts.reading.cells.quantities import is_calibration
from qlt.counts.reading.cells.sequence_column import SEQUENCE, as_sequence, sequence_heading
from qlt.counts.reading.cells.spelling import as_basis, quoted
from qlt.counts.reading.documents.process_tomography import FOUR_STATES, infer_states
from qlt.counts.reading.documents.records import Context, Record, find_records
from qlt.counts.reading.rows import Rows, located
from qlt.counts.reading.tables.grid import MAX_COLUMNS
from qlt.counts.reading.tables.headings import TAGS, settle_gates, unit_named
from qlt.counts.reading.tables.layout import SWEEP_OPTIONS
from qlt.counts.reading.tallying.intake import Inlet
from qlt.counts.sequences import FREE
from qlt.counts.table import GATES
from qlt.errors import QltError
from qlt.notices import Notice

RECORDS_AT_ONCE = 10_000
EXAMPLE_RECORD = '{"time_us": 0.36, "prep": "Z+X-", "basis": "ZX", "counts": {"00": 941, "01": 83}}'
_GAP = re.compile(r"(?:[\s\x1a\ufeff]|(?:#|//|```).*)*+")
"""What may stand around a value: blanks and comments."""
_OPENING = re.compile(_GAP.pattern + r"""(\{\s*(["'}]|$)|\[\s*([\[\]{"]|$))""")


def looks_like_json(start: str) -> bool:
    """A table's title may start with a bracket too."""
    return _OPENING.match(start) is not None


def parse_json(text: str) -> Any:
    """Return one value, or a list of the values that follow one another, as in JSON Lines."""
    decoder, values, end = json.JSONDecoder(object_pairs_hook=_without_repeats, strict=False), [], 0
    try:
        while (end := _GAP.match(text, end).end()) < len(text):  # type: ignore[union-attr]
            value, end = decoder.raw_decode(text, end)
            values.append(value)
    except json.JSONDecodeError as error:
        raise QltError(
            f"line {error.lineno}, column {error.colno}: the JSON is faulty or cut off ({error.msg})"
        ) from None
    except QltError:
        raise
    except (RecursionError, ValueError):
        raise QltError("the JSON is nested too deeply, or holds a number with thousands of digits") from None
    return values[0] if len(values) == 1 else values


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    node = dict(pairs)
    if len(node) < len(pairs):
        key, _ = Counter(key for key, _ in pairs).most_common(1)[0]
        raise QltError(f"the key {quoted(key)} stands twice in one JSON object, so one of its values would be lost")
    if "counts" in node:
        node.pop("memory", None)  # Qiskit's list of single shots is by far the largest part, and says nothing more.
    return node


def read_document(
    document: Any, times: Sequence[str] | None, part: Inlet, alone: bool = True, labels: Mapping[str, str] | None = None
) -> None:
    """Yield the document's rows. ``times`` holds one time for all of it, or one for each experiment in it.

    A single ``ProcessTomography`` needs no time if it is ``alone`` in the data set.
    """
    given = labels or {}
    records = list(find_records(document, Context(fields={**given, **({"time": ""} if times else {})}, given=given)))
    if any(record.readout_calibration for record in records):
        part.warn(
            Notice(
                "skipped_rows",
                "the circuits for readout mitigation were left out: qlt calibrates from 'spam' rows or time 0",
            )
        )
        records = [record for record in records if not record.readout_calibration]
    records = _with_hexadecimal_for_integers(_without_strays(records, part))
    records = _with_gates_settled(records)
    if times:
        records = list(_with_given_times(records, times))
    elif alone and all("time" not in r.context.fields and r.preparation_indices is not None for r in records):
        records = _at_nominal_time(records, part)
    else:
        records = _with_null_as_calibration(records, part)
    records = _with_preparations(records, part)
    _require_one_branch(records)
    part.expect_decimal_mark(".")
    for _, alike in groupby(records, key=_format):
        while batch := list(islice(alike, RECORDS_AT_ONCE)):
            part.add(_rows(batch))


def _without_strays(records: list[Record], part: Inlet) -> list[Record]:
    labelled, strays = ([record for record in records if record.stray == stray] for stray in (False, True))
    expected = f"expected ProcessTomography data, or records like {EXAMPLE_RECORD}, or, {SWEEP_OPTIONS}"
    if not labelled and not strays:
        raise QltError(f"there are no counts; {expected}")
    if not labelled:
        raise QltError(f"{strays[0].context.where}: these counts name no preparation and basis; {expected}")
    if strays:
        part.warn(
            Notice(
                "skipped_rows",
                f"{len(strays)} object(s) that look like counts but name no preparation and basis were left out, the"
                f" first {strays[0].context.where}",
            )
        )
    return labelled


def _with_hexadecimal_for_integers(records: list[Record]) -> list[Record]:
    """Respell the keys of Qiskit's ``get_int_counts``, which show by a digit above 1 and no leading zeros.

    On one qubit, such a digit is a higher level.
    """
    keys = {outcome for record in records if record.dictionary for outcome in record.outcomes}
    one_qubit = all(len(as_basis(basis) or ()) == 1 for basis in {r.context.fields.get("basis", "") for r in records})
    if one_qubit or set("".join(keys)) <= set("01") or not all(re.fullmatch("[0-9]|1[0-5]", key) for key in keys):
        return records
    return [replace(r, outcomes=[hex(int(key)) for key in r.outcomes]) if r.dictionary else r for r in records]


def _with_gates_settled(records: list[Record]) -> list[Record]:
    timed = any(not is_calibration(record.context.fields.get("time", "spam")) for record in records)
    settled = []
    for record in records:
        own = dict(record.context.fields)
        fields, in_gates = settle_gates(own, timed or "time" in own)
        fields |= {"unit": GATES} if in_gates else {}
        settled.append(record if fields == own else replace(record, context=replace(record.context, fields=fields)))
    return settled


def _set(record: Record, branch: tuple[object, ...] = (), **fields: str) -> Record:
    context = record.context
    return replace(
        record, context=replace(context, fields={**context.fields, **fields}, branch=context.branch + branch)
    )


def _experiment(record: Record) -> tuple[str, tuple[int, ...]]:
    return record.context.container, record.component


def _at_nominal_time(records: list[Record], part: Inlet) -> list[Record]:
    part.warn(
        Notice(
            "ambiguous_input",
            "the experiment has no time, so it was put at time 1; give the real one with the option 'times'",
        )
    )
    # Each record gets a branch of its own: a setting that comes twice means experiments at different times.
    return [_set(record, (record.context.place,), time="1") for record in records]


def _with_null_as_calibration(records: list[Record], part: Inlet) -> list[Record]:
    """Take a null time as calibration, unless others say ``spam``: then a time was lost, which is an error."""
    times = [record.context.fields.get("time") for record in records]
    if "" not in times or any(is_calibration(time or "") for time in set(times)):
        return records
    part.warn(
        Notice(
            "ambiguous_input",
            f"{times.count('')} record(s) whose time is null were read as calibration, the first"
            f" {records[times.index('')].context.where}; write 'spam' there if that is right",
        )
    )
    return [_set(record, time="spam") if time == "" else record for record, time in zip(records, times, strict=True)]


def _with_given_times(records: list[Record], times: Sequence[str]) -> Iterator[Record]:
    containers = {name: rank for rank, name in enumerate(dict.fromkeys(r.context.container for r in records))}
    experiments = sorted(set(map(_experiment, records)), key=lambda each: (containers[each[0]], each[1]))
    if len(times) not in (1, len(experiments)):
        raise QltError(f"the option 'times' has {len(times)} entries, but there are {len(experiments)} experiment(s)")
    given = {experiment: times[index % len(times)] for index, experiment in enumerate(experiments)}
    for record in records:
        if record.context.fields["time"]:
            raise QltError(f"{record.context.where}: there is a time already, so the option 'times' does not apply")
        yield _set(record, time=given[_experiment(record)])


def _with_preparations(records: list[Record], part: Inlet) -> list[Record]:
    """Name the preparations that qiskit-experiments gives as indices."""
    own, at_time = defaultdict(set), defaultdict(set)
    for record in records:
        if (indices := record.preparation_indices) is not None:
            own[record.context.fields.get("time"), _experiment(record)].add(indices)
            at_time[record.context.fields.get("time")].add(indices)
    inferred = {key: infer_states(indices, at_time[key[0]]) for key, indices in own.items()}
    named, guessed = [], False
    for record in records:
        if (indices := record.preparation_indices) is not None:
            states = record.context.states or inferred[record.context.fields.get("time"), _experiment(record)]
            guessed, states = guessed or not states, states or FOUR_STATES
            if max(indices, default=0) >= len(states):
                raise QltError(
                    f"{record.context.where}: p_idx is {list(indices)}, but there are only four preparations"
                )
            record = _set(record, record.component, prep="".join(states[index] for index in indices))
        named.append(record)
    if guessed:
        part.warn(
            Notice(
                "ambiguous_input",
                "the records were taken to use the default four preparations; if they used Pauli6PreparationBasis, pass"
                " the whole ExperimentData",
            )
        )
    return named


def _require_one_branch(records: list[Record]) -> None:
    """Refuse repeats under keys like ``raw`` and ``mitigated``, or ``q0`` and ``q1``. Those within a list add up."""
    first: dict[tuple[str | None, ...], Context] = {}
    for record in records:
        context = record.context
        if "time" not in context.fields:
            raise QltError(
                f"{context.where}: these counts have no time; add one like time_us, or use the option 'times'"
            )
        if missing := [role for role in ("prep", "basis") if role not in context.fields]:
            raise QltError(
                f"{context.where}: these counts have no {missing[0]!r}; expected records like {EXAMPLE_RECORD}, or,"
                f" {SWEEP_OPTIONS}"
            )
        sequence = as_sequence(context.others.get(sequence_heading(context.others) or SEQUENCE, "")) or FREE
        setting = (*map(context.fields.get, ("time", "unit", "prep", "basis", "patch")), sequence)
        other = first.setdefault(setting, context)
        if other.branch != context.branch:
            raise QltError(
                f"{context.where}: the same setting is {other.where}, and nothing says that the times differ; give each"
                " experiment its time, or put true repeats in one list with the same time"
            )


def _format(record: Record) -> tuple[str, bool, bool, str, bool, bool]:
    fields = record.context.fields
    return (
        record.kind,
        record.dictionary,
        record.preparation_indices is not None,
        fields.get("unit", ""),
        "shots" in fields and record.kind != "shot",
        record.lone_outcome,
    )


def _rows(records: list[Record]) -> Rows:
    kind, dictionary, known_order, unit, has_shots, lone_outcome = _format(records[0])
    with located(records[0].context.where):
        time_unit = unit_named(unit)
    contexts = [record.context for record in records]
    tags = [role for role in TAGS if any(role in context.fields for context in contexts)]
    roles = ("time", "prep", "basis", *["shots"] * has_shots, *tags)
    cells = {role: [context.fields.get(role, "") for context in contexts] for role in roles}
    names = list(dict.fromkeys(name for context in contexts for name in context.others))[:MAX_COLUMNS]
    others = {name: [context.others.get(name, "") for context in contexts] for name in names}
    rows = Rows(cells, lambda row: contexts[row].where, kind, time_unit, dictionary, known_order, others, lone_outcome)
    rows = rows.only(np.repeat(np.arange(len(records)), [len(record.outcomes) for record in records]))
    outcomes = [outcome for record in records for outcome in record.outcomes]
    amounts = [amount for record in records for amount in record.amounts]
    return replace(rows, cells={**rows.cells, "outcome": outcomes, "amount": amounts})
