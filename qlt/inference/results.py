"""What an analysis returns. In arrays and floats, NaN means "not known", and becomes null in the summary."""

from dataclasses import dataclass

from qlt.arrays import Array
from qlt.device.results import Cause
from qlt.estimates import Estimate


@dataclass(frozen=True)
class GeneratorTerms:
    """The canonical form at each of K times, over the d² − 1 Pauli strings other than the identity."""

    hamiltonian: Estimate
    """The terms h_P in radians per time unit, (K, d² − 1)."""
    rates: Estimate
    """The rates decrease, (K, d² − 1)."""
    jumps: Array
    """The jump operators' complex coefficients in the basis P/√d, by time, rate and Pauli string, (K, d² − 1, d² −
    1)."""
    jump_errors: Array
    """The RMS deviation of each coefficient, over samples matched in order and phase; shaped as ``jumps``."""
    rate_resolved: Array
    """The rate's interval leaves out zero, bool (K, d² − 1). A negative one is still no verdict on memory."""
    jump_resolved: Array
    """The rate is resolved and apart from its neighbours, and resampling keeps its operator, bool (K, d² − 1)."""
    spectrum: Array
    """The generator's complex eigenvalues, (K, d²)."""
    spectrum_errors: Array
    """The RMS deviation of each eigenvalue's real and imaginary part, over matched samples, (K, d², 2)."""
    hamiltonian_too_fast: Array | None = None
    """The term changes faster than the data follow, and smoothing is most of its error, so its interval may not
    hold; bool (K, d² − 1). None without resampling."""
    rate_too_fast: Array | None = None
    """Each rate has the same flag."""


@dataclass(frozen=True)
class BootstrapRecord:
    """Every sample that succeeded, M in all."""

    requested: int
    failed: int
    hamiltonian: Array
    """Each sample's terms h_P, (M, K, d² − 1)."""
    rates: Array
    """Each sample's rates, (M, K, d² − 1)."""


@dataclass(frozen=True)
class StepComparison:
    """The paper's check for systematic error: the generator from each dt that the data hold, in N rows."""

    times: Array
    dt: Array
    generators: Array
    """The PTMs, (N, d², d²)."""
    r2: Array
    difference: Array
    """The Frobenius distance from the reported generator at that time, relative to its norm, (N,)."""
    noise: Array
    """The RMS of that distance under shot noise alone, (N,)."""


@dataclass(frozen=True)
class Verdict:
    """The test of CP-divisibility."""

    result: str
    """``non_markovian``, ``not_detected`` or ``undetermined``."""
    statement: str
    """The result in plain words, with its caveats."""
    p_value: float | None = None
    """It is corrected for all comparisons; None if no test could be made."""
    intervals: tuple[tuple[float, float], ...] = ()
    """Where divisibility fails."""
    negative_rate: float | None = None
    """The size of the effect: the mean rate, per time unit, along the strongest significant violation."""
    revival: float | None = None
    """The size of the effect: the largest significant regrowth of the trace distance between two preparations."""
    detectable_rate: float | None = None
    """How negative a rate must be, throughout ``detectable_interval``, for these data to show it reliably."""
    detectable_interval: tuple[float, float] | None = None
    missing: tuple[str, ...] = ()
    """What the data lack for a full answer."""
    detectable_revival: float | None = None
    """How much a trace distance must grow again for these data to show it reliably."""
    causes: tuple[Cause, ...] = ()
    """Every hidden system of the device model, the best supported first."""
    tested: tuple[tuple[float, float], ...] = ()
    """The times that the full test covered."""
    correlated_noise: tuple[int, ...] = ()
    """The qubits, from 1, whose frequency noise is correlated in time. That is divisible, though an echo undoes it."""


@dataclass(frozen=True)
class Memory:
    """How much memory the measured times show. Both measures are pure numbers, and zero without memory."""

    negative_rates: Estimate
    """∫ Σ max(0, −γ) dt (Rivas, Huelga and Plenio). It has no upper end if a map may be singular."""
    backflow: Estimate
    """The sum of all rises of the trace distance, for the best pair of states that is tried (Breuer, Laine, Piilo)."""
    span: tuple[float, float]
    """The first and the last time."""


@dataclass(frozen=True)
class Accuracy:
    """The accuracy against the truth of a simulation."""

    state_fidelity: float
    povm_fidelity: float
    map_fidelity: Array
    """The fidelity of each map, (T,)."""
    generator_error: Array
    """The relative Frobenius error, (K,); NaN at a time for which the truth is not tabulated."""
