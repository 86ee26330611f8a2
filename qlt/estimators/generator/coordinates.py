"""The coordinates in which a change of the maps is smoothed: the process matrix χ, in the basis of the jump operators.

One rate or one Hamiltonian term moves many elements of a Pauli transfer matrix, each perhaps by less than its noise.
It moves few elements of this χ, where the change adds up. The transformation is orthogonal.
"""

from functools import cached_property

import numpy as np

from qlt.algebra.channels import chi_to_ptm, ptm_to_chi
from qlt.algebra.lindblad import split_generator
from qlt.arrays import Array, dagger

_LARGEST_TABULATED = 16
"""Up to this size of a map, one product with the whole transformation is faster than its factors."""


class ProcessCoordinates:
    """The d⁴ real numbers: χ's diagonal, and √2 times its real parts above the diagonal and its imaginary parts below.

    The jump operators are those of the trace-preserving map or generator ``typical``, (d², d²).

    >>> coordinates, change = ProcessCoordinates(np.diag([1, 0.8, 0.8, 1])), np.arange(16.0).reshape(4, 4)
    >>> np.allclose(coordinates.matrices(coordinates.of(change)), change)
    True
    """

    def __init__(self, typical: Array) -> None:
        self._size = size = len(typical)
        self._jumps = np.linalg.eigh(split_generator(typical)[1])[1]
        rows, columns = np.divmod(np.arange(size**2), size)
        self.diagonal = rows == columns
        """The losses: what is kept, and then what each jump operator takes. Their sum is a map's trace."""
        self._below = (rows > columns).reshape(size, size)

    def of(self, matrices: Array) -> Array:
        """Return the coordinates (..., d⁴) of matrices (..., d², d²)."""
        if self._size > _LARGEST_TABULATED:
            return self._of(matrices)
        return (matrices.reshape(-1, self._size**2) @ self._table).reshape(*matrices.shape[:-2], -1)

    def matrices(self, coordinates: Array) -> Array:
        """Return the matrices that have these coordinates."""
        shape = *coordinates.shape[:-1], self._size, self._size
        if self._size <= _LARGEST_TABULATED:
            return (coordinates.reshape(-1, self._size**2) @ self._table.T).reshape(shape)
        half = coordinates.reshape(shape) * np.where(self._below, 1j, 1) / self._lengths
        chi = half + dagger(half) * ~self.diagonal.reshape(shape[-2:])
        chi[..., 1:, 1:] = self._jumps @ chi[..., 1:, 1:] @ dagger(self._jumps)
        return chi_to_ptm(chi)

    @cached_property
    def _table(self) -> Array:
        return self._of(np.eye(self._size**2).reshape(-1, self._size, self._size))

    @property
    def _lengths(self) -> Array:
        return np.where(self.diagonal, 1, np.sqrt(2)).reshape(self._size, self._size)

    def _of(self, matrices: Array) -> Array:
        chi = ptm_to_chi(matrices)
        chi[..., 1:, 1:] = dagger(self._jumps) @ chi[..., 1:, 1:] @ self._jumps
        return (np.where(self._below, chi.imag, chi.real) * self._lengths).reshape(*matrices.shape[:-2], -1)
