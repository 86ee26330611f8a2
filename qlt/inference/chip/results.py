"""What the analysis of a chip returns. Qubits are physical ones here, named like ``q3``."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from qlt.counts.patches import as_patch
from qlt.device.results import Cause
from qlt.estimates import Estimate
from qlt.inference.chip.pooling import UNKNOWN
from qlt.inference.findings import Analysis
from qlt.inference.summary import SUMMARY_FORMAT, plain
from qlt.notices import kinds

QUANTITIES = ("t1", "t2", "t2_echo", "detuning")


@dataclass(frozen=True)
class ChipQubit:
    """One qubit's numbers, combined over its patches. NaN is "not known"."""

    t1: Estimate
    t2: Estimate
    detuning: Estimate
    """In cycles per time unit, with all its neighbours in |0⟩."""
    patches: tuple[str, ...]
    disagree: tuple[str, ...] = ()
    """Those of ``QUANTITIES`` on which its patches differ beyond their errors."""
    t2_echo: Estimate = field(default_factory=lambda: UNKNOWN)
    """From the patches that measured its coherence under pulses."""
    hidden_systems: tuple[Cause, ...] = ()
    """As the first of ``hidden_in`` has them, whatever the verdict. Their ``qubit`` is its place in that patch."""
    hidden_in: tuple[str, ...] = ()
    """The patches whose device model gives it a hidden system, the best supported first."""
    correlated_noise_in: tuple[str, ...] = ()
    """The patches whose device model gives it a spectrum."""


@dataclass(frozen=True)
class ChipCause:
    """A hidden two-level system beside a qubit."""

    qubit: str
    kind: str
    frequency: Estimate
    patches: tuple[str, ...]
    """Those with memory that name it."""


@dataclass(frozen=True)
class ChipVerdict:
    result: str
    """``non_markovian``, ``not_detected`` or ``undetermined``."""
    statement: str
    p_value: float | None = None
    """Corrected for the number of patches; None if none could be tested."""
    patches: tuple[str, ...] = ()
    """Those with memory, the clearest first. The chance that any is named wrongly is at most 5%."""
    causes: tuple[ChipCause, ...] = ()
    suspects: tuple[str, ...] = ()
    """These would count as non-Markovian alone, but not among so many."""
    untested: tuple[str, ...] = ()
    """These failed, or their own verdict is undetermined."""


@dataclass(frozen=True)
class ChipAnalysis:
    patches: dict[str, Analysis]
    failed: dict[str, str]
    """The patches that could not be analysed, and why."""
    qubits: dict[str, ChipQubit]
    couplings: dict[str, Estimate]
    """ζ in cycles per time unit, under names like ``q3-q4``."""
    verdict: ChipVerdict
    time_unit: str | None
    warnings: tuple[str, ...]
    """About the chip as a whole. Each patch has its own too."""
    doubtful: dict[str, str] = field(default_factory=dict)
    """The patches whose numbers must not be taken at face value, and why."""

    def __post_init__(self) -> None:
        """A patch that is taken out of its chip still knows where it was measured."""
        placed = {name: replace(each, physical_qubits=as_patch(name) or ()) for name, each in self.patches.items()}
        object.__setattr__(self, "patches", placed)

    def chip_summary(self) -> dict[str, Any]:
        """The entry ``chip`` of the summary."""
        return plain(
            {
                "qubits": {name: asdict(qubit) for name, qubit in self.qubits.items()},
                "couplings": {name: asdict(estimate) for name, estimate in self.couplings.items()},
                "verdict": asdict(self.verdict),
                "failed": self.failed,
                "doubtful": self.doubtful,
            }
        )

    def summary(self) -> dict[str, Any]:
        """The content of ``summary.json``."""
        return {
            "format": SUMMARY_FORMAT,
            "time_unit": self.time_unit,
            "warnings": list(self.warnings),
            "warning_kinds": kinds(self.warnings),
            "chip": self.chip_summary(),
            "patches": {name: analysis.summary() for name, analysis in self.patches.items()},
        }
