"""Gaussian processes in time, each a sum of features with independent standard normal weights."""

from dataclasses import dataclass, replace

import numpy as np

from qlt.algebra.channels import hermitian_function
from qlt.arrays import Array
from qlt.caching import cached_by_arrays

_COARSEST, _FINEST = 2.0, 1 / 120
"""The time scales lie between these shares of the span. The finest keeps the cost linear in the number of times."""
_KNEE = 4
"""The logarithmic clock bends after this many first steps. Sooner, it would invent a transient within the first."""
_OVERHANG, _SPACING = 3, 0.5
"""Bumps reach so many time scales beyond the ends, and lie so far apart. Their sum is then stationary within 10⁻⁷."""
_LEAST_RESIDUAL = 1e-3
"""A kernel that is nearly a straight line on the grid is not scaled up by more than the inverse of this."""


@dataclass(frozen=True)
class Kernel:
    """The squared-exponential kernel from Gaussian bumps, after a level and a straight line.

    It lives on u = (t − origin)/span, or on ln(u + ``knee``), which suits early transients and logarithmic grids.
    """

    origin: float
    span: float
    scale: float
    knee: float | None = None
    mixing: Array | None = None
    """This matrix combines the plain features into the detrended ones."""

    def features(self, times: Array) -> Array:
        """Return the features' values and their derivatives by time, (2, T, features)."""
        position, speed = (times - self.origin) / self.span, np.full(len(times), 1 / self.span)
        if self.knee is not None:
            whole = np.log1p(1 / self.knee)
            position, speed = np.log1p(position / self.knee) / whole, speed / (position + self.knee) / whole
        centres = np.arange(-_OVERHANG, 1 / self.scale + _OVERHANG + _SPACING, _SPACING)
        offsets = position[:, None] / self.scale - centres
        bumps = np.exp(-(offsets**2)) / (2 * np.pi) ** 0.25
        both = np.zeros((2, len(times), 2 + len(centres)))
        both[0, :, 0], both[0, :, 1], both[1, :, 1] = 1, 2 * (times - self.origin) / self.span - 1, 2 / self.span
        both[:, :, 2:] = bumps, -2 * offsets * bumps * speed[:, None] / self.scale
        return both if self.mixing is None else both @ self.mixing

    def detrended(self, times: Array, weights: Array) -> "Kernel":
        """Return the kernel of what a fitted level and slope leave of this one, at unit variance on the grid.

        Such residuals grow toward the ends of the grid. A stationary kernel would mistake that for a short time scale.
        """
        features, root = self.features(times)[0], np.sqrt(weights)[:, None]
        mixing = np.eye(features.shape[1])
        mixing[:2, 2:] = -np.linalg.lstsq(root * features[:, :2], root * features[:, 2:])[0]
        mixing[:, 2:] /= max(np.linalg.norm(features @ mixing[:, 2:]) / np.sqrt(len(times)), _LEAST_RESIDUAL)
        return replace(self, mixing=mixing)


class KernelModes:
    """One kernel on a grid whose noise has the ``variance`` (T,).

    Its features, whitened by that noise, are ``modes`` · diag(``strengths``) · ``weights``.
    """

    def __init__(self, kernel: Kernel, times: Array, variance: Array) -> None:
        values, slopes = kernel.features(times)
        modes, strengths, weights = np.linalg.svd(variance[:, None] ** -0.5 * values, full_matrices=False)
        useful = strengths > 1e-8 * strengths[0]
        self.kernel, self._times, self.variance = kernel, times, variance
        self.modes, self.strengths, self.weights = modes[:, useful], strengths[useful], weights[useful]
        self.steepness = float(np.linalg.norm(slopes[:, 2:]) / np.sqrt(len(times))) + 1e-100
        """The RMS by which the slope of a curve with unit variance strays from its mean."""

    @property
    def noise(self) -> float:
        return float(np.sqrt(np.median(self.variance)))

    def evidence(self, variances: Array, seen: Array) -> Array:
        """Return the log marginal likelihood over that of pure noise, (variances, ...), of ``seen`` (modes, ...)."""
        ratios = variances[:, None] * self.strengths**2
        fit = ratios / (1 + ratios) @ seen.reshape(len(seen), -1) ** 2
        return (fit - np.log1p(ratios).sum(axis=1, keepdims=True)).reshape(-1, *seen.shape[1:]) / 2

    def gains(self, variances: Array) -> Array:
        """Return the posterior mean of each mode's weight for a unit coefficient of the data, (variances, modes)."""
        return variances[:, None] * self.strengths / (1 + variances[:, None] * self.strengths**2)

    def reshaped(self, covariance: Array) -> "KernelModes":
        """Return the kernel whose modes' weights have that covariance. What the grid cannot see keeps its prior."""
        change = hermitian_function(covariance, lambda values: np.sqrt(values.clip(min=0)) - 1)
        mixing = np.eye(self.weights.shape[1]) if self.kernel.mixing is None else self.kernel.mixing
        kernel = replace(self.kernel, mixing=mixing + mixing @ self.weights.T @ change @ self.weights)
        return KernelModes(kernel, self._times, self.variance)

    @cached_by_arrays
    def responses(self, at: Array) -> tuple[Array, Array]:
        """Return the modes' values and slopes, (2, K, modes), and the variance that the grid cannot see, (2, K)."""
        features = self.kernel.features(at)
        responses = features @ self.weights.T
        return responses, np.sum((features - responses @ self.weights) ** 2, axis=-1)


def candidate_kernels(origin: float, times: Array, variance: Array) -> list[KernelModes]:
    """Return every time scale from twice the span down to the grid's spacing, in steps of √2, on either clock."""
    span = times[-1] - origin
    spacing = np.diff(times) / span
    finest = max(_FINEST, min(np.median(spacing), 1 / len(spacing)))
    scales = _COARSEST / np.sqrt(2) ** np.arange(2 * np.log2(_COARSEST / finest))
    knee = _KNEE * (times[times > origin][0] - origin) / span
    kernels = [Kernel(origin, span, scale) for scale in scales]
    kernels += [Kernel(origin, span, scale, knee) for scale in scales if scale * len(spacing) >= 1]
    return [KernelModes(kernel.detrended(times, 1 / variance), times, variance) for kernel in kernels]
