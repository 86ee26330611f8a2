"""The map of every cell, M = C E W Λ0, and its derivatives.

Λ0 is a fixed circuit, W the environment's factor on each qubit's coherence, E the body of waits and pulses under the
group's generator, and C a virtual detuning followed by the sweep's own contrast and bias.
"""

from functools import cache, cached_property

import numpy as np

from qlt.algebra.pauli import tensor
from qlt.algebra.propagator import Propagator
from qlt.arrays import Array, transpose
from qlt.device.model.body import ABOUT_Z, BLOCH_VECTOR, Body
from qlt.device.model.dataset import Dataset, sum_by
from qlt.device.model.device import BLOCKS, Device
from qlt.device.model.environment import tls_factors, tls_jacobian
from qlt.device.model.space import Space, with_level_2
from qlt.device.model.spectrum import Toggling

_EQUATOR = -ABOUT_Z @ ABOUT_Z
_IDENTITY, _BIAS = np.diag([1.0, 0, 0, 0]), np.outer([0.0, 1, 1, 1], [1, 0, 0, 0])
"""The parts of a PTM that keep the trace, and that add the same to ⟨X⟩, ⟨Y⟩ and ⟨Z⟩, as a biased readout does."""
_SPAM = ("state", "pulses", "confusion", "readout")
_STEP = 1e-7
"""A difference quotient in time takes this step, relative to the longest wait: near the root of the rounding error."""
_LARGEST_EXPONENT = 30.0
"""Exponents are capped here, so that a wild trial step is merely bad."""


class Evolution:
    def __init__(self, device: Device, data: Dataset) -> None:
        self.device, self.data, size = device, data, len(device.state)
        space = device.space
        self.width = 5 if space.levels == 3 and data.resolved is not None else 4
        """The coordinates of each qubit that are read: P₂ too, if three outcomes are told apart."""
        self.delays = device.offsets[data.sweeps] * data.free
        self.propagator = Propagator(device.generator, data.span if len(data.waits) else 1.0)
        if device.wander.any():
            wander = np.tensordot(device.wander, device.generators(device.wandering), 1)
            self.propagator = Propagator(device.generator + wander, self.propagator.span)
        times, rows = data.times + self.delays, space.coordinates(self.width)
        self.bodies = [
            Body(self.propagator.of(data.groups[run]), sequence, times[run], device.pi_pulses, space, rows)
            for sequence, run in data.runs
        ]
        self.joint = self.read(slice(None), np.concatenate([body.maps for body in self.bodies]))
        """C E, (C, wⁿ, D)."""
        self.raising = np.array([space.raising(each) for each in data.raised]) if data.raised.any() else None
        """The map that takes the prepared state to level 2 where that is asked for, (C, D, D)."""
        self.unembedded = self.joint if space.size == size else self.joint @ self.embedded(slice(None), np.eye(size))
        self.factors = {q: self._factor(q) for q in range(device.qubits) if device.environment.acts_on(q)}
        self.dephasing = self.dephasing_of(self.factors)
        self.whole_waits = self.unembedded @ self.dephasing if self.factors else self.unembedded
        """C E W: all but the circuit, (C, wⁿ, d²)."""
        self.circuits = np.where(data.calibrating[:, None, None], np.eye(size), device.circuit)
        self.whole_maps = self.whole_waits @ self.circuits
        seen = np.searchsorted(rows, space.coordinates()) if self.width > 4 else slice(None)
        self.waits, self.maps = self.whole_waits[:, seen], self.whole_maps[:, seen]
        """The same maps as two outcomes show them, (C, d², d²). The derivatives are those of the whole."""

    @cached_property
    def contrast_basis(self) -> Array:
        return np.column_stack([~self.data.calibrating | self.data.voltages, self.data.progress])

    @cached_property
    def own_readout(self) -> Array:
        """The logarithm of the contrast, and the bias, (C, n, 2)."""
        return np.einsum("cqkx,ck->cqx", self.device.contrast[self.data.sweeps], self.contrast_basis)

    @cached_property
    def _readouts(self) -> Array:
        """C, (C, d², d²)."""
        contrasts, biases = np.moveaxis(self.own_readout, -1, 0)[..., None, None]
        readouts = (_IDENTITY + np.exp(contrasts) * (BLOCH_VECTOR + biases * _BIAS)).swapaxes(0, 1)
        if self.data.detunings.any():
            readouts = readouts @ _on_coherences(_virtual_factors(self.data))
        return _tensor(with_level_2(readouts) if self.width > 4 else readouts)

    def read(self, cells: slice, outputs: Array, adjoint: bool = False) -> Array:
        """C or its transpose, applied to (c, ..., d², P)."""
        if not (self.device.contrast.any() or self.data.detunings.any()):
            return outputs
        readouts = self._readouts[cells].reshape(len(outputs), *(1,) * (outputs.ndim - 3), outputs.shape[-2], -1)
        return (transpose(readouts) if adjoint else readouts) @ outputs

    def togglings(self, qubit: int, delay: float = 0.0) -> list[Toggling]:
        """Return the qubit's toggling function in each run. The first one is the free wait's, if there is an offset."""
        pieces, delays = [run[qubit] for run in self.data.togglings], self.delays + delay * self.data.free
        if delays.any():
            pieces[0] = pieces[0]._replace(durations=pieces[0].durations + delays[self.data.runs[0][1]])
        return pieces

    def gaussian_factor(self, qubit: int) -> Array:
        environment = self.device.environment
        exponents = self.data.filters(environment.noise_rates)[qubit] @ environment.noise_variances[qubit]
        return np.exp(-exponents.clip(min=-_LARGEST_EXPONENT))

    def _factor(self, qubit: int, delay: float = 0.0) -> Array:
        environment, factor = self.device.environment, self.gaussian_factor(qubit)
        if len(systems := environment.tls[environment.systems_of(qubit)]):
            return factor * np.concatenate([tls_factors(systems, run).prod(0) for run in self.togglings(qubit, delay)])
        return factor

    def dephasing_of(self, factors: dict[int, Array]) -> Array:
        """W, if those qubits' coherences take those factors, (C, d², d²)."""
        if not factors:
            return np.broadcast_to(np.eye(size := len(self.device.state)), (len(self.data.times), size, size))
        each = np.array([factors.get(q, np.ones(len(self.data.times))) for q in range(self.device.qubits)])
        return _tensor(_on_coherences(each))

    def factor_jacobian(self, qubit: int, by_offset: bool) -> tuple[Array, Array]:
        """Return the parameters that move the factor on the qubit's coherence, and its derivatives by them, (C, k)."""
        environment, index = self.device.environment, self.device.index
        factor, systems = self.factors.get(qubit, np.ones(1)), environment.systems_of(qubit)
        parameters = [index["spectrum"][qubit]]
        columns = [-self.data.filters(environment.noise_rates)[qubit] * factor[:, None]]
        if len(systems):
            runs = [tls_jacobian(environment.tls[systems], pieces) for pieces in self.togglings(qubit)]
            by_systems = np.concatenate(runs, axis=-1).reshape(-1, len(factor)) * self.gaussian_factor(qubit)
            parameters.append(index["tls"][systems].ravel())
            columns.append(by_systems.T)
        if len(systems) and by_offset:
            step = _STEP * self.data.span
            parameters.append(index["offsets"][:1])
            columns.append((self._factor(qubit, step) - factor)[:, None] / step)
        return np.concatenate(parameters), np.hstack(columns)

    def generator_gradient(self, by_maps: Array) -> Array:
        """Pull back a gradient by the maps to that by each cell's generator, (C, D, D)."""
        entries, scaled = self.entries(slice(None), self.circuits), self.read(slice(None), by_maps, adjoint=True)
        runs = zip(self.bodies, self.data.runs, strict=True)
        return np.concatenate([body.generator_gradient(scaled[run], entries[run]) for body, (_, run) in runs])

    def gradient(self, by_maps: Array, by_generator: Array, parameters: Array) -> Array:
        """Pull back a gradient by the maps to that by ``Device.vector``.

        It holds at least those ``parameters``, but SPAM.

        Terms and the circuit, which can be many, are had by the adjoint.
        """
        device, data, index = self.device, self.data, self.device.index
        gradient = np.zeros(len(device.vector))
        terms, flat = parameters[parameters < len(device.terms)], by_generator.reshape(len(by_maps), -1)
        gradient[terms] = device.generators(terms).reshape(len(terms), flat.shape[1]) @ flat.sum(axis=0)
        if len(device.wandering) and parameters[-1] >= index["wander"][0, 0]:
            by_wander = flat @ device.generators(device.wandering).reshape(-1, flat.shape[1]).T
            gradient[index["wander"]] = data.by_group(by_wander)
        if len(device.circuit_directions):
            by_circuit = (transpose(self.whole_waits) @ by_maps)[~data.calibrating].sum(axis=0)
            gradient[index["circuit"]] = np.tensordot(device.circuit_directions, by_circuit)
        few = device.representatives[parameters]
        spam = (index["state"][0] <= few) & (few <= index["readout"][-1, -1])
        if len(few := few[(few >= len(device.terms) + len(device.circuit_directions)) & ~spam]):
            jacobian = MapJacobian(self, few)
            local = np.concatenate([np.einsum("ckij,cij->ck", jacobian(c), by_maps[c]) for c in data.chunks])
            gradient[jacobian.columns] = local.sum(axis=0)
            own = device.own_parameters(data.sweeps, data.groups)[:, : index["contrast"][0].size + 1]
            held = np.isin(device.representatives[own[0]], jacobian.columns)
            by_own = local[:, np.searchsorted(jacobian.columns, device.representatives[own[0, held]])]
            gradient[own[:, held]] = sum_by(data.sweeps, by_own, data.sweep_count)[data.sweeps]
        return gradient

    def entries(self, cells: slice, states: Array) -> Array:
        """Return what enters the body, from the states after the circuit: (c, d², P) to (c, D, P)."""
        states = self.dephasing[cells] @ states if self.factors else states
        return states if self.device.space.size == states.shape[-2] else self.embedded(cells, states)

    def embedded(self, cells: slice, states: Array) -> Array:
        states = self.device.embedding @ states
        return states if self.raising is None else self.raising[cells] @ states


class MapJacobian:
    """The derivatives of the maps by those of some ``Device.representatives`` that are not SPAM's."""

    def __init__(self, evolution: Evolution, parameters: Array) -> None:
        device, self.evolution = evolution.device, evolution
        wanted = np.zeros(len(device.vector), dtype=bool)
        wanted[parameters] = True
        self._wanted = {block: wanted[device.index[block].ravel()] for block in BLOCKS if block not in _SPAM}
        for block in _SPAM:
            wanted[device.index[block]] = False
        self.columns = np.flatnonzero(wanted)
        self._terms = device.generators(np.flatnonzero(self._wanted["terms"]))
        _, vectors, inverse = evolution.propagator.eigen
        if vectors.ndim == 2:
            self._terms = inverse @ self._terms @ vectors
        self._environment = []
        for qubit in range(device.qubits):
            if wanted[device.index["spectrum"][qubit]].any() or len(device.environment.systems_of(qubit)):
                own, columns = evolution.factor_jacobian(qubit, bool(self._wanted["offsets"].any()))
                others = evolution.dephasing_of({q: factor for q, factor in evolution.factors.items() if q != qubit})
                places = np.searchsorted(self.columns, own[wanted[own]])
                self._environment.append((qubit, others, places, columns[:, wanted[own]]))

    def __call__(self, cells: slice, states: Array | None = None) -> Array:
        """Differentiate the maps of cells of one sequence, (c, k, d², d²), or what they make of states (c, d², P)."""
        at, data = self.evolution, self.evolution.data
        body, run = next(
            (body, run) for body, (_, run) in zip(at.bodies, data.runs, strict=True) if run.stop > cells.start
        )
        within = slice(cells.start - run.start, cells.stop - run.start)
        prepared = at.circuits[cells] if states is None else at.circuits[cells] @ states
        entries, wanted = at.entries(cells, prepared), self._wanted
        shape = at.joint.shape[1], prepared.shape[-1]
        jacobian = np.zeros((len(prepared), len(self.columns), *shape))

        def fill(block: str, values: Array) -> None:
            jacobian[:, np.searchsorted(self.columns, at.device.index[block].ravel()[wanted[block]])] = values

        if wanted["terms"].any():
            fill("terms", at.read(cells, body.by_generator(within, self._terms, entries)))
        if wanted["circuit"].any():
            directions = at.device.circuit_directions[wanted["circuit"]]
            waits = (at.whole_waits[cells] * ~data.calibrating[cells, None, None])[:, None]
            fill("circuit", waits @ (directions if states is None else directions @ states[:, None]))
        if wanted["polarization"].any():
            changes = _embedding_changes(at.device.space, at.device.polarization)[wanted["polarization"]]
            joint = at.joint[cells] if at.raising is None else at.joint[cells] @ at.raising[cells]
            fill("polarization", joint[:, None] @ changes @ (at.dephasing[cells] @ prepared)[:, None])
        if wanted["pi_pulses"].any():
            fill("pi_pulses", at.read(cells, body.by_pulse_errors(within, entries)[:, wanted["pi_pulses"]]))
        if wanted["contrast"].any():
            changes = _readout_changes(data.qubits, at.width) @ (at.joint[cells] @ entries)[:, None, None]
            changes[:, :, 1] *= np.exp(at.own_readout[cells, :, 0, None, None])
            changes = changes[:, :, None] * at.contrast_basis[cells, None, :, None, None, None]
            changes = changes.reshape(len(prepared), -1, *shape)
            fill("contrast", changes[:, wanted["contrast"][: changes.shape[1]]])
        if wanted["offsets"].any():
            generator = body.propagator.generator
            speeds = (generator if generator.ndim == 2 else generator[within]) @ entries
            fill("offsets", (at.joint[cells] @ speeds * data.free[cells, None, None])[:, None])
        for qubit, others, places, columns in self._environment:
            parts = _quadratures(qubit, data.qubits) @ (others[cells] @ prepared)[:, None]
            moved = (at.unembedded[cells, None] @ parts).reshape(len(prepared), 2, -1)
            weights = np.stack([columns[cells].real, columns[cells].imag], axis=-1)
            jacobian[:, places] += (weights @ moved).reshape(len(prepared), len(places), *shape)
        return jacobian


def virtual_rotations(data: Dataset) -> Array:
    """Return the rotation about Z that each cell's virtual detuning adds by the end of its wait, (C, d², d²)."""
    return _tensor(_on_coherences(_virtual_factors(data)))


def _virtual_factors(data: Dataset) -> Array:
    return np.tile(np.exp(2j * np.pi * data.detunings * data.times), (data.qubits, 1))


def _on_coherences(factors: Array) -> Array:
    """Return the maps that multiply a qubit's ⟨X⟩ + i⟨Y⟩ by these factors, from (...) to (..., 4, 4)."""
    factors = factors[..., None, None]
    return np.eye(4) + (factors.real - 1) * _EQUATOR + factors.imag * ABOUT_Z


def _embedding_changes(space: Space, polarization: Array) -> Array:
    """It is linear in each defect's polarization."""
    moved = np.array([space.embedding(polarization + step) for step in np.eye(len(polarization))])
    return moved - space.embedding(polarization)


def _tensor(factors: Array) -> Array:
    """Return the Kronecker product in each cell, from (n, C, 4, 4) to (C, d², d²)."""
    product = factors[0]
    for factor in factors[1:]:
        product = (product[:, :, None, :, None] * factor[:, None, :, None]).reshape(
            len(factor), factor.shape[1] * product.shape[1], -1
        )
    return product


def _on_qubit(matrix: Array, qubit: int, qubits: int) -> Array:
    return tensor(matrix if each == qubit else np.eye(len(matrix)) for each in range(qubits))


@cache
def _readout_changes(qubits: int, width: int) -> Array:
    """Return the generators of each qubit's contrast and bias, (n, 2, wⁿ, wⁿ)."""
    return np.array(
        [
            [_on_qubit(np.pad(part, (0, width - 4)), qubit, qubits) for part in (BLOCH_VECTOR, _BIAS)]
            for qubit in range(qubits)
        ]
    )


@cache
def _quadratures(qubit: int, qubits: int) -> Array:
    """Return the maps that multiply the qubit's coherence by 1 and by i, and drop the rest, (2, d², d²)."""
    return np.array([_on_qubit(part, qubit, qubits) for part in (_EQUATOR, ABOUT_Z)])
