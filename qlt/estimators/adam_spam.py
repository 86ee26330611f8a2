"""The paper's self-consistent SPAM tomography: ρ0 and the POVM in one regression, fitted with Adam."""

import numpy as np
import torch
from torch import Tensor

from qlt.algebra.ensembles import ginibre
from qlt.arrays import Array
from qlt.counts.settings import basis_action, ideal_spam, preparation_action
from qlt.estimators.adam import Minimum, constant, mean_squared_error, minimize
from qlt.estimators.adam_maps import basis_rows, kraus_operators
from qlt.estimators.optimizers import Adam
from qlt.seeds import random_stream

_START_SPREAD = 0.1
"""The norm of the random step away from ideal SPAM, where the gradient towards any mixed state vanishes."""


def density_matrix(theta: Tensor) -> Tensor:
    """ρ = θθ† / Tr θθ†, (N, d, d)."""
    product = theta @ theta.mH
    return product / product.diagonal(dim1=1, dim2=2).sum(1)[:, None, None]


def povm_effects(theta: Tensor) -> Tensor:
    """M_l = E_l† E_l for the d Kraus operators of θ, (N, d², d) to (N, d, d, d)."""
    kraus = kraus_operators(theta)
    return kraus.mH @ kraus


def spam_model(theta: Tensor) -> tuple[Tensor, Tensor]:
    """ρ0 from the first d rows of θ, (N, d + d², d), and the POVM from the others."""
    dim = theta.shape[-1]
    return density_matrix(theta[:, :dim]), povm_effects(theta[:, dim:])


def spam_loss(theta: Tensor, frequencies: Tensor, measured: Tensor, basis_index: Tensor, basis_sign: Tensor) -> Tensor:
    """The mean of [p(l|ij) − Tr(R_i ρ0 R_i† M_lj)]². The paper has the Z basis as its only j."""
    dim = theta.shape[-1]
    rows = basis_rows(dim, theta)
    state, povm = ((operator.flatten(-2) @ rows.mH).real for operator in spam_model(theta))
    index, sign = (constant(array, theta) for array in preparation_action(dim.bit_length() - 1))
    effects = (povm[..., basis_index[0]] * basis_sign[0]).transpose(1, 2).flatten(1, 2)
    return mean_squared_error((state[:, index] * sign) @ effects.mT, frequencies, measured)


def spam_regression(frequencies: Array, measured: Array, adam: Adam, seed: int) -> tuple[Array, Array, Minimum]:
    """ρ0 (N, d, d) and the POVM (N, d, d, d) for N calibration tables, from one start near ideal SPAM."""
    count, dim = len(frequencies), frequencies.shape[-1]
    ideal = np.vstack([ideal_spam(dim.bit_length() - 1)[0], *ideal_spam(dim.bit_length() - 1)[1]])
    start = ideal + _START_SPREAD / dim * ginibre(random_stream(seed, "adam spam"), *ideal.shape)
    used = measured.any(axis=(0, 1))
    bases = [np.broadcast_to(a[used], (count, *a[used].shape)) for a in basis_action(dim.bit_length() - 1)]
    data = frequencies[:, :, used], measured[:, :, used], *bases
    minimum = minimize(spam_loss, np.broadcast_to(start, (count, *start.shape)), data, adam, "SPAM")
    rho, povm = spam_model(torch.tensor(minimum.parameters))
    return rho.numpy(), povm.numpy(), minimum
