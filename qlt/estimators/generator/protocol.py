"""What an estimator of the generator is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

import numpy as np

from qlt.arrays import Array
from qlt.estimates import Convergence
from qlt.estimators.maps.series import MapSeries

Readout = Callable[[Array], Array]
"""A linear map from changes of the generators, (m, K, d², d²), to those of Q reported numbers, (m, K, Q)."""


@dataclass(frozen=True)
class SmoothingError:
    """The error that smoothing over time leaves in Q numbers at K times, each (K, Q)."""

    bias: Array
    """The posterior mean of (reported − true)."""
    variance: Array
    """The posterior variance of (reported − true)."""
    fast: Array
    """The number probably changes, somewhere, faster than these times and shots can follow; bool."""

    @property
    def mean_square(self) -> Array:
        return self.bias**2 + self.variance


@dataclass(frozen=True)
class GeneratorFit:
    generators: Array
    """The PTMs, (K, d², d²). Where ``undetermined`` gives a reason, the values are ignored."""
    undetermined: tuple[str, ...]
    resample: Callable[[Array, np.random.Generator], Array]
    """This takes errors of the maps (m, T, d², d²) to generators (m, K, d², d²) that scatter as noise moves the
    estimate."""
    convergence: Convergence = field(default_factory=Convergence)
    warnings: tuple[str, ...] = ()
    smoothing: Callable[[Readout, np.random.Generator], SmoothingError] | None = None
    """The error that ``resample`` leaves out, because it comes from smoothing over time and not from noise."""


class Estimator(Protocol):
    """A frozen dataclass of settings with this method can be passed to ``analyze``, or named in a config file."""

    name: ClassVar[str]

    def fit(self, series: MapSeries, at: Array, rng: np.random.Generator) -> GeneratorFit:
        """Estimate the generator at times (K,) within a series of at least two usable maps."""
        ...
