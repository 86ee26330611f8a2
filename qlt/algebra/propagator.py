"""exp(L τ) of a constant generator, and its derivative."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlt.arrays import Array
from qlt.caching import cached_by_arrays

_LARGEST_EXPONENT = 30
_ROUNDING = 1e-13
"""Elements below this share of the largest count as zero."""
_SHORTEST_SPAN = 1e-100
"""This keeps 1/span finite, in any unit of time."""
_EQUAL_EIGENVALUES = 1e-5
"""Eigenvalues are equal below this gap × span. Near the cube root of the rounding error, a difference quotient and its
limit err alike."""


def tie_breaker(size: int) -> Array:
    """Return a diagonal far below any noise that splits equal eigenvalues, so that exact data can be diagonalized."""
    return np.diag(-1e-9 * np.sqrt(np.arange(size) / size))


@dataclass(frozen=True)
class Propagator:
    """The propagator exp(L τ) and its derivative by L, through one eigendecomposition."""

    generator: Array
    """One generator, (d², d²), or one for each delay."""
    span: float
    """The longest τ, which sets what counts as a small rate."""

    @cached_property
    def eigen(self) -> tuple[Array, Array, Array]:
        """The eigenvalues λ, the eigenvectors V, and V⁻¹."""
        split = tie_breaker(self.generator.shape[-1]) / max(self.span, _SHORTEST_SPAN)
        # LAPACK balances a matrix first, and rounding errors in place of zeros can then ruin the eigenvectors.
        kept = abs(self.generator) > _ROUNDING * abs(self.generator).max()
        values, vectors = np.linalg.eig(self.generator * kept + split)
        return values.astype(complex), vectors, np.linalg.inv(vectors)

    def of(self, members: Array) -> "Propagator":
        """Return the propagator of those of a stack of generators, with no new decomposition.

        A single generator serves all.
        """
        if self.generator.ndim == 2:
            return self
        chosen = Propagator(self.generator[members], self.span)
        chosen.__dict__["eigen"] = tuple(part[members] for part in self.eigen)
        return chosen

    def growth(self, delays: Array) -> Array:
        """Return exp(λ τ), (T, d²), bounded so that a wild trial step is merely bad."""
        exponents = self.eigen[0] * delays[..., None]
        return np.exp(exponents.real.clip(max=_LARGEST_EXPONENT) + 1j * exponents.imag)

    @cached_by_arrays
    def __call__(self, delays: Array) -> Array:
        """Return exp(L τ) for the delays (..., T), as (..., T, d², d²)."""
        _, vectors, inverse = self.eigen
        return ((vectors * self.growth(delays)[..., None, :]) @ inverse).real

    @cached_by_arrays
    def response(self, delays: Array) -> Array:
        """Return Φ, (T, d², d²), such that δ exp(L τ) = V (Φ ∘ V⁻¹ δL V) V⁻¹."""
        values, growth = self.eigen[0], self.growth(delays)
        gaps = values[..., :, None] - values[..., None, :]
        close = abs(gaps) * self.span < _EQUAL_EIGENVALUES
        apart = (growth[..., :, None] - growth[..., None, :]) / np.where(close, 1, gaps)
        return np.where(close, delays[..., None, None] * (growth[..., :, None] + growth[..., None, :]) / 2, apart)
