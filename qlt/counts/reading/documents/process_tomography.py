"""The data of qiskit-experiments' ``ProcessTomography``, understood without importing that library."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from qlt.counts.reading.cells.spelling import outcome_digits, outcome_value, quoted
from qlt.errors import QltError

FOUR_STATES = ("Z+", "Z-", "X+", "Y+")
SIX_STATES = ("Z+", "Z-", "X+", "X-", "Y+", "Y-")
_STATES = {"PauliPreparationBasis": FOUR_STATES, "Pauli6PreparationBasis": SIX_STATES}


@dataclass(frozen=True)
class TomographyData:
    """This holds the parts of an ``ExperimentData`` that matter for its counts."""

    records: Any
    metadata: Any
    states: tuple[str, ...] | None
    """What the preparation indices stand for, if the experiment says."""


def is_experiment(node: Any) -> bool:
    return hasattr(node, "block_for_results") and hasattr(node, "experiment")


def as_experiment(node: Any) -> TomographyData | None:
    """Recognize an ``ExperimentData``, in memory or as ``ExperimentEncoder`` writes it."""
    if is_experiment(node):
        records = node.block_for_results().data() or node.child_data()
        return TomographyData(records, node.metadata, _states(set(_bases_in_memory(node.experiment))))
    if nested(node, "__value__", "class", "__value__", "name") != "ExperimentData":
        return None
    settings, inside = nested(node, "__value__", "settings"), ("__value__", "settings")
    records = nested(settings, "_result_data", *inside, "_container") or nested(
        settings, "_child_data", *inside, "_container"
    )
    metadata = nested(settings, "_db_data", *inside, "metadata")
    return TomographyData(records, metadata, _states(set(_bases_in_json(nested(settings, "_experiment")))))


def nested(node: Any, *keys: str) -> Any:
    """Return ``node[key][key]...``, or None where that leads nowhere."""
    for key in keys:
        node = node.get(key) if isinstance(node, Mapping) else None
    return node


def _bases_in_memory(experiment: Any) -> Iterator[str]:
    if hasattr(experiment, "component_experiment"):
        for component in experiment.component_experiment():
            yield from _bases_in_memory(component)
    elif experiment is not None:
        config = experiment.config()
        yield from (type(argument).__name__ for argument in (*config.args, *config.kwargs.values()))


def _bases_in_json(node: Any) -> Iterator[str]:
    if nested(node, "__type__") == "type":
        yield str(nested(node, "__value__", "name"))
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _bases_in_json(child)


def _states(class_names: set[str]) -> tuple[str, ...] | None:
    bases = {name for name in class_names if name.endswith("Basis")} - {"PauliMeasurementBasis"}
    if others := sorted(bases - _STATES.keys()):
        raise QltError(f"the experiment uses {quoted(others[0])}; qlt needs Pauli preparations and measurements")
    return _STATES[bases.pop()] if len(bases) == 1 else None


def innermost(metadata: Mapping[Any, Any]) -> tuple[Mapping[Any, Any], tuple[int, ...]]:
    """Return the metadata of a circuit inside a ``BatchExperiment``, and which component it belongs to."""
    component: tuple[int, ...] = ()
    while isinstance(inner := metadata.get("composite_metadata"), list):
        if len(inner) != 1 or "composite_clbits" in metadata or not isinstance(inner[0], Mapping):
            raise QltError(
                "this is a ParallelExperiment; run it with flatten_results=False and pass one of its child_data()"
            )
        metadata, component = inner[0], component + _indices(metadata, "composite_index")
    return metadata, component


def _indices(metadata: Mapping[Any, Any], key: str, bound: int = 10**6) -> tuple[int, ...]:
    values = metadata.get(key)
    if not isinstance(values, list | tuple) or not all(hasattr(v, "__index__") and 0 <= v < bound for v in values):
        raise QltError(f"{key} must list whole numbers from 0 to {bound - 1}, got {quoted(values)}")
    return tuple(map(int, values))


def indexed_setting(metadata: Mapping[Any, Any]) -> tuple[tuple[int, ...], str]:
    """Return the preparation indices and the basis of a circuit. The library lists both with the first qubit first."""
    if "p_idx" not in metadata:
        raise QltError("this is state tomography; qlt needs ProcessTomography, which varies the preparation too")
    if metadata.get("cond_clbits"):
        raise QltError("the experiment is conditioned on classical bits, so it does not measure one map")
    return _indices(metadata, "p_idx", 6), "".join("ZXY"[index] for index in _indices(metadata, "m_idx", 3))


def tomography_bits(outcomes: Sequence[str], metadata: Mapping[Any, Any]) -> list[str]:
    """Return outcomes without the circuit's own classical bits, still in Qiskit's order."""
    if "clbits" not in metadata:
        return list(outcomes)
    clbits, kept = _indices(metadata, "clbits"), []
    for digits in map(outcome_digits, outcomes):
        if not digits.startswith("0x") and len(digits) <= max(clbits, default=0):
            raise QltError(f"the outcome {quoted(digits)} lacks some of the classical bits {quoted(list(clbits))}")
        value = outcome_value(digits)
        kept.append("".join(str(value >> clbit & 1) for clbit in reversed(clbits)))
    return kept


def infer_states(own: set[tuple[int, ...]], at_same_time: set[tuple[int, ...]]) -> tuple[str, ...] | None:
    """Infer the preparations' states from their indices.

    Index 3 is Y+ among the default four preparations but X- among six, and bare records do not say which.

    ``own`` are the indices in one list of records, which may be just one job of an experiment. None means in doubt.
    """
    for indices in (own, at_same_time):
        if any(index > 3 for preparation in indices for index in preparation):
            return SIX_STATES
        if len(indices) == 4 ** len(next(iter(indices))):
            return FOUR_STATES
    return None if any(3 in preparation for preparation in own) else FOUR_STATES
