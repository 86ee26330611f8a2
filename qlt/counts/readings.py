"""``Readings``: rows that a Pauli table of counts cannot hold, such as voltages or a third level."""

from dataclasses import dataclass, fields, replace

import numpy as np

from qlt.arrays import Array
from qlt.counts.jobs import one_line
from qlt.counts.sequences import FREE, PulseSequence
from qlt.counts.settings import BASES, MAX_QUBITS, PREPARATIONS
from qlt.errors import QltError, require_choice, require_number

COUNTS, PROBABILITIES, VOLTAGES = KINDS = ("counts", "probabilities", "voltages")
LEVEL_2 = len(PREPARATIONS)
"""Among the preparations of a qubit, the number of the one that is written ``2``."""
PER_ROW = ("times", "sequences", "preparations", "bases", "values", "errors", "detunings")


@dataclass(frozen=True, eq=False)
class Readings:
    """Readings are N rows of one job and of one kind, on n qubits. A setting may stand in several rows.

    >>> decay = Readings("T1", None, "voltages", [1, 2], ["free"] * 2, [[1], [1]], [[2], [2]], [[0.4], [0.3]])
    >>> decay.qubits, decay.levels
    (1, 2)
    """

    job: str
    """The job's name is empty if the data name none. Readings of different kinds may share a job."""
    timestamp: float | None
    """The job ran at this time, as in ``Job``."""
    kind: str
    """``counts``, ``probabilities`` or ``voltages``."""
    times: Array
    """The time of a calibration row is NaN, (N,)."""
    sequences: Array
    """Each row's label, str (N,)."""
    preparations: Array
    """Each qubit's place in ``PREPARATIONS``, or ``LEVEL_2``, (N, n)."""
    bases: Array
    """Each qubit's place in ``BASES``, (N, n)."""
    values: Array
    """(N, k). Counts have the 2ⁿ or 3ⁿ outcomes in order, and a soft classifier may make them fractions.
    Probabilities have the 2ⁿ outcomes and no shots, and may lie outside 0 to 1. Voltages are of one qubit: I and Q,
    or a single signal."""
    errors: Array | None = None
    """The standard error of each probability or voltage, if it is known, (N, k)."""
    detunings: Array | None = None
    """The virtual detuning of each row, in cycles per time unit: qubits of frequency f seem to have f plus this."""

    def __post_init__(self) -> None:
        if not isinstance(self.job, str):
            raise QltError(f"a job's name must be some text, got {self.job!r}")
        object.__setattr__(self, "job", one_line(self.job))
        if self.timestamp is not None:
            require_number(f"the timestamp of job {self.job!r}", self.timestamp)
            object.__setattr__(self, "timestamp", float(self.timestamp))
        require_choice("the kind of readings", self.kind, KINDS)
        for name in PER_ROW:
            if (column := getattr(self, name)) is not None:
                dtype = {"sequences": str, "preparations": np.int64, "bases": np.int64}.get(name, float)
                object.__setattr__(self, name, np.asarray(column, dtype=dtype))
        self._require_shapes()
        self._require_values()
        labels, rows = np.unique(self.sequences, return_inverse=True)
        spelled = np.array([PulseSequence.parse(str(label), self.qubits).label for label in labels])
        object.__setattr__(self, "sequences", spelled[rows])
        if (self.sequences[self.calibrating] != FREE).any():
            raise QltError("calibration rows have no pulses")

    def _require_shapes(self) -> None:
        rows, qubits = self.preparations.shape if self.preparations.ndim == 2 else (0, 0)
        if not rows or not 1 <= qubits <= MAX_QUBITS or self.bases.shape != (rows, qubits):
            raise QltError(f"readings need preparations and bases of one shape (rows, 1 to {MAX_QUBITS} qubits)")
        if self.kind == VOLTAGES and qubits > 1:
            raise QltError(f"an averaged voltage belongs to one qubit, and these rows have {qubits}")
        widths = {COUNTS: (2**qubits, 3**qubits), PROBABILITIES: (2**qubits,), VOLTAGES: (1, 2)}[self.kind]
        if self.values.shape not in [(rows, width) for width in widths]:
            raise QltError(f"{self.kind} need {rows} rows of {widths} values, got the shape {self.values.shape}")
        if any(each is not None and each.shape != (rows,) for each in (self.times, self.sequences, self.detunings)):
            raise QltError(f"times, sequences and detunings need one entry for each of the {rows} rows")
        if self.errors is not None and (self.kind == COUNTS or self.errors.shape != self.values.shape):
            raise QltError("errors belong to probabilities and voltages, one to each value")

    def _require_values(self) -> None:
        if np.isinf(self.times).any() or (self.times < 0).any():
            raise QltError("the times of readings must be finite and non-negative, or NaN for a calibration")
        for name, most in (("preparations", LEVEL_2), ("bases", len(BASES) - 1)):
            if not np.isin(getattr(self, name), np.arange(most + 1)).all():
                raise QltError(f"the {name} of readings are numbered from 0 to {most}")
        if not all(each is None or np.isfinite(each).all() for each in (self.values, self.errors, self.detunings)):
            raise QltError(f"the {self.kind}, their errors and their detunings must be finite")
        if self.kind == COUNTS and ((self.values < 0).any() or not self.values.any(axis=1).all()):
            raise QltError("counts must not be negative, and each row needs some")
        if self.errors is not None and (self.errors <= 0).any():
            raise QltError(f"the errors of the {self.kind} must be positive")

    @property
    def qubits(self) -> int:
        return self.preparations.shape[1]

    @property
    def calibrating(self) -> Array:
        return np.isnan(self.times)

    @property
    def levels(self) -> int:
        """Return 3 if level 2 is prepared or is among the outcomes, and else 2."""
        return 3 if self.resolves_level_2 or (self.preparations == LEVEL_2).any() else 2

    @property
    def resolves_level_2(self) -> bool:
        return self.kind == COUNTS and self.values.shape[1] == 3**self.qubits

    @property
    def fits_tables(self) -> bool:
        """Tell whether a Pauli table of counts holds these rows whole."""
        detuned = self.detunings is not None and self.detunings.any()
        return self.kind == COUNTS and self.levels == 2 and not detuned and not (self.values % 1).any()

    def rows(self, chosen: Array) -> "Readings":
        columns = {name: getattr(self, name) for name in PER_ROW}
        return replace(self, **{name: column[chosen] for name, column in columns.items() if column is not None})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Readings) and all(
            np.array_equal(getattr(self, each.name), getattr(other, each.name), equal_nan=each.name == "times")
            for each in fields(self)
        )


def two_as_one(values: Array, qubits: int) -> Array:
    """Merge 3ⁿ outcomes into 2ⁿ along the last axis, counting level 2 as 1.

    >>> two_as_one(np.array([90, 7, 3]), 1).tolist()
    [90, 10]
    """
    bits = np.indices((3,) * qubits).reshape(qubits, -1).clip(max=1)
    return values @ np.eye(2**qubits, dtype=values.dtype)[np.ravel_multi_index(tuple(bits), (2,) * qubits)]
