"""Simulated π pulses within a wait. They take no time, and whatever is hidden evolves on through them."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Protocol, runtime_checkable

import numpy as np

from qlt.algebra.pauli import PAULIS, tensor
from qlt.arrays import Array
from qlt.counts.pulses import PULSES
from qlt.counts.sequences import AXES, PulseSequence

_PI_PULSE = PULSES.index("prepare Z-")


@runtime_checkable
class PulsedDynamics(Protocol):
    """Such dynamics know what happens within a wait, and not only at its end."""

    def under(self, sequence: PulseSequence, times: Array, errors: Array | None = None) -> Array:
        """Return the PTMs (T, d², d²) of waits with pulses, whose ``errors`` are as for ``stretches``."""
        ...


def stretches(sequence: PulseSequence, errors: Array | None = None) -> Iterator[tuple[float, float, Array]]:
    """Return each free stretch's start and end as shares of the wait, and the unitary (d, d) that follows it.

    ``errors`` are those of ``qlt.counts.pulses``, (n, 7, 2). A π pulse is the one that prepares Z-, with another phase.

    >>> [(start, end) for start, end, _ in stretches(PulseSequence.parse("echo/cpmg2", 2))]
    [(0.0, 0.25), (0.25, 0.5), (0.5, 0.75), (0.75, 1.0)]
    """
    layers: dict[float, list[Array]] = defaultdict(lambda: [PAULIS["I"]] * len(sequence.trains))
    for qubit, train in enumerate(sequence.trains):
        overshoot, tilt = (0.0, 0.0) if errors is None else errors[qubit, _PI_PULSE]
        for axis, centre in train:
            layers[centre][qubit] = _rotation(np.pi + 2 * overshoot, AXES[axis], tilt)
    ends = [*sorted(layers), 1.0]
    return ((start, end, tensor(layers[end])) for start, end in zip([0.0, *ends], ends, strict=False))


def _rotation(angle: float, phase: float, tilt: float) -> Array:
    equator = np.cos(phase) * PAULIS["X"] + np.sin(phase) * PAULIS["Y"]
    axis = np.cos(tilt) * equator + np.sin(tilt) * PAULIS["Z"]
    return np.cos(angle / 2) * PAULIS["I"] - 1j * np.sin(angle / 2) * axis
