"""The parametric bootstrap of the unprojected maps: new shot noise, and new SPAM to first order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qlt.arrays import Array
from qlt.estimators.linear.design import FAIR, RAREST_COUNT, Design
from qlt.estimators.spam.calibration import Calibration
from qlt.estimators.spam.model import spam_effect

_CELLS_AT_ONCE, _ELEMENTS_AT_ONCE, _LARGEST_BATCH = 100_000, 400_000, 100
"""Of tables, of maps and of samples: a few megabytes at a time."""
_DRAW_PRECISION = 1e-3
"""The share of a draw's χ², and so of its variance, that its fit may leave out."""
_FILL_ERROR = 0.2
"""Over d: the standard deviation that is allowed for a direction which only positivity fills in."""


@dataclass(frozen=True)
class MapNoise:
    designs: Sequence[Design]
    ptm: Array
    """The fitted maps, (T, d², d²)."""
    calibration: Calibration
    dispersion: float = 1.0
    """Scales the variance of the shot noise, where the residuals show more than shots explain."""
    projection_errors: Array | None = None
    """If the maps were made CPTP, one sample of their errors, which stands in for the shot noise, (T, d², d²)."""

    def select(self, index: list[int]) -> "MapNoise":
        errors = None if self.projection_errors is None else self.projection_errors[index]
        return replace(self, designs=[self.designs[k] for k in index], ptm=self.ptm[index], projection_errors=errors)

    def draw(self, rng: np.random.Generator, size: int, with_spam: bool = True) -> Array:
        """How far the fitted maps move if the experiment is repeated, (size, T, d², d²)."""
        errors, model = np.empty((size, *self.ptm.shape)), self.calibration.spam.model
        scale = np.sqrt(self.dispersion) if self.projection_errors is None else 0
        step = max(1, _CELLS_AT_ONCE // self.designs[0].weights.size)
        for first in range(0, size, step):
            count = min(step, size - first)
            changes = model.changes(*self.calibration.draw_errors(rng, count)) if with_spam else None
            for k, (design, ptm) in enumerate(zip(self.designs, self.ptm, strict=True)):
                tables = scale * _shot_noise(design, ptm, rng, count)
                if changes is not None:
                    tables -= spam_effect(design, ptm, *changes)
                moved = design.solve(design.gradient(tables), tolerance=FAIR / 10, relative=_DRAW_PRECISION)
                if not design.determination.complete:
                    unseen = design.determination.unseen_part(rng.standard_normal(moved.shape))
                    moved += _FILL_ERROR / np.sqrt(len(ptm)) * unseen
                errors[first : first + count, k] = moved
        if self.projection_errors is not None:
            # Scatter element by element, and a bias that moves a whole map together.
            factors = rng.standard_normal(errors.shape) + rng.standard_normal((*errors.shape[:2], 1, 1))
            errors += factors * self.projection_errors
        return errors

    def batch_size(self, results: int = 0) -> int:
        """How many samples to hold at once, if each also gives that many matrices."""
        elements = max(len(self.ptm), results) * self.ptm.shape[-1] ** 2
        return int(np.clip(_ELEMENTS_AT_ONCE // elements, 1, _LARGEST_BATCH))


def _shot_noise(design: Design, ptm: Array, rng: np.random.Generator, size: int) -> Array:
    """Errors of the frequencies with the multinomial covariance (diag p − p pᵀ)/N, (size, 6ⁿ, 3ⁿ d).

    They are Gaussian, as the sums that make a map nearly are.
    """
    shots = design.shots.clip(min=1)[..., None]
    probabilities = design.predict(ptm).reshape(*design.shots.shape, -1)
    probabilities = probabilities.clip(min=RAREST_COUNT / (shots + probabilities.shape[-1]))
    probabilities /= probabilities.sum(axis=-1, keepdims=True)
    errors = rng.standard_normal((size, *probabilities.shape))
    errors *= np.sqrt(probabilities / shots)
    errors -= probabilities * (errors @ np.ones(errors.shape[-1]))[..., None]
    return errors.reshape(size, len(shots), -1)
