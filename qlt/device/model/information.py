"""The Fisher information of the device model, stratum by stratum."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qlt.arrays import Array, transpose
from qlt.device.model.dataset import sum_by
from qlt.device.model.device import Device, parities
from qlt.device.model.evolution import MapJacobian
from qlt.device.model.likelihood import Prediction, SpamJacobian
from qlt.threads import in_parallel

_CHUNK = 400_000
"""So many elements of the Jacobian are held at once, which is about what a processor's cache takes."""
_AT_ONCE = 8
"""The products of so many chunks are held until they are summed."""
_MANY = 100
"""From so many terms and parameters of the circuit on, a sum over a map's elements beats one over the outcomes."""
_REPEATS = 2
"""With more cells than this to a wait, one Jacobian of all its settings costs less than one for each cell."""


@dataclass(frozen=True, eq=False)
class Information:
    blocks: Array
    """The Fisher matrix of each stratum on the ``columns``, (strata, k, k)."""
    columns: Array
    """The ``Device.representatives`` that it covers, (k,)."""
    device: Device
    own: Array
    """The parameters that belong to each stratum's sweep and group, (strata, e)."""

    def covers(self, parameters: Array) -> bool:
        return bool((self._sources[parameters] >= 0).all())

    @cached_property
    def _sources(self) -> Array:
        """The column of each parameter, or −1."""
        sources = np.full(len(self.device.vector), -1)
        sources[self.columns] = np.arange(len(self.columns))
        return sources[self.device.representatives]

    def matrix(self, parameters: Array, precisions: Array) -> Array:
        """Sum the Fisher matrix on those parameters, in ascending order, with a weight for each stratum."""
        count, shared = len(parameters), np.searchsorted(parameters, self.device.index["contrast"].flat[0])
        sources, matrix = self._sources[parameters[:shared]], np.zeros((count + 1, count + 1))
        matrix[:shared, :shared] = np.tensordot(precisions, self.blocks, axes=1)[np.ix_(sources, sources)]
        if shared < count:
            # What was not asked for goes to the spare last row and column.
            places = np.full(len(self.device.vector), count)
            places[parameters] = np.arange(count)
            asked = (places[self.own] < count).any(axis=0)
            own, columns = places[self.own[:, asked]], self._sources[self.own[0, asked]]
            rows = precisions[:, None, None] * self.blocks[:, columns]
            cross = sum_by(own.ravel(), rows[..., sources].reshape(own.size, shared), count + 1)[shared:]
            matrix[shared:, :shared], matrix[:shared, shared:] = cross, cross.T
            np.add.at(
                matrix.ravel(), (own[:, :, None] * (count + 1) + own[:, None]).ravel(), rows[..., columns].ravel()
            )
        return matrix[:count, :count]


def fisher_information(at: Prediction, parameters: Array) -> Information:
    """It covers at least ``parameters``, indices into ``Device.vector``."""
    device, data, by_spam = at.device, at.data.thinned, SpamJacobian(at.device)
    at = at if data is at.data else at.of(device, data)
    by_maps = MapJacobian(at.evolution, device.representatives[parameters])
    dense = len(by_maps.columns) + len(by_spam.states) + len(by_spam.effects)
    columns = _columns(device, by_maps, by_spam)
    blocks = np.zeros((len(data.stratum_cells), len(columns), len(columns)))
    own = device.own_parameters(data.sweeps[data.stratum_cells], data.groups[data.stratum_cells])
    if at.three_outcomes:
        columns = np.append(columns, device.index["confusion"])
        return Information(data.by_stratum(_three_outcome_products(at, by_maps, by_spam)), columns, device, own)
    if not device.wander.any() and device.qubits < 3 and len(data.times) > _REPEATS * (data.wait_numbers.max() + 1):
        for stratum, block in _products_wait_by_wait(at, by_maps.columns, by_spam):
            blocks[stratum] += block
        return Information(blocks, columns, device, own)

    def products(cells: slice) -> Array:
        if device.qubits == 2 and len(by_maps.columns) > _MANY:
            return _products_through_maps(at, cells, by_maps(cells), by_spam)
        bases, rows = np.nonzero(data.shots[cells].any(axis=(0, 3)).T)
        changed = _changed_outputs(at, cells, by_maps, by_spam)
        return _products(at, cells, rows, bases, _jacobian(at, cells, rows, bases, changed, by_spam), by_spam)

    chunks = data.split(_CHUNK // (data.frequencies[0].size * dense))
    for first in range(0, len(chunks), _AT_ONCE):
        some = chunks[first : first + _AT_ONCE]
        for cells, product in zip(some, in_parallel(products, some), strict=True):
            if len(np.unique(strata := data.strata[cells])) == len(strata):
                blocks[strata] += product
            else:
                np.add.at(blocks, strata, product)
    return Information(blocks, columns, device, own)


def jacobians(at: Prediction, parameters: Array, settings: Sequence[tuple[Array, Array]]) -> Iterator[Array]:
    """Yield each cell's Jacobian of the probabilities of some (rows, bases) by shared parameters, (S, d, k)."""
    by_maps, by_spam = MapJacobian(at.evolution, parameters), SpamJacobian(at.device)
    columns = _columns(at.device, by_maps, by_spam)
    wanted = np.argsort(columns)[np.searchsorted(np.sort(columns), parameters)]
    for cell, (rows, bases) in enumerate(settings):
        if not len(rows):
            yield np.zeros((0, 2**at.device.qubits, len(parameters)))
            continue
        order, cells = np.lexsort((rows, bases)), slice(cell, cell + 1)
        jacobian = _whole_jacobian(at, cells, by_maps, by_spam, rows[order], bases[order])[0]
        yield jacobian[:, order.argsort()][..., wanted].swapaxes(0, 1)


def _columns(device: Device, by_maps: MapJacobian, by_spam: SpamJacobian) -> Array:
    return np.concatenate([by_maps.columns, by_spam.state_index, by_spam.effect_index, device.index["readout"].ravel()])


def _changed_outputs(at: Prediction, cells: slice, by_maps: MapJacobian | None, by_spam: SpamJacobian) -> Array:
    """The derivatives of the states that reach the measurement, (c, P, k, d²)."""
    states = at.states[cells]
    outputs = [by_spam.states[:, at.data.preparations[cells]].swapaxes(0, 1) @ transpose(at.whole_maps[cells, None])]
    if by_maps and states.shape[1] > states.shape[2]:
        outputs.insert(0, states[:, None] @ np.ascontiguousarray(transpose(by_maps(cells))))
    elif by_maps:
        outputs.insert(0, transpose(by_maps(cells, transpose(states))))
    return np.concatenate([each.swapaxes(1, 2) for each in outputs], axis=2)


def _three_outcome_products(at: Prediction, by_maps: MapJacobian, by_spam: SpamJacobian) -> Array:
    """Jᵀ W J of each cell, on the usual columns and then on the confusion of level 2."""
    assert at.three_outcomes is not None
    three, effects, products = at.three_outcomes, at.device.spam[1], []
    by_readout = np.einsum("os,kbj->skboj", parities(at.device.qubits)[:, 1:], by_spam.seen).reshape(-1, *effects.shape)
    by_effects = np.concatenate(
        [three.effects(np.concatenate([by_spam.effects, by_readout])), three.by_confusion(effects)]
    )
    for cells in at.data.split(_CHUNK // (at.observed[0].size * (len(by_maps.columns) + len(by_effects)))):
        by_outputs = _changed_outputs(at, cells, by_maps, by_spam).swapaxes(1, 2)
        parts = by_outputs @ at.effects.T, at.whole_outputs[cells, None] @ transpose(by_effects)
        jacobian = np.concatenate(parts, axis=1)
        jacobian = at.as_read(jacobian.reshape(*jacobian.shape[:2], *at.observed.shape[1:]), cells)
        jacobian *= np.sqrt(at.weights_of(at.scored, cells))[:, None]
        flat = jacobian.reshape(*jacobian.shape[:2], -1)
        products.append(flat @ transpose(flat))
    return np.concatenate(products)


def _every_setting(at: Prediction) -> tuple[Array, Array]:
    """The rows and the bases, in order of basis."""
    return np.divmod(np.arange(3**at.device.qubits * at.states.shape[1]), at.states.shape[1])[::-1]


def _whole_jacobian(
    at: Prediction, cells: slice, by_maps: MapJacobian | None, by_spam: SpamJacobian, rows: Array, bases: Array
) -> Array:
    """Return the Jacobian with the readout's part, (c, d, S, k)."""
    dense = _jacobian(at, cells, rows, bases, _changed_outputs(at, cells, by_maps, by_spam), by_spam)
    signs = parities(at.device.qubits)[1:].T[:, None, :, None]
    by_readout = signs * _seen_by_the_readout(at, cells, rows, bases, by_spam)[..., None, :]
    return np.concatenate([dense, by_readout.reshape(*dense.shape[:3], -1)], axis=-1)


def _products_wait_by_wait(at: Prediction, parameters: Array, by_spam: SpamJacobian) -> Iterator[tuple[int, Array]]:
    """Yield strata with parts of their Jᵀ W J, where all cells have one generator and share each wait's Jacobian."""
    data, preparations = at.data, 6**at.device.qubits
    first = np.unique(data.wait_numbers, return_index=True)[1]
    ones = np.ones((len(first), preparations, *data.frequencies.shape[2:]))
    rows = np.tile(np.arange(preparations), (len(first), 1))
    full = Prediction(at.device, replace(data.cells(first), preparations=rows, frequencies=ones, shots=ones[..., :1]))
    by_maps = MapJacobian(full.evolution, parameters)
    waiting: dict[int, list[Array]] = defaultdict(list)
    for wait in range(len(first)):
        jacobian = _whole_jacobian(full, slice(wait, wait + 1), by_maps, by_spam, *_every_setting(full))[0]
        cells = np.flatnonzero(data.wait_numbers == wait)
        cell, row, basis = np.nonzero(data.shots[cells, ..., 0])
        weighted = jacobian.swapaxes(0, 1)[basis * preparations + data.preparations[cells[cell], row]]
        weighted *= np.sqrt(at.weights[cells[cell], row, basis])[..., None]
        parts = np.split(weighted, np.searchsorted(cell, np.arange(1, len(cells))))
        for stratum, part in zip(data.strata[cells].tolist(), parts, strict=True):
            waiting[stratum].append(part.reshape(-1, part.shape[-1]))
        # One product of many rows is far quicker than many of few.
        if wait == len(first) - 1 or sum(part.size for own in waiting.values() for part in own) > _AT_ONCE * _CHUNK:
            yield from ((stratum, (own := np.vstack(parts)).T @ own) for stratum, parts in waiting.items())
            waiting.clear()


def _seen_by_the_readout(at: Prediction, cells: slice, rows: Array, bases: Array, by_spam: SpamJacobian) -> Array:
    """Return the readout's part of J, but for a sign that depends on the outcome, (c, 1, S, strings)."""
    seen = at.outputs[cells] @ by_spam.seen.transpose(2, 1, 0).reshape(len(at.device.state), -1)
    return seen.reshape(*seen.shape[:2], -1, len(by_spam.seen))[:, None, rows, bases]


def _jacobian(at: Prediction, cells: slice, rows: Array, bases: Array, changed: Array, by_spam: SpamJacobian) -> Array:
    """Differentiate by all but the readout, on the settings (``rows``, ``bases``) in order of basis: (c, d, S, k)."""
    (count, _, dense, size), dim = changed.shape, 2**at.device.qubits
    jacobian = np.empty((count, dim, len(rows), dense + len(by_spam.effects)))
    effects = at.device.spam[1].reshape(-1, dim, size)
    by_pulses = by_spam.effects.reshape(len(by_spam.effects), -1, dim, size).transpose(1, 2, 3, 0)
    for basis, first, length in zip(*np.unique(bases, return_index=True, return_counts=True), strict=True):
        own = slice(first, first + length)
        chosen = rows[own] if length < changed.shape[1] else slice(None)
        moved = effects[basis] @ transpose(changed[:, chosen].reshape(count, -1, size))
        jacobian[:, :, own, :dense] = moved.reshape(count, dim, length, dense)
        jacobian[:, :, own, dense:] = at.outputs[cells][:, None, chosen] @ by_pulses[basis]
    return jacobian


def _products(at: Prediction, cells: slice, rows: Array, bases: Array, jacobian: Array, by_spam: SpamJacobian) -> Array:
    """Jᵀ W J of each cell. The readout's part of J is the same for every outcome, but for signs, and is not formed."""
    count, _, _, dense = jacobian.shape
    strings, signs = len(by_spam.seen), parities(at.device.qubits)[1:]
    seen = _seen_by_the_readout(at, cells, rows, bases, by_spam)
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


def _products_through_maps(at: Prediction, cells: slice, changed: Array, by_spam: SpamJacobian) -> Array:
    """Return Jᵀ W J for ``changed`` maps (c, k, d², d²) and SPAM. The maps' own part of J is never formed."""
    states, weights = at.states[cells], at.weights[cells].transpose(0, 3, 2, 1)
    (count, dim, basis_count, preparations), size = weights.shape, states.shape[-1]
    spam_part = _whole_jacobian(at, cells, None, by_spam, *_every_setting(at)).reshape(count, weights[0].size, -1)
    weighted = weights.reshape(count, -1, 1) * spam_part

    effects = at.device.spam[1].reshape(basis_count, dim, size).swapaxes(0, 1).reshape(-1, size)
    scores = (effects.T @ weighted.reshape(count, len(effects), -1)).reshape(count, size, preparations, -1)
    scores = (transpose(states)[:, None] @ scores).reshape(count, size**2, -1)
    normal = _squares(effects).T @ weights.reshape(count, len(effects), -1) @ _squares(states)
    normal = normal.reshape(count, *(size,) * 4).swapaxes(2, 3).reshape(count, size**2, -1)
    changed = changed.reshape(count, -1, size**2)
    mixed = changed @ scores
    return np.block(
        [[changed @ normal @ transpose(changed), mixed], [transpose(mixed), transpose(spam_part) @ weighted]]
    )


def _squares(rows: Array) -> Array:
    return (rows[..., :, None] * rows[..., None, :]).reshape(*rows.shape[:-1], -1)
