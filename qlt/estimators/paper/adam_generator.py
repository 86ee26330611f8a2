"""The paper's Liouvillian tomography: (h, K) regressed on the derivatives of the probabilities, with Adam."""

from math import isqrt

import numpy as np
import torch
from torch import Tensor

from qlt.arrays import Array
from qlt.estimators.optimizers import Adam
from qlt.estimators.paper.adam import Minimum, mean_squared_error, minimize
from qlt.estimators.paper.adam_maps import basis_rows, transfer_matrix


def liouvillian(h: Tensor, k: Tensor) -> Tensor:
    """Return L(h, K) = −i[H, ·] + Σ γ_μν (G_μ · G_ν − ½{G_ν G_μ, ·}) with H = Σ h_μ G_μ and γ = K + K†, as PTMs.

    ``h`` is real, (N, d² − 1), and ``k`` is complex, (N, d² − 1, d² − 1).
    """
    dim = isqrt(h.shape[-1] + 1)
    rows = basis_rows(dim, h)[1:]
    hamiltonian = (h.to(rows.dtype) @ rows).reshape(-1, dim, dim)
    jumps = (rows.T @ (k + k.mH) @ rows.conj()).reshape(-1, dim, dim, dim, dim).transpose(2, 3)
    drift = -1j * hamiltonian - 0.5 * torch.einsum("naace->nec", jumps)
    left = torch.einsum("nac,be->nabce", drift, torch.eye(dim, dtype=rows.dtype, device=h.device))
    # Multiplying by the drift's adjoint from the right is the conjugate term, and a PTM keeps the real part.
    return transfer_matrix(jumps + 2 * left)


def generator_loss(theta: Tensor, derivatives: Tensor, measured: Tensor, evolved: Tensor, effects: Tensor) -> Tensor:
    """Return the mean of [dp(l|ij)/dt − Tr(L(θ) Λ(ρ_i) M_lj)]², with h in the first row of θ and K in the others."""
    return mean_squared_error(evolved @ _generator(theta).mT @ effects.mT, derivatives, measured)


def generator_regression(
    derivatives: Array, measured: Array, evolved: Array, effects: Array, adam: Adam
) -> tuple[Array, Minimum]:
    """Fit generators (N, d², d²) from the start L = 0. The arguments are those of ``solve_generator``.

    Each fit runs in the unit of time in which the RMS of its derivatives is 0.1/d, so that one learning rate
    serves seconds and nanoseconds alike. The losses are in those units.
    """
    size = evolved.shape[-1]
    squares = np.sum((derivatives * measured[..., None]) ** 2, axis=(1, 2, 3))
    rate = 10 * np.sqrt(squares * derivatives.shape[-1] / measured.sum(axis=(1, 2)))
    scaled = derivatives / np.where(rate > 0, rate, 1)[:, None, None, None]
    start = np.zeros((len(rate), size, size - 1), dtype=complex)
    minimum = minimize(generator_loss, start, (scaled, measured, evolved, effects), adam, "generators")
    return _generator(torch.tensor(minimum.parameters)).numpy() * rate[:, None, None], minimum


def _generator(theta: Tensor) -> Tensor:
    return liouvillian(theta[:, 0].real, theta[:, 1:])
