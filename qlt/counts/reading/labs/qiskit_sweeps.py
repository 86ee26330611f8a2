"""The data of qiskit-experiments' ``T1``, ``T2Ramsey`` and ``T2Hahn``, understood without importing that library."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from qlt.counts.reading.cells.spelling import outcome_digits, outcome_value
from qlt.counts.reading.cells.timestamps import as_seconds
from qlt.counts.reading.documents.process_tomography import as_experiment, is_experiment, nested
from qlt.counts.reading.labs.run import Run
from qlt.errors import QltError

_TYPES = {"T1": "t1", "T2Ramsey": "ramsey", "T2Hahn": "echo"}
_INSIDE = ("__value__", "settings")
Place = tuple[int, ...]
"""Which component of nested batch and parallel experiments."""


def qiskit_runs(data: Any, name: str, experiment: str | None) -> list[tuple[str, Run]] | None:
    """Return each component under a name for its job, or None for other data.

    Bare ``data()`` needs the ``experiment``.
    """
    bare = isinstance(data, list) and data and all(nested(each, "metadata", "xval") is not None for each in data)
    stored = found if isinstance(found := nested(data, *_INSIDE, "_db_data", *_INSIDE), Mapping) else {}
    kind = data.experiment_type if is_experiment(data) else stored.get("experiment_type")
    metadata = data.metadata if is_experiment(data) else stored.get("metadata")
    try:
        if bare and experiment:
            return [(name, Run(_dataset([(each, each["metadata"], None) for each in data]), experiment))]
        leaves = dict(_leaves(kind, metadata, ()))
        if not any(each in _TYPES for each, _ in leaves.values()):
            return None
        if others := [each for each, _ in leaves.values() if each not in _TYPES]:
            raise QltError(f"qlt does not know the experiment {str(others[0])[:40]!r} beside T1, T2Ramsey and T2Hahn")
        return list(_runs(data, stored, leaves))
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        if isinstance(error, QltError):
            raise
        raise QltError(f"the ExperimentData is damaged or incomplete ({type(error).__name__}: {error})") from None


def _runs(data: Any, stored: Mapping[str, Any], leaves: Mapping[Place, Any]) -> Iterator[tuple[str, Run]]:
    circuits, found = defaultdict(list), as_experiment(data)
    for record in found.records if found else ():
        for place, metadata, clbits in _components(record["metadata"], (), None):
            circuits[place].append((record, metadata, clbits))
    if not circuits:
        raise QltError("the experiment holds no data; did its job fail?")
    echoes = _echoes(data.experiment if is_experiment(data) else nested(data, *_INSIDE, "_experiment"))
    start = data.start_datetime if is_experiment(data) else nested(stored, "start_datetime", "__value__")
    timestamp = start.timestamp() if isinstance(start, datetime) else as_seconds(str(start))
    label = str(data.experiment_id if is_experiment(data) else stored["experiment_id"])[:8]
    for place, (kind, metadata) in leaves.items():
        experiment, count = _TYPES[kind], next(echoes, 1) if kind == "T2Hahn" else 1
        experiment = experiment if count == 1 else f"cpmg{count}"
        name, qubit = f"{kind} {label} {'.'.join(map(str, place))}".strip(), str(metadata["physical_qubits"][0])
        yield name, Run(_dataset(circuits[place]), experiment, qubit, timestamp, detuning=metadata.get("osc_freq", 0))


def _leaves(kind: Any, metadata: Any, place: Place) -> Iterator[tuple[Place, tuple[Any, Any]]]:
    if kinds := nested(metadata, "component_types"):
        for index, component in enumerate(zip(kinds, metadata["component_metadata"], strict=True)):
            yield from _leaves(*component, (*place, index))
    else:
        yield place, (kind, metadata)


def _components(metadata: Any, place: Place, clbits: Sequence[int] | None) -> Iterator[tuple[Place, Any, Any]]:
    """Return the metadata of each experiment in one circuit, and its classical bits."""
    if "composite_index" not in metadata:
        yield place, metadata, clbits
        return
    for position, (index, inner) in enumerate(
        zip(metadata["composite_index"], metadata["composite_metadata"], strict=True)
    ):
        own = metadata["composite_clbits"][position] if "composite_clbits" in metadata else None
        yield from _components(
            inner, (*place, index), clbits if own is None else [clbits[b] for b in own] if clbits else own
        )


def _echoes(node: Any) -> Iterator[int]:
    """Return the number of echoes of each ``T2Hahn``, in order, from an experiment in memory or as JSON."""
    if hasattr(node, "component_experiment"):
        yield from _echoes(node.component_experiment())
    elif hasattr(node, "experiment_options"):
        yield from [int(node.experiment_options.num_echoes)] if hasattr(node.experiment_options, "num_echoes") else []
    elif nested(node, "cls", "__value__", "name") == "T2Hahn":
        yield int(nested(node, "experiment_options").get("num_echoes", 1))
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _echoes(child)


def _dataset(circuits: list[tuple[Any, Any, Sequence[int] | None]]) -> Any:
    from xarray import Dataset

    times = ("circuit", [metadata["xval"] for _, metadata, _ in circuits], {"units": "s"})
    slots = [(record, clbits[0] if clbits else 0) for record, _, clbits in circuits]
    if not all(isinstance(record.get("counts"), Mapping) for record, _ in slots):
        voltages = [np.asarray(record["memory"], dtype=float)[..., slot, :].reshape(-1, 2) for record, slot in slots]
        return Dataset({"signal": ("circuit", [each.mean(axis=0) @ [1, 1j] for each in voltages])}, {"time": times})
    shots = np.array([sum(record["counts"].values()) for record, _ in slots])
    ones = [
        sum(count for outcome, count in record["counts"].items() if outcome_value(outcome_digits(outcome)) >> slot & 1)
        for record, slot in slots
    ]
    return Dataset({"probability": ("circuit", ones / shots)}, {"time": times, "number_of_shots": ("circuit", shots)})
