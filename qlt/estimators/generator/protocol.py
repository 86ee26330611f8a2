"""What an estimator of the generator is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

import numpy as np

from qlt.arrays import Array
from qlt.estimates import Convergence
from qlt.estimators.maps.series import MapSeries


@dataclass(frozen=True)
class Readout:
    """Q numbers that are reported at each of K times."""

    response: Callable[[Array], Array]
    """Linear, from changes of the generators (m, K, d², d²) to those of the numbers, (m, K, Q)."""
    kinds: int = 1
    """They come in so many equal blocks, each of which may be constant while the others change."""
    drifting: Array | float = 0.0
    """The chance that each changes slowly even where the data show no change, (K, Q)."""


@dataclass(frozen=True)
class SmoothingError:
    """Of Q numbers at K times, each (K, Q)."""

    bias: Array
    """As far as the data show it."""
    variance: Array
    """Of the bias that they do not show."""
    fast: Array
    """The number probably changes, somewhere, faster than these times and shots can follow; bool."""

    @property
    def mean_square(self) -> Array:
        return self.bias**2 + self.variance


@dataclass(frozen=True)
class GeneratorFit:
    generators: Array
    """(K, d², d²). Where ``undetermined`` gives a reason, the values are ignored."""
    undetermined: tuple[str, ...]
    resample: Callable[[Array, np.random.Generator], Array]
    """From errors of the maps (m, T, d², d²) to generators (m, K, d², d²) that scatter as noise moves the estimate."""
    convergence: Convergence = field(default_factory=Convergence)
    warnings: tuple[str, ...] = ()
    smoothing: Callable[[Readout, np.random.Generator], SmoothingError] | None = None
    """The error that ``resample`` leaves out, because it comes from smoothing over time and not from noise."""


class Estimator(Protocol):
    """A frozen dataclass of settings with this method can be passed to ``analyze``, or named in a config file."""

    name: ClassVar[str]

    def fit(self, series: MapSeries, at: Array, rng: np.random.Generator) -> GeneratorFit:
        """The generator at times (K,) within a series of at least two usable maps."""
        ...
