"""How well a device explains the observations, and the slope of that by every parameter."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qlt.algebra.propagator import Propagator
from qlt.arrays import Array, transpose
from qlt.counts.pulses import apply_each, pulse_maps, pulse_slopes, pulsed_spam_slopes
from qlt.device.model.device import Device, parities
from qlt.device.model.observations import Observations
from qlt.threads import in_parallel


class Prediction:
    """A device's probabilities for each cell, with the intermediate results that its derivatives need."""

    def __init__(self, device: Device, data: Observations) -> None:
        self.device, self.data, generator = device, data, device.generator
        if device.wander.any():
            generator = generator + np.tensordot(device.wander[data.groups], device.generators(device.wandering), 1)
        self.propagator = Propagator(generator, data.span)
        self.evolutions = self.propagator(data.times)[:, :: device.stride]
        self.circuits = np.where(data.calibrating[:, None, None], np.eye(len(device.state)), device.circuit)
        self.entries = device.embedding @ self.circuits
        self.maps = self.evolutions @ self.entries
        self.states = device.spam[0][data.preparations]
        self.outputs = self.states @ transpose(self.maps)
        self.probabilities = np.empty(data.frequencies.shape)
        flat, effects = self.probabilities.reshape(*self.states.shape[:2], -1), device.spam[1].T
        in_parallel(lambda cells: np.matmul(self.outputs[cells], effects, out=flat[cells]), data.chunks)

    @cached_property
    def response(self) -> Array:
        return self.propagator.response(self.data.times)

    @cached_property
    def weights(self) -> Array:
        """Of each outcome in the Fisher information."""
        return self._weights(slice(None))

    @cached_property
    def deviance(self) -> Array:
        """Twice the negative log-likelihood of each cell, (C,). Below zero probability it goes on as a parabola."""
        return self._by_chunk(self._deviance)

    @cached_property
    def misfits(self) -> Array:
        """Pearson's χ² of each cell, with its mean and variance if nothing had been fitted, (C, 3)."""
        return self._by_chunk(self._misfits)

    def distance(self, probabilities: Array) -> float:
        """From others, as a root mean square under the weights."""

        def sums(cells: slice) -> Array:
            weights = self._weights(cells)
            return np.array(
                [[np.vdot(weights, (self.probabilities[cells] - probabilities[cells]) ** 2), weights.sum()]]
            )

        if probabilities is self.probabilities:
            return 0.0
        squares, total = self._by_chunk(sums).sum(axis=0)
        return float(np.sqrt(squares / total))

    def _by_chunk(self, work: Callable[[slice], Array]) -> Array:
        return np.concatenate(in_parallel(work, self.data.chunks))

    def _weights(self, cells: slice) -> Array:
        weights = self.probabilities[cells].clip(min=0)
        weights += self.data.floor
        return np.divide(self.data.shots[cells], weights, out=weights)

    def _deviance(self, cells: slice) -> Array:
        probabilities, frequencies, floor = self.probabilities[cells], self.data.frequencies[cells], self.data.floor
        seen, losses = frequencies + floor, probabilities.clip(min=0)
        losses -= frequencies
        losses /= seen
        losses -= np.log1p(losses)
        losses *= seen
        if (negative := probabilities < 0).any():
            below = probabilities[negative]
            losses[negative] += below * (below / 2 - frequencies[negative]) / floor
        return 2 * np.einsum("cpbl,cpbx->c", losses, self.data.shots[cells])

    def _misfits(self, cells: slice) -> Array:
        data, weights, chances = self.data.cells(cells), self._weights(cells), self.probabilities[cells].clip(0, 1)
        residuals = data.frequencies - self.probabilities[cells]
        shots = data.shots.clip(min=1)
        scale = weights / shots
        share = scale * chances
        first, cross = share.sum(axis=-1), np.sum(share * chances, axis=-1)
        normal = 2 * (np.sum(share**2 * (1 - 2 * chances), axis=-1) + cross**2)
        # With few shots the variance moves from that of a normal χ² to that of a single shot.
        single = scale * (1 - 2 * chances) + cross[..., None]
        single = np.sum(chances * single**2, axis=-1) - (first - cross) ** 2
        variance = normal + (single.clip(min=0) - normal) / shots[..., 0]
        columns = np.sum(weights * residuals**2, axis=-1), first - cross, variance
        return np.sum(columns, axis=(2, 3)).T

    def pull(self, trust: Array, cells: slice = slice(None)) -> Array:
        """Half the slope of the deviance by each probability, (C, P, 3ⁿ d), when each cell counts ``trust`` times."""
        pull = self._weights(cells)
        pull *= self.probabilities[cells] - self.data.frequencies[cells]
        pull *= trust[cells, None, None, None]
        return pull.reshape(*pull.shape[:2], -1)

    def gradient(self, trust: Array, terms: Array) -> Array:
        """Half the slope of the deviance, in the order of ``Device.vector``. Of the terms, only for those named."""
        device, data = self.device, self.data

        def back(cells: slice) -> tuple[Array, Array]:
            pull = self.pull(trust, cells)
            return pull @ device.spam[1], np.tensordot(pull, self.outputs[cells], axes=((0, 1), (0, 1)))

        outputs, effects = zip(*in_parallel(back, data.chunks), strict=True)
        by_output, by_effects = np.concatenate(outputs), np.sum(effects, axis=0)
        by_map = transpose(by_output) @ self.states
        by_entry = transpose(self.evolutions) @ by_map
        by_circuit = device.embedding.T @ by_entry[~data.calibrating].sum(axis=0)
        by_states = np.zeros_like(device.spam[0])
        for rows, change in zip(data.preparations, by_output @ self.maps, strict=True):
            by_states[rows] += change

        _, vectors, inverse = self.propagator.eigen
        turned = transpose(vectors[..., :: device.stride, :]) @ by_map @ transpose(inverse @ self.entries)
        by_generator = (transpose(inverse) @ (turned * self.response) @ transpose(vectors)).real

        index, gradient = device.index, np.zeros(len(device.vector))
        gradient[terms] = np.tensordot(device.generators(terms), by_generator.sum(axis=0))
        by_wander = np.tensordot(by_generator, device.generators(device.wandering), axes=((1, 2), (1, 2)))
        gradient[index["wander"]] = data.by_group(by_wander)
        gradient[index["circuit"]] = np.tensordot(device.circuit_directions, by_circuit)
        gradient[index["polarization"]] = np.sum(by_entry[:, 3::4] * self.circuits) if device.stride > 1 else 0
        by_state, by_povm, gradient[index["pulses"]] = pulsed_spam_slopes(
            device.state, device.povm, device.pulses, by_states, by_effects
        )
        gradient[index["state"]] = by_state[device.strings[1:]]
        gradient[index["readout"]] = parities(device.qubits)[1:] @ by_povm[:, device.strings]
        return gradient


class SpamSlopes:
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
        """By the parameters at ``state_index``, (m, 6ⁿ, d²)."""
        self.state_index = np.append(device.index["state"], pulses[:, : len(preparing)])
        self.effects = np.concatenate(effects)
        """By those at ``effect_index``, (m, 3ⁿ d, d²)."""
        self.effect_index = pulses[:, len(preparing) :].ravel()
        self.seen = apply_each(units, bases)
        """What each of the readout's strings measures in each basis, (s, 3ⁿ, d²)."""
