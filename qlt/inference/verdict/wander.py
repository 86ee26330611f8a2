"""The wander of each qubit's relaxation and dephasing from wait to wait, as the maps show it and as it moves them.

Its size comes from the norms of rows of the maps, which need no model. A frequency that wanders is left out: it turns
each map by a unitary, which neither test can see.
"""

from dataclasses import dataclass, replace

import numpy as np

from qlt.algebra.pauli import pauli_labels, qubits_of
from qlt.algebra.propagator import Propagator
from qlt.arrays import Array
from qlt.device.findings.roughness import decay_of
from qlt.device.fitting.scatter import Size
from qlt.device.model.device import Device
from qlt.device.model.terms import DeviceModel, find
from qlt.estimators.maps.series import MapSeries

_TAILS = np.array([1, 0.6, 0.4, 0.25, 0.12, 0.05, 0.02, *np.geomspace(5e-3, 1e-9, 14), 0])
"""The posterior of the sizes is cut at these chances of a larger one, and each piece is given its largest."""
_LARGEST_EXPONENT = 1.5
"""This bounds the factors by which wander changes a signal. A wait that is off by more is no wander but a fault."""
_LEAST_VARIANCE = 1e-10
"""Below this variance of a signal, rounding errors and the second order of SPAM would pass for wander."""


@dataclass(frozen=True)
class MapWander:
    names: tuple[str, ...]
    sizes: tuple[Size, ...]
    """The sizes are relative to each rate."""
    generators: Array
    """A rate that is off by the share s turns Λ into exp(s W) Λ, and these are the W, (T, C, d², d²)."""

    @classmethod
    def absent(cls, series: MapSeries) -> "MapWander":
        return cls((), (), np.zeros((len(series.ptm), 0, *series.ptm.shape[1:])))

    def select(self, chosen: Array) -> "MapWander":
        return replace(self, generators=self.generators[chosen])

    def apart(self) -> list["MapWander"]:
        """Return the wander of each rate alone."""
        pairs = enumerate(zip(self.names, self.sizes, strict=True))
        return [MapWander((name,), (size,), self.generators[:, [k]]) for k, (name, size) in pairs]

    def pieces(self) -> tuple[Array, Array]:
        """Return the posterior in pieces: their chances, (Q,), and the sizes in each, (Q, C)."""
        sizes = [
            size.sizes[(np.cumsum(size.chances[::-1])[::-1] > _TAILS[1:, None]).sum(axis=1) - 1] for size in self.sizes
        ]
        return -np.diff(_TAILS), np.reshape(sizes, (-1, len(_TAILS) - 1)).T

    def draw(self, rng: np.random.Generator, ptm: Array, count: int, typical: bool = False) -> Array:
        """Draw errors of the maps, (count, T, d², d²).

        Each sample draws its own sizes, unless the ``typical`` are asked.
        """
        sizes = [np.full(count, s.rms) if typical else rng.choice(s.sizes, count, p=s.chances) for s in self.sizes]
        shares = np.reshape(sizes, (-1, count)).T * rng.standard_normal((len(ptm), count, len(sizes)))
        flat = self.generators.reshape(len(ptm), len(sizes), ptm[0].size)
        limit = _LARGEST_EXPONENT / abs(flat).max(axis=-1).clip(min=1e-12)[:, None]
        kicks = (shares.clip(-limit, limit) @ flat).swapaxes(0, 1).reshape(count, *ptm.shape)
        first = kicks @ ptm
        return first + kicks @ first / 2


def find_wander(series: MapSeries, device: Device | None) -> MapWander:
    """Fit the wander of each rate.

    The ``device`` says only how its other terms, such as ZZ, rotate the rates' directions.
    """
    qubits = qubits_of(series.ptm)
    determined = np.array([design.determination.elements for design in series.noise.designs])
    carrier = np.zeros(series.ptm.shape[1:]) if device is None else device.space.on_qubits(device.generator)
    names, sizes, generators = [], [], []
    for qubit in range(qubits):
        for name, (direction, rows) in _directions(qubits, qubit, device).items():
            known, values, variance = _signal(series, determined, rows)
            if known.any():
                decay = decay_of(series.times[known], values, variance)
                exponents = np.interp(series.times, series.times[known], -np.log(decay.level) / 2)
                names.append(f"{name} of qubit {qubit + 1}")
                sizes.append(decay.wander)
                generators.append(exponents[:, None, None] * _carried(direction, carrier, series.times))
    return MapWander(tuple(names), tuple(sizes), np.stack(generators, axis=1)) if names else MapWander.absent(series)


def _directions(qubits: int, qubit: int, device: Device | None) -> dict[str, tuple[Array, Array]]:
    """Return the generator that adds 1 to each rate, and the rows of a map that decay at this rate."""
    terms, labels = DeviceModel().terms(qubits), pauli_labels(qubits)
    found = [find(terms, kind, qubit) for kind in ("relaxation", "excitation", "dephasing")]
    down, up, dephasing = (terms[index].generator for index in found)
    rates = [0.0] if device is None else device.values[found[:2]].clip(min=0)
    heat = rates[-1] / max(sum(rates), 1e-300)
    others = [set(label[:qubit] + label[qubit + 1 :]) for label in labels]
    population = [label[qubit] == "Z" and rest <= {"I"} for label, rest in zip(labels, others, strict=True)]
    coherence = [label[qubit] in "XY" and rest <= {"I", "Z"} for label, rest in zip(labels, others, strict=True)]
    return {"T1": ((1 - heat) * down + heat * up, np.array(population)), "T2": (dephasing / 2, np.array(coherence))}


def _signal(series: MapSeries, determined: Array, rows: Array) -> tuple[Array, Array, Array]:
    """Return the times at which the rows are known, and there their mean square norm, without bias, and its
    variance."""
    elements = (determined.mean(axis=0) >= 0.5) & rows[:, None] & (np.arange(len(rows)) > 0)
    known = determined[:, elements].all(axis=1) & elements.diagonal().any()
    count = max(1, min(elements.any(axis=0).sum(), elements.any(axis=1).sum()))
    values, noise = series.ptm[known][:, elements], series.variance[known][:, elements]
    variance = np.sum(4 * values**2 * noise + 2 * noise**2, axis=1) / count**2
    return known, np.sum(values**2 - noise, axis=1) / count, variance + _LEAST_VARIANCE


def _carried(direction: Array, carrier: Array, times: Array) -> Array:
    """Return the mean of exp(L s) G exp(−L s) over each wait, (T, d², d²)."""
    values, vectors, inverse = Propagator(carrier, times[-1]).eigen
    gaps = (values[:, None] - values) * times[:, None, None]
    gaps = gaps.real.clip(max=_LARGEST_EXPONENT) + 1j * gaps.imag
    gaps[abs(gaps) < 1e-12] = 1e-12
    return (vectors @ (inverse @ direction @ vectors * np.expm1(gaps) / gaps) @ inverse).real
