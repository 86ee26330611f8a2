"""The random Kraus maps on which the paper benchmarks process tomography."""

from dataclasses import dataclass

import numpy as np

from qlt.algebra.channels import kraus_to_ptm
from qlt.algebra.ensembles import random_kraus
from qlt.arrays import Array
from qlt.errors import require_integer
from qlt.sources.simulator import Dynamics, Simulator


@dataclass(frozen=True)
class KrausSimulator(Simulator):
    """This draws an unrelated random map at each time. There is no generator, so one time is the usual grid."""

    description = "simulated: random Kraus maps"

    rank: int | None = None
    """The maps have this Kraus rank. None is full rank, d²."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rank is not None:
            require_integer("the rank of the random maps", self.rank, 1, 4**self.qubits)

    def dynamics(self, rng: np.random.Generator) -> Dynamics:
        def draw(times: Array) -> tuple[Array, Array]:
            dim = 2**self.qubits
            maps = np.array([kraus_to_ptm(random_kraus(rng, dim, self.rank or dim**2)) for _ in times])
            return maps, np.full_like(maps, np.nan)

        return draw
