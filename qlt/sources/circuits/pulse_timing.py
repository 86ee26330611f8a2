"""Where a device can play the π pulses of a wait. Times are in µs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qlt.counts.sequences import Pulse
from qlt.errors import QltError

STATED_LENGTHS = "pi_lengths"
"""The entry of an experiment's identity that holds each pulsed qubit with the length that the backend stated."""
_DIGITS = 9
"""A time in µs keeps so many digits. Beyond them lies floating-point noise."""


class Timing(NamedTuple):
    gaps: list[float]
    """The delay before each pulse, and after the last."""
    shift: float
    """How far a pulse's centre lies from its place, at most."""


@dataclass(frozen=True)
class PulseClock:
    tick: float
    """A pulse starts at a multiple of this."""
    shortest_delay: float

    def timing(self, train: Sequence[Pulse], time: float, length: float) -> Timing:
        """Return the delays that fill ``time`` around pulses of this ``length``.

        >>> PulseClock(0.008, 0.016).timing([Pulse("X", 0.25), Pulse("X", 0.75)], 0.4, 0.048)
        Timing(gaps=[0.08, 0.152, 0.072], shift=0.004)
        """
        wanted = np.array([pulse.centre for pulse in train]) * time - length / 2
        # Ties all go one way, so that their errors cancel between pulses of opposite effect on the phase.
        starts = np.floor(np.round(wanted / self.tick, _DIGITS) + 0.5) * self.tick
        gaps = np.round(np.append(starts, time) - np.insert(starts + length, 0, 0), _DIGITS) + 0.0
        if gaps.min() < 0:
            raise QltError(f"{len(train)} pulse(s) of {length:g} µs would overlap, or reach beyond the wait")
        if train and not length and not gaps.all():
            raise QltError(f"its pulses lie closer to one another, or to an end, than the {self.tick:g} µs of a tick")
        if brief := gaps[(gaps > 0) & (gaps < self.shortest_delay)].tolist():
            raise QltError(
                f"this machine would lengthen a gap of {brief[0]:g} µs beside a pulse to its shortest delay,"
                f" {self.shortest_delay:g} µs"
            )
        return Timing(gaps.tolist(), round(float(abs(starts - wanted).max(initial=0)), _DIGITS))
