"""``View``: an analysis in lab units, with the choice of what to show when there is too much."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qlt.algebra.lindblad import CanonicalForm, canonical_form
from qlt.algebra.pauli import pauli_labels
from qlt.arrays import Array
from qlt.counts.table import GATES, SECONDS, Counts, time_index
from qlt.errors import QltError
from qlt.estimates import Convergence, Estimate
from qlt.inference.findings import Analysis
from qlt.predictions.budget import budget_of
from qlt.predictions.learned import Learned
from qlt.predictions.results import ErrorBudget
from qlt.report.text.formatting import number
from qlt.report.text.jump_names import jump_name
from qlt.report.views.curves import Curves, device_curves
from qlt.report.views.units import Unit, duration_unit, frequency_unit
from qlt.sources.base import Truth
from qlt.wording import listed

DETAILED_TIMES = 4
LEADING_RATES = 3
_MOST_NAMED = 6
_LAB_SWEEPS = (1e-8, 0.1)
"""Sweeps shorter or longer than these, in seconds, would need too many zeros in µs."""


def spread(indices: Array, most: int) -> Array:
    """Return at most ``most`` of the indices, evenly spaced, with the first and the last.

    >>> spread(np.arange(10), 4).tolist()
    [0, 3, 6, 9]
    """
    return indices[np.linspace(0, len(indices) - 1, min(most, len(indices))).round().astype(int)]


@dataclass(frozen=True)
class View:
    analysis: Analysis
    description: str = ""
    declared_simulated: bool = False
    truth: Truth | None = None
    counts: Counts | None = None

    def __post_init__(self) -> None:
        if (counts := self.counts) is not None and (
            counts.qubits != self.analysis.qubits
            or any(time_index(counts.times, time) is None for time in self.analysis.maps.times)
        ):
            raise QltError("these counts are not the ones that were analysed: their times or qubits differ")

    @property
    def simulated(self) -> bool:
        """Only a simulation knows its truth, whatever the caller declared."""
        return self.declared_simulated or self.truth is not None or self.analysis.accuracy is not None

    @property
    def counts_gates(self) -> bool:
        return self.analysis.time_unit == GATES

    @property
    def may_count_gates(self) -> bool:
        """Return whether the times have no unit but are whole numbers, and the qubits turn."""
        fit, times = self.analysis.markovian_fit, self.waits
        return bool(self.analysis.time_unit is None and fit and fit.rotation and (times == times.round()).all())

    @property
    def labels(self) -> tuple[str, ...]:
        return pauli_labels(self.analysis.qubits)[1:]

    @cached_property
    def waits(self) -> Array:
        """Return every measured time, free or with pulses, ascending."""
        swept = [curve.times for curve in self.analysis.curves]
        return np.unique(np.concatenate([self.analysis.maps.times, *self.analysis.pulsed_times.values(), *swept]))

    @cached_property
    def time_unit(self) -> Unit:
        return self.duration_unit(self.waits[-1])

    def duration_unit(self, typical: float) -> Unit:
        seconds = self._seconds_of_sweeps
        return Unit("µs", seconds / 1e-6) if seconds else duration_unit(self.analysis.time_unit, typical)

    def frequency_unit(self, typical: float) -> Unit:
        seconds = self._seconds_of_sweeps
        return Unit("kHz", 1e-3 / seconds) if seconds else frequency_unit(self.analysis.time_unit, typical)

    @property
    def _seconds_of_sweeps(self) -> float:
        """Return the time unit in seconds, for sweeps that read well in µs and kHz throughout, and else zero."""
        seconds = SECONDS.get(self.analysis.time_unit or "", 0) * self.analysis.swept
        return seconds * bool(_LAB_SWEEPS[0] <= seconds * self.waits[-1] <= _LAB_SWEEPS[1])

    @property
    def rate_unit(self) -> Unit:
        return self.time_unit.inverse()

    @property
    def energy_unit(self) -> Unit:
        return self.time_unit.inverse("rad")

    def time(self, time: float) -> str:
        """Format a time of the analysis in the unit of the report."""
        return number(time * self.time_unit.factor, self._time_digits)

    def moment(self, time: float) -> str:
        unit = "gate" if self.counts_gates and time == 1 else self.time_unit.name
        return f"t = {self.time(time)} {unit}".rstrip()

    def moments(self, times: Sequence[float] | Array) -> str:
        names = [self.time(time) for time in sorted(times)]
        text = (
            f"t = {listed(names)}"
            if len(names) <= _MOST_NAMED
            else f"{len(names)} times from {names[0]} to {names[-1]}"
        )
        return f"{text} {self.time_unit.name}".rstrip()

    @cached_property
    def determined(self) -> Array:
        """Return whether the generator is determined at each time, bool (K,)."""
        return np.array([not reason for reason in self.analysis.undetermined], dtype=bool)

    @cached_property
    def detailed(self) -> Array:
        """Return the few determined times at which every term is shown, as indices in the order of time."""
        order = np.argsort(self.analysis.times)
        return spread(order[self.determined[order]], DETAILED_TIMES)

    @cached_property
    def hamiltonian(self) -> Estimate:
        return self.energy_unit.convert(self._where_determined(self.analysis.terms.hamiltonian))

    @cached_property
    def rates(self) -> Estimate:
        return self.rate_unit.convert(self._where_determined(self.analysis.terms.rates))

    @cached_property
    def has_intervals(self) -> bool:
        return bool(np.isfinite(self.rates.low).any())

    @cached_property
    def term_like_zero(self) -> Array:
        """Return whether each Hamiltonian term's interval holds zero, bool (K, d² − 1)."""
        return (self.hamiltonian.low <= 0) & (self.hamiltonian.high >= 0)

    @cached_property
    def rate_like_zero(self) -> Array:
        """Return whether each rate is unresolved, bool (K, d² − 1). Without any intervals, none is marked."""
        return ~self.analysis.terms.rate_resolved & self.has_intervals

    @property
    def any_too_fast(self) -> bool:
        flags = self.analysis.terms.hamiltonian_too_fast, self.analysis.terms.rate_too_fast
        return any(each is not None and each.any() for each in flags)

    @cached_property
    def term_order(self) -> Array:
        """Order the Pauli strings by decreasing weight beyond their intervals, so that noise does not lead."""
        size = abs(self.hamiltonian.value)
        reach = np.nan_to_num((self.hamiltonian.high - self.hamiltonian.low) / 2)
        return np.lexsort((-np.nansum(size, axis=0), -np.nansum((size - reach).clip(min=0), axis=0)))

    @property
    def main_rates(self) -> list[int]:
        """Return the leading rates and the lowest."""
        return sorted({*range(LEADING_RATES), len(self.labels) - 1})

    def rate_name(self, index: int) -> str:
        return f"γ{index + 1}"

    @cached_property
    def true_generators(self) -> tuple[Array, Array]:
        """Return the times at which the truth has a generator, in the unit of the analysis, and those generators."""
        if self.truth is None:
            return np.empty(0), np.empty((0, *self.analysis.maps.ptm.shape[1:]))
        known = np.isfinite(self.truth.generators).all(axis=(1, 2))
        return self.truth.times[known], self.truth.generators[known] * self.rate_unit.factor

    @cached_property
    def true_form(self) -> CanonicalForm | None:
        """Return the canonical form of ``true_generators``."""
        times, generators = self.true_generators
        return canonical_form(generators) if len(times) else None

    @cached_property
    def curves(self) -> Curves | None:
        fit = self.analysis.markovian_fit
        return device_curves(fit, self.counts) if fit and self.counts and len(self.counts.times) else None

    @cached_property
    def budget(self) -> ErrorBudget | None:
        """Return the budget of one gate, or of a short round wait, or None if nothing of it is known.

        Where no constant model fits, it is that of the last measured map.
        """
        fit, longest = self.analysis.markovian_fit, self.waits[-1]
        if fit is None or self.may_count_gates:
            return None
        wait = 10 ** np.floor(np.log10(longest / 10) + 1e-9)
        learned = replace(Learned.of(self.analysis), caveats=())  # The report has told them by then.
        try:
            budget = budget_of(learned, None if self.counts_gates else float(longest if learned.unfit else wait))
        except QltError:  # No constant model fits, and no measured map stands in for it.
            return None
        return budget if any(np.isfinite(part.value) for part in budget.parts.values()) else None

    def jump_name(self, time: int, rate: int) -> str:
        """Name a jump operator, unless its rate cannot be told from zero, which makes it noise."""
        real = not self.rate_like_zero[time, rate] if self.has_intervals else self.rates.value[time, rate] > 0
        return jump_name(self.analysis.terms.jumps[time, rate]) if real else ""

    @property
    def stages(self) -> dict[str, Convergence]:
        analysis = self.analysis
        return {"SPAM": analysis.spam.convergence, "Maps": analysis.maps.convergence, "Generator": analysis.convergence}

    @cached_property
    def singular_values(self) -> Array:
        """Return the singular values of every map, decreasing, (T, d²)."""
        return np.linalg.svd(self.analysis.maps.ptm, compute_uv=False)

    @cached_property
    def _time_digits(self) -> int:
        """Return four digits, or as many more as tell the times apart."""
        times = np.concatenate([self.analysis.times, self.analysis.maps.times]) * self.time_unit.factor
        distinct = {digits: len({number(time, digits) for time in times}) for digits in range(4, 10)}
        return max(distinct, key=distinct.__getitem__)

    def _where_determined(self, estimate: Estimate) -> Estimate:
        parts = (estimate.value, estimate.std, estimate.low, estimate.high)
        return Estimate(*(np.where(self.determined[:, None], part, np.nan) for part in parts))
