"""A device's probabilities p = B M A for a dataset, how well they explain it, and the gradient of that."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qlt.arrays import Array, transpose
from qlt.caching import cached_by_arrays
from qlt.counts.pulses import apply_each, pulse_maps, pulse_slopes, pulsed_spam_slopes
from qlt.counts.readings import two_as_one
from qlt.device.model.dataset import Dataset, sum_by
from qlt.device.model.device import Device, parities
from qlt.device.model.evolution import Evolution
from qlt.device.model.three_outcomes import ThreeOutcomes, one_as_it_is
from qlt.threads import in_parallel


class Prediction:
    """A device's probabilities for each cell, with the intermediate results that its derivatives need."""

    def __init__(self, device: Device, data: Dataset) -> None:
        self.device, self.data, self.evolution = device, data, Evolution(device, data)
        self.maps = self._maps()
        self.states = device.spam[0][data.preparations]
        self.outputs = self.states @ transpose(self.maps)
        self.probabilities = np.empty(data.frequencies.shape)
        flat, effects = self.probabilities.reshape(*self.states.shape[:2], -1), device.spam[1].T
        in_parallel(lambda cells: np.matmul(self.outputs[cells], effects, out=flat[cells]), data.chunks)
        self.scored, self.observed = self.probabilities, data.frequencies
        """What the likelihood compares: the same, or the 3ⁿ outcomes of a readout that tells level 2 apart."""
        self.three_outcomes = ThreeOutcomes(device.confusion) if self.evolution.width > 4 else None
        self.whole_outputs, self.whole_maps, self.effects = self.outputs, self.maps, device.spam[1]
        if self.three_outcomes and data.resolved is not None:
            self.whole_maps, self.effects = self.evolution.whole_maps, self.three_outcomes.effects(device.spam[1])
            self.whole_outputs, self.observed = self.states @ transpose(self.whole_maps), data.resolved
            self.scored = self.as_read((self.whole_outputs @ self.effects.T).reshape(self.observed.shape))

    def as_read(self, tables: Array, cells: slice = slice(None), adjoint: bool = False) -> Array:
        """Merge the outcome 2 into 1, in place, in the cells of (c, ..., 3ⁿ) that do not tell them apart."""
        if self.three_outcomes and not self.data.resolves[cells].all():
            qubits, blind = self.data.qubits, ~self.data.resolves[cells]
            merging = one_as_it_is(two_as_one(np.eye(3**qubits), qubits), qubits)
            tables[blind] = tables[blind] @ (merging.T if adjoint else merging)
        return tables

    def of(self, device: Device, data: Dataset | None = None) -> "Prediction":
        """Return the same kind of prediction, for another device or a stand-in for the data."""
        return type(self)(device, data or self.data)

    def _maps(self) -> Array:
        return self.evolution.maps

    @cached_property
    def weights(self) -> Array:
        """The weight of each of ``probabilities`` in the Fisher information."""
        return self.weights_of(self.probabilities)

    @cached_property
    def deviance(self) -> Array:
        """Twice the negative log-likelihood of each cell, (C,). Below zero probability it goes on as a parabola."""
        return self._by_chunk(self._deviance)

    @cached_property
    def misfits(self) -> Array:
        """Pearson's χ² of each cell, with its mean and variance if nothing had been fitted, (C, 3)."""
        return self._by_chunk(self._misfits)

    def distance(self, probabilities: Array) -> float:
        """Return the distance from other probabilities, as a root mean square under the weights."""

        def sums(cells: slice) -> Array:
            weights = self.weights_of(self.probabilities, cells)
            return np.array(
                [[np.vdot(weights, (self.probabilities[cells] - probabilities[cells]) ** 2), weights.sum()]]
            )

        if probabilities is self.probabilities:
            return 0.0
        squares, total = self._by_chunk(sums).sum(axis=0)
        return float(np.sqrt(squares / total))

    def _by_chunk(self, work: Callable[[slice], Array]) -> Array:
        return np.concatenate(in_parallel(work, self.data.chunks))

    def weights_of(self, probabilities: Array, cells: slice = slice(None)) -> Array:
        weights = self.data.chances(probabilities[cells], cells)
        weights += self.data.floor
        return np.divide(self.data.shots[cells], weights, out=weights)

    def _deviance(self, cells: slice) -> Array:
        probabilities, frequencies, floor = self.scored[cells], self.observed[cells], self.data.floor
        seen, losses = frequencies + floor, probabilities.clip(min=0)
        if (normal := self.data.normal[cells]).any():
            squares = np.einsum("cpbl,cpbl->c", self.weights_of(self.scored, cells), (probabilities - frequencies) ** 2)
            seen[normal], losses[normal] = 1, frequencies[normal]
        losses -= frequencies
        losses /= seen
        losses -= np.log1p(losses)
        losses *= seen
        if (negative := probabilities < 0).any():
            below = probabilities[negative]
            losses[negative] += below * (below / 2 - frequencies[negative]) / floor
        deviance = 2 * np.einsum("cpbl,cpbx->c", losses, self.data.shots[cells])
        return np.where(normal, squares, deviance) if normal.any() else deviance

    def _misfits(self, cells: slice) -> Array:
        data, weights, chances = (
            self.data.cells(cells),
            self.weights_of(self.scored, cells),
            self.data.chances(self.scored[cells], cells),
        )
        residuals = self.observed[cells] - self.scored[cells]
        shots = np.where(data.shots > 0, data.shots, 1)
        scale = weights / shots
        share = scale * chances
        first, cross = share.sum(axis=-1), np.sum(share * chances, axis=-1)
        normal = 2 * (np.sum(share**2 * (1 - 2 * chances), axis=-1) + cross**2)
        # With few shots the variance moves from that of a normal χ² to that of a single shot.
        single = scale * (1 - 2 * chances) + cross[..., None]
        single = np.sum(chances * single**2, axis=-1) - (first - cross) ** 2
        variance = normal + (single.clip(min=0) - normal) / shots[..., 0].clip(min=1) * ~data.normal[:, None, None]
        columns = np.sum(weights * residuals**2, axis=-1), first - cross, variance
        return np.sum(columns, axis=(2, 3)).T

    def residual_gradient(self, precisions: Array, cells: slice = slice(None)) -> Array:
        """Return half the gradient of the deviance by the probabilities, (C, P, 3ⁿ d), with each cell's weight (C,)."""
        gradient = self.weights_of(self.scored, cells)
        gradient *= self.scored[cells] - self.observed[cells]
        gradient *= precisions[cells, None, None, None]
        return self.as_read(gradient, cells, adjoint=True).reshape(*gradient.shape[:2], -1)

    @cached_by_arrays
    def gradient(self, precisions: Array, parameters: Array) -> Array:
        """Return half the gradient of the weighted deviance by those ascending ``parameters``."""
        by_maps, by_generator, by_spam = self._adjoint(precisions)
        return (self.evolution.gradient(by_maps, by_generator, parameters) + by_spam)[parameters]

    @cached_by_arrays
    def _adjoint(self, precisions: Array) -> tuple[Array, Array, Array]:
        """Return half the gradient by each cell's map, by its generator, and by SPAM's part of ``Device.vector``."""
        device, data, index = self.device, self.data, self.device.index

        def back(cells: slice) -> tuple[Array, Array]:
            by_probabilities = self.residual_gradient(precisions, cells)
            flat = by_probabilities.reshape(-1, by_probabilities.shape[-1])
            return by_probabilities @ self.effects, flat.T @ self.whole_outputs[cells].reshape(len(flat), -1)

        outputs, effects = zip(*in_parallel(back, data.chunks), strict=True)
        by_output, by_effects = np.concatenate(outputs), np.sum(effects, axis=0)
        by_maps, gradient = transpose(by_output) @ self.states, np.zeros(len(device.vector))
        if self.three_outcomes:
            gradient[index["confusion"].ravel()] = np.tensordot(
                self.three_outcomes.by_confusion(device.spam[1]), by_effects
            )
            by_effects = self.three_outcomes.adjoint(by_effects)
        by_rows = (by_output @ self.whole_maps).reshape(data.preparations.size, -1)
        by_states = sum_by(data.preparations.ravel(), by_rows, len(device.spam[0]))
        by_state, by_povm, gradient[index["pulses"]] = pulsed_spam_slopes(
            device.state, device.povm, device.pulses, by_states, by_effects
        )
        gradient[index["state"]] = by_state[device.strings[1:]]
        gradient[index["readout"]] = parities(device.qubits)[1:] @ by_povm[:, device.strings]
        return by_maps, self.evolution.generator_gradient(by_maps), gradient


class SpamJacobian:
    """The derivatives of A and B."""

    def __init__(self, device: Device) -> None:
        preparations, bases = pulse_maps(device.pulses)
        units, bases = np.eye(len(device.state))[device.strings], transpose(bases)
        states, effects = [apply_each(units[1:], preparations)], []
        for qubit, errors in enumerate(device.pulses):
            preparing, measuring = pulse_slopes(errors)
            states.append(apply_each(device.state, [*preparations[:qubit], preparing, *preparations[qubit + 1 :]]))
            turned = apply_each(device.povm, [*bases[:qubit], transpose(measuring)[:, None], *bases[qubit + 1 :]])
            effects.append(turned.swapaxes(1, 2).reshape(len(measuring), -1, len(device.state)))
        pulses = device.index["pulses"].reshape(device.qubits, -1)
        self.states = np.concatenate(states)
        """The derivatives of A by the parameters at ``state_index``, (m, 6ⁿ, d²)."""
        self.state_index = np.append(device.index["state"], pulses[:, : len(preparing)])
        self.effects = np.concatenate(effects)
        """The derivatives of B by the parameters at ``effect_index``, (m, 3ⁿ d, d²)."""
        self.effect_index = pulses[:, len(preparing) :].ravel()
        self.seen = apply_each(units, bases)
        """What each of the readout's strings measures in each basis, (s, 3ⁿ, d²)."""
