"""How a qubit's coherence decays in a free wait and in an echo, whatever the shape, and its 1/e times."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qlt.arrays import Array
from qlt.counts.sequences import Pulse
from qlt.device.model.device import Device
from qlt.device.model.environment import DOWN, UP, tls_envelopes, tls_factors, tls_jacobian
from qlt.device.model.spectrum import Toggling, decay_exponents, toggling

RAMSEY: tuple[Pulse, ...] = ()
ECHO = (Pulse("X", 0.5),)
_SEARCH = np.geomspace(1e-5, 1e5, 400)
"""The 1/e time is sought at these multiples of the longest wait. Between such neighbours an exponent is a power of the
time, to a part in a thousand."""
_FAINTEST = 1e-12


@dataclass(frozen=True, eq=False)
class Envelope:
    """The coherence exp(−x(t)) of one qubit under some pulses."""

    device: Device
    qubit: int
    white: Array
    """The weights on ``Device.vector`` that give its exponential rate, T1's share included."""
    train: tuple[Pulse, ...]
    beats: bool
    """Whether it follows the beats of the dispersive two-level systems, or their crests. Their jumps count in both."""

    def exponents(self, times: Array) -> Array:
        environment, pieces = self.device.environment, toggling(self.train, times)
        slow = decay_exponents(environment.noise_rates, pieces) @ environment.noise_variances[self.qubit]
        beats = abs(self._factors(environment.tls[self._systems], pieces).prod(axis=0))
        return self.white @ self.device.vector * times + slow - np.log(beats.clip(min=_FAINTEST))

    def jacobian(self, times: Array) -> Array:
        """Differentiate the exponents by ``Device.vector``, (T, size)."""
        environment, index, pieces = self.device.environment, self.device.index, toggling(self.train, times)
        jacobian = times[:, None] * self.white
        jacobian[:, index["spectrum"][self.qubit]] = decay_exponents(environment.noise_rates, pieces)
        if len(systems := environment.tls[self._systems]):
            factor = self._factors(systems, pieces).prod(axis=0)
            changes = (tls_jacobian(systems, pieces, self._factors) * factor.conj()).real / abs(factor).clip(
                min=_FAINTEST
            ) ** 2
            jacobian[:, index["tls"][self._systems].ravel()] = -changes.reshape(-1, len(times)).T
        return jacobian

    @property
    def _systems(self) -> Array:
        return self.device.environment.systems_of(self.qubit)

    @property
    def _factors(self) -> Callable[[Array, Toggling], Array]:
        return tls_factors if self.beats else tls_envelopes

    def rate(self, span: float) -> tuple[Array, float]:
        """Weights on ``Device.vector`` that give the inverse 1/e time, and the power with which its error enters.

        If the weighted sum changes by a factor s, the time changes by s to the minus that power.
        """
        environment = self.device.environment
        if not (environment.noise_variances[self.qubit].any() or environment.tls[self._systems][:, [DOWN, UP]].any()):
            return self.white, 1.0
        times = span * _SEARCH
        exponents = self.exponents(times).clip(min=_FAINTEST)
        if not (late := int(np.argmax(exponents >= 1))) > 0:
            return self.white, 1.0
        steepness = np.log(exponents[late] / exponents[late - 1]) / np.log(times[late] / times[late - 1])
        time = times[late] * exponents[late] ** (-1 / steepness)
        gradient = self.jacobian(np.array([time]))[0]
        total = gradient @ self.device.vector
        return gradient / (total * time), float(total / steepness)
