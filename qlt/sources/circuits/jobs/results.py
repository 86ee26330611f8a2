"""From the results of circuits to ``Counts``. This is where Qiskit's reversed bit order ends."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qlt.arrays import Array
from qlt.counts.jobs import CALIBRATION, Job
from qlt.counts.reading.cells.spelling import outcome_bits
from qlt.counts.sequences import FREE
from qlt.counts.settings import basis_labels, preparation_labels
from qlt.counts.table import Counts
from qlt.errors import QltError, require_integer


class Label(NamedTuple):
    time_us: float | None
    """The time of a calibration circuit is None."""
    prep: str
    basis: str

    @property
    def sequence(self) -> str:
        return FREE


class PulsedLabel(NamedTuple):
    """This is the ``Label`` of a circuit with pulses in its wait."""

    time_us: float
    prep: str
    basis: str
    sequence: str


def tabulate(labels: Sequence[Label | PulsedLabel], rows: Array, pulse_length: float | None = None) -> Counts:
    """Add up the outcome counts (N, d) of labelled circuits."""
    qubits = len(labels[0].basis)
    waits = sorted({(label.sequence, label.time_us) for label in labels if label.time_us is not None})
    axes: list[Sequence[object]] = [waits, preparation_labels(qubits), basis_labels(qubits)]
    wait, preparation, basis = ({value: index for index, value in enumerate(axis)} for axis in axes)
    wait[FREE, None] = CALIBRATION
    settings = np.array([[wait[own.sequence, own.time_us], preparation[own.prep], basis[own.basis]] for own in labels])
    counts = Counts.from_waits(waits, [Job("all", None, settings, rows)], "us", (), pulse_length)
    return replace(counts, jobs=(), pulsed={label: replace(own, jobs=()) for label, own in counts.pulsed.items()})


def outcome_counts(qiskit_counts: Mapping[Any, Any], qubits: int) -> Array:
    """Return one circuit's counts, (d,), from Qiskit's keys, in which bit 0 is rightmost.

    >>> outcome_counts({"01": 7, "0x3": 2}, 2).tolist()
    [0, 0, 7, 2]
    """
    row = np.zeros(2**qubits, dtype=np.int64)
    for bits, count in _outcomes(qiskit_counts, qubits):
        row[int(bits, 2)] += count
    return row


def packed_shots(qiskit_counts: Mapping[Any, Any], qubits: int) -> Array:
    """Return one circuit's shots as ``Device.fetch_shots`` gives them. Counts do not keep the order in which they came.

    >>> np.unpackbits(packed_shots({"01": 2, "0x2": 1}, 2), axis=1, count=2).tolist()
    [[1, 0], [1, 0], [0, 1]]
    """
    outcomes = list(_outcomes(qiskit_counts, qubits))
    bits = np.frombuffer("".join(bits for bits, _ in outcomes).encode(), np.uint8).reshape(-1, qubits) == ord("1")
    return np.packbits(bits, axis=1).repeat([count for _, count in outcomes], axis=0)


def _outcomes(qiskit_counts: Mapping[Any, Any], qubits: int) -> Iterator[tuple[str, int]]:
    """Read the outcomes with the first qubit leftmost."""
    for key, count in qiskit_counts.items():
        bits = outcome_bits(hex(key) if isinstance(key, int | np.integer) else str(key), qubits, dictionary=True)
        whole = int(count) if isinstance(count, float) and count.is_integer() else count
        require_integer(f"the count of outcome {key!r}", whole, 0)
        yield bits[::-1], whole


def named_counts(results: Any) -> Iterator[tuple[str | None, Mapping[Any, Any]]]:
    """Return each circuit's name, where it is kept, and counts: from a backend, a sampler, or plain counts."""
    if isinstance(results, Mapping):
        yield None, results
    elif hasattr(results, "results") and hasattr(results, "get_counts"):
        if not results.success:
            raise QltError(f"the job did not succeed: {results.status}")
        for index, result in enumerate(results.results):
            yield (result.header or {}).get("name"), results.get_counts(index)
    elif hasattr(results, "join_data"):
        yield (results.metadata.get("circuit_metadata") or {}).get("name"), results.join_data().get_counts()
    elif not isinstance(results, str | bytes) and (isinstance(results, Iterable) or hasattr(results, "__getitem__")):
        for part in results:
            yield from named_counts(part)
    else:
        raise QltError(f"expected Qiskit results or dictionaries of counts, got {type(results).__name__}")
