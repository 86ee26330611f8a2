"""The unprojected maps over time, from which generators and the verdict are taken.

Projection onto CPTP maps would bias their derivative, and would make their noise depend on the boundary.
"""

from dataclasses import dataclass, replace

import numpy as np

from qlt.algebra.pauli import qubits_of
from qlt.arrays import Array
from qlt.counts.gaps import describe_gaps
from qlt.counts.table import Counts
from qlt.estimates import Misfit
from qlt.estimators.linear.design import FAIR, Design
from qlt.estimators.linear.goodness import misfit_of
from qlt.estimators.maps.noise import MapNoise
from qlt.estimators.spam.calibration import Calibration
from qlt.estimators.stopping import warns_of_shortfalls
from qlt.progress import progress_bar
from qlt.seeds import random_stream
from qlt.threads import in_parallel

SINGULAR = 0.25
"""A map is singular within noise if its determinant is less than four standard errors from zero."""
_MOST_FILLED = 1 / 3
"""The share of a map's parameters that positivity may fill in before the map is of no use for a generator."""
_MOST_GAPS = 6
_PROBES = {1: 100, 2: 48, 3: 8, 4: 2}
"""So many draws give the variances, by qubits. Larger maps cost more, and pool more elements in each row and column."""
_POOLED_PROBES = 20
"""The pooled variance weighs as much as this many probes, which is to trust it to √(2/20), about a third."""


@dataclass(frozen=True)
class Branch:
    """A constant generator that was chosen among its aliases in some other way, for the logarithms to follow."""

    generator: Array
    step: float
    """All times differ by multiples of this, so that turns are known only modulo 2π in it. Zero if there is none."""


@dataclass(frozen=True)
class MapSeries:
    times: Array
    noise: MapNoise
    variance: Array
    """The variance of each element under shot noise, (T, d², d²)."""
    gaps: tuple[tuple[str, ...], ...]
    """For each time, what its settings lack for a usable map."""
    warnings: tuple[str, ...] = ()
    """The warnings of the solvers that stopped short."""
    branch: Branch | None = None

    @property
    def ptm(self) -> Array:
        """The maps, (T, d², d²), are trace preserving but not made positive."""
        return self.noise.ptm

    @property
    def usable(self) -> Array:
        return np.array([not gaps for gaps in self.gaps], dtype=bool)

    @property
    def all_gaps(self) -> tuple[str, ...]:
        """The gaps of all times together.

        Where each time lacks something else, as in a plan, a long list would help nobody.
        """
        gaps = tuple(dict.fromkeys(gap for own in self.gaps for gap in own))
        varied = len(gaps) > max([_MOST_GAPS, *map(len, self.gaps)])
        return ("each time lacks other settings of a full tomography",) if varied else gaps

    @property
    def complete(self) -> Array:
        return np.array([design.determination.complete for design in self.noise.designs], dtype=bool)

    @property
    def projected(self) -> bool:
        """Whether these are the CPTP maps after all, as ``lean_on_positivity`` may decide."""
        return self.noise.projection_errors is not None

    def select(self, chosen: Array) -> "MapSeries":
        """Return the series at the times where the mask is set."""
        index = np.flatnonzero(chosen).tolist()
        gaps = tuple(self.gaps[k] for k in index)
        return replace(
            self, times=self.times[index], noise=self.noise.select(index), variance=self.variance[index], gaps=gaps
        )

    def warned(self, more: tuple[str, ...]) -> "MapSeries":
        return replace(self, warnings=tuple(dict.fromkeys((*self.warnings, *more))))


@warns_of_shortfalls
def fit_series(counts: Counts, calibration: Calibration, fill: Array | None, seed: int) -> MapSeries:
    """Fit by least squares at each time.

    Directions that no setting sees come from ``fill``, (T, d², d²), or are zero.
    """
    spam, changes = calibration.spam, calibration.spam.changes
    with progress_bar("unprojected maps", len(counts.times)) as bar:

        def fit(k: int) -> tuple[Design, Array, Misfit]:
            design = Design.from_table(counts.table[k], spam.states, spam.effects)
            ptm = design.fit(None if fill is None or design.determination.complete else fill[k], tolerance=FAIR)
            bar.update()
            return design, ptm, misfit_of(design, ptm, design.determination.parameters, changes)

        designs, maps, misfits = zip(*in_parallel(fit, range(len(counts.times))), strict=True)
    noise = MapNoise(designs, np.array(maps), calibration, sum(misfits, Misfit()).dispersion).keeping_terms(seed)
    return MapSeries(counts.times, noise, _variance(noise, seed), tuple(_gaps(design) for design in designs))


def _variance(noise: MapNoise, seed: int) -> Array:
    if noise.exact:
        return noise.shot_variance()
    probes = _PROBES[qubits_of(noise.ptm)]
    return pooled_variance(noise.draw(random_stream(seed, "noise probes"), probes, with_spam=False, fresh=True))


def determinant_noise(ptm: Array, variance: Array) -> Array:
    """Return the relative standard error of det Λ, from δ ln det Λ = Tr(Λ⁻¹ δΛ): (..., d², d²) to (...)."""
    left, values, right = np.linalg.svd(ptm)
    inverse_transposed = (left / values.clip(min=1e-15)[..., None, :]) @ right
    return np.sqrt(np.sum(variance * inverse_transposed**2, axis=(-2, -1)))


def pooled_variance(probes: Array) -> Array:
    """Return each element's variance from a few probes, shrunk toward a product of its row's, column's and time's."""
    seen = np.mean(probes**2, axis=0)
    rows, columns = seen.mean(axis=2, keepdims=True), seen.mean(axis=1, keepdims=True)
    product = rows * columns / seen.mean(axis=(1, 2), keepdims=True).clip(min=1e-300)
    return (len(probes) * seen + _POOLED_PROBES * product) / (len(probes) + _POOLED_PROBES)


def _gaps(design: Design) -> tuple[str, ...]:
    if design.determination.complete:
        return ()
    missing = design.determination.missing.sum()
    share = missing / (missing + design.determination.parameters)
    too_few = (f"too few settings: {share:.0%} of the map's parameters are not measured",) * bool(share > _MOST_FILLED)
    return describe_gaps(design.shots > 0) or too_few
