"""A generator that the user writes down, constant or not."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from qlt.algebra.channels import ptm_to_choi, unitary_to_ptm
from qlt.algebra.lindblad import generator_from_operators, time_local_generator
from qlt.algebra.operators import require_terms, spelled, string_operator, written_operator
from qlt.arrays import Array
from qlt.counts.sequences import FREE, PulseSequence
from qlt.errors import QltError, require_integer, require_number
from qlt.sources.formula import Formula
from qlt.sources.frequency_noise import FrequencyNoise
from qlt.sources.pulsed import stretches
from qlt.sources.simulator import Simulator

log = logging.getLogger(__name__)

_MAX_QUBITS = 5
"""So many qubits fit, with the hidden ones: a generator then has a million elements."""
_MAX_RADIANS = 1e5
"""Integrating through this much precession takes minutes."""
_PROBES = np.sqrt(np.linspace(0, 1, 12))
"""The shares of the longest wait at which a formula is tried: uneven, so that no period hides it."""


@dataclass(frozen=True)
class LindbladianSimulator(Simulator):
    """In L = −i[Σ h_P P, ·] + Σ rate (J · J† − ½{J†J, ·}), each h_P and rate is a number or a formula in t."""

    description = "simulated: a generator given in the config"

    hamiltonian: Mapping[str, Any] = field(default_factory=dict)
    """h_P by Pauli string, such as ``{"ZI": 0.5, "XX": "0.1 * sin(t)"}``."""
    jumps: Sequence[Mapping[str, Any]] = ()
    """Each has a ``rate`` and an ``operator``, which is used as written, not normalized: a string of I, X, Y, Z,
    ``-`` for |0⟩⟨1| and ``+`` for |1⟩⟨0|, or complex coefficients by string, such as ``{"XI": 1, "YZ": "0.5j"}``."""
    hidden_qubits: int = 0
    """Two-level systems that nobody prepares or measures. Their letters come last in every string."""
    hidden_excitation: float = 0.5
    """The probability that each of them starts in |1⟩."""
    frequency_noise: Sequence[Mapping[str, Any]] = field(default=(), kw_only=True)
    """Gaussian processes, each with a ``qubit`` counted from 0, an ``rms`` in cycles per time unit, and the
    ``correlation_time`` of an Ornstein-Uhlenbeck process. Without that it is static within a shot."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_terms(self.hamiltonian, self.jumps)
        require_integer("hidden_qubits", self.hidden_qubits, 0, _MAX_QUBITS - self.qubits)
        require_number("hidden_excitation", self.hidden_excitation, 0, 1)
        FrequencyNoise.of(self.frequency_noise, self.qubits)

    def dynamics(self, rng: np.random.Generator) -> "LindbladianDynamics":
        steady = self.wandered(np.outer([1, 1, 0], np.ones(self.qubits)))
        jumps = (written_operator(jump["operator"], self.qubits + self.hidden_qubits) for jump in self.jumps)
        rows = {process[0] for jump in jumps if (process := _process_of(jump, self.qubits))}
        for row, (name, letters) in enumerate((("t1_wander", "- or +"), ("dephasing_wander", "Z"))):
            if getattr(self.flaws, name) and row not in rows:
                log.warning("flaws.%s has no effect, because no jump is %s on one measured qubit", name, letters)
        return steady

    def wandered(self, wander: Array) -> "LindbladianDynamics":
        return LindbladianDynamics(self, self._terms(wander))

    def _terms(self, wander: Array) -> list[tuple[Formula, Array]]:
        qubits = self.qubits + self.hidden_qubits
        zero, terms = np.zeros((2**qubits,) * 2), []
        for label, value in self.hamiltonian.items():
            terms.append((Formula(value), generator_from_operators(string_operator(label, qubits, "IXYZ"))))
        for qubit in np.flatnonzero(wander[2]).tolist():
            z = string_operator(spelled(qubits, {qubit: "Z"}), qubits)
            terms.append((Formula(np.pi * wander[2, qubit]), generator_from_operators(z)))
        for jump in self.jumps:
            if not isinstance(jump, Mapping) or set(jump) != {"operator", "rate"}:
                raise QltError(f"each jump needs exactly the keys operator and rate, got {jump!r}")
            operator = written_operator(jump["operator"], qubits)
            process = _process_of(operator, self.qubits)
            scaled = wander[process] if process else 1.0, operator
            terms.append((Formula(jump["rate"]), generator_from_operators(zero, [scaled])))
        return terms


def _process_of(jump: Array, measured: int) -> tuple[int, int] | None:
    """Find the entry of ``Flaws.wander`` for one qubit's decay, excitation or dephasing, in any spelling."""
    qubits = len(jump).bit_length() - 1
    jump = jump - np.trace(jump) / len(jump) * np.eye(len(jump))  # |1⟩⟨1| dephases as Z does
    for qubit, (row, letter) in product(range(measured), ((0, "-"), (0, "+"), (1, "Z"))):
        pure = string_operator(spelled(qubits, {qubit: letter}), qubits)
        if abs(np.vdot(pure, jump)) > (1 - 1e-9) * np.linalg.norm(pure) * np.linalg.norm(jump):
            return row, qubit
    return None


class LindbladianDynamics:
    """These are the ``Dynamics`` and ``PulsedDynamics`` of a simulator's terms, which act on its hidden qubits too."""

    def __init__(self, source: LindbladianSimulator, terms: list[tuple[Formula, Array]]) -> None:
        self._source, self._terms = source, terms
        self._size = 4 ** (source.qubits + source.hidden_qubits)
        self._constant = all(weight.constant for weight, _ in terms)
        self._noise = FrequencyNoise.of(source.frequency_noise, source.qubits)

    def __call__(self, times: Array) -> tuple[Array, Array]:
        generators = np.array([self._generator(time) for time in times])
        maps = expm(generators * times[:, None, None]) if self._constant else _integrate(self._generator, times)
        _require_positive_maps(times, maps)
        if self._source.hidden_qubits:
            maps, derivatives = self._without_hidden(maps), self._without_hidden(generators @ maps)
            generators = time_local_generator(maps, derivatives)
        if not self._noise.hosts:
            return maps, generators
        free = PulseSequence.parse(FREE, self._source.qubits)
        return self._damping(free, times) * maps, generators + self._noise.generators(times)

    def under(self, sequence: PulseSequence, times: Array, errors: Array | None = None) -> Array:
        if errors is not None and any(sequence.trains[qubit] for qubit in self._noise.hosts):
            raise QltError(
                "frequency_noise is averaged in closed form, which needs exact π pulses: leave out the sequences, or"
                " flaws.pulse_angle and flaws.pulse_lean"
            )
        maps, hidden = np.eye(self._size), np.eye(4**self._source.hidden_qubits)
        propagators = lru_cache(maxsize=2)(lambda start, share: self._propagators(start * times, share * times))
        for start, end, pulse in stretches(sequence, errors):
            # Evenly spaced pulses under a constant generator have only two kinds of stretch.
            stretch = propagators(0.0, round(end - start, 14)) if self._constant else propagators(start, end - start)
            maps = np.kron(unitary_to_ptm(pulse), hidden) @ stretch @ maps
        return self._damping(sequence, times) * self._without_hidden(maps)

    def _generator(self, time: float) -> Array:
        return sum((weight(time) * term for weight, term in self._terms), start=np.zeros((self._size, self._size)))

    def _propagators(self, starts: Array, durations: Array) -> Array:
        if self._constant:
            maps = expm(self._generator(0.0) * durations[:, None, None])
        else:
            spans = zip(starts, durations[:, None], strict=True)
            maps = np.concatenate([_integrate(self._generator, duration, start) for start, duration in spans])
        if not all(map(_is_positive, maps)):
            raise QltError(
                "between two pulses the generator's map is not completely positive. A negative rate stands for a"
                " memory, and does not say what pulses do to it: write that memory down with hidden_qubits"
            )
        return maps

    def _damping(self, sequence: PulseSequence, times: Array) -> Array:
        if self._noise.hosts:
            for time in [0.0] if self._constant else _PROBES * times.max():
                self._noise.require_commuting(self._generator(time))
        return self._noise.damping(sequence, times)

    def _without_hidden(self, maps: Array) -> Array:
        for _ in range(self._source.hidden_qubits):
            maps = maps[:, ::4, ::4] + (1 - 2 * self._source.hidden_excitation) * maps[:, ::4, 3::4]
        return maps


def _integrate(generator: Callable[[float], Array], times: Array, start: float = 0.0) -> Array:
    """Solve Λ̇ = L(start + t) Λ from Λ(0) = 1."""
    identity = np.eye(len(generator(start)))
    distinct, position = np.unique(times, return_inverse=True)
    if max(abs(generator(start + time)).max() for time in distinct) * distinct[-1] > _MAX_RADIANS:
        raise QltError(f"the generator changes too fast to integrate up to t = {distinct[-1]:g}: check its units")
    solution = solve_ivp(
        lambda time, flat: (generator(start + time) @ flat.reshape(identity.shape)).ravel(),
        (0, max(distinct[-1], 1e-300)),
        identity.ravel(),
        method="DOP853",
        t_eval=distinct,
        rtol=1e-12,
        atol=1e-13,
    )
    if not solution.success:
        raise QltError(f"the generator cannot be integrated up to t = {distinct[-1]:g}: {solution.message}")
    return solution.y.T.reshape(-1, *identity.shape)[position]


def _is_positive(ptm: Array) -> bool:
    return bool(np.isfinite(ptm).all() and np.linalg.eigvalsh(ptm_to_choi(ptm))[0] >= -1e-7)


def _require_positive_maps(times: Array, maps: Array) -> None:
    for time, ptm in zip(times, maps, strict=True):
        if not _is_positive(ptm):
            raise QltError(f"the generator's map at t = {time:g} is not completely positive: a rate is too negative")
