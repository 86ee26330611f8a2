"""Gaussian frequency noise as a sum of Ornstein-Uhlenbeck processes, which multiplies a coherence by exp(−χ).

A process of variance σ² and rate γ has the correlation ⟨δω(t) δω(s)⟩ = σ² exp(−γ |t − s|), and a rate of 0 is noise
that is static within a shot. χ = ½ ∬ y(t) y(s) ⟨δω(t) δω(s)⟩ dt ds, where each π pulse flips the sign y.

One further process is not Gaussian: static noise with a Lorentzian line of half width w, as many weak fluctuators
give. It has χ = w |∫ y dt|, so a fringe decays exponentially and an echo undoes it all.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qlt.arrays import Array
from qlt.counts.sequences import Pulse

LORENTZIAN = -1.0
"""This value stands in place of a rate for that process. Its half width stands in place of a variance."""
_SERIES = 1e-4
"""Below this γτ a Taylor series replaces the closed form, which would cancel."""


class Toggling(NamedTuple):
    """The sign y with which a qubit's frequency enters its phase, piece by piece."""

    durations: Array
    """The length of each piece of each wait, (pieces, T)."""
    signs: Array
    """The sign of each piece, +1 or −1 between pulses and 0 within one, (pieces,)."""


def toggling(train: Sequence[Pulse], times: Array, pulse_length: float = 0.0) -> Toggling:
    """The pieces of waits of these ``times``, (T,), that hold one qubit's pulses.

    >>> toggling([Pulse("X", 0.5)], np.array([10.0]), 2.0).durations.ravel().tolist()
    [4.0, 2.0, 4.0]
    """
    centres = np.array([0, *(pulse.centre for pulse in train), 1])[:, None] * times
    signs = (-1.0) ** np.arange(len(train) + 1)
    if not (pulse_length and train):
        return Toggling(np.diff(centres, axis=0), signs)
    # Pulses that do not quite fit, as with rounded times, meet halfway.
    limits = np.vstack([centres[:1], (centres[1:-2] + centres[2:-1]) / 2, centres[-1:]])
    starts = np.maximum(centres[1:-1] - pulse_length / 2, limits[:-1])
    ends = np.minimum(centres[1:-1] + pulse_length / 2, limits[1:])
    edges = np.vstack([centres[:1], np.stack([starts, ends], axis=1).reshape(-1, len(times)), centres[-1:]])
    return Toggling(np.diff(edges, axis=0), np.insert(signs, np.arange(1, len(signs)), 0))


def decay_exponents(rates: Array, pieces: Toggling) -> Array:
    """Return χ for a unit variance of each process, in (radians per time unit)², (T, R).

    >>> decay_exponents(np.zeros(1), toggling([], np.array([3.0]))).item()
    4.5
    """
    durations, lorentzian, rates = pieces.durations[..., None], rates == LORENTZIAN, rates.clip(min=0)
    scaled = rates * durations
    safe = np.where(scaled < _SERIES, 1, scaled)
    within = durations**2 * np.where(scaled < _SERIES, 1 / 2 - scaled / 6, (safe + np.expm1(-safe)) / safe**2)
    areas = pieces.signs[:, None, None] * (durations - rates * within)
    exponents, remembered = np.tensordot(pieces.signs**2, within, axes=1), np.zeros(within.shape[1:])
    for area, kept in zip(areas, np.exp(-scaled), strict=True):
        exponents += area * remembered
        remembered = remembered * kept + area
    return np.where(lorentzian, abs(pieces.signs @ pieces.durations)[:, None], exponents.clip(min=0))


def spectral_densities(rates: Array, frequencies: Array) -> Array:
    """Return the one-sided density of the qubit's frequency for a unit variance of each process, (F, R).

    Frequencies are in cycles per time unit, and the density in their square per such frequency.
    """
    return rates.clip(min=0) / (rates**2 + (2 * np.pi * frequencies[:, None]) ** 2) / np.pi**2
