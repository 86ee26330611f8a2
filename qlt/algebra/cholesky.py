"""Cholesky's factorization of an information matrix."""

import numpy as np
from scipy.linalg import LinAlgError
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs

from qlt.arrays import Array


class Cholesky:
    """The Cholesky factor of a positive matrix whose rows differ in scale by many orders of magnitude."""

    def __init__(self, matrix: Array, damping: float = 0.0) -> None:
        if not (np.isfinite(matrix).all() and (matrix.diagonal() > 0).all()):
            raise LinAlgError("the information is singular or not finite")
        self._scale = matrix.diagonal() ** -0.5
        scaled = matrix * self._scale * self._scale[:, None]
        for ridge in damping + 10.0 ** np.arange(-14, 3, 2):
            np.fill_diagonal(scaled, 1 + ridge)
            self._factor, failed = dpotrf(scaled)
            if not failed:
                return
        raise LinAlgError("the information is not positive")

    def solve(self, right: Array) -> Array:
        return (self._scale * dpotrs(self._factor, (self._scale * right.T).T)[0].T).T

    def inverse(self) -> Array:
        upper = dpotri(self._factor)[0]
        return (upper + np.triu(upper, 1).T) * self._scale * self._scale[:, None]

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self._factor.diagonal() / self._scale).sum())
