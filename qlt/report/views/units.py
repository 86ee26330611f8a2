"""The units that a lab uses, in place of the one that the counts happen to be in."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qlt.arrays import Array
from qlt.counts.table import GATES, SECONDS
from qlt.estimates import Estimate

_DURATIONS = {name.replace("u", "µ"): size for name, size in SECONDS.items()}
_FREQUENCIES = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}


@dataclass(frozen=True)
class Unit:
    name: str
    """The name is empty if the counts have no time unit."""
    factor: float = 1.0
    """The factor multiplies a number of the analysis to express it in this unit."""

    def convert(self, estimate: Estimate) -> Estimate:
        return estimate.scaled(self.factor)

    def label(self, quantity: str) -> str:
        return f"{quantity} ({self.name})" if self.name else quantity

    def inverse(self, numerator: str = "1") -> "Unit":
        return Unit(f"{numerator}/{'gate' if self.name == GATES else self.name or 'time'}", 1 / self.factor)


def duration_unit(time_unit: str | None, typical: float) -> Unit:
    """Return the counts' own unit if ``typical`` reads well in it, or else the one in which it does.

    >>> duration_unit("us", 0.4).name, duration_unit("s", 25e-6).name, duration_unit(None, 1.0).name
    ('µs', 'µs', '')
    """
    if time_unit is None:
        return Unit("")
    if time_unit == GATES or 0.1 <= typical < 1000 or not 0 < typical < np.inf:
        return Unit(time_unit.replace("u", "µ"))
    return _fitting(_DURATIONS, typical, SECONDS[time_unit])


def frequency_unit(time_unit: str | None, typical: float) -> Unit:
    """Return the unit that suits a frequency of ``typical`` cycles per time unit.

    >>> frequency_unit("us", 0.057).name, frequency_unit("gates", 0.25).name, frequency_unit(None, 1.0).name
    ('kHz', 'cycles/gate', 'cycles/time')
    """
    if time_unit in SECONDS:
        return _fitting(_FREQUENCIES, typical, 1 / SECONDS[time_unit])
    return Unit(time_unit or "").inverse("cycles")


def density_unit(time_unit: str | None) -> Unit:
    """Return the unit of the spectral density of a frequency.

    >>> density_unit("us"), density_unit(None).name
    (Unit(name='Hz²/Hz', factor=1000000.0), 'cycles/time')
    """
    return Unit("Hz²/Hz", 1 / SECONDS[time_unit]) if time_unit in SECONDS else frequency_unit(time_unit, 1)


def finite_sizes(*values: Array) -> Array:
    """Return the absolute values that are finite, or a lone zero if none is."""
    sizes = abs(np.concatenate(values))
    return sizes[np.isfinite(sizes)] if np.isfinite(sizes).any() else np.zeros(1)


def _fitting(units: Mapping[str, float], typical: float, to_si: float) -> Unit:
    """Return the largest unit in which ``typical`` is at least one."""
    names = sorted(units, key=units.__getitem__)
    name = [names[0], *(name for name in names if units[name] <= typical * to_si * (1 + 1e-9))][-1]
    return Unit(name, to_si / units[name])
