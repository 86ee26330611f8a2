"""``Analysis``: everything that was learned from one set of counts."""

from dataclasses import dataclass
from typing import Any

from qlt.arrays import Array
from qlt.estimators.results import Convergence, Maps, Spam
from qlt.inference.results import Accuracy, BootstrapRecord, GeneratorTerms, MarkovianFit, StepComparison, Verdict
from qlt.inference.summary import summarize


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
    """PTMs, (K, d², d²); NaN where undetermined."""
    undetermined: tuple[str, ...]
    """For each of ``times``, why the data do not determine the generator there, or "" if they do."""
    r2: Array
    """How much of the measured change in frequencies each generator explains, (K,)."""
    terms: GeneratorTerms
    convergence: Convergence
    """Of the generator's fit."""
    verdict: Verdict
    markovian_fit: MarkovianFit | None = None
    bootstrap: BootstrapRecord | None = None
    dt_comparison: StepComparison | None = None
    accuracy: Accuracy | None = None

    def summary(self) -> dict[str, Any]:
        """The content of ``summary.json``: plain types only, with None for whatever is unknown or infinite."""
        return summarize(self)
