"""Rewrites the shapes in which people save records, such as columns or parallel lists, as records."""

import json
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from qlt.counts.reading.cells.measures import measure_of
from qlt.counts.reading.cells.quantities import as_cell
from qlt.counts.reading.tables.headings import AMOUNT_KINDS, LONE_T, assign_roles, is_voltage, understand
from qlt.errors import QltError

OUTCOME_KEY = re.compile("[0-9][0-9 ]*|0x[0-9a-fA-F]+|0b[01]+")
_DESCRIPTIONS = ("metadata", "settings", "circuits", "experiments", "labels", "names", "keys")
_CLOCKS = ("time", "gates", "repetitions")
_RESULTS = ("counts", "results", "data", "experiments")


def as_records(node: Any) -> Any:
    """A Qiskit ``Result`` becomes a dictionary, and a table in any of pandas' shapes a list of rows."""
    if hasattr(node, "to_dict"):
        node = node.to_dict("list") if hasattr(node, "columns") else node.to_dict()
    if isinstance(node, list | tuple):
        return _under_header(list(node)) or _from_row(list(node)) or node
    if not isinstance(node, Mapping):
        return node
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        rows = _under_header([node["columns"], *node["data"]])
        return node if rows is None else {**node, "data": rows}
    return _with_counts_dictionary(_from_parallel_lists(_from_columns(node)))


def is_flat_mapping(node: Any) -> bool:
    return isinstance(node, Mapping) and all(value is None or np.isscalar(value) for value in node.values())


def is_flat_list(node: Any) -> bool:
    return isinstance(node, list | tuple) and all(map(np.isscalar, node))


def has_outcome_keys(node: Any) -> bool:
    return is_flat_mapping(node) and any(OUTCOME_KEY.fullmatch(str(key)) for key in node)


def describes_circuit(node: Any) -> bool:
    """Tell whether the node names a setting and holds no counts."""
    if not isinstance(node, Mapping) or any(isinstance(value, Mapping) for value in node.values()):
        return False
    roles = assign_roles(list(map(str, node)))
    return ("m_idx" in node or {"prep", "basis"} <= roles.keys()) and not _has_amounts(roles)


def _has_amounts(roles: Mapping[str, object]) -> bool:
    return any(role.startswith(AMOUNT_KINDS) for role in roles)


def _under_header(rows: list[Any]) -> list[dict[str, Any]] | None:
    if len(rows) < 2 or not all(isinstance(row, list) for row in rows):
        return None
    if not all(isinstance(name, str) for name in rows[0]) or not assign_roles(rows[0]).keys() & {"basis", "time"}:
        return None
    if short := [number for number, row in enumerate(rows) if len(row) != len(rows[0])]:
        raise QltError(f"row {short[0]} of the table does not have the {len(rows[0])} cells of its header")
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]


def _from_columns(node: Mapping[Any, Any]) -> Mapping[Any, Any]:
    columns = {key: value for key, value in node.items() if isinstance(value, list | dict | np.ndarray)}
    keys, roles = list(columns), assign_roles(list(map(str, columns)))
    used = {keys[position]: columns[keys[position]] for found in roles.values() for position in found}
    voltage = is_voltage(list(map(str, keys)))
    used |= {key: columns[key] for key in keys if voltage and measure_of(str(key))}
    labelled, clock = {"prep", "basis"} <= roles.keys(), next((role for role in _CLOCKS if role in roles), None)
    sweep = clock and all(
        is_flat_mapping(column if isinstance(column, dict) else dict(enumerate(column))) for column in used.values()
    )
    if not (labelled or sweep) or not (_has_amounts(roles) or "outcome" in roles or voltage):
        return node
    basis = columns[keys[next(iter(roles["basis" if labelled else clock or ""]))]]
    if any(isinstance(column, dict) != isinstance(basis, dict) for column in used.values()):
        return node  # One record, whose labels are lists by qubit.
    cells = {key: column if isinstance(column, dict) else dict(enumerate(column)) for key, column in columns.items()}
    labels = list(basis) if isinstance(basis, dict) else range(len(basis))
    if any(cells[key].keys() != set(labels) for key in used):
        return node  # No table, but perhaps a list of the labels in use beside the records.
    if not _has_amounts(roles) and any(isinstance(item, Mapping) for each in cells.values() for item in each.values()):
        return node  # The same, with a list of the outcomes.
    cells = {key: column for key, column in cells.items() if column.keys() == set(labels)}
    rows = [{key: column[label] for key, column in cells.items()} for label in labels]
    return {**{key: value for key, value in node.items() if key not in columns}, "rows": rows}


def _from_row(row: list[Any]) -> Mapping[Any, Any] | None:
    """Make a record of ``[0.36, "Z+X-", "ZX", {"00": 941}]``, or of a description and its counts."""
    if len(row) < 2 or not has_outcome_keys(row[-1]):
        return None
    description = row[0] if len(row) == 2 else row[:-1]
    return _described(description, row[-1]) if _is_description(description) else None


def _from_parallel_lists(node: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Zip ``{"circuits": [...], "counts": result.get_counts()}`` or ``{"times": [...], "data": [...]}``."""
    lists = {key: value for key, value in node.items() if isinstance(value, list)}
    for results in (key for key in _RESULTS if key in lists and not any(map(_is_description, lists[key]))):
        for key, descriptions in lists.items():
            heading = understand(str(key))
            is_time = heading is not None and heading.role == "time" and heading.rank != LONE_T
            if not (is_time or key in _DESCRIPTIONS) or len(descriptions) != len(lists[results]):
                continue
            if descriptions and all(map(_is_description, descriptions)):
                paired = list(map(_described, descriptions, lists[results]))
                rest = {name: value for name, value in node.items() if name not in (key, results)}
                return {**rest, (key if is_time else results): paired}
    return node


def _is_description(node: Any) -> bool:
    return np.isscalar(node) or (is_flat_list(node) and len(node) > 0) or describes_circuit(node)


def _described(description: Any, result: Any) -> Mapping[Any, Any]:
    if not isinstance(description, Mapping):
        return {",".join(map(as_cell, description)) if is_flat_list(description) else as_cell(description): result}
    if isinstance(result, Mapping) and "counts" in result:
        return {**result, "metadata": description}
    return {"counts": result, "metadata": description}


def _with_counts_dictionary(node: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Make counts from Qiskit's single shots, from pairs of outcome and count, or from JSON within JSON."""
    counts, memory = node.get("counts"), node.get("memory")
    if counts is None and isinstance(memory, list) and memory and all(isinstance(shot, str) for shot in memory):
        return {**node, "counts": Counter(memory)}
    with suppress(ValueError, RecursionError):
        if isinstance(counts, str) and counts.startswith("{"):
            return {**node, "counts": json.loads(counts)}
    if isinstance(counts, list) and counts and all(map(_is_outcome_and_count, counts)):
        return {**node, "counts": dict(counts)} if len(dict(counts)) == len(counts) else node
    return node


def _is_outcome_and_count(pair: Any) -> bool:
    return is_flat_list(pair) and len(pair) == 2 and isinstance(pair[0], str)
