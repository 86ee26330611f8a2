"""A quick search for population in level 2, depth by depth, which gives the starts for leakage and bounds the rest.

To first order a channel moves the share s(t) of its source to level 2. Jumps give an s that grows and saturates, and a
coherent exchange gives A sin²(Ωt/2), which is A sin²(Ω/2) for one gate.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlt.algebra.cholesky import Cholesky
from qlt.arrays import Array, transpose
from qlt.device.fitting.posterior import Fit
from qlt.device.model.information import jacobians
from qlt.device.model.leakage_terms import Channel
from qlt.estimates import NORMAL_95

_RETURNS = np.array([1e-3, 1.0, 3.0])
"""These rates, over the range, are tried for the saturation of s."""
_PER_TURN, _MOST_SPEEDS = 12, 1024
"""The values of Ω that are tried for each turn over the range, and in all."""
_MOST_PEAKS = 2
_FAR_OFF = 0.01
"""This is added to the probabilities that set the weights of a poor fit."""


@dataclass(frozen=True, eq=False)
class Leak:
    """One reading of a channel's signal."""

    channel: Channel
    size: float
    """A, or for jumps their rate."""
    speed: float
    """The frequency Ω, or for jumps the rate of their return."""
    coherent: bool
    gain: float
    """The gain in χ², less what the choice among the speeds costs."""


@dataclass(frozen=True, eq=False)
class LeakSignal:
    """The likelihood exp(b·s − s·S·s/2) of a channel's s in each cell, with the fit's own parameters integrated out."""

    channel: Channel
    times: Array
    information: Array
    score: Array
    gates: bool
    dispersion: float
    """The overdispersion of the fit. It widens the limit, but not the search, since leakage may be what causes it."""

    @cached_property
    def speeds(self) -> Array:
        if not (self.gates and self.channel.between_states):
            return np.zeros(0)
        count = int(np.clip(_PER_TURN * self.times.max() / 2, _PER_TURN, _MOST_SPEEDS))
        return np.pi * np.arange(1, count + 1) / count

    def _jumps(self, times: Array) -> Array:
        rates = _RETURNS[:, None] / self.times.max()
        return -np.expm1(-rates * times) / rates

    def _swings(self, times: Array) -> Array:
        return np.sin(self.speeds[:, None] * times / 2) ** 2

    def _sizes(self, shapes: Array) -> tuple[Array, Array]:
        """Return the best factor on each shape, and its standard error."""
        precisions = np.sum(shapes @ self.information * shapes, axis=1).clip(min=1e-12)
        return shapes @ self.score / precisions, precisions**-0.5

    def readings(self) -> list[Leak]:
        """Return the best reading with jumps, and the best few that are coherent."""
        rates, errors = self._sizes(self._jumps(self.times))
        rates = rates.clip(max=1 / self.times[self.times > 0].min())
        best = int(np.argmax(scores := rates.clip(min=0) / errors))
        found = [Leak(self.channel, rates[best], _RETURNS[best] / self.times.max(), False, scores[best] ** 2)]
        swings, errors = self._sizes(self._swings(self.times))
        sizes = swings.clip(0, 1)
        gains = sizes * (2 * swings - sizes) / errors**2 - 2 * np.log(max(len(sizes) / _PER_TURN, 1))
        padded = np.pad(gains, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((gains >= padded[:-2]) & (gains > padded[2:]))
        peaks = peaks[np.argsort(-gains[peaks])][:_MOST_PEAKS]
        return found + [Leak(self.channel, sizes[k], self.speeds[k], True, gains[k]) for k in peaks]

    def limit(self) -> tuple[float, Array]:
        """Return the most that could leak from the source in a unit of time unseen, and its s at each whole time."""
        whole = np.arange(1, int(self.times.max()) + 2 if self.gates else 2)
        shapes = np.vstack([self._jumps(whole), self._swings(whole)])
        sizes, errors = self._sizes(np.vstack([self._jumps(self.times), self._swings(self.times)]))
        sizes = sizes.clip(min=0) + NORMAL_95 * errors * np.sqrt(self.dispersion)
        sizes[len(_RETURNS) :] = sizes[len(_RETURNS) :].clip(max=1)
        first = sizes * np.append(np.ones(len(_RETURNS)), shapes[len(_RETURNS) :, 0])
        return min(float(first.max()), 1.0 if self.gates else np.inf), (sizes[:, None] * shapes)[first.argmax()]


def leak_signals(fit: Fit, channels: list[Channel]) -> list[LeakSignal]:
    """With three outcomes, level 2 is seen directly, and only the readout's confusion can follow it, by a constant."""
    at, data, width = fit.at, fit.data, fit.at.evolution.width
    rows = channels[0].space.coordinates(width)
    changes = np.array([channel.outward.generator[np.ix_(rows, rows)] for channel in channels])
    templates = at.whole_outputs[:, None] @ transpose(at.effects @ changes)
    templates = at.as_read(templates.reshape(*templates.shape[:2], *at.observed.shape[1:]))
    # A model that is far off would trust its smallest probabilities without limit.
    weights = at.weights_of(at.scored + _FAR_OFF * fit.hypothesis.overdispersed)
    weighted = templates * weights[:, None]
    informations = np.einsum("ckpbo,ckpbo->kc", weighted, templates)[:, None] * np.eye(len(data.times))
    scores = np.einsum("ckpbo,cpbo->kc", weighted, at.observed - at.scored)
    if at.three_outcomes:
        shares = informations.sum(axis=1) / informations.sum(axis=(1, 2))[:, None].clip(min=1e-300)
        scores -= shares * scores.sum(axis=1, keepdims=True)
        informations -= shares[:, :, None] * informations.sum(axis=1)[:, None]
    else:
        informations -= _followed(fit, weights, weighted)
    return [
        LeakSignal(channel, data.times, information, score, data.gates, fit.misfit.dispersion)
        for channel, information, score in zip(channels, informations, scores, strict=True)
    ]


def _followed(fit: Fit, weights: Array, weighted: Array) -> Array:
    """Return the information on s that the fit's shared parameters take away, from (C, k, P, B, d) to (k, C, C)."""
    shared = fit.prior.free < fit.device.index["contrast"].flat[0]
    settings = [(rows, bases) for rows, bases in map(np.nonzero, fit.data.shots[..., 0])]
    curvature, cross = fit.prior.curvature(fit.device.vector)[np.ix_(shared, shared)], []
    for cell, jacobian in enumerate(jacobians(fit.at, fit.prior.free[shared], settings)):
        rows, bases = settings[cell]
        cross.append(np.tensordot(weighted[cell][:, rows, bases], jacobian))
        roots = (np.sqrt(weights[cell, rows, bases])[..., None] * jacobian).reshape(-1, len(curvature))
        curvature += roots.T @ roots
    return np.einsum("cki,ij,dkj->kcd", cross, Cholesky(curvature).inverse(), cross, optimize=True)
