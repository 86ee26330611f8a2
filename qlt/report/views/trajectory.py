"""The device model's map at the waits of one sweep, and finely between them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from qlt.algebra.lindblad import build_generator, split_generator
from qlt.algebra.pauli import qubits_of, tensor
from qlt.arrays import Array
from qlt.counts.sequences import FREE
from qlt.device.model.dynamics import Dynamics
from qlt.device.model.environment import COUPLING
from qlt.device.results import MarkovianFit

_POINTS = 200
_POINTS_A_CYCLE = 20
_MOST_CYCLES = 60
"""More fringes than this would fill a panel with ink."""
_BATCH_ELEMENTS = 2**21
"""The matrices that are evolved at once hold at most this many elements, which bounds the memory."""


@dataclass(frozen=True)
class Trajectory:
    fit: MarkovianFit
    waits: Array
    gates: bool
    """Only whole gates have a meaning, and their fitted rotation is undone, so that what is left can be seen."""
    sequence: str = FREE
    decay: bool = False
    """The sweep is measured in Z alone."""

    @property
    def free(self) -> bool:
        return self.sequence == FREE

    @property
    def broken(self) -> Array:
        """Return which of the waits are known to have been set aside, bool (T,)."""
        return np.isin(self.waits, self.fit.broken_times) & self.free

    @cached_property
    def resolves_fringes(self) -> bool:
        return not self.gates and bool(self._cycles.sum() <= _MOST_CYCLES)

    @cached_property
    def times(self) -> Array:
        """Return the fine grid, from the first wait to the last."""
        parts = zip(self.waits[:-1], self.waits[1:], self._steps, strict=True)
        return np.concatenate([self.waits[:1], *(np.linspace(a, b, steps + 1)[1:] for a, b, steps in parts)])

    @cached_property
    def at_waits(self) -> Array:
        """Return where the waits stand in ``times``."""
        return np.append(0, np.cumsum(self._steps))

    def frame(self, time: float) -> Array:
        """Return the rotation that ``maps`` leaves out."""
        return expm(self._rotation * time) if self.gates and self.free else np.eye(len(self.fit.generator))

    def maps(self, hidden: bool) -> Iterator[Array]:
        """Yield the PTM at each of ``times``, with or without hidden systems, with the sweep's own offset and contrast.

        One at a time, since they can be large.
        """
        maps = self._modelled(self.fit.dynamics, hidden) if self.fit.dynamics else self._as_a_release_stored(hidden)
        for time, contrasts, ptm in zip(self.times, self._contrasts, maps, strict=True):
            if (contrasts != 1).any():
                ptm = tensor(np.diag([1, each, each, each]) for each in contrasts) @ ptm
            yield self.frame(time).T @ ptm if self.gates else ptm

    def _modelled(self, dynamics: Dynamics, hidden: bool) -> Iterator[Array]:
        dynamics = dynamics if hidden else _without_hidden_systems(dynamics)
        times, batch = self.times + self._own("offset", 0.0), max(_BATCH_ELEMENTS // dynamics.generator.size, 1)
        for first in range(0, len(times), batch):
            yield from dynamics.maps(times[first : first + batch], self.sequence)

    def _as_a_release_stored(self, hidden: bool) -> Iterator[Array]:
        """Evolve a fit that a release stored, which has a constant generator and at most one hidden system."""
        generator, maps, stride = self.fit.generator, np.eye(len(self.fit.generator)), 1
        if hidden and self.fit.joint_generator is not None:
            state = np.array([[1], [0], [0], [self.fit.hidden_polarization]])
            generator, maps, stride = self.fit.joint_generator, np.kron(maps, state), 4
        for length, steps in zip(np.diff(self.waits, prepend=0), (1, *self._steps), strict=True):
            step = expm(generator * length / steps)
            for _ in range(steps):
                maps = step @ maps
                yield maps[::stride]

    def _own(self, name: str, absent: float) -> Array:
        """Return one of this sweep's ``SweepNumbers``, as the mean over its repeats, which the counts pool."""
        sweeps = [each for each in self.fit.sweeps if each.sequence == self.sequence]
        sweeps = [each for each in sweeps if each.decay == self.decay] or sweeps
        values = [estimate.value for each in sweeps if (estimate := getattr(each, name))]
        return np.nan_to_num(np.mean(values or [absent], axis=0), nan=absent)

    @cached_property
    def _contrasts(self) -> Array:
        """Return the factor on each qubit's signal, which changes in order of wait, (len(times), n)."""
        progress = np.interp(self.times, self.waits, np.linspace(0, 1, len(self.waits)))[:, None]
        level = self._own("contrast", 1.0) * np.ones(qubits_of(self.fit.generator))
        return level * np.exp(progress * self._own("contrast_change", 0.0))

    @cached_property
    def _rotation(self) -> Array:
        return build_generator(split_generator(self.fit.generator)[0])

    @cached_property
    def _cycles(self) -> Array:
        """Return roughly the cycles of the fastest single qubit's fringe between one wait and the next."""
        fit, beats = self.fit, 0.0
        generator = fit.generator if fit.joint_generator is None else fit.joint_generator
        if fit.dynamics:
            generator, beats = fit.dynamics.generator, 2 * abs(fit.dynamics.environment.tls[:, COUPLING]).sum()
        return np.diff(self.waits) * (np.linalg.norm(generator - generator.T, 2) / 2 + beats) / (2 * np.pi)

    @cached_property
    def _steps(self) -> Array:
        if self.gates:
            return np.ones(len(self.waits) - 1, dtype=int)
        fringes = self._cycles * _POINTS_A_CYCLE * self.resolves_fringes
        return np.ceil(np.maximum(fringes, _POINTS / len(self.waits))).astype(int)


def _without_hidden_systems(dynamics: Dynamics) -> Dynamics:
    stride, environment = 4 ** len(dynamics.polarization), dynamics.environment
    return replace(
        dynamics,
        generator=dynamics.generator[::stride, ::stride],
        polarization=dynamics.polarization[:0],
        environment=replace(environment, tls_qubits=environment.tls_qubits[:0], tls=environment.tls[:0]),
    )
