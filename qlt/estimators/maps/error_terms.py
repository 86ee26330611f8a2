"""How shot noise and the errors of SPAM move one fitted map."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpstrf

from qlt.arrays import Array
from qlt.estimators.linear.design import FAIR, RAREST_COUNT, Design
from qlt.estimators.spam.calibration import Calibration
from qlt.estimators.spam.model import spam_effect
from qlt.seeds import random_stream

_CELLS_AT_ONCE, _FEWEST_AT_ONCE = 200_000, 3
"""A chunk has so many cells, but at least so many draws: on four qubits, one would mostly read the preconditioner."""
_DRAW_PRECISION = 1e-3
"""The share of a draw's χ², and so of its variance, that its fit may leave out."""


@dataclass(frozen=True, eq=False)
class SpamTerms:
    """Errors of SPAM, which all times share."""

    calibration: Calibration
    normal: Array

    @cached_property
    def _changes(self) -> tuple[Array, Array]:
        return self.calibration.spam.model.changes(*self.calibration.errors(self.normal))

    def effect(self, design: Design, ptm: Array, chosen: Array) -> Array:
        return spam_effect(design, ptm, *(changes[chosen] for changes in self._changes))


@dataclass(frozen=True, eq=False)
class ErrorTerms:
    """The terms of one map's error, each (m, d², d²)."""

    design: Design
    ptm: Array
    shared: SpamTerms
    pool: int | None
    seed: tuple[int, int]
    _kept: dict[str, Array] = field(default_factory=dict, repr=False)
    """Before Python 3.12, ``cached_property`` holds one lock for all instances, which would put threads in a queue."""

    @property
    def solved(self) -> bool:
        return len(self._kept) == 2

    def solve(self) -> tuple[Array, Array]:
        return self.shots, self.spam

    @property
    def shots(self) -> Array:
        if "shots" not in self._kept:
            self._kept["shots"] = self._responses(self._shot_gradients())
        return self._kept["shots"]

    @property
    def spam(self) -> Array:
        if "spam" not in self._kept:
            chunks = chunks_of(self.design, len(self.shared.normal))
            tables = (self.shared.effect(self.design, self.ptm, chunk) for chunk in chunks)
            self._kept["spam"] = -self._responses(map(self.design.gradient, tables))
        return self._kept["spam"]

    def _shot_gradients(self) -> Iterator[Array]:
        if self.pool is None:
            yield _gradient_root(self.design, self.ptm)
            return
        rng = random_stream(self.seed[0], "pool of shots", self.seed[1])
        for chunk in chunks_of(self.design, self.pool):
            yield self.design.gradient(shot_noise(self.design, self.ptm, rng, len(chunk)))

    def _responses(self, gradients: Iterable[Array]) -> Array:
        return np.concatenate([response(self.design, each) for each in gradients], dtype=np.float32)


def chunks_of(design: Design, count: int) -> list[Array]:
    return np.array_split(np.arange(count), -(-count // max(_FEWEST_AT_ONCE, _CELLS_AT_ONCE // design.weights.size)))


def response(design: Design, gradients: Array) -> Array:
    return design.solve(gradients, tolerance=FAIR / 10, relative=_DRAW_PRECISION)


def _chances(design: Design, ptm: Array) -> tuple[Array, Array]:
    """Return the probabilities, (6ⁿ, 3ⁿ, d), of which none is quite zero, and the shots, (6ⁿ, 3ⁿ, 1)."""
    shots = design.shots.clip(min=1)[..., None]
    probabilities = design.predict(ptm).reshape(*design.shots.shape, -1)
    probabilities = probabilities.clip(min=RAREST_COUNT / (shots + probabilities.shape[-1]))
    return probabilities / probabilities.sum(axis=-1, keepdims=True), shots


def shot_noise(design: Design, ptm: Array, rng: np.random.Generator, size: int) -> Array:
    """Draw errors of the frequencies with the multinomial covariance (diag p − p pᵀ)/N, (size, 6ⁿ, 3ⁿ d).

    They are Gaussian, as the sums that make a map nearly are.
    """
    probabilities, shots = _chances(design, ptm)
    errors = rng.standard_normal((size, *probabilities.shape))
    errors *= np.sqrt(probabilities / shots)
    errors -= probabilities * (errors @ np.ones(errors.shape[-1]))[..., None]
    return errors.reshape(size, len(shots), -1)


def _gradient_root(design: Design, ptm: Array) -> Array:
    """Return terms (m, d², d²) whose outer products add up to the covariance of ``design.gradient`` under that
    noise."""
    (probabilities, shots), size = _chances(design, ptm), len(ptm)
    weights = design.weights.reshape(probabilities.shape)
    effects = design.effects[:, 1:].reshape(*probabilities.shape[1:], -1)
    means = np.einsum("pbl,blx->pbx", weights * probabilities / np.sqrt(shots), effects)
    means = (means[..., None] * design.states[:, None, None]).reshape(shots.size, -1)
    covariance = design.normal_matrix((weights**2 * probabilities / shots).reshape(len(shots), -1)) - means.T @ means
    # Pivoting stops at the rank, where settings are missing.
    factor, order, rank, _ = dpstrf(covariance)
    root = np.zeros((max(rank, 1), size * size))
    root[:rank, size + order - 1] = np.triu(factor)[:rank]
    return root.reshape(-1, size, size)
