"""Which steps dt the paper's estimator uses at each time, and how their estimates compare."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qlt.arrays import Array
from qlt.counts.table import Counts
from qlt.estimators.paper.differences import Stencil
from qlt.estimators.results import Maps, Spam
from qlt.inference.paper.checks import SINGULAR_BELOW, invertibility, rotation_fault, settings_gap
from qlt.inference.reconstruction import BROKEN
from qlt.inference.results import StepComparison


@dataclass(frozen=True)
class ChosenStencils:
    """The R stencils to fit for K times. A time's reported stencil comes first, and an undetermined time has none."""

    stencils: list[Stencil]
    owners: Array
    """Which of the K times each stencil belongs to, (R,)."""
    reasons: tuple[str, ...]
    """For each time, why the generator is undetermined there, or ""."""

    @property
    def leading(self) -> Array:
        """The rows of the reported stencils."""
        return np.unique(self.owners, return_index=True)[1]

    def reported(self, rows: Array) -> Array:
        """Go from one value for each stencil, (m, R, ...), to one for each time, (m, K, ...), with NaN if
        undetermined."""
        values = np.full((len(rows), len(self.reasons), *rows.shape[2:]), np.nan)
        values[:, self.owners[self.leading]] = rows[:, self.leading]
        return values


def choose_steps(
    counts: Counts, spam: Spam, maps: Maps, choices: Sequence[Sequence[Stencil]], fixed: bool
) -> ChosenStencils:
    """Keep the stencils whose ends share enough settings. If dt is ``fixed``, no other may replace a time's first."""
    measured = counts.shots > 0
    stencils, owners, reasons = [], [], []
    for owner, options in enumerate(choices):
        if not options:
            reasons.append(BROKEN)
            continue
        gaps = [settings_gap(stencil.shared(measured)) for stencil in options]
        usable = [stencil for stencil, gap in zip(options, gaps, strict=True) if not gap]
        reasons.append(gaps[0] if gaps[0] and (fixed or not usable) else _fault(counts, spam, maps, usable[0]))
        if not reasons[-1]:
            stencils += usable
            owners += [owner] * len(usable)
    return ChosenStencils(stencils, np.array(owners, dtype=int), tuple(reasons))


def _fault(counts: Counts, spam: Spam, maps: Maps, stencil: Stencil) -> str:
    if not maps.determined[stencil.centre]:
        return "the settings do not determine the map at this time"
    if invertibility(counts.table[stencil.centre], spam, maps.ptm[stencil.centre]) < SINGULAR_BELOW:
        return "the map is singular within its noise, so that many generators explain the derivatives equally well"
    return rotation_fault(maps.ptm, stencil)


class StepScatter:
    """How far each dt's generator lies from the reported one, and how much that varies over bootstrap samples."""

    def __init__(self, steps: ChosenStencils, generators: Array) -> None:
        self._generators = generators
        self._references = np.searchsorted(steps.owners, steps.owners)
        self._dt = np.array([stencil.dt for stencil in steps.stencils])
        self._gaps = generators - generators[self._references]
        self._squares, self._samples = np.zeros(len(generators)), 0

    def watch(self, batches: Iterable[Array]) -> Iterator[Array]:
        """Pass on the batches (m, R, d², d²), keeping only running sums."""
        for batch in batches:
            sound = batch[np.isfinite(batch).all(axis=(1, 2, 3))]
            self._squares += np.sum((sound - sound[:, self._references] - self._gaps) ** 2, axis=(0, 2, 3))
            self._samples += len(sound)
            yield batch

    def comparison(self, times: Array, r2: Array) -> StepComparison | None:
        """Compare the steps, given the times and R2 of the R stencils. None if no time has a second dt."""
        if len(set(self._references)) == len(times):
            return None
        norms = np.linalg.norm(self._generators[self._references], axis=(1, 2))
        norms = np.where(norms > 0, norms, np.nan)
        noise = np.sqrt(self._squares / (self._samples or np.nan))
        difference = np.linalg.norm(self._gaps, axis=(1, 2))
        return StepComparison(times, self._dt, self._generators, r2, difference / norms, noise / norms)
