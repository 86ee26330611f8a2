"""How a wait is made on a device, and which times that allows. Times are in µs."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from qlt.arrays import Array
from qlt.counts.table import require_size
from qlt.errors import QltError, require_choice, require_integer, require_number, require_positive
from qlt.sources.chip.layout import MAX_PHYSICAL_QUBIT
from qlt.sources.grids import TimeGrid

MAX_PASSES = 100


@dataclass(frozen=True)
class CircuitDesign:
    """A design describes preparation, wait and measurement on physical qubits."""

    qubits: list[int] = field(default_factory=lambda: [0, 1])
    """Physical qubits, from zero. The first listed is the first qubit of every label and result."""
    wait: str = "delay"
    """``delay``; ``padding``, the paper's k pulses on an auxiliary qubit; or ``circuit``, repeated k times."""
    step: float = 0.12
    """T: how long one padding pulse, a quarter turn, or one repetition of ``circuit``, lasts."""
    auxiliary: int | None = None
    """The qubit that takes the padding. None is the highest of qubits 0 to 4 that is not measured."""
    circuit: str | None = None
    """An OpenQASM file, whose qubit i is ``qubits[i]``. It comes before the wait, unless it is the wait."""
    granularity: float = 0.001
    """A delay is rounded to a multiple of this, unless the backend states its own."""
    passes: int = field(default=1, kw_only=True)
    """How often the whole experiment is run, each time with all its shots and in a new order."""
    pulse_length: float | None = field(default=None, kw_only=True)
    """How long a π pulse within a wait lasts, for a backend that does not state it: on IQM, two quarter turns."""

    def __post_init__(self) -> None:
        if isinstance(self.qubits, str) or not isinstance(self.qubits, Iterable):
            raise QltError(f"qubits must list physical qubits, such as [0, 1], got {self.qubits!r}")
        qubits = list(self.qubits)
        require_size(len(qubits), 1)
        for qubit in qubits:
            require_integer("each of qubits", qubit, 0, MAX_PHYSICAL_QUBIT)
        object.__setattr__(self, "qubits", [int(qubit) for qubit in qubits])
        if len(set(qubits)) < len(qubits):
            raise QltError(f"qubits must be distinct, got {self.qubits}")
        require_choice("wait", self.wait, ("delay", "padding", "circuit"))
        require_positive("step", self.step)
        require_positive("granularity", self.granularity)
        require_integer("passes", self.passes, 1, MAX_PASSES)
        if self.pulse_length is not None:
            require_number("pulse_length", self.pulse_length, 0)
        if self.wait == "circuit" and self.circuit is None:
            raise QltError("wait=circuit repeats a circuit: name its OpenQASM file in circuit")
        if self.auxiliary is not None:
            require_integer("auxiliary", self.auxiliary, 0, MAX_PHYSICAL_QUBIT)
            if self.auxiliary in qubits:
                raise QltError(f"auxiliary must not be one of the measured qubits {self.qubits}, got {self.auxiliary}")

    @property
    def padded_qubit(self) -> int | None:
        """Return the auxiliary qubit, if the wait uses one."""
        if self.wait != "padding":
            return None
        return max(set(range(5)) - set(self.qubits)) if self.auxiliary is None else int(self.auxiliary)

    def describe_wait(self) -> str:
        if self.wait == "circuit":
            return f"a circuit of {self.step:g} µs, repeated"
        padding = f"pulses of {self.step:g} µs on qubit {self.padded_qubit}"
        return ("a circuit, then " if self.circuit else "") + ("a delay" if self.wait == "delay" else padding)


def realise_times(grid: TimeGrid, tick: float) -> tuple[Array, tuple[float, ...] | None, float]:
    """Return the grid in whole ticks: its times, its centres, and the largest shift of a time.

    Each t and each dt is rounded by itself, so that t ± dt stays symmetric.

    >>> realise_times(TimeGrid([0.5], dt=[0.1]), 0.12)[0].tolist()
    [0.36, 0.48, 0.6]
    """
    if grid.change is not None:
        raise QltError("circuits cannot pick dt from a change in probability; give the grid a dt instead")
    centres = np.array(grid.times, dtype=float)[:, None]
    offsets = np.array([0.0, *grid.dt, *(-step for step in grid.dt)])
    asked = (centres + offsets).ravel()
    ticks = (np.rint(centres / tick) + np.rint(offsets / tick)).clip(min=0)
    realised = np.array([float(f"{count * tick:.12g}") for count in ticks.ravel()])
    first_asked: dict[float, float] = {}
    for time, wish in zip(realised, asked, strict=True):
        other = first_asked.setdefault(time, wish)
        if abs(other - wish) > 1e-11 * asked.max():
            raise QltError(
                f"the times {other:.9g} and {wish:.9g} µs both round to {time:g} µs, because this wait comes in"
                f" multiples of {tick:g} µs: space the times further apart"
            )
    middles = tuple(np.unique(realised[:: len(offsets)]).tolist()) if len(grid.dt) else None
    return np.unique(realised), middles, float(abs(realised - asked).max())
