"""The paper's bootstrap: resample the measured frequencies with their own shots, and redo all three stages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qlt.arrays import Array
from qlt.counts.table import Counts
from qlt.estimators.optimizers import Adam, Direct
from qlt.estimators.paper.differences import Stencil, frequencies_of
from qlt.estimators.results import Maps, Spam
from qlt.inference.paper.stages import CELLS_AT_ONCE, batch_maps, batch_spam, generator_stage
from qlt.inference.resampling import batches
from qlt.seeds import random_stream


def resample(table: Array, rng: np.random.Generator) -> Array:
    """Draw new counts for every setting of (..., d), with its shots and from its frequencies."""
    return rng.multinomial(table.sum(axis=-1), frequencies_of(table))


@dataclass(frozen=True)
class PaperBootstrap:
    """One fit of the paper's recipe, with what it takes to repeat it."""

    counts: Counts
    calibration: Array | None
    """The rows that SPAM was fitted to."""
    spam: Spam
    maps: Maps
    optimizer: Adam | Direct
    seed: int

    def generators(self, stencils: Sequence[Stencil], samples: int) -> Iterator[Array]:
        """Yield batches (m, R, d², d²) over the R stencils. A sample in which any fit did not converge is all NaN."""
        used = sorted({time for each in stencils for time in (each.before, each.centre, each.after)})
        place = {time: k for k, time in enumerate(used)}
        renumbered = [Stencil(place[each.before], place[each.centre], place[each.after], each.dt) for each in stencils]
        size = max(1, CELLS_AT_ONCE // (len(used) * self.counts.table[0].size))
        for numbers in batches("bootstrap", samples, size):
            yield self._refit(numbers, used, renumbered)

    def _draw(self, number: int, time: int) -> Array:
        """Every table has its own stream, so that a sample depends neither on its batch nor on the times asked for."""
        return resample(self.counts.table[time], random_stream(self.seed, "paper bootstrap", number, time))

    def _spams(self, numbers: range) -> list[Spam]:
        if self.calibration is None:
            return [self.spam] * len(numbers)
        if self.spam.origin == "time_zero":
            tables = [self._draw(number, 0) * self.calibration.any(axis=-1, keepdims=True) for number in numbers]
        else:
            tables = [resample(self.calibration, random_stream(self.seed, "paper calibration", k)) for k in numbers]
        # Which SPAM the optimizer settles on depends on its start, so the starts vary too.
        seeds = [int(random_stream(self.seed, "paper starts", k).integers(2**32)) for k in numbers]
        return batch_spam(np.array(tables), self.optimizer, seeds)

    def _refit(self, numbers: range, used: list[int], stencils: Sequence[Stencil]) -> Array:
        tables, spams = (
            np.array([[self._draw(k, time) for time in used] for k in numbers]),
            self._spams(numbers),
        )
        centres, rows = np.unique([stencil.centre for stencil in stencils], return_inverse=True)
        ptm = batch_maps(tables[:, centres], spams, self.maps.rank[used][centres], self.optimizer, self.seed)
        fits = generator_stage(tables, spams, np.nan_to_num(ptm[:, rows]), stencils, self.optimizer)
        sound = np.array([spam.convergence.converged for spam in spams])
        sound &= fits.converged.all(axis=1) & np.isfinite(ptm).all(axis=(1, 2, 3))
        return np.where(sound[:, None, None, None], fits.generators, np.nan)
