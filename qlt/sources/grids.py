"""Time grids: explicit times, t ± dt, and the paper's rule for dt."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qlt.arrays import Array
from qlt.errors import QltError, require_number, require_positive

_MOST_ITERATIONS = 12
"""This bounds the search for dt. The change is nearly linear in dt, so that each iteration gains much."""


@dataclass(frozen=True)
class TimeGrid:
    """A grid is ``times`` alone, or each with t ± dt for every ``dt``, or with the dt that gives a mean ``change``.

    >>> TimeGrid([1.0, 2.0], dt=[0.25]).resolve().tolist()
    [0.75, 1.0, 1.25, 1.75, 2.0, 2.25]
    """

    times: Sequence[float]
    dt: Sequence[float] = ()
    change: float | None = None
    """The paper's rule: at each time, the dt for which the mean of |p(t + dt) − p(t − dt)| is this."""

    def __post_init__(self) -> None:
        for name, values in (("times", self.times), ("dt", self.dt)):
            if np.array(values, dtype=object).ndim == 0:
                raise QltError(f"the grid's {name} must be a list, such as [0.1, 0.2]; got {values!r}")
        if len(self.times) == 0:
            raise QltError("the time grid needs at least one time")
        for time in self.times:
            require_number("each time of the grid", time, 0)
        for step in self.dt:
            require_positive("each dt of the grid", step)
            if step > min(self.times) * (1 + 1e-9):
                raise QltError(f"dt = {step:g} reaches below time zero from t = {min(self.times):g}")
        if self.change is not None:
            require_number("the grid's change in probability", self.change, 1e-9, 0.5)
            if len(self.dt) or min(self.times) == 0:
                raise QltError("a grid that picks dt from a change in probability takes no dt, and no time zero")

    @property
    def centres(self) -> tuple[float, ...] | None:
        """Return the times that were given neighbours, if any were."""
        return tuple(_tidy(np.array(self.times, dtype=float)).tolist()) if len(self.dt) or self.change else None

    def resolve(self, probabilities: Callable[[Array], Array] | None = None) -> Array:
        """Return all times to measure, ascending. The paper's rule needs the exact ``probabilities`` at any times."""
        centres = np.array(self.times, dtype=float)
        if self.change is None:
            steps = np.array(self.dt, dtype=float)[:, None]
        elif probabilities is None:
            raise QltError("picking dt from a change in probability needs a simulator; give the grid a dt instead")
        else:
            steps = steps_for_change(centres, self.change, probabilities)[None]
        return _tidy(np.concatenate([centres, (centres - steps).ravel(), (centres + steps).ravel()]))


def steps_for_change(centres: Array, change: float, probabilities: Callable[[Array], Array]) -> Array:
    """Solve mean |p(t + dt) − p(t − dt)| = change to 1% at each t. Where even dt = t falls short, dt is t."""
    steps = centres / 20
    for _ in range(_MOST_ITERATIONS):
        before, after = np.split(probabilities(np.concatenate([centres - steps, centres + steps])), 2)
        reached = abs(after - before).reshape(len(centres), -1).mean(axis=1)
        previous, steps = steps, np.minimum(steps * change / reached.clip(min=change / 4), centres)
        if np.allclose(steps, previous, rtol=0.01, atol=0):
            break
    return np.minimum([float(f"{step:.3g}") for step in steps], centres)


def _tidy(times: Array) -> Array:
    """Sort the times, and drop repeats and the floating-point noise of t ± dt."""
    times = np.where(times < 1e-12 * times.max(), 0.0, times)
    return np.unique([float(f"{time:.12g}") for time in times])
