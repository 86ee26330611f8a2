"""Random histories of a qubit's frequency, as the phases that they give it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from qlt.arrays import Array
from qlt.device.model.environment import Environment
from qlt.device.model.spectrum import LORENTZIAN, Toggling, decay_exponents


@dataclass(frozen=True, eq=False)
class Stretches:
    """A qubit's time in a circuit is cut into pieces. A stretch lasts until a gate mixes its |0⟩ and |1⟩."""

    edges: Array
    """The pieces' edges start from 0, (K + 1,)."""
    signs: Array
    """Each piece's phase arrives at the end of each stretch with this sign, since π pulses flip it, (S, K)."""

    def dimension(self, environment: Environment, qubit: int) -> int:
        """Return how many uniform numbers ``phases`` takes for each history."""
        noise = len(self.signs) + (LORENTZIAN in environment.noise_rates)
        return len(environment.systems_of(qubit)) + noise * bool(environment.noise_variances[qubit].any())

    def phases(self, environment: Environment, qubit: int, uniform: Array, rng: np.random.Generator) -> Array:
        """Return the angle about Z that each stretch ends with, (histories, S)."""
        systems, phases = environment.tls[environment.systems_of(qubit)], np.zeros((len(uniform), len(self.signs)))
        for system, start in zip(systems, uniform.T, strict=False):
            phases += _telegraph_phases(system, self.edges, start, rng) @ self.signs.T
        if (variances := environment.noise_variances[qubit]).any():
            line, own = environment.noise_rates == LORENTZIAN, uniform[:, len(systems) :]
            covariance = _covariance(environment.noise_rates[~line], variances[~line], self.edges)
            values, vectors = np.linalg.eigh(self.signs @ covariance @ self.signs.T)
            phases += ndtri(own[:, : len(values)]) @ (vectors * np.sqrt(values.clip(min=0))).T[::-1]
            shifts = np.tan(np.pi * (own[:, len(values) :] - 0.5)) @ variances[line]
            phases += np.outer(shifts, self.signs @ np.diff(self.edges))
        return phases


def _covariance(rates: Array, variances: Array, edges: Array) -> Array:
    """Return the covariance of the phases that Ornstein-Uhlenbeck processes give in the pieces, (K, K)."""
    lengths = np.diff(edges)
    within = decay_exponents(rates, Toggling(lengths[None], np.ones(1)))
    areas, gaps = lengths[:, None] - rates * within, (edges[:-1] - edges[1:, None]).clip(min=0)
    processes = zip(rates, variances, areas.T, strict=True)
    later = np.triu(sum((size * np.outer(a, a) * np.exp(-rate * gaps) for rate, size, a in processes), 0 * gaps), 1)
    return later + later.T + np.diag(2 * within @ variances)


def _telegraph_phases(system: Array, edges: Array, uniform: Array, rng: np.random.Generator) -> Array:
    """Draw the phases from a dispersive two-level system, which jumps at random, (histories, K)."""
    coupling, polarization, down, up = system
    spins, since = np.where(uniform < (1 + polarization) / 2, 1.0, -1.0), np.zeros(len(uniform))
    phases = np.zeros((len(uniform), len(edges) - 1))
    while (since < edges[-1]).any():
        with np.errstate(divide="ignore"):
            until = since + rng.standard_exponential(len(spins)) / abs(np.where(spins > 0, up, down))
        until = until.clip(max=edges[-1])
        phases += 2 * coupling * spins[:, None] * np.diff(edges.clip(since[:, None], until[:, None]), axis=1)
        spins, since = -spins, until
    return phases
