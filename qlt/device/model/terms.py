"""The terms of a device's generator: the usual ones, those that the data may demand, and the user's own."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import combinations, permutations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from qlt.algebra.lindblad import build_generator, generator_from_operators, split_generator
from qlt.algebra.operators import require_terms, spelled, string_operator, written_operator
from qlt.algebra.pauli import pauli_labels, qubits_of
from qlt.arrays import Array
from qlt.errors import QltError, require_number, require_type

USUAL_KINDS = {"detuning": "Z", "relaxation": "-", "excitation": "+", "dephasing": "Z"}
LEAKAGE_KINDS = LEAKAGE, SEEPAGE, LEAKAGE_COUPLING, LEAKAGE_DETUNING, LEAKAGE_DEPHASING = (
    "leakage", "seepage", "leakage coupling", "leakage detuning", "leakage dephasing",
)  # fmt: skip
"""The terms of a third level: the jumps to it and back, and the three of a coherent exchange with it."""
GENERAL = "general"
"""The kind of the nameless directions that complete a Lindbladian."""


@dataclass(frozen=True, eq=False)
class Term:
    """One summand of the generator. Its value is h_P, or the rate of the jump operator as it is written."""

    kind: str
    operator: str
    qubits: tuple[int, ...]
    """The qubits that it acts on, counted from 0."""
    coherent: bool
    generator: Array
    """The PTM for the value 1."""
    required: bool = False
    """The term is in the model whatever the data say."""
    guess: float = 0.0

    @property
    def hidden(self) -> bool:
        """It acts on a defect or on level 2, and is no part of the qubits' own generator."""
        return self.kind.startswith("hidden") or self.leaks

    @property
    def leaks(self) -> bool:
        return self.kind in LEAKAGE_KINDS

    @property
    def diagonal(self) -> bool:
        """Whether it is a Hamiltonian term that only shifts the levels."""
        return self.coherent and set(self.operator) <= {"I", "Z"}

    @property
    def drives(self) -> bool:
        """Whether it is a Hamiltonian term of the measured qubits that moves their populations."""
        return self.coherent and not self.diagonal and not self.hidden

    @property
    def name(self) -> str:
        return f"{self.kind} {self.operator}"


@dataclass(frozen=True)
class DeviceModel:
    """What the device model holds beyond each qubit's detuning, relaxation, excitation and dephasing and each ZZ."""

    hamiltonian: Mapping[str, Any] = field(default_factory=dict)
    """A rough h_P by Pauli string, or None for no guess. A guess also chooses among aliases."""
    jumps: Sequence[Mapping[str, Any]] = ()
    """Further jumps, each with an ``operator`` as ``LindbladianSimulator`` takes it, and perhaps a rough ``rate``."""
    search: bool = True
    """Whether further terms, a spectrum and hidden systems are added when the data demand them."""
    pulse_length: float | None = None
    """The length of a π pulse within a wait, in the time unit. By default it is what the counts' source recorded, or
    zero."""
    pulse_error: float | None = None
    """The process infidelity of such a pulse, taken as depolarizing. By default it is fitted if the counts show it."""

    def __post_init__(self) -> None:
        require_terms(self.hamiltonian, self.jumps)
        require_type("search", self.search, bool, "true or false")
        if self.pulse_length is not None:
            require_number("pulse_length", self.pulse_length, 0)
        if self.pulse_error is not None:
            require_number("pulse_error", self.pulse_error, 0, 0.5)
        for jump in self.jumps:
            if not isinstance(jump, Mapping) or "operator" not in jump or set(jump) - {"operator", "rate"}:
                raise QltError(f"each jump of the model needs an operator, and may have a rate; got {jump!r}")
        for guess in (*self.hamiltonian.values(), *(jump.get("rate") for jump in self.jumps)):
            if guess is not None:
                require_number("the guess for a term of the model, which is constant in time,", guess)

    def terms(self, qubits: int) -> tuple[Term, ...]:
        """Return every term that the model may hold on so many qubits, the required ones first."""
        terms = list(_catalogue(qubits))
        for own in self._own_terms(qubits):
            if not own.generator.any():
                raise QltError(f"the model's term {own.operator} does nothing")
            same = [i for i, term in enumerate(terms) if np.allclose(term.generator, own.generator)]
            if same:
                terms[same[0]] = replace(terms[same[0]], required=True, guess=own.guess)
            elif _independent([term for term in terms if term.required], own):
                terms.append(own)
            else:
                raise QltError(f"the model's term {own.operator} is a combination of terms that it already has")
        return tuple(sorted(terms, key=lambda term: not term.required))

    def _own_terms(self, qubits: int) -> Iterator[Term]:
        for label, guess in self.hamiltonian.items():
            string_operator(label, qubits, "IXYZ")
            yield replace(_term("own", qubits, {label: 1}, True), required=True, guess=guess or 0.0)
        for jump in self.jumps:
            written = jump["operator"] if isinstance(jump["operator"], Mapping) else {str(jump["operator"]): 1}
            yield replace(_term("own jump", qubits, written, False), required=True, guess=jump.get("rate") or 0.0)


def _term(kind: str, qubits: int, written: Mapping[str, Any], coherent: bool) -> Term:
    operator = written_operator(written, qubits)
    generator = generator_from_operators(operator * coherent, [] if coherent else [(1, operator)])
    signs = {"1": "", "-1": "−"}
    text = " + ".join(signs.get(str(value), f"({value}) ") + label for label, value in written.items())
    support = tuple(q for q in range(qubits) if any(label[q] != "I" for label in written))
    return Term(kind, text.replace("+ −", "− "), support, coherent, generator.round(14))


def _local(kind: str, qubits: int, on: Sequence[int], letters: Mapping[str, int], coherent: bool) -> Term:
    written = {spelled(qubits, dict(zip(on, word, strict=True))): value for word, value in letters.items()}
    return _term(kind, qubits, written, coherent)


def _independent(terms: Sequence[Term], new: Term) -> bool:
    rows = np.array([term.generator.ravel() / np.linalg.norm(term.generator) for term in (*terms, new)])
    return bool(np.linalg.eigvalsh(rows @ rows.T)[0] > 1e-10)


@cache
def usual_terms(qubits: int) -> tuple[Term, ...]:
    """Return each qubit's detuning, relaxation, excitation and dephasing, and each pair's ZZ."""
    singles = [
        _local(kind, qubits, [q], {letter: 1}, kind == "detuning")
        for kind, letter in USUAL_KINDS.items()
        for q in range(qubits)
    ]
    doubles = [_local("coupling", qubits, pair, {"ZZ": 1}, True) for pair in combinations(range(qubits), 2)]
    return tuple(replace(term, required=True) for term in (*singles, *doubles))


@cache
def _catalogue(qubits: int) -> tuple[Term, ...]:
    """Where two terms explain the data equally well, the earlier is taken."""
    pairs = list(combinations(range(qubits), 2))
    further = [_local("drive", qubits, [q], {letter: 1}, True) for q in range(qubits) for letter in "XY"]
    for pair in pairs:
        further += [_local("exchange", qubits, pair, word, True) for word in ({"XX": 1, "YY": 1}, {"XY": 1, "YX": -1})]
    for label in pauli_labels(qubits):
        letters = label.replace("I", "")
        if letters != "ZZ" and len(letters) > 1 and (qubits < 4 or len(letters) == 2 or letters == "ZZZ"):
            further.append(_term("coupling", qubits, {label: 1}, True))
    further += [_local("bit flip", qubits, [q], {letter: 1}, False) for q in range(qubits) for letter in "XY"]
    for pair in pairs:
        further += [_local("correlated dephasing", qubits, pair, w, False) for w in ({"ZZ": 1}, {"ZI": 1, "IZ": 1})]
        further += [_local("correlated decay", qubits, pair, w, False) for w in ({"--": 1}, {"-I": 1, "I-": 1})]
    further += [_local("hopping", qubits, pair, {"-+": 1}, False) for pair in permutations(range(qubits), 2)]
    return (*usual_terms(qubits), *further)


def find(terms: Sequence[Term], kind: str, *qubits: int) -> int:
    """Return the index of the first term of that kind on those qubits."""
    return next(index for index, term in enumerate(terms) if (term.kind, term.qubits) == (kind, qubits))


def idle_values(
    terms: Sequence[Term], t1: ArrayLike, t2: ArrayLike, detunings: ArrayLike, couplings: ArrayLike
) -> Array:
    """The values of the terms for cold qubits with those numbers, where H = π Σ f Z + (π/2) Σ ζ ZZ.

    The ``couplings`` are those of the pairs (0, 1), (0, 2), ..., (1, 2), ...
    """
    values, numbers = np.zeros(len(terms)), np.column_stack([t1, t2, detunings])
    for qubit, (lifetime, coherence, detuning) in enumerate(numbers):
        own = {
            "relaxation": 1 / lifetime,
            "dephasing": (1 / coherence - 0.5 / lifetime) / 2,
            "detuning": np.pi * detuning,
        }
        values[[find(terms, kind, qubit) for kind in own]] = list(own.values())
    for pair, zeta in zip(combinations(range(len(numbers)), 2), np.ravel(couplings), strict=True):
        values[find(terms, "coupling", *pair)] = np.pi / 2 * zeta
    return values


def completion(terms: Sequence[Term]) -> tuple[Term, ...]:
    """Dissipators, orthogonal to those of ``terms`` and to each other, with which every Kossakowski matrix is had."""
    size = len(terms[0].generator) - 1
    known = split_generator(np.array([term.generator for term in terms if not term.coherent]))[1]
    # A Hermitian matrix is the symmetric part of a real one, plus i times its antisymmetric part.
    real = null_space((known.real + known.imag).reshape(len(known), -1)).T.reshape(-1, size, size)
    matrices = ((1 + 1j) * real + (1 - 1j) * real.swapaxes(1, 2)) / 2
    generators = build_generator(np.zeros((len(real), size)), matrices)
    everywhere = tuple(range(qubits_of(generators)))
    return tuple(Term(GENERAL, str(index), everywhere, False, each) for index, each in enumerate(generators))


def with_defect(terms: Sequence[Term], qubit: int) -> tuple[Term, ...]:
    """Return the terms on one more spin, then its exchange with ``qubit``, its detuning, its relaxation and its
    dephasing.

    A defect's decay looks much like the qubit's own. Left out until proven, it would make a wrong T1 look sharp.
    """
    last = qubits_of(terms[0].generator)
    new = (
        _local("hidden exchange", last + 1, [qubit, last], {"XX": 1, "YY": 1}, True),
        _local("hidden detuning", last + 1, [last], {"Z": 1}, True),
        _local("hidden relaxation", last + 1, [last], {"-": 1}, False),
        _local("hidden dephasing", last + 1, [last], {"Z": 1}, False),
    )
    old = (replace(term, generator=np.kron(term.generator, np.eye(4))) for term in terms)
    return (*old, *(replace(term, required=True) for term in new))
