"""Finds the counts in nested records, from JSON or in memory.

A record inherits the time, preparation, basis and shots of whatever contains it, whether they are fields, as in
``{"time_us": 0.36, "data": [...]}``, or keys, as in ``{"0.36": {"Z+X-": {"ZX": {...}}}}``.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qlt.counts.headings import assign_roles, positions_of, understand, unit_named
from qlt.counts.process_tomography import as_experiment, indexed_setting, innermost, tomography_bits
from qlt.counts.quantities import as_cell, is_time
from qlt.counts.rows import located
from qlt.counts.spelling import as_basis, as_preparation, quoted
from qlt.errors import QltError

MAX_DEPTH = 30
_KINDS = ("count", "probability", "either")
_OUTCOME_KEY = re.compile("[0-9][0-9 ]*|0x[0-9a-fA-F]+|0b[01]+")


@dataclass(frozen=True)
class Context:
    """What is known at one place in the data."""

    place: str = ""
    fields: Mapping[str, str] = field(default_factory=dict)
    """``time``, ``unit``, ``prep``, ``basis`` and ``shots``, as far as they are known."""
    branch: tuple[object, ...] = ()
    """The keys on the way here that mean nothing to qlt."""
    container: str = ""
    """The place of the nearest list."""
    states: tuple[str, ...] | None = None
    depth: int = 0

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
    """The outcomes of one circuit, or one of them."""

    context: Context
    outcomes: Sequence[str]
    amounts: Sequence[str]
    kind: str
    dictionary: bool
    preparation_indices: tuple[int, ...] | None = None
    component: tuple[int, ...] = ()
    readout_calibration: bool = False


def find_records(node: Any, context: Context) -> Iterator[Record]:
    with located(context.where):
        experiment = as_experiment(node)
    if experiment:
        context = _with_fields(context, experiment.metadata) if isinstance(experiment.metadata, Mapping) else context
        yield from find_records(experiment.records, context.enter("data", states=experiment.states))
        return
    node = _as_builtin(node)
    if isinstance(node, Mapping):
        yield from _in_mapping(node, context)
    elif isinstance(node, list | tuple):
        for index, child in enumerate(node):
            if not isinstance(child, str | int | float):
                yield from find_records(child, context.enter(index, container=context.place))


def _as_builtin(node: Any) -> Any:
    """A Qiskit ``Result`` becomes a dictionary, and a table in any of pandas' shapes a list of rows."""
    if hasattr(node, "to_dict"):
        node = node.to_dict("list") if hasattr(node, "columns") else node.to_dict()
    if isinstance(node, Mapping) and isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        rows = _under_header([node["columns"], *node["data"]])
        return node if rows is None else {**node, "data": rows}
    if isinstance(node, list):
        return _under_header(node) or node
    return _from_columns(node) if isinstance(node, Mapping) else node


def _under_header(rows: list[Any]) -> list[dict[str, Any]] | None:
    if len(rows) < 2 or not all(isinstance(row, list) for row in rows):
        return None
    if not all(isinstance(name, str) for name in rows[0]) or "basis" not in assign_roles(rows[0]):
        return None
    if short := [number for number, row in enumerate(rows) if len(row) != len(rows[0])]:
        raise QltError(f"row {short[0]} of the table does not have the {len(rows[0])} cells of its header")
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]


def _from_columns(node: Mapping[Any, Any]) -> Mapping[Any, Any]:
    columns = {key: value for key, value in node.items() if isinstance(value, list | dict | np.ndarray)}
    keys, roles = list(columns), assign_roles(list(map(str, columns)))
    if not {"prep", "basis"} <= roles.keys() or not any(role.startswith(_KINDS) for role in roles):
        return node
    basis = columns[keys[next(iter(roles["basis"]))]]
    used = {keys[position]: columns[keys[position]] for found in roles.values() for position in found}
    if any(isinstance(column, dict) != isinstance(basis, dict) for column in used.values()):
        return node  # One record, whose labels are lists by qubit.
    cells = {key: column if isinstance(column, dict) else dict(enumerate(column)) for key, column in used.items()}
    labels = list(basis) if isinstance(basis, dict) else range(len(basis))
    if any(column.keys() != set(labels) for column in cells.values()):
        return node  # No table, but perhaps a list of the labels in use beside the records.
    rows = [{key: column[label] for key, column in cells.items()} for label in labels]
    return {**{key: value for key, value in node.items() if key not in columns}, "rows": rows}


def _in_mapping(node: Mapping[Any, Any], context: Context) -> Iterator[Record]:
    with located(context.where):
        metadata, component = innermost(_metadata(node))
    context = _with_fields(_with_fields(context, node), metadata)
    with located(context.where):
        record = _as_record(node, context)
        if "m_idx" in metadata:
            record = _from_tomography(record, metadata, component)
    if record:
        yield replace(record, readout_calibration=True) if component and "state_label" in metadata else record
        return
    for key, child in node.items():
        if key not in ("metadata", "header") and not isinstance(child, str | int | float | None):
            yield from find_records(child, _under_key(context, key))


def _metadata(node: Mapping[Any, Any]) -> Mapping[Any, Any]:
    header = node.get("header")
    metadata = node.get("metadata") if not isinstance(header, Mapping) else header.get("metadata", header)
    return metadata if isinstance(metadata, Mapping) else {}


def _with_fields(context: Context, node: Mapping[Any, Any]) -> Context:
    values = {str(key): value for key, value in node.items() if _is_field(str(key), value)}
    keys, fields = list(values), dict(context.fields)
    roles = assign_roles(keys)
    with located(context.where):
        for role in [role for role in ("unit", "time", "prep", "basis", "shots") if role in roles]:
            positions = positions_of(role, roles[role], keys)
            fields[role] = " ".join(as_cell(values[keys[position]]) for position in positions)
            if role == "time" and (unit := roles[role][positions[0]].detail):
                fields["unit"] = unit_named(unit) or ""
    return replace(context, fields=fields)


def _is_field(key: str, value: Any) -> bool:
    if isinstance(value, list | tuple):
        plural = key.lower().endswith(("preps", "preparations", "bases"))
        by_qubit = not plural and (heading := understand(key)) and heading.role in ("prep", "basis")
        return bool(by_qubit) and all(isinstance(item, str | int) for item in value)
    return value is None or np.isscalar(value)


def _under_key(context: Context, key: object) -> Context:
    """A key may be a time, a preparation, a basis, or several of them in that order, like ``0.36,Z+X-,ZX``."""
    text = ",".join(map(as_cell, key)) if isinstance(key, tuple) else as_cell(key)
    for words in ([text], re.split("[,;|/:_]", text.strip("()[]")), text.split()):
        if labels := _as_labels([word.strip(" '\"") for word in words], context.fields):
            return context.enter(text, fields={**context.fields, **labels})
    heading = understand(text)
    if heading and heading.role == "time" and heading.rank < 2 and heading.detail:  # {"time_us": {"0.36": ...}}
        return context.enter(text, fields={**context.fields, "unit": heading.detail})
    return context.enter(text, branch=(*context.branch, text))


def _as_labels(words: list[str], known: Mapping[str, str]) -> dict[str, str] | None:
    labels: dict[str, str] = {}
    for word in words:
        fits = {"time": is_time(word), "prep": as_preparation(word), "basis": as_basis(word)}
        role = next((role for role, fit in fits.items() if fit and role not in known and role not in labels), None)
        if role is None:
            return None
        labels[role] = word
    return labels


def _as_record(node: Mapping[Any, Any], context: Context) -> Record | None:
    data = node.get("data")
    if isinstance(data, Mapping) and _is_dictionary(data.get("counts")):  # One experiment of a Qiskit Result.
        node = data
    keys, values = list(map(str, node)), list(node.values())
    roles = assign_roles(keys)
    for kind in [kind for kind in _KINDS if kind in roles]:
        amount = values[positions_of(kind, roles[kind], keys)[0]]
        if _is_dictionary(amount):
            return Record(context, list(map(str, amount)), list(map(as_cell, amount.values())), kind, dictionary=True)
        if "outcome" in roles and np.isscalar(amount):
            outcome = values[positions_of("outcome", roles["outcome"], keys)[0]]
            return Record(context, [as_cell(outcome)], [as_cell(amount)], kind, dictionary=False)
    labelled = {"prep", "basis"} <= context.fields.keys()
    if labelled and _is_dictionary(node) and any(map(_OUTCOME_KEY.fullmatch, keys)) and "basis" not in roles:
        return Record(context, keys, list(map(as_cell, values)), "either", dictionary=True)
    for kind in _KINDS:
        if labelled and len(found := roles.get(f"{kind} of", {})) > 1 and _is_dictionary({p: values[p] for p in found}):
            amounts = [as_cell(values[position]) or "0" for position in found]
            return Record(context, [heading.detail for heading in found.values()], amounts, kind, dictionary=False)
    if labelled and all(value is None or np.isscalar(value) or _is_plain_list(value) for value in values):
        raise QltError('this setting has no counts; expected a dictionary like "counts": {"00": 941, "01": 83}')
    return None


def _is_dictionary(node: Any) -> bool:
    return isinstance(node, Mapping) and all(value is None or np.isscalar(value) for value in node.values())


def _is_plain_list(node: Any) -> bool:
    return isinstance(node, list) and all(map(np.isscalar, node))


def _from_tomography(record: Record | None, metadata: Mapping[Any, Any], component: tuple[int, ...]) -> Record:
    if record is None:
        raise QltError("this circuit has no counts; did its job fail, or return another measurement level?")
    indices, basis = indexed_setting(metadata)
    context = replace(record.context, fields={**record.context.fields, "basis": basis})
    outcomes = tomography_bits(record.outcomes, metadata)
    return replace(record, context=context, outcomes=outcomes, preparation_indices=indices, component=component)
