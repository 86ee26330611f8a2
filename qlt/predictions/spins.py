"""Some of a generator's spins alone, and several qubits' dynamics side by side. Qubits come first, then defects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qlt.algebra.lindblad import build_generator, split_generator
from qlt.algebra.pauli import pauli_index, qubits_of
from qlt.arrays import Array
from qlt.device.model.dynamics import Dynamics
from qlt.device.model.environment import Environment
from qlt.device.model.space import Space


def _strings(spins: Sequence[int], total: int) -> Array:
    """Return the index of each Pauli string, as (those spins' letters, the others' letters)."""
    order = [*spins, *(spin for spin in range(total) if spin not in spins)]
    return np.arange(4**total).reshape((4,) * total).transpose(order).reshape(4 ** len(spins), -1)


def traced(generators: Array, spins: Sequence[int]) -> Array:
    """Reduce the generators to these spins, in this order, while all others are fully mixed."""
    own = _strings(spins, qubits_of(generators))[:, 0]
    return generators[..., own[:, None], own]


def placed(generators: Array, spins: Sequence[int], total: int) -> Array:
    """Embed the generators among ``total`` spins, so that they act on these."""
    whole, strings = np.zeros((*generators.shape[:-2], 4**total, 4**total)), _strings(spins, total).T
    whole[..., strings[:, :, None], strings[:, None, :]] = generators[..., None, :, :]
    return whole


def mean_field(generator: Array, polarization: Array) -> Array:
    """Return the generator on the qubits, at the first instant of a wait whose defects start with these ⟨Z⟩."""
    space = Space(qubits_of(generator) - len(polarization), len(polarization))
    return generator[space.coordinates()] @ space.embedding(polarization)


def z_term(total: int, *spins: int) -> Array:
    """Return the generator of H = Z on each of these spins."""
    return build_generator(np.eye(4**total)[pauli_index(total, dict.fromkeys(spins, "Z")), 1:])


def z_coefficient(generators: Array, *spins: int) -> Array:
    """Return the coefficient h of ``z_term``."""
    return split_generator(traced(generators, spins))[0][..., -1]


def hosts(dynamics: Dynamics) -> list[int]:
    """Return the qubit to which each defect is coupled."""
    qubits = len(dynamics.pi_pulses)

    def strength(qubit: int, spin: int) -> float:
        terms = np.append(0, split_generator(traced(dynamics.generator, [qubit, spin]))[0])
        return float(np.linalg.norm(terms.reshape(4, 4)[1:, 1:]))

    spins = range(qubits, qubits + len(dynamics.polarization))
    return [int(np.argmax([strength(qubit, spin) for qubit in range(qubits)])) for spin in spins]


def alone(dynamics: Dynamics, qubit: int, defects: Sequence[int]) -> Dynamics:
    """Return one qubit with its defects, and without its couplings to the other qubits."""
    environment, own = dynamics.environment, slice(qubit, qubit + 1)
    systems = environment.tls[environment.systems_of(qubit)]
    return Dynamics(
        traced(dynamics.generator, [qubit, *(len(dynamics.pi_pulses) + defect for defect in defects)]),
        dynamics.polarization[list(defects)],
        replace(
            environment,
            noise_variances=environment.noise_variances[own],
            tls_qubits=np.zeros(len(systems), dtype=int),
            tls=systems,
        ),
        dynamics.pi_pulses[own],
        dynamics.pulse_length,
    )


def together(singles: Sequence[Dynamics], couplings: dict[tuple[int, int], float]) -> Dynamics:
    """Join single qubits by h Z ⊗ Z between the pairs that ``couplings`` gives an h."""
    qubits, environments = len(singles), [each.environment for each in singles]
    ends = qubits + np.cumsum([0, *(len(each.polarization) for each in singles)])
    terms = [placed(each.generator, [q, *range(ends[q], ends[q + 1])], ends[-1]) for q, each in enumerate(singles)]
    terms += [size * z_term(ends[-1], *pair) for pair, size in couplings.items()]
    rates = np.unique(np.concatenate([each.noise_rates for each in environments]))
    variances = np.array([each.noise_variances[0] @ (each.noise_rates[:, None] == rates) for each in environments])
    owners = np.repeat(np.arange(qubits), [len(each.tls) for each in environments])
    return Dynamics(
        np.sum(terms, axis=0),
        np.concatenate([each.polarization for each in singles]),
        Environment(rates, variances, owners, np.concatenate([each.tls for each in environments])),
        np.concatenate([each.pi_pulses for each in singles]),
        max(each.pulse_length for each in singles),
    )


def memoryless(generator: Array) -> Dynamics:
    qubits = qubits_of(generator)
    return Dynamics(generator, np.zeros(0), Environment.absent(qubits), np.zeros((qubits, 2)))
