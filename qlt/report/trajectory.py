"""The device model's map at the measured waits, and finely between them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from qlt.algebra.lindblad import build_generator, split_generator
from qlt.arrays import Array
from qlt.device.results import MarkovianFit

_POINTS = 200
_POINTS_A_CYCLE = 20
_MOST_CYCLES = 40
"""More fringes than this would fill a panel with ink."""


@dataclass(frozen=True)
class Trajectory:
    fit: MarkovianFit
    waits: Array
    gates: bool
    """Only whole gates have a meaning, and their fitted rotation is undone, so that what is left can be seen."""

    @cached_property
    def resolves_fringes(self) -> bool:
        return not self.gates and bool(self._cycles.sum() <= _MOST_CYCLES)

    @cached_property
    def times(self) -> Array:
        """The fine grid, from the first wait to the last."""
        parts = zip(self.waits[:-1], self.waits[1:], self._steps, strict=True)
        return np.concatenate([self.waits[:1], *(np.linspace(a, b, steps + 1)[1:] for a, b, steps in parts)])

    @cached_property
    def at_waits(self) -> Array:
        """Where the waits stand in ``times``."""
        return np.append(0, np.cumsum(self._steps))

    def frame(self, time: float) -> Array:
        """The rotation that ``maps`` leaves out."""
        return expm(self._rotation * time) if self.gates else np.eye(len(self.fit.generator))

    def maps(self, hidden: bool) -> Iterator[Array]:
        """At each of ``times``, with or without the hidden system. One at a time, since they can be large."""
        generator, maps, stride = self.fit.generator, np.eye(len(self.fit.generator)), 1
        if hidden and self.fit.joint_generator is not None:
            state = np.array([[1], [0], [0], [self.fit.hidden_polarization]])
            generator, maps, stride = self.fit.joint_generator, np.kron(maps, state), 4
        for wait, length, steps in zip(self.waits, np.diff(self.waits, prepend=0), (1, *self._steps), strict=True):
            step = expm(generator * length / steps)
            for _ in range(steps):
                maps = step @ maps
                yield self.frame(wait).T @ maps[::stride] if self.gates else maps[::stride]

    @cached_property
    def _rotation(self) -> Array:
        return build_generator(split_generator(self.fit.generator)[0])

    @cached_property
    def _cycles(self) -> Array:
        """Of the fastest single qubit's fringe or so, between one wait and the next."""
        generator = self.fit.generator if self.fit.joint_generator is None else self.fit.joint_generator
        return np.diff(self.waits) * np.linalg.norm(generator - generator.T, 2) / (4 * np.pi)

    @cached_property
    def _steps(self) -> Array:
        if self.gates:
            return np.ones(len(self.waits) - 1, dtype=int)
        fringes = self._cycles * _POINTS_A_CYCLE * self.resolves_fringes
        return np.ceil(np.maximum(fringes, _POINTS / len(self.waits))).astype(int)
