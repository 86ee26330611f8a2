"""What an estimator of the generator is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

import numpy as np

from qlt.arrays import Array
from qlt.estimates import Convergence
from qlt.estimators.maps.series import MapSeries


@dataclass(frozen=True)
class GeneratorFit:
    generators: Array
    """(K, d², d²). Where ``undetermined`` gives a reason, the values are ignored."""
    undetermined: tuple[str, ...]
    resample: Callable[[Array, np.random.Generator], Array]
    """From errors of the maps (m, T, d², d²) to generators (m, K, d², d²) that scatter as the estimate's error does."""
    convergence: Convergence = field(default_factory=Convergence)
    warnings: tuple[str, ...] = ()
    smooths: bool = False
    """``resample`` adds the bias of smoothing, which is all that it gives where the maps' errors are zero."""


class Estimator(Protocol):
    """A frozen dataclass of settings with this method can be passed to ``analyze``, or named in a config file."""

    name: ClassVar[str]

    def fit(self, series: MapSeries, at: Array, rng: np.random.Generator) -> GeneratorFit:
        """The generator at times (K,) within a series of at least two usable maps."""
        ...
