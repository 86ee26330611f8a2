"""The one prior on how a family of time series changes, and its posterior.

Series j is a Gaussian process with the covariance A_j k(t, t′), seen through independent noise.

- All series share the kernel k. Its time scale is uniform in the logarithm, and rarer below a tenth of the span.
- Each variance has the heavy-tailed prior P(A_j > x) = 1/(1 + x/s_j²), so a few series may change far more than most.
- The scale s_j is a common τ, which is uniform in the logarithm, from far below the noise up.
- Where the slope of a series is a rate of loss, s_j is, four times in five, at least the scale at which that rate
  changes by its own size.

These hyperparameters are not fitted. They lie on grids, and the posterior is the exact sum over those.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from qlt.arrays import Array
from qlt.estimators.generator.kernels import KernelModes

_RARER_BELOW = 0.1
"""A time scale below this share of the span loses weight as its square, so that a denser grid adds little doubt."""
_RATE_CHANGES = 0.8
"""The chance that a rate changes by about its own size. It is tuned: at 0.5, rates that fade or swing within the noise
were covered too seldom, and at 0.95 most steady rates were flagged."""
_LEAST_SIZE, _MOST_SIZE = 1 / 4, 30
"""The sizes √A double from that share of the noise to that multiple of the data, since a slow curve hides its size."""
_SCALES_BELOW = 3
"""After zero, the grid of τ starts this many doublings below the least size, where it matters little."""


class SeriesPosterior:
    """The probability of each kernel and variance, for series (..., views, n). Leading axes hold separate families.

    ``seen`` holds, for each kernel, the whitened series' coefficients on its modes, (modes, ..., views, n), and
    ``largest`` bounds the data. ``rates`` is the size of each series' slope under the constant loss, or zero. The views
    are of the same data, so their log evidence for the kernel and for τ is averaged and not added.
    """

    def __init__(self, bases: Sequence[KernelModes], seen: Sequence[Array], largest: float, rates: Array) -> None:
        least = _LEAST_SIZE * bases[0].noise
        doublings = np.log2(max(_MOST_SIZE * largest, bases[0].noise) / least)
        self.variances = variances = np.append(0, least**2 * 4.0 ** np.arange(doublings))
        """The grid of A, which starts with zero."""
        scales = np.append(0, least**2 * 4.0 ** np.arange(-_SCALES_BELOW, len(variances) - 1))
        # Each variance stands for those from its half to its double, and zero for all below.
        prior = -np.diff(scales[:, None] / (scales[:, None] + variances[1:] / 2), prepend=1, append=0)

        evidence = np.array([basis.evidence(variances, each) for basis, each in zip(bases, seen, strict=True)])
        evidence -= (peak := evidence.max(axis=1, keepdims=True))
        likelihood = np.exp(evidence, out=evidence)  # On four qubits each of these arrays takes over 100 MB.
        marginal = _along_grid(prior, likelihood) + 1e-300
        own = np.array([np.searchsorted(scales[1:] / 2, (rates / basis.steepness) ** 2) for basis in bases])[:, None]
        rungs = np.arange(len(scales)).reshape(-1, *[1] * rates.ndim)
        # Where τ is below a rate's own scale, that scale takes its place with the chance that the rate changes.
        marginal += _RATE_CHANGES * (rungs < own) * (np.take_along_axis(marginal, own, axis=1) - marginal)

        logs = (np.log(marginal) + peak).sum(axis=-1, keepdims=True).mean(axis=-2, keepdims=True)
        by_kernel = [min(1, basis.kernel.scale / _RARER_BELOW) ** 2 for basis in bases]
        shared = softmax(logs + np.log(by_kernel).reshape(-1, 1, *rungs.shape[1:]), axis=(0, 1))
        self.steady = float(shared[:, 0].sum())
        """The probability that τ is zero, summed over the families."""
        weights = np.divide(shared, marginal, out=marginal)
        raised = _RATE_CHANGES * (rungs < own) * weights
        weights += (rungs == own) * raised.sum(axis=1, keepdims=True) - raised
        self.chances = likelihood * _along_grid(prior.T, weights)
        """The probabilities, (kernels, variances, ..., views, n)."""


def _along_grid(matrix: Array, values: Array) -> Array:
    """Apply a matrix to the second axis of ``values``."""
    return (matrix @ values.reshape(*values.shape[:2], -1)).reshape(len(values), -1, *values.shape[2:])
