"""The paper's self-consistent SPAM tomography: ρ0 and the POVM in one regression, fitted with Adam."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from qlt.arrays import Array
from qlt.counts.settings import basis_action, preparation_action
from qlt.estimators.optimizers import Adam
from qlt.estimators.paper.adam import constant, mean_squared_error, minimize
from qlt.estimators.paper.adam_maps import basis_rows, kraus_operators
from qlt.estimators.paper.differences import frequencies_of
from qlt.estimators.paper.factored_spam import describe_spam, start_near_ideal
from qlt.estimators.results import Spam

_TOLERANCE_FACTOR = 30
"""This loss has few residuals and flat valleys. Creeping along them only fits the noise, and lowers the fidelities."""


def density_matrix(theta: Tensor) -> Tensor:
    """Return ρ = θθ† / Tr θθ†, (N, d, d)."""
    product = theta @ theta.mH
    return product / product.diagonal(dim1=1, dim2=2).sum(1)[:, None, None]


def povm_effects(theta: Tensor) -> Tensor:
    """Return M_l = E_l† E_l for the d Kraus operators of θ, (N, d², d) to (N, d, d, d)."""
    kraus = kraus_operators(theta)
    return kraus.mH @ kraus


def spam_model(theta: Tensor) -> tuple[Tensor, Tensor]:
    """Return ρ0 from the first d rows of θ, (N, d + d², d), and the POVM from the others."""
    dim = theta.shape[-1]
    return density_matrix(theta[:, :dim]), povm_effects(theta[:, dim:])


def spam_loss(theta: Tensor, frequencies: Tensor, measured: Tensor, basis_index: Tensor, basis_sign: Tensor) -> Tensor:
    """Return the mean of [p(l|ij) − Tr(R_i ρ0 R_i† M_lj)]². The paper has the Z basis as its only j."""
    dim = theta.shape[-1]
    rows = basis_rows(dim, theta)
    state, povm = ((operator.flatten(-2) @ rows.mH).real for operator in spam_model(theta))
    index, sign = (constant(array, theta) for array in preparation_action(dim.bit_length() - 1))
    effects = (povm[..., basis_index[0]] * basis_sign[0]).transpose(1, 2).flatten(1, 2)
    return mean_squared_error((state[:, index] * sign) @ effects.mT, frequencies, measured)


def spam_regression(tables: Array, adam: Adam, seeds: Sequence[int]) -> list[Spam]:
    """Fit SPAM for each of N calibration tables, (N, 6ⁿ, 3ⁿ, d), from its own start near the ideal."""
    count, dim, qubits = len(tables), tables.shape[-1], tables.shape[-1].bit_length() - 1
    starts, measured = np.array([start_near_ideal(qubits, seed) for seed in seeds]), tables.sum(axis=-1) > 0
    used = measured.any(axis=(0, 1))
    bases = [np.broadcast_to(array[used], (count, used.sum(), dim**2)) for array in basis_action(qubits)]
    data = frequencies_of(tables)[:, :, used], measured[:, :, used], *bases
    sooner = replace(adam, tolerance=_TOLERANCE_FACTOR * adam.tolerance)
    minimum = minimize(spam_loss, starts, data, sooner, "SPAM")
    rho, povm = (operators.numpy() for operators in spam_model(torch.tensor(minimum.parameters)))
    statuses = [replace(minimum.convergence, converged=bool(converged)) for converged in minimum.converged]
    return [describe_spam(*fit) for fit in zip(tables, rho, povm, statuses, strict=True)]
