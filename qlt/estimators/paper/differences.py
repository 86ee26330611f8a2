"""Finite differences over the measured times, and the error that they make."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from qlt.arrays import Array

_SLACK = 0.01
"""Steps that agree to this fraction are equal, so that times written with few digits still pair up."""
MOST_STEPS = 4
"""At one time: the reported step and the ones that it is compared with."""


@dataclass(frozen=True)
class Stencil:
    """Where t − dt, t and t + dt stand among the measured times. A forward difference has ``before`` = ``centre``."""

    before: int
    centre: int
    after: int
    dt: float

    @property
    def central(self) -> bool:
        return self.before != self.centre

    @property
    def span(self) -> float:
        return 2 * self.dt if self.central else self.dt

    def shared(self, measured: Array) -> Array:
        """Return the settings that both ends hold, from bool (T, 6ⁿ, 3ⁿ) to (6ⁿ, 3ⁿ)."""
        return measured[self.before] & measured[self.after]


def find_stencils(times: Array, centre: int, difference: str, dt: float | None = None) -> list[Stencil]:
    """Return the stencils around ``times[centre]``, smallest first. Given ``dt``, that one leads, or there are none.

    >>> [stencil.dt for stencil in find_stencils(np.array([0, 1, 2, 3, 4, 7.0]), 2, "central")]
    [1.0, 2.0]
    """
    after = np.arange(centre + 1, len(times))
    before, steps = np.full_like(after, centre), times[after] - times[centre]
    if difference == "central":
        before = np.searchsorted((times[1:] + times[:-1]) / 2, times[centre] - steps)
        paired = np.flatnonzero(abs(times[centre] - times[before] - steps) <= _SLACK * steps)
        before, after = before[paired], after[paired]
        steps = (times[after] - times[before]) / 2
    order = np.arange(len(steps))
    if dt is not None:
        if not (abs(steps - dt) <= _SLACK * dt).any():
            return []
        order = np.argsort(abs(np.log(steps / dt)), kind="stable")
    return [Stencil(int(before[k]), centre, int(after[k]), float(f"{steps[k]:.12g}")) for k in order[:MOST_STEPS]]


def frequencies_of(table: Array) -> Array:
    """Return p = f / N_s for counts (..., d), and zero where a setting is missing."""
    return table / table.sum(axis=-1, keepdims=True).clip(min=1)


def finite_difference(before: Array, after: Array, stencil: Stencil) -> Array:
    """Return dp/dt ≈ [p(t + dt) − p(t − dt)] / 2dt, or [p(t + dt) − p(t)] / dt."""
    return (after - before) / stencil.span


def truncation_error(generator: Array, stencil: Stencil) -> Array:
    """Return what the stencil adds to a constant L with no noise at all: about dt² L³/6 if central, dt L²/2 if
    forward."""
    before = expm(-stencil.dt * generator) if stencil.central else np.eye(len(generator))
    return finite_difference(before, expm(stencil.dt * generator), stencil) - generator
