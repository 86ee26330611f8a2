"""What an error budget returns."""

from dataclasses import dataclass

import numpy as np

from qlt.counts.sequences import FREE
from qlt.estimates import Estimate

UNKNOWN = Estimate.bare(np.array(np.nan))[()]


@dataclass(frozen=True)
class GateComparison:
    """This compares one repetition of the gate with the intended one."""

    name: str
    """The name is like ``X90``, ``X90 I`` or ``CZ``."""
    guessed: bool
    """The user named no gate, and this is the nearest usual one."""
    error_per_gate: Estimate
    """The average gate infidelity, as randomized benchmarking quotes it: d/(d + 1) of the process infidelity."""
    over_rotation: Estimate
    """The angle turned less the intended one, in radians."""
    tilt: Estimate
    """The angle between the axis and the intended one, in radians; NaN for an idle gate. The axis is known only
    relative to the pulses that prepare and measure, so a tilt is partly a matter of gauge, as its interval shows."""


@dataclass(frozen=True)
class ErrorBudget:
    """Every estimate is a scalar with a 95% interval, and NaN if it rests on a number that the counts leave open."""

    duration: float
    time_unit: str | None
    total: Estimate
    """The process infidelity against the intended gate, or against what the sequence's pulses would ideally do."""
    parts: dict[str, Estimate]
    """They add up to ``total``. The names are for display, such as ``dephasing of qubit 2``. A part is negative if it
    undoes another, as a phase can once it passes a quarter turn."""
    removed_by: dict[str, tuple[str, ...]]
    """Each part maps to the keys of ``after`` that remove it."""
    after: dict[str, Estimate]
    """The total that is left after a ``recalibration`` and, for a free wait, after an ``echo`` (ideal X pulses on all
    qubits at once) or a ``staggered echo`` (on each qubit at other times, which also cancels ZZ)."""
    gate: GateComparison | None = None
    warnings: tuple[str, ...] = ()
    sequence: str = FREE

    def __str__(self) -> str:
        rows = []
        if self.gate:
            gate, degrees = self.gate, 180 / np.pi
            rows += [
                (
                    f"error per gate against {gate.name}{' (the nearest usual gate)' * gate.guessed}",
                    gate.error_per_gate,
                ),
                ("over-rotation in degrees", gate.over_rotation.scaled(degrees)),
                ("tilt in degrees", gate.tilt.scaled(degrees)),
            ]
        pulses = "" if self.sequence == FREE else f" under {self.sequence[:24]}"
        rows.append((f"process infidelity of {self.duration:g} {self.time_unit or 'time units'}{pulses}", self.total))
        rows += [(f"  {name}", part) for name, part in self.parts.items()]
        rows += [(f"left after {name}", left) for name, left in self.after.items()]
        width = max(len(name) for name, _ in rows)
        return "\n".join([*(f"{name:{width}}  {estimate_text(estimate)}" for name, estimate in rows), *self.warnings])


def estimate_text(estimate: Estimate) -> str:
    interval = "" if np.isnan(estimate.low) else f"  ({estimate.low:.3g} to {estimate.high:.3g})"
    return "not determined" if np.isnan(estimate.value) else f"{estimate.value:<9.3g}{interval}".rstrip()
