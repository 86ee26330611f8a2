"""The distinct times of a data set, whatever their units and rounding."""

import math
from bisect import bisect_left
from collections.abc import Callable
from decimal import Decimal

import numpy as np

from qlt.counts.jobs import CALIBRATION as CALIBRATION  # Also the slot of the ``spam`` rows.
from qlt.counts.reading.cells.quantities import SAMPLES, sample_time
from qlt.counts.table import GATES, SECONDS
from qlt.errors import QltError

NOISE = 1e-9
"""Times that differ by a smaller fraction are one time, as they are for ``time_index``."""
EXPONENTS: dict[str | None, int] = {None: 0, GATES: 0} | {unit: round(math.log10(s)) for unit, s in SECONDS.items()}


class Timeline:
    """A timeline gives each time a slot. It keeps decimals, so that 360 ns is exactly the 0.36 µs of another row."""

    def __init__(self, unit: str | None, require_room: Callable[[int], None], dt: object = None) -> None:
        self._sample = None if dt is None else sample_time(dt)
        self._asked_unit = None if unit == SAMPLES else unit
        self._default_unit = unit or (SAMPLES if self._sample else None)
        self.has_samples = False
        self._require_room = require_room
        self._times: list[Decimal] = []
        self._ascending: list[tuple[Decimal, int]] = []
        self._heading_units: set[str] = set()
        self._cell_units: set[str] = set()
        self._has_units: bool | None = None

    def __len__(self) -> int:
        return len(self._times)

    @property
    def unit(self) -> str | None:
        """Return the unit that was asked for, or else the largest in the headings, or else the largest in the cells."""
        if self._asked_unit or GATES in self._cell_units:
            return self._asked_unit or GATES
        return max(self._heading_units or self._cell_units, key=SECONDS.__getitem__, default=None)

    def note_heading(self, unit: str | None) -> None:
        if unit in SECONDS:
            self._heading_units.add(unit)

    def slot(self, value: Decimal, unit: str | None) -> int:
        unit = unit or self._default_unit
        if unit == SAMPLES:
            value, unit = self._from_samples(value)
        if value:
            self._require_units_on_all_or_none(unit is not None)
        if unit:
            self._cell_units.add(unit)
            self._require_gates_or_seconds()
        time = value.scaleb(EXPONENTS[unit])
        index = bisect_left(self._ascending, (time, 0))
        for _, slot in self._ascending[max(index - 1, 0) : index + 1]:
            if _same(self._times[slot], time):
                self._times[slot] = min(self._times[slot], time, key=lambda each: (_digits(each), each))
                return slot
        self._require_room(len(self._times) + 1)
        self._ascending.insert(index, (time, len(self._times)))
        self._times.append(time)
        return len(self._times) - 1

    def _from_samples(self, samples: Decimal) -> tuple[Decimal, str]:
        if self._sample is None:
            raise QltError(
                "the times are in a backend's dt; give its length with the option 'dt', like dt=\"0.222 ns\""
                " (source.dt=0.222ns on the command line)"
            )
        self.has_samples = True
        return samples * self._sample[0], self._sample[1]

    def _require_gates_or_seconds(self) -> None:
        units = {*self._cell_units, *filter(None, [self._asked_unit])}
        if GATES in units and len(units) > 1:
            raise QltError(
                f"gates and {min(units - {GATES})} are mixed, in the times or with the option 'time_unit'; qlt does not"
                " know how long a gate lasts, so give all times in one of the two"
            )

    def _require_units_on_all_or_none(self, has_unit: bool) -> None:
        if self._has_units not in (None, has_unit):
            raise QltError(
                f"this time has {'a' if has_unit else 'no'} unit, unlike an earlier one; give all of them units, or set"
                " time_unit for those without"
            )
        self._has_units = has_unit

    def values(self) -> list[float]:
        """Return the time of each slot, in ``unit``.

        What is left of a zero after rounding, such as 5.6e-17, is zero.
        """
        values = [float(time.scaleb(-EXPONENTS[self.unit])) for time in self._times]
        noise = NOISE / 10 * max(values, default=0)
        return [0.0 if value < noise else value for value in values]


def _digits(time: Decimal) -> int:
    return len(time.normalize().as_tuple().digits)


def _same(first: Decimal, second: Decimal) -> bool:
    """Tell whether two times differ only by rounding: in double precision, or in single if one has its long tail."""
    gap = abs(first - second) / (max(first, second) or 1)
    short, long = sorted((first, second), key=_digits)
    return gap <= NOISE or (gap <= np.finfo(np.float32).eps.item() and _digits(short) <= 6 and _digits(long) >= 9)
