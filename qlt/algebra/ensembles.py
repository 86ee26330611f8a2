"""The random matrices, states, POVMs and maps of the paper's appendices."""

import numpy as np

from qlt.algebra.channels import isometry_blocks
from qlt.arrays import Array, dagger


def ginibre(rng: np.random.Generator, *shape: int) -> Array:
    """Draw A + iB with standard normal entries."""
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def random_hamiltonian(rng: np.random.Generator, dim: int) -> Array:
    """Draw (A + A†)/2 for a Ginibre matrix A, which is the Gaussian unitary ensemble."""
    matrix = ginibre(rng, dim, dim)
    return (matrix + dagger(matrix)) / 2


def random_state(rng: np.random.Generator, dim: int) -> Array:
    """Draw θθ† / Tr θθ† for a Ginibre matrix θ, (d, d)."""
    factor = ginibre(rng, dim, dim)
    return factor @ dagger(factor) / np.sum(abs(factor) ** 2)


def random_kraus(rng: np.random.Generator, dim: int, rank: int) -> Array:
    """Draw the Kraus operators of a random CPTP map, (rank, d, d)."""
    return isometry_blocks(ginibre(rng, rank * dim, dim))


def random_povm(rng: np.random.Generator, dim: int) -> Array:
    """Draw M_l = E_l† E_l for the d Kraus operators of a random map, (d, d, d)."""
    kraus = random_kraus(rng, dim, dim)
    return dagger(kraus) @ kraus
