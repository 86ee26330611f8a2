"""What the device model reports. In arrays and floats, NaN means "not known", and becomes null in the summary."""

from dataclasses import dataclass, field

from qlt.arrays import Array
from qlt.estimates import Convergence, Estimate


@dataclass(frozen=True)
class FittedTerm:
    """One named term of the device model."""

    name: str
    kind: str
    operator: str
    """As ``source=lindbladian`` writes it."""
    qubits: tuple[int, ...]
    """From 1."""
    coherent: bool
    """The value is h_P in radians per time unit, and not a jump's rate."""
    estimate: Estimate


@dataclass(frozen=True)
class QubitNumbers:
    """T1 and T2 in the time unit and the detuning in cycles per time unit, each (n,)."""

    t1: Estimate
    t2: Estimate
    detunings: Estimate


@dataclass(frozen=True)
class Rotation:
    """What the Hamiltonian does in one time unit: for a repeated gate, the gate."""

    angle: Estimate
    """The largest difference of two energies, in radians."""
    axis: Estimate
    """H over the Pauli strings, as a unit vector, (d² − 1,)."""


@dataclass(frozen=True)
class MarkovianFit:
    """The device model: a constant Lindbladian of named terms, fitted to the counts. What they leave open is NaN."""

    generator: Array
    """With non-negative rates, (d², d²)."""
    hamiltonian: Estimate
    """(d² − 1,). A term that is not in the model is 0, and its interval says how large it could be."""
    rates: Estimate
    """(d² − 1,)."""
    t1: Estimate
    """In the time unit, (n,). Infinite where the data allow no decay at all. Where the decay is over before the first
    wait, only ``high`` is known. T1 and T2 come from rates of any sign, since the constraint would bias them."""
    t2: Estimate
    detunings: Estimate
    """f of H = π Σ f Z + (π/2) Σ ζ ZZ, in cycles per time unit, (n,)."""
    couplings: Estimate
    """ζ for the pairs (1, 2), (1, 3), ..., (2, 3), ..., in cycles per time unit."""
    chi2: float
    dof: float
    p_value: float
    """Small where the model does not explain the data. That alone is not memory."""
    convergence: Convergence = field(default_factory=Convergence)
    terms: tuple[FittedTerm, ...] = ()
    general: bool = False
    """The data demanded a whole Kossakowski matrix, of which ``terms`` holds only the named parts."""
    wander: QubitNumbers | None = None
    """The standard deviation of each number from wait to wait."""
    pulses: Estimate | None = None
    """The errors of ``qlt.counts.pulses``, in radians, (n, 7, 2)."""
    rotation: Rotation | None = None
    """For a repeated gate or a strong drive."""
    circuit: Array | None = None
    """The PTM of what precedes every wait, if the data demand anything."""
    alias_period: float = float("inf")
    """The grid shows frequencies only modulo this, in cycles per time unit."""
    rivals: tuple[Array, ...] = ()
    """Other Hamiltonians that the data cannot rule out, each (d² − 1,)."""
    broken_times: tuple[float, ...] = ()
    """These were set aside."""
    generator_errors: Array | None = None
    """Independent errors of ``generator``, one standard deviation each, (m, d², d²)."""
    states: Array | None = None
    """The model's own A, with its pulses, (6ⁿ, d²)."""
    effects: Array | None = None
    """Its B, (3ⁿ d, d²)."""
    joint_generator: Array | None = None
    """With a hidden two-level system as the last qubit, if one was found, (4 d², 4 d²)."""
    hidden_polarization: float | None = None
    """That system's ⟨Z⟩ at the start of each wait."""
    warnings: tuple[str, ...] = ()
    time_unit: str | None = None
    """That of the counts."""


@dataclass(frozen=True)
class Cause:
    """A hidden two-level system that explains a qubit's memory."""

    qubit: int
    """From 1."""
    kind: str
    """``dispersive`` or ``exchange``."""
    frequency: Estimate
    """In cycles per time unit: ζ of (π/2) ζ ZZ, or the vacuum Rabi splitting."""
    excitation: Estimate
    """The chance that it starts in |1⟩."""
    evidence: float
    """The decimal logarithm of its Bayes factor over wander."""


@dataclass(frozen=True)
class JobNumbers:
    job: str
    timestamp: float | None
    numbers: QubitNumbers


@dataclass(frozen=True)
class Drift:
    """Whether the device changed from job to job."""

    result: str = "undetermined"
    """``detected``, ``not_detected`` or ``undetermined``."""
    statement: str = "Drift was not tested, since the counts do not name two or more jobs."
    p_value: float | None = None
    jobs: tuple[JobNumbers, ...] = ()
    in_order_of_wait: bool | None = None
    """The jobs follow the waits, so that a slow trend looks like a changing generator. None without jobs."""
    waits_mixed: bool = False
    """Every job held about the same mix of waits, so that a change between jobs reaches all waits alike."""
