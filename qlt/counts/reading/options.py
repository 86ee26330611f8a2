"""What a reader must be told when the data does not say it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from qlt.counts.reading.cells.quantities import SAMPLES, hertz, sample_time
from qlt.counts.table import TIME_UNITS
from qlt.errors import QltError, require_choice, require_integer

ROLES = (
    "time", "qubit", "repeat", "shot", "sign", "pulses", "I", "Q", "signal", "magnitude", "phase", "probability",
    "error", "group",
)  # fmt: skip
LAB_OPTIONS = ("experiment", "dims", "shots", "virtual_detuning", "calibration_points")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    times: tuple[float | str | None, ...] | None = None
    """Data without times get one for each file, or for each experiment in one file. ``spam`` marks calibration."""
    time_unit: str | None = None
    """The unit of the result, and of every time that names none. Times in ``dt`` come out in the unit of its length."""
    dt: str | float | None = None
    """Times in a backend's samples need the length of one, like ``0.222 ns``, or ``backend.dt`` in seconds."""
    bit_order: str = "auto"
    """``qlt`` has the first qubit leftmost in an outcome, ``qiskit`` rightmost.

    ``auto`` takes count dictionaries and hexadecimal outcomes as Qiskit's, and all else as qlt's.
    """
    flip_outcomes: str = ""
    """The bases in which 0 and 1 are exchanged: ``Y`` on every qubit, ``X2Y2`` on the second, ``XYZ`` everywhere."""
    flip_preparations: str = ""
    """The axes whose + and − preparations are exchanged, spelled like ``flip_outcomes``."""
    swap_xy: str | None = None
    """Exchange the labels X and Y in the ``preparations`` or in the ``bases``, before any flip."""
    decimal: str | None = None
    """The mark is ``point`` or ``comma``, for a file whose only clue is a number like 1,024."""
    sheet: str | None = None
    """The one sheet of a workbook to read. None reads all that hold counts."""
    prep: str | tuple[str | None, ...] | None = None
    """A sweep that names no preparation gets this one in every row, or one for each file."""
    basis: str | tuple[str | None, ...] | None = None
    """A sweep that names no basis gets this one in every row, or one for each file."""
    select: Mapping[str, Any] | None = None
    """Read only the rows that have this value, or one of these, in each further column: ``{"spectator": 0}``."""
    patch: str | None = None
    """The one patch of a chip to read, like ``q3-q4``."""
    germ: str | None = None
    """The repeated gate in a data set of pyGSTi, like ``Gi``."""
    pulse_length: str | float | None = None
    """A π pulse within a wait lasts this long, like ``35.6 ns``. A plain number is in the unit of the result."""
    experiment: str | None = None
    """What a lab's run or a ``Dataset`` is, if its name does not tell: ``t1``, ``ramsey``, ``echo`` or ``cpmg8``."""
    dims: Mapping[str, str] | None = None
    """The names in a ``Dataset`` or its file, by their ``ROLES``: ``{"time": "tau", "signal": "v"}``."""
    shots: int | None = None
    """So many shots stand behind each probability of a run that does not record them."""
    virtual_detuning: str | float | None = None
    """Ramsey runs that do not record their virtual detuning get this one, like ``2 MHz``."""
    calibration_points: int | None = None
    """It is 2 if each curve ends in calibrations of 0 and 1, or 0 if none does. Quantify's are looked for."""

    def __post_init__(self) -> None:
        if self.times is not None and (isinstance(self.times, str) or not hasattr(self.times, "__len__")):
            raise QltError(f"times must be a list, with one time for each file or experiment; got {self.times!r}")
        if self.select is not None and not isinstance(self.select, Mapping):
            raise QltError(f"select must give a value for each column, like {{spectator:0}}; got {self.select!r}")
        if self.germ is not None and not isinstance(self.germ, str):
            raise QltError(f"germ must be text, like Gi; got {self.germ!r}")
        require_choice("bit_order", self.bit_order, ("auto", "qlt", "qiskit"))
        choices = {
            "time_unit": (*TIME_UNITS, SAMPLES),
            "swap_xy": ("preparations", "bases"),
            "decimal": ("point", "comma"),
        }
        for name, allowed in choices.items():
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), allowed)
        self._require_lab_options()
        if self.dt is not None:
            sample_time(self.dt)
        for name in ("flip_outcomes", "flip_preparations"):
            value = getattr(self, name)
            if not isinstance(value, str) or not re.fullmatch("([XYZ][1-9]?)*", value):
                raise QltError(f"{name} must list axes, with or without a qubit, like Y, XYZ or X2Y2; got {value!r}")

    def _require_lab_options(self) -> None:
        if self.experiment is not None:
            object.__setattr__(self, "experiment", str(self.experiment).lower())
            if not re.fullmatch("t1|ramsey|echo|cpmg[0-9]{0,4}", str(self.experiment)):
                raise QltError(f"experiment must be t1, ramsey, echo or the like of cpmg8; got {self.experiment!r}")
        if not isinstance(self.dims or {}, Mapping) or not all(isinstance(n, str) for n in (self.dims or {}).values()):
            raise QltError(f"dims must give the name that has each role, like {{time:tau}}; got {self.dims!r}")
        for role in self.dims or ():
            require_choice("a role in dims", role, ROLES)
        if self.shots is not None:
            require_integer("shots", self.shots, 1)
        if self.virtual_detuning is not None:
            hertz(self.virtual_detuning)
        if self.calibration_points not in (None, 0, 2):
            raise QltError(f"calibration_points must be 0 or 2, got {self.calibration_points!r}")

    @staticmethod
    def from_keywords(keywords: Mapping[str, Any]) -> "ReadOptions":
        for name in keywords:
            require_choice("an option of the reader", name, [option.name for option in fields(ReadOptions)])
        return ReadOptions(**keywords)
