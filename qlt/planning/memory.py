"""``goal=memory``: full tomography at the times that serve the generator and the verdict best."""

from collections.abc import Sequence

import numpy as np

from qlt.arrays import Array
from qlt.counts.settings import table_shape
from qlt.errors import QltError
from qlt.planning.guess import Guess
from qlt.planning.ticks import on_ticks

_DECAY = 1.0
"""The waits end when the maps have shrunk by this power of e, on average. Later ones cannot be inverted well."""
_OVERHANG = 1.375
"""They reach this multiple of the last wanted time, since a slope is poorly known at the end of a curve."""
_TIMES, _MOST_TIMES = 11, {1: 40, 2: 24, 3: 16, 4: 11}
"""More times than the first number share the same shots and gain nothing, unless the qubits turn fast."""
_MOST_TURNS = 0.2
"""In one step. Half a turn would be aliased, and the guess may be off by a factor of two."""
_LEAST_SHOTS = 10


def memory_design(guesses: Sequence[Guess], total: int, tick: float | None, at: Sequence[float]) -> tuple[Array, Array]:
    """Return even times that include those ``at`` which the generator is wanted, and equal shots, (1 + T, 6ⁿ, 3ⁿ)."""
    qubits, wanted = guesses[0].qubits, on_ticks(np.array([time for time in at if time > 0]), tick, 12)
    decay = np.median([-np.trace(guess.generator) / (4**qubits - 1) for guess in guesses])
    speed = max(guess.fastest for guess in guesses) / _MOST_TURNS
    reach = 1 / max(decay / _DECAY, speed / _MOST_TIMES[qubits], 1e-300)
    if len(wanted) and any(guess.dynamics is not None for guess in guesses):
        reach = 0  # Such a generator may change, and then later times say nothing of it at the wanted ones.
    span = max(reach, _OVERHANG * wanted.max(initial=0), _TIMES * (tick or 0))
    count = int(np.clip(np.ceil(span * speed), _TIMES, _MOST_TIMES[qubits]))
    even = np.arange(1, count + 1) * span / count
    nearest = abs(even - wanted[:, None]).argmin(axis=1)
    times = np.union1d(on_ticks(np.delete(even, nearest), tick), wanted)
    shots = np.ones((1 + len(times), *table_shape(qubits)[:2]))
    if total < _LEAST_SHOTS * shots.size:
        raise QltError(
            f"{total:,} shots are too few for full tomography of {qubits} qubit(s): give {_LEAST_SHOTS * shots.size:,}"
            " or more"
        )
    return times, shots * total / shots.size
