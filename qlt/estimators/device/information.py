"""The Fisher information of the device model, group by group."""

from dataclasses import dataclass

import numpy as np

from qlt.arrays import Array, transpose
from qlt.estimators.device.likelihood import Prediction, SpamSlopes
from qlt.estimators.device.model import Device, parities
from qlt.estimators.device.observations import Observations

_CHUNK = 400_000
"""Elements of the Jacobian that are held at once: about what a processor's cache takes."""


@dataclass(frozen=True, eq=False)
class Information:
    blocks: Array
    """On the parameters that all groups share, (G, k, k)."""
    columns: Array
    """Where those stand in ``Device.vector``, (k,)."""
    device: Device

    def covers(self, parameters: Array) -> bool:
        return bool((self._source[parameters] >= 0).all())

    @property
    def _source(self) -> Array:
        """The column of each parameter, or −1. A group's wander has that of its term."""
        source = np.full(len(self.device.vector), -1)
        source[self.columns] = np.arange(len(self.columns))
        source[self.device.index["wander"]] = source[self.device.wandering]
        return source

    def matrix(self, parameters: Array, trust: Array) -> Array:
        """On those parameters, in ascending order, when each group counts ``trust`` times."""
        wander, source = self.device.index["wander"], self._source[parameters]
        shared = np.count_nonzero(parameters < wander[0, 0])
        matrix = np.zeros((len(parameters),) * 2)
        matrix[:shared, :shared] = np.tensordot(trust, self.blocks, axes=1)[np.ix_(source[:shared], source[:shared])]
        groups = (parameters[shared:] - wander[0, 0]) // wander.shape[1]
        rows = trust[groups, None] * self.blocks[groups, source[shared:]][:, source]
        rows[:, shared:] *= groups[:, None] == groups
        matrix[shared:], matrix[:, shared:] = rows, rows.T
        return matrix


def fisher_information(device: Device, data: Observations, parameters: Array) -> Information:
    """It covers at least ``parameters``, indices into ``Device.vector``."""
    data, slopes, index = data.thinned, SpamSlopes(device), device.index
    wandering = device.wandering[np.isin(index["wander"], parameters).any(axis=0)]
    terms = np.union1d(parameters[parameters < len(device.terms)], wandering)
    circuit = np.isin(index["circuit"], parameters)
    parts = terms, index["circuit"][circuit], index["polarization"], slopes.state_index, slopes.effect_index
    columns = np.concatenate([*parts, index["readout"].ravel()])
    blocks = np.zeros((data.group_count, len(columns), len(columns)))
    generators, directions = device.generators(terms), device.circuit_directions[circuit]
    size = max(_CHUNK // (data.frequencies[0].size * sum(map(len, parts))), 1)
    whole = Prediction(device, data)
    for first in range(0, len(data.times), size):
        cells = slice(first, first + size)
        jacobian = _jacobian(whole, cells, generators, directions, slopes)
        for group, block in zip(data.groups[cells], _products(whole, cells, jacobian, slopes), strict=True):
            blocks[group] += block
    return Information(blocks, columns, device)


def _jacobian(at: Prediction, cells: slice, generators: Array, directions: Array, slopes: SpamSlopes) -> Array:
    """By all but the readout, (c, k, P, 3ⁿ d)."""
    device, data, states, evolutions = at.device, at.data, at.states[cells], at.evolutions[cells]
    _, vectors, inverse = at.propagator.eigen
    if vectors.ndim == 3:
        vectors, inverse = vectors[cells, None], inverse[cells, None]
    turned = (inverse @ generators @ vectors) * at.response[cells, None]
    entering = inverse @ (at.entries[cells] @ transpose(states))[:, None]
    leaving = vectors[..., :: device.stride, :]
    by_terms = (
        (leaving @ turned) @ entering if entering.shape[-1] > leaving.shape[-2] else leaving @ (turned @ entering)
    )
    after = (evolutions @ device.embedding) * ~data.calibrating[cells, None, None]
    outputs = [transpose(by_terms.real), states[:, None] @ transpose(after[:, None] @ directions)]
    if device.stride > 1:
        outputs.append((states @ transpose(evolutions[:, :, 3::4] @ at.circuits[cells]))[:, None])
    outputs.append(slopes.states[:, data.preparations[cells]].swapaxes(0, 1) @ transpose(at.maps[cells, None]))
    changed = np.concatenate(outputs, axis=1)
    count, rows = changed.shape[1:3]
    jacobian = np.empty((len(states), count + len(slopes.effects), rows, len(device.spam[1])))
    for cell, each in zip(jacobian, changed, strict=True):
        np.matmul(each.reshape(count * rows, -1), device.spam[1].T, out=cell[:count].reshape(count * rows, -1))
    jacobian[:, count:] = at.outputs[cells, None] @ transpose(slopes.effects)
    return jacobian


def _products(at: Prediction, cells: slice, jacobian: Array, slopes: SpamSlopes) -> Array:
    """Jᵀ W J of each cell. The readout's part of J is the same for every outcome, but for signs, and is not formed."""
    (count, dense), dim = jacobian.shape[:2], at.probabilities.shape[-1]
    strings, signs = len(slopes.seen), parities(at.device.qubits)[1:]
    weights, jacobian = at.weights[cells].reshape(count, -1, dim), jacobian.reshape(count, dense, -1, dim)
    seen = (at.outputs[cells] @ slopes.seen.transpose(2, 1, 0).reshape(dim**2, -1)).reshape(count, -1, strings)
    if not (measured := weights.any(axis=(0, 2))).all():
        weights, jacobian, seen = weights[:, measured], jacobian[:, :, measured], seen[:, measured]
    roots = np.sqrt(weights)
    jacobian *= roots[:, None]
    flat, seen = jacobian.reshape(count, dense, -1), transpose(roots)[..., None] * seen[:, None]
    mixed = np.ascontiguousarray(jacobian.transpose(0, 3, 1, 2)) @ seen
    own = np.tensordot(transpose(seen) @ seen, signs.T[:, :, None] * signs.T[:, None], axes=(1, 0))
    products = np.empty((count, dense + len(signs) * strings, dense + len(signs) * strings))
    products[:, :dense, :dense] = flat @ transpose(flat)
    products[:, :dense, dense:] = (signs @ mixed.swapaxes(1, 2)).reshape(count, dense, -1)
    products[:, dense:, :dense] = transpose(products[:, :dense, dense:])
    products[:, dense:, dense:] = own.transpose(0, 3, 1, 4, 2).reshape(count, len(signs) * strings, -1)
    return products
