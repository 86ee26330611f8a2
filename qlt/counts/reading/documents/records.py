"""Finds the counts in nested records, from JSON or in memory.

A record inherits the time, preparation, basis and shots of whatever contains it, whether they are fields, as in
``{"time_us": 0.36, "data": [...]}``, or keys, as in ``{"0.36": {"Z+X-": {"ZX": {...}}}}``.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np

from qlt.counts.reading.cells.measures import VOLTAGE
from qlt.counts.reading.cells.quantities import as_cell, is_calibration, marked_time
from qlt.counts.reading.cells.sequence_column import SEQUENCE, as_sequence
from qlt.counts.reading.cells.spelling import as_preparation, quoted
from qlt.counts.reading.documents.keys import labels_in
from qlt.counts.reading.documents.process_tomography import as_experiment, indexed_setting, innermost, tomography_bits
from qlt.counts.reading.documents.runtime_results import from_runtime
from qlt.counts.reading.documents.shapes import (
    as_records,
    describes_circuit,
    has_outcome_keys,
    is_flat_list,
    is_flat_mapping,
)
from qlt.counts.reading.rows import located
from qlt.counts.reading.tables.headings import (
    AMOUNT_KINDS,
    LONE_T,
    TAGS,
    assign_roles,
    is_voltage,
    other_columns,
    outcome_columns,
    positions_of,
    understand,
    unit_named,
)
from qlt.errors import QltError

MAX_DEPTH = 30
_SIDE_KEYS = ("metadata", "meta", "circuit_metadata", "setting", "settings", "config", "params", "parameters", "info")
_BITS = re.compile("[01][01 ]*|0x[0-9a-fA-F]+")


@dataclass(frozen=True)
class Context:
    """A context holds what is known at one place in the data."""

    place: str = ""
    fields: Mapping[str, str] = field(default_factory=dict)
    """``time``, ``unit``, ``prep``, ``basis``, ``shots`` and the other roles, as far as they are known."""
    branch: tuple[object, ...] = ()
    """The keys on the way here that mean nothing to qlt."""
    container: str = ""
    """The place of the nearest list."""
    states: tuple[str, ...] | None = None
    depth: int = 0
    others: Mapping[str, str] = field(default_factory=dict)
    """The further fields, by their key."""
    given: Mapping[str, str] = field(default_factory=dict)
    """The ``prep`` and ``basis`` that the options name."""

    def enter(self, key: object, **changes: Any) -> "Context":
        if self.depth >= MAX_DEPTH:
            raise QltError(f"the data is nested too deeply: the limit is {MAX_DEPTH} levels")
        step = key if isinstance(key, int) else quoted(key)
        return replace(self, place=f"{self.place}[{step}]", depth=self.depth + 1, **changes)

    @property
    def where(self) -> str:
        return f"at {self.place or 'the top level'}"


@dataclass(frozen=True)
class Record:
    """A record holds the outcomes of one circuit, or one of them."""

    context: Context
    outcomes: Sequence[str]
    amounts: Sequence[str]
    kind: str
    dictionary: bool
    preparation_indices: tuple[int, ...] | None = None
    component: tuple[int, ...] = ()
    readout_calibration: bool = False
    stray: bool = False
    """A stray record only looks like counts: nothing says of which setting."""
    lone_outcome: bool = False


def find_records(node: Any, context: Context) -> Iterator[Record]:
    with located(context.where):
        experiment = as_experiment(node)
    if experiment:
        context = _with_fields(context, experiment.metadata) if isinstance(experiment.metadata, Mapping) else context
        yield from find_records(experiment.records, context.enter("data", states=experiment.states))
        return
    with located(context.where):
        node = as_records(from_runtime(node))
    if isinstance(node, Mapping):
        yield from _in_mapping(node, context)
    elif isinstance(node, list | tuple):
        for index, child in enumerate(node):
            if not isinstance(child, str | int | float):
                yield from find_records(child, context.enter(index, container=context.place))


def _in_mapping(node: Mapping[Any, Any], context: Context) -> Iterator[Record]:
    with located(context.where):
        metadata, component = innermost(_metadata(node))
    context = _with_name(_with_fields(_with_fields(context, _without_sides(node)), metadata), node)
    with located(context.where):
        record = _as_record(node, context)
        if "m_idx" in metadata:
            record = _from_tomography(record, metadata, component)
    if record:
        yield replace(record, readout_calibration=True) if component and "state_label" in metadata else record
        return
    for key, child in node.items():
        described = key in ("metadata", "header") or (key in _SIDE_KEYS and describes_circuit(child))
        if not described and not isinstance(child, str | int | float | None):
            yield from find_records(child, _under_key(context, key))


def _metadata(node: Mapping[Any, Any]) -> Mapping[Any, Any]:
    header = node.get("header")
    metadata = node.get("metadata") if not isinstance(header, Mapping) else header.get("metadata", header)
    if not isinstance(metadata, Mapping):
        return {}
    of_sampler = metadata.get("circuit_metadata")
    return {**metadata, **of_sampler} if isinstance(of_sampler, Mapping) else metadata


def _without_sides(node: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Lift fields out of the objects that only describe this one, as in ``{"setting": {...}, "counts": {...}}``."""
    lifted: dict[Any, Any] = {}
    for key, child in node.items():
        if key == "counts" or not (is_flat_mapping(child) or describes_circuit(child)):
            continue
        heading = understand(str(key))
        if key in _SIDE_KEYS:
            lifted |= (
                child if describes_circuit(child) else {"unit": child["time_unit"]} if "time_unit" in child else {}
            )
        elif heading and heading.role == "unit" and "time" in child:
            lifted[key] = child["time"]
        elif heading and heading.role == "time" and child.keys() == {"value", "unit"}:
            lifted[key] = f"{as_cell(child['value'])} {child['unit']}"
    return {**node, **lifted}


def _with_fields(context: Context, node: Mapping[Any, Any]) -> Context:
    if not node:
        return context
    values = {str(key): value for key, value in node.items() if _is_field(str(key), value)}
    if _is_sequence_by_qubit(node.get(SEQUENCE)):
        values[SEQUENCE] = "/".join(node[SEQUENCE])
    keys, fields = list(values), dict(context.fields)
    roles = assign_roles(keys)
    with located(context.where):
        for role in [role for role in ("unit", "time", "prep", "basis", "shots") if role in roles]:
            if role in context.given:
                raise QltError(f"there is a {role!r} already, so the option {role!r} does not apply")
            positions = positions_of(role, roles[role], keys)
            fields[role] = " ".join(as_cell(values[keys[position]]) for position in positions)
            if role == "time" and (unit := roles[role][positions[0]].detail):
                fields["unit"] = unit_named(unit) or ""
    for name in roles.keys() & {"gates", "repetitions", *TAGS}:
        fields[name] = as_cell(values[keys[next(iter(roles[name]))]])
    # A circuit that is marked as calibration, or lies within such, may give 0 as its time. On a whole file, a mark
    # may only mean that there is some.
    marks = [context.fields["time"]] if is_calibration(context.fields.get("time", "")) else []
    if "basis" in fields:
        marks += [as_cell(values[keys[position]]) for position in roles.get("marker", ())]
        marks += ["spam"] if "_spam_" in str(values.get("name")) else []  # As tomography_circuits names them.
    if marks and (time := marked_time(fields.get("time", ""), marks)):
        fields["time"] = time
    others = {name: as_cell(values[keys[position]]) for name, position in other_columns(tuple(keys)).items()}
    return replace(context, fields=fields, others={**context.others, **others} if others else context.others)


def _is_field(key: str, value: Any) -> bool:
    if key == "state":  # It may as well be the state of a job.
        return isinstance(value, str) and as_preparation(value) is not None
    if isinstance(value, list | tuple):
        plural = key.lower().endswith(("preps", "preparations", "bases"))
        by_qubit = not plural and (heading := understand(key)) and heading.role in ("prep", "basis", "patch")
        return bool(by_qubit) and all(isinstance(item, str | int) for item in value)
    return _is_plain(value)


def _is_sequence_by_qubit(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(item, str) and as_sequence(item) for item in value)


def _is_plain(value: Any) -> bool:
    return value is None or np.isscalar(value) or isinstance(value, date)


def _with_name(context: Context, node: Mapping[Any, Any]) -> Context:
    """A circuit without metadata may carry its setting in its name."""
    if "basis" in context.fields:
        return context
    header = node.get("header")
    for name in (node.get("name"), node.get("label"), header.get("name") if isinstance(header, Mapping) else None):
        if isinstance(name, str) and "basis" in (labels := labels_in(name, context.fields)):
            return replace(context, fields={**context.fields, **labels})
    return context


def _under_key(context: Context, key: object) -> Context:
    text = ",".join(map(as_cell, key)) if isinstance(key, tuple) else as_cell(key)
    if labels := labels_in(text, context.fields):
        return context.enter(text, fields={**context.fields, **labels})
    for plural, role in (("jobs", "job"), ("patches", "patch")):  # {"jobs": {"monday": ...}}
        if context.place.endswith(f"[{plural!r}]"):
            return context.enter(text, fields={**context.fields, role: text}, others={**context.others, role: text})
    heading = understand(text)
    if heading and heading.role == "time" and heading.rank != LONE_T and heading.detail:  # {"time_us": {"0.36": ...}}
        return context.enter(text, fields={**context.fields, "unit": heading.detail})
    return context.enter(text, branch=(*context.branch, text))


def _as_record(node: Mapping[Any, Any], context: Context) -> Record | None:
    data = node.get("data")
    if isinstance(data, Mapping) and is_flat_mapping(data.get("counts")):  # One experiment of a Qiskit Result.
        node = data
    keys, values = list(map(str, node)), list(node.values())
    roles = assign_roles(keys)
    for kind in [kind for kind in AMOUNT_KINDS if kind in roles]:
        amount = values[positions_of(kind, roles[kind], keys)[0]]
        if is_flat_mapping(amount):
            return Record(context, list(map(str, amount)), list(map(as_cell, amount.values())), kind, dictionary=True)
        if "outcome" in roles and np.isscalar(amount):
            outcome = [values[position] for position in positions_of("outcome", roles["outcome"], keys)]
            return Record(context, [as_cell(outcome)], [as_cell(amount)], kind, dictionary=False)
    labelled = {"prep", "basis"} <= context.fields.keys()
    if labelled and has_outcome_keys(node) and not roles.keys() & {"basis", "time"}:
        return Record(context, keys, list(map(as_cell, values)), "either", dictionary=True)
    wide = outcome_columns(roles, bool(context.fields.keys() & {"shots", "repetitions"})) if labelled else None
    if wide and is_flat_mapping({position: values[position] for position in wide[1]}):
        (kind, found), lone = wide, len(wide[1]) == 1
        amounts = [as_cell(values[position]) or ("" if lone else "0") for position in found]
        return Record(context, [each.detail for each in found.values()], amounts, kind, False, lone_outcome=lone)
    if labelled and is_voltage(keys) and is_flat_mapping(node):
        return Record(context, [""], [""], VOLTAGE, dictionary=False)
    # Where the options give the labels, every object has them, and only a time makes it a setting.
    is_setting = labelled and (len(context.given) < 2 or "time" in roles)
    if is_setting and all(_is_plain(value) or is_flat_list(value) for value in values):
        if "outcome" in roles and not roles.keys() & AMOUNT_KINDS:
            bits = [values[position] for position in positions_of("outcome", roles["outcome"], keys)]
            if all(map(np.isscalar, bits)):
                return Record(context, [as_cell(bits)], ["1"], "shot", dictionary=False)
        raise QltError('this setting has no counts; expected a dictionary like "counts": {"00": 941, "01": 83}')
    return Record(context, keys, (), "count", dictionary=True, stray=True) if _looks_like_counts(node) else None


def _looks_like_counts(node: Mapping[Any, Any]) -> bool:
    """Tell counts from a table by qubit, such as ``{"0": 3}`` or ``{"0": 0.01, "1": 0.02}``."""
    whole = all(isinstance(value, int | np.integer) for value in node.values())
    return whole and all(_BITS.fullmatch(str(key)) for key in node) and len("".join(map(str, node))) > 1


def _from_tomography(record: Record | None, metadata: Mapping[Any, Any], component: tuple[int, ...]) -> Record:
    if record is None:
        raise QltError("this circuit has no counts; did its job fail, or return another measurement level?")
    indices, basis = indexed_setting(metadata)
    context = replace(record.context, fields={**record.context.fields, "basis": basis})
    outcomes = tomography_bits(record.outcomes, metadata)
    return replace(record, context=context, outcomes=outcomes, preparation_indices=indices, component=component)
