"""The paper's process tomography: Kraus operators through a phase-fixed QR, fitted with Adam."""

import numpy as np
import torch
from torch import Tensor

from qlt.algebra.channels import isometry_blocks, kraus_to_ptm
from qlt.algebra.ensembles import ginibre
from qlt.algebra.pauli import pauli_basis
from qlt.arrays import Array
from qlt.counts.table import Counts
from qlt.errors import QltError
from qlt.estimators.maps.fit import describe_maps, fit_maps, require_rank
from qlt.estimators.optimizers import Adam
from qlt.estimators.paper.adam import Minimum, constant, mean_squared_error, minimize
from qlt.estimators.paper.differences import frequencies_of
from qlt.estimators.results import Maps, Spam
from qlt.seeds import random_stream

_START_NORM = 0.5
"""Each column of θ starts with this norm. The map ignores it, but the default learning rate needs the fewest steps
here."""


def kraus_operators(theta: Tensor) -> Tensor:
    """Return U = Q diag(R_ii / |R_ii|) for Q, R = QR(θ), cut into blocks of d rows: (N, r d, d) to (N, r, d, d)."""
    isometry, triangle = torch.linalg.qr(theta)
    phases = triangle.diagonal(dim1=-2, dim2=-1).sgn()
    return (isometry * phases[:, None, :]).unflatten(1, (-1, theta.shape[-1]))


def basis_rows(dim: int, like: Tensor) -> Tensor:
    """Return the operators P/√d as row-major vectors, (d², d²)."""
    return constant(pauli_basis(dim.bit_length() - 1).reshape(dim**2, dim**2), like)


def transfer_matrix(superoperator: Tensor) -> Tensor:
    """Convert S[N, a, b, c, e], which takes ρ_ce to ρ_ab, to PTMs (N, d², d²)."""
    rows = basis_rows(superoperator.shape[-1], superoperator)
    return (rows.conj() @ superoperator.reshape(-1, *rows.shape) @ rows.T).real


def map_loss(
    theta: Tensor, allowed: Tensor, frequencies: Tensor, measured: Tensor, states: Tensor, effects: Tensor
) -> Tensor:
    """Return the mean of [p(l|ij) − Tr(Σ_μ E_μ ρ_i E_μ† M_lj)]², where the rows of θ beyond a fit's rank are held at
    zero."""
    kraus = kraus_operators(theta * allowed)
    ptm = transfer_matrix(torch.einsum("nkac,nkbe->nabce", kraus, kraus.conj()))
    return mean_squared_error(states @ ptm.mT @ effects.mT, frequencies, measured)


def kraus_regression(
    tables: Array, states: Array, effects: Array, ranks: Array, adam: Adam, seed: int
) -> tuple[Array, Minimum]:
    """Fit PTMs (N, d², d²) for N tables of counts, each with its own A, B and Kraus rank, from one random start."""
    dim = tables.shape[-1]
    allowed = (np.arange(ranks.max() * dim) < ranks[:, None] * dim)[..., None]
    start = ginibre(random_stream(seed, "adam maps"), dim**3, dim)[: allowed.shape[1]] * allowed
    start *= _START_NORM / np.linalg.norm(start, axis=1, keepdims=True)
    data = allowed, frequencies_of(tables), tables.sum(axis=-1) > 0, states, effects
    minimum = minimize(map_loss, start, data, adam, "maps")
    return kraus_to_ptm(isometry_blocks(minimum.parameters * allowed)), minimum


def fit_maps_with_adam(counts: Counts, spam: Spam, rank: int | str | None, adam: Adam, seed: int) -> Maps:
    """Minimize the loss of ``fit_maps(weighting="uniform")`` by the paper's route.

    That function picks an ``auto`` rank.
    """
    require_rank(rank, counts.qubits)
    count = len(counts.times)
    if not count or len(spam.rho) != 2**counts.qubits:
        raise QltError(f"a map needs at least one time, and SPAM of the same {counts.qubits} qubit(s) as the counts")
    ranks = fit_maps(counts, spam, rank).rank if rank == "auto" else np.full(count, rank or 4**counts.qubits)
    states, effects = (np.broadcast_to(rows, (count, *rows.shape)) for rows in (spam.states, spam.effects))
    ptm, minimum = kraus_regression(counts.table, states, effects, ranks, adam, seed)
    return describe_maps(counts, spam, ptm, ranks, minimum.convergence)
