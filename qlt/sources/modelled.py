"""A simulated device whose waits are those of the device model itself."""

from dataclasses import dataclass

import numpy as np

from qlt.algebra.lindblad import time_local_generator
from qlt.arrays import Array
from qlt.counts.sequences import PulseSequence
from qlt.device.model.dynamics import Dynamics
from qlt.errors import QltError

_STEP = 1e-5
"""A central difference steps by this share of the fastest time scale: near the cube root of the rounding error."""


@dataclass(frozen=True)
class ModelledWaits:
    """This gives the simulator its ``Dynamics`` and ``PulsedDynamics``, from the model's."""

    model: Dynamics

    def __call__(self, times: Array) -> tuple[Array, Array]:
        model, maps = self.model, self.model.maps(times)
        if not (len(model.polarization) or len(model.environment.tls) or model.leakage.size):
            return maps, np.repeat(model.generator[None], len(times), axis=0)
        step = _STEP / max(
            abs(each).max(initial=1e-9) for each in (model.generator, model.environment.tls, model.leakage)
        )
        before, after = np.split(model.maps(np.append(times - step, times + step)), 2)
        return maps, time_local_generator(maps, (after - before) / (2 * step))

    def under(self, sequence: PulseSequence, times: Array, errors: Array | None = None) -> Array:
        if errors is not None:
            raise QltError("this simulator plays exact π pulses: leave out the sequences, or the flaws of the pulses")
        return self.model.maps(times, sequence)
