"""``Analysis``: everything that was learned from one set of counts."""

from dataclasses import asdict, dataclass, field
from typing import Any

from qlt.arrays import Array
from qlt.device.results import Curve, Drift, MarkovianFit
from qlt.estimates import Convergence, Estimate
from qlt.estimators.results import Maps, Spam
from qlt.inference.results import Accuracy, BootstrapRecord, GeneratorTerms, Memory, StepComparison, Verdict
from qlt.inference.summary import (
    SUMMARY_FORMAT,
    drift_entry,
    dt_entries,
    generator_entry,
    map_entries,
    markovian_entry,
    plain,
    spam_entry,
)
from qlt.notices import kinds


@dataclass(frozen=True)
class Analysis:
    qubits: int
    time_unit: str | None
    estimator: str
    warnings: tuple[str, ...]
    spam: Spam
    maps: Maps
    times: Array
    """Where the generator was asked for, (K,); empty if the data hold a single time."""
    generators: Array
    """The PTMs, (K, d², d²); NaN where undetermined."""
    undetermined: tuple[str, ...]
    """For each of ``times``, why the data do not determine the generator there, or "" if they do."""
    r2: Array
    """How much of the measured change in frequencies each generator explains, (K,)."""
    terms: GeneratorTerms
    convergence: Convergence
    """The convergence of the generator's fit."""
    verdict: Verdict
    markovian_fit: MarkovianFit | None = None
    bootstrap: BootstrapRecord | None = None
    dt_comparison: StepComparison | None = None
    accuracy: Accuracy | None = None
    drift: Drift = field(default_factory=Drift)
    spam_errors: Estimate | None = None
    """For each qubit, the chances that it starts in 1, that 0 is read as 1, and that 1 is read as 0, (n, 3)."""
    map_elements: Estimate | None = None
    """``maps.ptm`` with intervals. Both need resampling, and the paper's recipe gives neither."""
    pulsed_times: dict[str, Array] = field(default_factory=dict)
    """The waits of each sequence with pulses, by its label. Only the device model takes those rows."""
    memory: Memory | None = None
    """The size of the memory. is. It needs resampling, and two times at which the settings determine the map."""
    physical_qubits: tuple[int, ...] = ()
    """The machine's numbers of the measured qubits, if they are known."""
    curves: tuple[Curve, ...] = ()
    """For one qubit that was measured in sweeps: each of them, with the device model through it."""

    @property
    def swept(self) -> bool:
        """Whether one qubit was measured in sweeps, whose settings determine no map."""
        return bool(self.curves) and not self.maps.determined.any()

    def summary(self) -> dict[str, Any]:
        """Return the content of ``summary.json``: plain types only, with None for whatever is unknown or infinite."""
        record, rows = self.bootstrap, zip(self.times, self.undetermined, self.r2, strict=True)
        summary = {
            "format": SUMMARY_FORMAT,
            "qubits": self.qubits,
            "time_unit": self.time_unit,
            "estimator": self.estimator,
            "pulsed_times": self.pulsed_times,
            "warnings": self.warnings,
            "warning_kinds": kinds(self.warnings),
            "verdict": asdict(self.verdict),
            "memory": self.memory and asdict(self.memory),
            "drift": drift_entry(self.drift),
            "spam": spam_entry(self.spam, self.spam_errors),
            "maps": map_entries(self.maps, self.map_elements),
            "generators": [generator_entry(self.terms, k, *row) for k, row in enumerate(rows)],
            "markovian_fit": self.markovian_fit and markovian_entry(self.markovian_fit, self.qubits),
            "bootstrap": {"samples": record.requested if record else 0, "failed": record.failed if record else 0},
            "dt_comparison": dt_entries(self.dt_comparison) if self.dt_comparison else [],
        }
        if self.accuracy:
            summary["truth"] = asdict(self.accuracy)
        return plain(summary)
