"""The π pulses within a wait: their labels, axes and places."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qlt.errors import QltError

FREE = "free"
AXES = {"X": 0.0, "Y": np.pi / 2, "-X": np.pi, "-Y": -np.pi / 2}
"""The phase φ of the native gate r(π, φ)."""
MAX_PULSES = 4096
"""One qubit gets at most so many pulses within one wait."""
_CYCLES = {"echo": "X", "xy4": "XYXY", "xy8": "XYXYYXYX"}
_COUNTED = re.compile(r"(cpmg|udd)([0-9]{1,9})")
_PLACED = re.compile(r"([+-]?[xy])@([0-9]*\.?[0-9]+(?:e-?[0-9]+)?)")
FORMS = "free, echo, cpmg8, xy4, xy8, udd5 or pulses such as X@0.25 Y@0.75, with a / between qubits"


class Pulse(NamedTuple):
    axis: str
    """The axis is one of ``AXES``."""
    centre: float
    """The centre is given as a share of the whole wait."""


@dataclass(frozen=True)
class PulseSequence:
    """A sequence says what each qubit is played during a wait. Nothing is undone at the end.

    >>> sequence = PulseSequence.parse("CPMG2 / y@.5", 2)
    >>> sequence.label, [tuple(pulse) for pulse in sequence.trains[0]]
    ('cpmg2/Y@0.5', [('X', 0.25), ('X', 0.75)])
    """

    label: str
    """The label has the one spelling under which it is stored."""
    trains: tuple[tuple[Pulse, ...], ...]
    """Each qubit has a train of pulses, in order."""

    @staticmethod
    def parse(text: str, qubits: int) -> "PulseSequence":
        if not isinstance(text, str):
            raise QltError(f"a sequence must be a label, such as {FORMS}; got {text!r}")
        return _parse(text, qubits)

    @property
    def free(self) -> bool:
        return not any(self.trains)


def sequence_label(text: str) -> str:
    """Return the one spelling of a label, for however many qubits it is."""
    return PulseSequence.parse(text, str(text).count("/") + 1).label


def ordered_labels(labels: Iterable[str]) -> tuple[str, ...]:
    """Return each label once, in its one spelling and by its number of pulses.

    >>> ordered_labels(["CPMG10", "xy4", "", "echo", "free"])
    ('free', 'echo', 'xy4', 'cpmg10')
    """

    def rank(label: str) -> tuple[int, str]:
        return max(len(_train(part)[1]) for part in label.split("/")), label

    return tuple(sorted(set(map(sequence_label, labels)), key=rank))


@lru_cache(maxsize=1024)
def _parse(text: str, qubits: int) -> PulseSequence:
    labels, trains = zip(*(_train(part) for part in text.split("/")), strict=True)
    if len(labels) not in (1, qubits):
        raise QltError(f"the sequence {text[:60]!r} has {len(labels)} parts, but there are {qubits} qubit(s)")
    return PulseSequence("/".join(labels[:1] if len(set(labels)) == 1 else labels), trains * (qubits // len(trains)))


def _train(text: str) -> tuple[str, tuple[Pulse, ...]]:
    """Return one qubit's label and pulses."""
    name = " ".join(text.lower().replace("−", "-").split())
    if name in ("", FREE, "cpmg0", "udd0"):
        return FREE, ()
    if name in _CYCLES:
        return name, _evenly(_CYCLES[name])
    if counted := _COUNTED.fullmatch(name):
        family, count = counted[1], int(counted[2])
        _require_few(text, count)
        return f"{family}{count}", _evenly("X" * count) if family == "cpmg" else _uhrig(count)
    _require_few(text, name.count(" ") + 1)
    pulses = tuple(_placed(word, text) for word in name.split())
    if not all(early < late for early, late in pairwise([0, *(pulse.centre for pulse in pulses), 1])):
        raise QltError(f"the pulses of the sequence {text[:60]!r} must follow one another, between 0 and 1")
    return " ".join(f"{axis}@{centre!r}" for axis, centre in pulses), pulses


def _evenly(axes: str) -> tuple[Pulse, ...]:
    return tuple(Pulse(axis, (k + 0.5) / len(axes)) for k, axis in enumerate(axes))


def _uhrig(count: int) -> tuple[Pulse, ...]:
    return tuple(Pulse("X", float(np.sin(np.pi * k / (2 * count + 2)) ** 2)) for k in range(1, count + 1))


def _placed(word: str, text: str) -> Pulse:
    if not (found := _PLACED.fullmatch(word)):
        raise QltError(f"{text[:60]!r} is no sequence: write {FORMS}")
    return Pulse(found[1].upper().removeprefix("+"), float(found[2]))


def _require_few(text: str, count: int) -> None:
    if count > MAX_PULSES:
        raise QltError(f"the sequence {text[:60]!r} has {count} pulses, and the limit is {MAX_PULSES}")
