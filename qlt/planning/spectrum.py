"""``goal=spectrum``: trains of pulses whose waits sense the frequency noise, an octave apart.

n pulses in a time t sense the noise near n/2t, and do so best where the coherence has fallen to 1/e. So each number of
pulses is measured around its own 1/e time, or over the whole range in which that may lie.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from qlt.arrays import Array
from qlt.counts.sequences import FREE
from qlt.counts.table import GATES, SECONDS
from qlt.errors import QltError
from qlt.planning.device import idle_settings, ladder, setting_of
from qlt.planning.guess import Guess
from qlt.planning.noise import coherence_time, remembering_device
from qlt.planning.ticks import on_ticks

Circuit = tuple[float | None, str, str, str]
"""The wait or None for the calibration, the preparation, the basis and the sequence."""

_COUNTS = (1, 2, 4, 8, 16, 32)
_SHARES = {"calibration": 0.06, "decay": 0.14, "fringe": 0.25, "pulsed": 0.55}
"""The sweeps get these shares of the shots.

Pulsed decays are read against T1, and only the fringe sees the slowest noise.
"""
_FIRST, _LAST = 0.25, 1.6
"""The waits of a sweep, in its 1/e time."""
_LATTICE = 2**0.5
"""The ratio of neighbouring waits. All trains take theirs from one series, which keeps the distinct times few."""
_FRINGE_WAITS, _FRINGE_REACH = 24, 2.0
"""Even waits up to so many T2*, which resolve the beats of hidden systems."""
_DECAY_WAITS = 30
"""On fewer waits, a wander of T1 that the counts cannot rule out would widen its error bar beyond the forecast."""
_ECHO_GAIN = 4.0
"""An echo outlasts T2* by this factor in 1/f noise. Further pulses gain the root of their number."""
_LEAST_SPACING, _LEAST_TICKS = 0.25e-6, 4
"""Pulses lie at least so far apart: in seconds, which is a few pulses' length, and in steps of the machine's clock."""
_LEAST_SHOTS = 100
_MOST_QUBITS = 3


def spectrum_design(guesses: Sequence[Guess], total: int, tick: float | None) -> tuple[list[Circuit], Array]:
    """Return the circuits and the shots of each. The qubits take turns, while the others rest."""
    if any(guess.dynamics is not None or guess.time_unit == GATES for guess in guesses):
        raise QltError("goal=spectrum plans for idle qubits, and the pilot's did more than idle: use goal=memory")
    if (qubits := guesses[0].qubits) > _MOST_QUBITS:
        raise QltError(f"goal=spectrum plans for up to {_MOST_QUBITS} qubits: measure these in smaller patches")
    rungs, longest = ladder(guesses, tick), max(np.max(guess.t2) for guess in guesses)
    even = on_ticks(np.linspace(0, _FRINGE_REACH * longest, _FRINGE_WAITS + 1)[1:], tick)
    fringe_waits = np.union1d(even, rungs[rungs < even[2]])
    rest, decays, phases = idle_settings(qubits)
    kinds: dict[str, list[Circuit]] = {
        "calibration": [(None, *each, FREE) for each in (rest, *decays, *phases)],
        "decay": [(time, *each, FREE) for time in _decay_waits(guesses, tick) for each in decays],
        "fringe": [(time, *each, FREE) for time in fringe_waits.tolist() for each in phases],
        "pulsed": list(_pulsed(guesses, tick)),
    }
    if not kinds["pulsed"]:
        raise QltError("these qubits lose their coherence before a pulse would fit into the wait: use goal=device")
    shots = np.concatenate([np.full(len(own), _SHARES[kind] * total / len(own)) for kind, own in kinds.items()])
    if shots.min() < _LEAST_SHOTS:
        needed = int(np.ceil(total * _LEAST_SHOTS / shots.min()))
        raise QltError(f"{total:,} shots are too few for the spectrum of {qubits} qubit(s): give {needed:,} or more")
    return [circuit for own in kinds.values() for circuit in own], shots


def _between(first: float, last: float, tick: float | None) -> list[float]:
    steps = np.arange(np.ceil(np.log(first) / np.log(_LATTICE)), np.log(last) / np.log(_LATTICE) + 0.5)
    return on_ticks(_LATTICE**steps, tick).tolist()


def _decay_waits(guesses: Sequence[Guess], tick: float | None) -> list[float]:
    """Choose waits that last until the level to which the qubits relax is seen."""
    t1 = np.array([guess.t1 for guess in guesses])
    last = 2 * _LAST * np.quantile(t1, 0.9, method="higher")
    return on_ticks(np.geomspace(_FIRST * t1.min(), last, _DECAY_WAITS), tick).tolist()


def _pulsed(guesses: Sequence[Guess], tick: float | None) -> Iterator[Circuit]:
    qubits, devices = guesses[0].qubits, [remembering_device(guess) for guess in guesses]
    spacing = max(_LEAST_SPACING / SECONDS.get(guesses[0].time_unit or "", np.inf), _LEAST_TICKS * (tick or 0))
    for qubit, count in product(range(qubits), _COUNTS):
        label = "echo" if count == 1 else f"cpmg{count}"
        expected = np.array([coherence_time(device, qubit, label) for device in devices])
        # Until pulses have been measured, all dephasing may be of the kind that they undo.
        t1, t2, known = (
            np.array([np.ravel(getattr(g, name))[qubit] for g in guesses]) for name in ("t1", "t2", "echoed")
        )
        hoped = np.where(known, expected, np.maximum(expected, np.minimum(2 * t1, _ECHO_GAIN * np.sqrt(count) * t2)))
        first, last = max(_FIRST * expected.min(), count * spacing), _LAST * np.quantile(hoped, 0.9, method="higher")
        sequence = "/".join(label if each == qubit else FREE for each in range(qubits))
        for time in _between(first, last, tick) if first < last else ():
            yield time, *setting_of(qubits, {qubit: "X+"}, {qubit: "X"}), sequence
