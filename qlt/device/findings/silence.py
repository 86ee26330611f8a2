"""Sweeps without a signal give no number. To the fit, a readout that is stuck at one half is an endless lifetime."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qlt.counts.sequences import FREE
from qlt.device.results import Curve, MarkovianFit
from qlt.estimates import Estimate

_FEWEST_POINTS = 4
"""A curve needs so many points to be called flat."""
_UNDECAYED = 0.8
"""A curve that keeps this chance of its first outcome has a long lifetime, and not a dead readout."""


def lifetime_shown(curve: Curve) -> str:
    """Return the field of ``MarkovianFit`` that a curve measures."""
    return "t1" if curve.basis == "Z" else "t2" if curve.sequence == FREE else "t2_echo"


def is_flat(curve: Curve) -> bool:
    """It has no signal where a working qubit would give one. Across its preparation's axis, one half is no fault."""
    if curve.signal or curve.voltages or curve.outcome != 1 or len(curve.times) < _FEWEST_POINTS:
        return curve.voltages and not curve.signal
    level = curve.values.mean()
    kept = max(level, 1 - level) if curve.basis != "Z" else 1 - level if curve.preparation == "Z+" else level
    return bool(curve.preparation.replace("2", "Z")[0] == curve.basis and kept < _UNDECAYED)


def are_silent(curves: Sequence[Curve]) -> bool:
    return any(map(is_flat, curves)) and not any(curve.signal for curve in curves)


def without_silent_numbers(fit: MarkovianFit, curves: Sequence[Curve]) -> MarkovianFit:
    """Put NaN in place of each number whose sweeps are all flat."""
    shown = {name: name for name in ("t1", "t2", "t2_echo")} | {"detunings": "t2"}
    silent = [name for name, own in shown.items() if are_silent([c for c in curves if lifetime_shown(c) == own])]
    return replace(fit, **dict.fromkeys(silent, Estimate.bare(np.full(1, np.nan))))  # type: ignore[arg-type]
