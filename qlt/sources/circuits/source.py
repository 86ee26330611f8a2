"""What the sources that run circuits share."""

from dataclasses import dataclass, field
from pathlib import Path

from qlt.sources.base import Acquisition, Plan


@dataclass(frozen=True)
class CircuitSource:
    """Preparation, wait and measurement on physical qubits. Times are in µs."""

    qubits: list[int] = field(default_factory=lambda: [0, 1])
    """Physical qubits, from zero. The first listed is the first qubit of every label and result."""
    wait: str = "delay"
    """``delay``; ``padding``, the paper's k pulses on an auxiliary qubit; or ``circuit``, repeated k times."""
    step: float = 0.12
    """T: how long one padding pulse, or one repetition of ``circuit``, lasts."""
    auxiliary: int | None = None
    """The qubit that takes the padding. None is the highest of qubits 0 to 4 that is not measured."""
    circuit: str | None = None
    """An OpenQASM file, whose qubit i is ``qubits[i]``. It comes before the wait, unless it is the wait."""
    granularity: float = 0.001
    """A delay is rounded to a multiple of this."""
    circuits_per_job: int = 100

    def acquire(self, plan: Plan, folder: Path) -> Acquisition:
        raise NotImplementedError

    def dry_run(self, plan: Plan) -> str:
        raise NotImplementedError
