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
    """A qubit's numbers are pooled over its patches. NaN means that one is not known."""

    t1: Estimate
    t2: Estimate
    detuning: Estimate
    """The detuning is in cycles per time unit, with all the qubit's neighbours in |0⟩."""
    patches: tuple[str, ...]
    disagree: tuple[str, ...] = ()
    """The qubit's patches differ beyond their errors on these of ``QUANTITIES``."""
    t2_echo: Estimate = field(default_factory=lambda: UNKNOWN)
    """Only the patches that measured the qubit's coherence under pulses enter the echo's T2."""
    hidden_systems: tuple[Cause, ...] = ()
    """The first patch of ``hidden_in`` gives these, whatever the verdict.

    Their ``qubit`` is the place in that patch.
    """
    hidden_in: tuple[str, ...] = ()
    """The device models of these patches give the qubit a hidden system. The best supported comes first."""
    correlated_noise_in: tuple[str, ...] = ()
    """The device models of these patches give the qubit a noise spectrum."""


@dataclass(frozen=True)
class ChipCause:
    """A hidden two-level system beside a qubit explains the memory of some patches."""

    qubit: str
    kind: str
    frequency: Estimate
    patches: tuple[str, ...]
    """These patches have memory, and name this cause."""


@dataclass(frozen=True)
class ChipVerdict:
    result: str
    """The result is ``non_markovian``, ``not_detected`` or ``undetermined``."""
    statement: str
    p_value: float | None = None
    """Holm's method corrects the p-value for the number of patches. It is None if none could be tested."""
    patches: tuple[str, ...] = ()
    """These patches have memory, the clearest first. The chance that any is named wrongly is at most 5%."""
    causes: tuple[ChipCause, ...] = ()
    suspects: tuple[str, ...] = ()
    """These patches would count as non-Markovian alone, but not among so many."""
    untested: tuple[str, ...] = ()
    """These patches failed, or their own verdict is undetermined."""


@dataclass(frozen=True)
class ChipAnalysis:
    patches: dict[str, Analysis]
    failed: dict[str, str]
    """These patches could not be analysed, each for the reason given."""
    qubits: dict[str, ChipQubit]
    couplings: dict[str, Estimate]
    """Each ζ is in cycles per time unit, under a name like ``q3-q4``."""
    verdict: ChipVerdict
    time_unit: str | None
    warnings: tuple[str, ...]
    """These warnings concern the chip as a whole. Each patch has its own too."""
    doubtful: dict[str, str] = field(default_factory=dict)
    """The numbers of these patches must not be taken at face value, each for the reason given."""

    def __post_init__(self) -> None:
        """A patch that is taken out of its chip still knows where it was measured."""
        placed = {name: replace(each, physical_qubits=as_patch(name) or ()) for name, each in self.patches.items()}
        object.__setattr__(self, "patches", placed)

    def chip_summary(self) -> dict[str, Any]:
        """Return the entry ``chip`` of the summary."""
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
        """Return the content of ``summary.json``."""
        return {
            "format": SUMMARY_FORMAT,
            "time_unit": self.time_unit,
            "warnings": list(self.warnings),
            "warning_kinds": kinds(self.warnings),
            "chip": self.chip_summary(),
            "patches": {name: analysis.summary() for name, analysis in self.patches.items()},
        }
