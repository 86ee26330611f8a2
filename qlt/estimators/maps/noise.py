"""The parametric bootstrap of the unprojected maps: new shot noise, and new SPAM to first order.

A map's error is linear in both, so it is solved for once, as a stack of terms, and every draw is a random sum of these.
Up to two qubits the terms are an exact root of the covariance. Beyond, they are a pool of draws: a sum of those with
weights of unit norm is again an exact draw, though different sums are not quite independent.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qlt.algebra.pauli import qubits_of
from qlt.arrays import Array
from qlt.estimators.linear.design import Design
from qlt.estimators.maps.error_terms import ErrorTerms, SpamTerms, chunks_of, response, shot_noise
from qlt.estimators.spam.calibration import Calibration
from qlt.seeds import random_stream
from qlt.threads import in_parallel

_ELEMENTS_AT_ONCE, _LARGEST_BATCH = 400_000, 100
"""A batch holds at most so many elements of maps and so many samples, which is a few megabytes."""
_FILL_ERROR = 0.2
"""A direction that only positivity fills in is allowed this standard deviation, over d."""
_POOL = {3: 48, 4: 24}
"""The pool holds so many draws, by qubits, as far as their cost allows. They give a standard error to 10% and to
14%."""
_MOST_KEPT = 6e7
"""All terms together may hold so many elements, in single precision. A longer series solves for every draw anew."""


@dataclass(frozen=True)
class MapNoise:
    designs: Sequence[Design]
    ptm: Array
    """The fitted maps, (T, d², d²)."""
    calibration: Calibration
    dispersion: float = 1.0
    """This scales the variance of the shot noise, where the residuals show more than shots explain."""
    projection_errors: Array | None = None
    """If the maps were made CPTP, one sample of their errors, which stands in for the shot noise, (T, d², d²)."""
    terms: Sequence[ErrorTerms] = field(default=(), repr=False)
    """The terms of each time, if ``keeping_terms`` found room for them."""

    def keeping_terms(self, seed: int) -> "MapNoise":
        size, pool = self.ptm.shape[-1], _POOL.get(qubits_of(self.ptm))
        count = len(self.calibration.free)
        if self.ptm.size * (2 * pool if pool else size**2 + count) > _MOST_KEPT:
            return self
        normal = random_stream(seed, "pool of SPAM").standard_normal((pool, count)) if pool else np.eye(count)
        spam = SpamTerms(self.calibration, normal)
        pairs = enumerate(zip(self.designs, self.ptm, strict=True))
        return replace(self, terms=[ErrorTerms(design, ptm, spam, pool, (seed, k)) for k, (design, ptm) in pairs])

    @property
    def pool(self) -> int | None:
        """The number of independent draws behind all others, if that is limited."""
        return self.terms[0].pool if self.terms else None

    @property
    def exact(self) -> bool:
        return bool(self.terms) and not self.pool

    def select(self, index: list[int]) -> "MapNoise":
        errors = None if self.projection_errors is None else self.projection_errors[index]
        designs, terms = [self.designs[k] for k in index], [self.terms[k] for k in index if self.terms]
        return replace(self, designs=designs, ptm=self.ptm[index], projection_errors=errors, terms=terms)

    def draw(self, rng: np.random.Generator, size: int, with_spam: bool = True, fresh: bool = False) -> Array:
        """Draw how far the fitted maps move if the experiment is repeated, (size, T, d², d²).

        ``fresh`` draws owe nothing to a pool, and are the cheaper way to a few.
        """
        scale = np.sqrt(self.dispersion) if self.projection_errors is None else 0
        summed = self.exact or (self.terms and not fresh)
        errors = (self._summed if summed else self._solved)(rng, size, scale, with_spam)
        for k, design in enumerate(self.designs):
            if not design.determination.complete:
                unseen = design.determination.unseen_part(rng.standard_normal(errors[:, k].shape))
                errors[:, k] += _FILL_ERROR / np.sqrt(errors.shape[-1]) * unseen
        if self.projection_errors is not None:
            # Scatter element by element, and a bias that moves a whole map together.
            factors = rng.standard_normal(errors.shape) + rng.standard_normal((*errors.shape[:2], 1, 1))
            errors += factors * self.projection_errors
        return errors

    def shot_variance(self) -> Array:
        """Return the variance of each element, if the terms are ``exact``, (T, d², d²)."""
        variance = self.dispersion * np.array([np.sum(each.shots**2, axis=0, dtype=float) for each in self.terms])
        for k, design in enumerate(self.designs):
            if design.determination.unseen is not None:
                variance[k] += _FILL_ERROR**2 / variance.shape[-1] * np.sum(design.determination.unseen**2, axis=-1)
        return variance

    def batch_size(self, results: int = 0) -> int:
        """Return how many samples to hold at once, if each also gives that many matrices."""
        elements = max(len(self.ptm), results) * self.ptm.shape[-1] ** 2
        return int(np.clip(_ELEMENTS_AT_ONCE // elements, 1, _LARGEST_BATCH))

    def _summed(self, rng: np.random.Generator, size: int, scale: float, with_spam: bool) -> Array:
        def weights(count: int) -> Array:
            normal = rng.standard_normal((size, count), dtype=np.float32)
            return normal / np.linalg.norm(normal, axis=1, keepdims=True) if self.pool else normal

        if unsolved := [each for each in self.terms if with_spam and not each.solved]:
            in_parallel(ErrorTerms.solve, unsolved)
        errors, shared = np.empty((size, *self.ptm.shape)), weights(len(self.terms[0].shared.normal))
        for k, each in enumerate(self.terms):
            errors[:, k] = np.tensordot(np.float32(scale) * weights(len(each.shots)), each.shots, axes=1)
            if with_spam:
                errors[:, k] += np.tensordot(shared, each.spam, axes=1)
        return errors

    def _solved(self, rng: np.random.Generator, size: int, scale: float, with_spam: bool) -> Array:
        spam = SpamTerms(self.calibration, rng.standard_normal((size, len(self.calibration.free))))

        def solve(task: tuple[Design, Array, np.random.Generator]) -> Array:
            design, ptm, own = task
            parts = []
            for chunk in chunks_of(design, size):
                tables = scale * shot_noise(design, ptm, own, len(chunk))
                if with_spam:
                    tables -= spam.effect(design, ptm, chunk)
                parts.append(response(design, design.gradient(tables)))
            return np.concatenate(parts)

        tasks = list(zip(self.designs, self.ptm, rng.spawn(len(self.ptm)), strict=True))
        return np.stack(in_parallel(solve, tasks), axis=1)
