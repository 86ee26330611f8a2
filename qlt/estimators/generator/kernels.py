"""Priors over smooth functions of time, each a sum of features with independent standard normal weights."""

from dataclasses import dataclass, replace

import numpy as np

from qlt.arrays import Array

_COARSEST, _FINEST = 2.0, 1 / 120
"""Time scales, as shares of the span. The finest bounds the cost, which then grows linearly with the times."""
_KNEE = 4
"""In first steps. A logarithmic clock that bent sooner would invent a transient within the first step."""
_OVERHANG, _SPACING = 3, 0.5
"""Of the bumps, in time scales. So far beyond the ends and so dense, their sum is stationary to within 10⁻⁷."""
_LEAST_RESIDUAL = 1e-3
"""A kernel that is nearly a straight line on the grid is not scaled up by more than the inverse of this."""
_LEAST_AMPLITUDE, _MOST_AMPLITUDE = 1 / 4, 30
"""Amplitudes double from that share of the noise to that multiple of the data: a slow curve hides its size."""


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
    """Combines those features into others, which gives the kernel any shape."""

    def features(self, times: Array) -> Array:
        """Their values and their derivatives by time, (2, T, features)."""
        position, speed = (times - self.origin) / self.span, np.full(len(times), 1 / self.span)
        if self.knee is not None:
            whole = np.log1p(1 / self.knee)
            position, speed = np.log1p(position / self.knee) / whole, speed / (position + self.knee) / whole
        offsets = position[:, None] / self.scale - np.arange(
            -_OVERHANG, 1 / self.scale + _OVERHANG + _SPACING, _SPACING
        )
        bumps = np.exp(-(offsets**2)) / (2 * np.pi) ** 0.25
        slopes = -2 * offsets * bumps * speed[:, None] / self.scale
        both = np.zeros((2, len(times), 2 + bumps.shape[1]))
        both[0, :, 0], both[0, :, 1], both[1, :, 1] = 1, 2 * (times - self.origin) / self.span - 1, 2 / self.span
        both[:, :, 2:] = bumps, slopes
        return both if self.mixing is None else both @ self.mixing

    def detrended(self, times: Array, weights: Array) -> "Kernel":
        """For residuals of a fit that had a level and a slope of its own, scaled to unit variance on the grid.

        Such residuals grow toward the ends of the grid. A stationary kernel would mistake that for a short time scale.
        """
        features, root = self.features(times)[0], np.sqrt(weights)[:, None]
        mixing = np.eye(features.shape[1])
        mixing[:2, 2:] = -np.linalg.lstsq(root * features[:, :2], root * features[:, 2:])[0]
        mixing[:, 2:] /= max(np.linalg.norm(features @ mixing[:, 2:]) / np.sqrt(len(times)), _LEAST_RESIDUAL)
        return replace(self, mixing=mixing)


@dataclass(frozen=True)
class KernelModes:
    """One kernel on the grid: its features, whitened by the noise, are modes · diag(strengths) · weights."""

    kernel: Kernel
    variance: Array
    """Of the noise at each time, (T,)."""
    modes: Array
    strengths: Array
    weights: Array

    @classmethod
    def on(cls, kernel: Kernel, times: Array, variance: Array) -> "KernelModes":
        whitened = variance[:, None] ** -0.5 * kernel.features(times)[0]
        modes, strengths, weights = np.linalg.svd(whitened, full_matrices=False)
        useful = strengths > 1e-8 * strengths[0]
        return cls(kernel, variance, modes[:, useful], strengths[useful], weights[useful])

    def evidence(self, amplitudes: Array, seen: Array) -> Array:
        """The log marginal likelihood over that of pure noise, (amplitudes, series), from ``seen`` (modes, series)."""
        ratios = amplitudes[:, None] * self.strengths**2
        return (ratios / (1 + ratios) @ seen**2 - np.log1p(ratios).sum(axis=1, keepdims=True)) / 2

    def gains(self, amplitudes: Array) -> Array:
        """From the data's coefficient on each mode to the posterior mean of its weight, (amplitudes, modes)."""
        return amplitudes[:, None] * self.strengths / (1 + amplitudes[:, None] * self.strengths**2)


def amplitude_ladder(noise: float, largest: float) -> Array:
    """The variances that a kernel may have, zero first, for data with that typical noise and that largest value."""
    least, most = _LEAST_AMPLITUDE * noise, max(_MOST_AMPLITUDE * largest, noise)
    return np.append(0, (least * 2.0 ** np.arange(np.log2(most / least))) ** 2)


def even_prior(kernels: int, amplitudes: int) -> Array:
    """Over (kernel, amplitude): a series is as likely to be pure noise as not, and all other choices are alike."""
    prior = np.full((kernels, amplitudes), 0.5 / (amplitudes - 1) / kernels)
    prior[:, 0] = 0.5 / kernels
    return prior


def candidate_kernels(origin: float, times: Array, weights: Array) -> list[Kernel]:
    """Every time scale from twice the span down to the grid's spacing, in steps of √2, on either clock."""
    span = times[-1] - origin
    spacing = np.diff(times) / span
    finest = max(_FINEST, min(np.median(spacing), 1 / len(spacing)))
    scales = _COARSEST / np.sqrt(2) ** np.arange(2 * np.log2(_COARSEST / finest))
    knee = _KNEE * (times[times > origin][0] - origin) / span
    kernels = [Kernel(origin, span, scale) for scale in scales]
    kernels += [Kernel(origin, span, scale, knee) for scale in scales if scale * len(spacing) >= 1]
    return [kernel.detrended(times, weights) for kernel in kernels]
