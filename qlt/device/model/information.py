"""The Fisher information of the device model, group by group."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qlt.arrays import Array, transpose
from qlt.device.model.device import Device, parities
from qlt.device.model.likelihood import Prediction, SpamSlopes
from qlt.device.model.observations import Observations
from qlt.threads import in_parallel

_CHUNK = 400_000
"""Elements of the Jacobian that are held at once: about what a processor's cache takes."""
_AT_ONCE = 8
"""Such chunks, whose products are held until they are summed."""
_MANY = 100
"""From so many terms and parameters of the circuit on, a sum over a map's elements beats one over the outcomes."""
_REPEATS = 2
"""With more cells than this to a wait, one Jacobian of all its settings costs less than one for each cell."""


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
    _, vectors, inverse = whole.propagator.eigen
    if vectors.ndim == 2:
        generators = inverse @ generators @ vectors
    if vectors.ndim == 2 and device.qubits < 3 and len(data.times) > _REPEATS * (len(data.waits) + 1):
        for group, block in _products_wait_by_wait(whole, generators, directions, slopes):
            blocks[group] += block
        return Information(blocks, columns, device)

    def products(cells: slice) -> Array:
        if device.qubits == 2 and len(generators) + len(directions) > _MANY and device.stride == 1:
            return _products_through_maps(whole, cells, _changed_maps(whole, cells, generators, directions), slopes)
        bases, rows = np.nonzero(data.shots[cells].any(axis=(0, 3)).T)
        changed = _changed_outputs(whole, cells, generators, directions, slopes)
        return _products(whole, cells, rows, bases, _jacobian(whole, cells, rows, bases, changed, slopes), slopes)

    chunks = [slice(first, first + size) for first in range(0, len(data.times), size)]
    for first in range(0, len(chunks), _AT_ONCE):
        some = chunks[first : first + _AT_ONCE]
        for cells, product in zip(some, in_parallel(products, some), strict=True):
            for group, block in zip(data.groups[cells], product, strict=True):
                blocks[group] += block
    return Information(blocks, columns, device)


def _turned(at: Prediction, cells: slice, generators: Array) -> tuple[Array, Array, Array]:
    """Three factors whose product is the derivative of each map by each term, (c, k, d², d²).

    If all cells have one generator, ``generators`` are already in its eigenbasis.
    """
    _, vectors, inverse = at.propagator.eigen
    if vectors.ndim == 3:
        vectors, inverse = vectors[cells, None], inverse[cells, None]
        generators = inverse @ generators @ vectors
    return (
        vectors[..., :: at.device.stride, :],
        generators * at.response[cells, None],
        inverse @ at.entries[cells, None],
    )


def _after_the_circuit(at: Prediction, cells: slice) -> Array:
    return ((at.evolutions[cells] @ at.device.embedding) * ~at.data.calibrating[cells, None, None])[:, None]


def _changed_maps(at: Prediction, cells: slice, generators: Array, directions: Array) -> Array:
    leaving, turned, entering = _turned(at, cells, generators)
    return np.concatenate([(leaving @ turned @ entering).real, _after_the_circuit(at, cells) @ directions], axis=1)


def _changed_outputs(at: Prediction, cells: slice, generators: Array, directions: Array, slopes: SpamSlopes) -> Array:
    """The derivatives of the states that reach the measurement, (c, P, k, d²)."""
    states, (leaving, turned, entering) = at.states[cells], _turned(at, cells, generators)
    if states.shape[1] > states.shape[2]:
        by_terms = states[:, None] @ np.ascontiguousarray(transpose((leaving @ turned @ entering).real))
    else:
        by_terms = transpose((leaving @ (turned @ (entering @ transpose(states)[:, None]))).real)
    outputs = [by_terms, states[:, None] @ transpose(directions) @ transpose(_after_the_circuit(at, cells))]
    if at.device.stride > 1:
        outputs.append((states @ transpose(at.evolutions[cells][:, :, 3::4] @ at.circuits[cells]))[:, None])
    outputs.append(slopes.states[:, at.data.preparations[cells]].swapaxes(0, 1) @ transpose(at.maps[cells, None]))
    return np.concatenate([each.swapaxes(1, 2) for each in outputs], axis=2)


def _seen_by_the_readout(at: Prediction, cells: slice, rows: Array, bases: Array, slopes: SpamSlopes) -> Array:
    """The readout's part of J, but for a sign that depends on the outcome, (c, 1, S, strings)."""
    seen = at.outputs[cells] @ slopes.seen.transpose(2, 1, 0).reshape(len(at.device.state), -1)
    return seen.reshape(*seen.shape[:2], -1, len(slopes.seen))[:, None, rows, bases]


def _jacobian(at: Prediction, cells: slice, rows: Array, bases: Array, changed: Array, slopes: SpamSlopes) -> Array:
    """By all but the readout, on the settings (``rows``, ``bases``), which are in order of basis: (c, d, S, k)."""
    (count, _, dense, size), dim = changed.shape, 2**at.device.qubits
    jacobian = np.empty((count, dim, len(rows), dense + len(slopes.effects)))
    effects = at.device.spam[1].reshape(-1, dim, size)
    by_pulses = slopes.effects.reshape(len(slopes.effects), -1, dim, size).transpose(1, 2, 3, 0)
    for basis, first, length in zip(*np.unique(bases, return_index=True, return_counts=True), strict=True):
        own = slice(first, first + length)
        chosen = rows[own] if length < changed.shape[1] else slice(None)
        moved = effects[basis] @ transpose(changed[:, chosen].reshape(count, -1, size))
        jacobian[:, :, own, :dense] = moved.reshape(count, dim, length, dense)
        jacobian[:, :, own, dense:] = at.outputs[cells][:, None, chosen] @ by_pulses[basis]
    return jacobian


def _whole_jacobian(at: Prediction, cells: slice, generators: Array, directions: Array, slopes: SpamSlopes) -> Array:
    """On all settings, with the readout's part, (c, d, 3ⁿ P, k)."""
    preparations, basis_count = at.states.shape[1], 3**at.device.qubits
    bases, rows = np.divmod(np.arange(basis_count * preparations), preparations)
    dense = _jacobian(at, cells, rows, bases, _changed_outputs(at, cells, generators, directions, slopes), slopes)
    signs = parities(at.device.qubits)[1:].T[:, None, :, None]
    by_readout = signs * _seen_by_the_readout(at, cells, rows, bases, slopes)[..., None, :]
    return np.concatenate([dense, by_readout.reshape(*dense.shape[:3], -1)], axis=-1)


def _products_wait_by_wait(
    at: Prediction, generators: Array, directions: Array, slopes: SpamSlopes
) -> Iterator[tuple[int, Array]]:
    """Each cell's group and Jᵀ W J, where all have one generator and so take rows of their wait's Jacobian."""
    data, preparations = at.data, 6**at.device.qubits
    first = np.unique(data.wait_numbers, return_index=True)[1]
    ones = np.ones((len(first), preparations, *data.frequencies.shape[2:]))
    rows = np.tile(np.arange(preparations), (len(first), 1))
    full = Prediction(at.device, replace(data.cells(first), preparations=rows, frequencies=ones, shots=ones[..., :1]))
    for wait in range(len(first)):
        jacobian = _whole_jacobian(full, slice(wait, wait + 1), generators, directions, slopes)[0]
        for cell in np.flatnonzero(data.wait_numbers == wait):
            row, basis = np.nonzero(data.shots[cell, ..., 0])
            roots = np.sqrt(at.weights[cell, row, basis]).T[..., None]
            own = (roots * jacobian[:, basis * preparations + data.preparations[cell, row]]).reshape(roots.size, -1)
            yield data.groups[cell], own.T @ own


def _products(at: Prediction, cells: slice, rows: Array, bases: Array, jacobian: Array, slopes: SpamSlopes) -> Array:
    """Jᵀ W J of each cell. The readout's part of J is the same for every outcome, but for signs, and is not formed."""
    count, _, _, dense = jacobian.shape
    strings, signs = len(slopes.seen), parities(at.device.qubits)[1:]
    seen = _seen_by_the_readout(at, cells, rows, bases, slopes)
    roots = np.sqrt(transpose(at.weights[cells][:, rows, bases]))[..., None]
    jacobian *= roots
    flat, seen = jacobian.reshape(count, -1, dense), roots * seen
    mixed = transpose(jacobian) @ seen
    own = np.tensordot(transpose(seen) @ seen, signs.T[:, :, None] * signs.T[:, None], axes=(1, 0))
    products = np.empty((count, dense + len(signs) * strings, dense + len(signs) * strings))
    products[:, :dense, :dense] = transpose(flat) @ flat
    products[:, :dense, dense:] = (signs @ mixed.swapaxes(1, 2)).reshape(count, dense, -1)
    products[:, dense:, :dense] = transpose(products[:, :dense, dense:])
    products[:, dense:, dense:] = own.transpose(0, 3, 1, 4, 2).reshape(count, len(signs) * strings, -1)
    return products


def _products_through_maps(at: Prediction, cells: slice, changed: Array, slopes: SpamSlopes) -> Array:
    """The same, for ``changed`` maps (c, k, d², d²) and SPAM. The maps' own part of J is never formed."""
    states, weights = at.states[cells], at.weights[cells].transpose(0, 3, 2, 1)
    (count, dim, basis_count, preparations), size = weights.shape, states.shape[-1]
    none = changed[0, :0]
    by_spam = _whole_jacobian(at, cells, none, none, slopes).reshape(count, weights[0].size, -1)
    weighted = weights.reshape(count, -1, 1) * by_spam

    effects = at.device.spam[1].reshape(basis_count, dim, size).swapaxes(0, 1).reshape(-1, size)
    pulls = (effects.T @ weighted.reshape(count, len(effects), -1)).reshape(count, size, preparations, -1)
    pulls = (transpose(states)[:, None] @ pulls).reshape(count, size**2, -1)
    normal = _squares(effects).T @ weights.reshape(count, len(effects), -1) @ _squares(states)
    normal = normal.reshape(count, *(size,) * 4).swapaxes(2, 3).reshape(count, size**2, -1)
    changed = changed.reshape(count, -1, size**2)
    mixed = changed @ pulls
    return np.block([[changed @ normal @ transpose(changed), mixed], [transpose(mixed), transpose(by_spam) @ weighted]])


def _squares(rows: Array) -> Array:
    return (rows[..., :, None] * rows[..., None, :]).reshape(*rows.shape[:-1], -1)
