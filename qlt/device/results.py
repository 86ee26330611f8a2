"""What the device model reports. In arrays and floats, NaN means "not known", and becomes null in the summary."""

from dataclasses import dataclass, field

from qlt.arrays import Array
from qlt.device.model.apparatus import Posterior
from qlt.device.model.dynamics import Dynamics
from qlt.estimates import Convergence, Estimate


@dataclass(frozen=True)
class FittedTerm:
    """One named term of the device model."""

    name: str
    kind: str
    operator: str
    """The operator, as ``source=lindbladian`` writes it."""
    qubits: tuple[int, ...]
    """The qubits that it acts on, counted from 1."""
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
    """The rotation that the Hamiltonian makes in one time unit: for a repeated gate, the gate."""

    angle: Estimate
    """The largest difference of two energies, in radians."""
    axis: Estimate
    """H over the Pauli strings, as a unit vector, (d² − 1,)."""


@dataclass(frozen=True)
class Cause:
    """A hidden two-level system beside a qubit."""

    qubit: int
    """The qubit, counted from 1."""
    kind: str
    """``dispersive`` or ``exchange``."""
    frequency: Estimate
    """The coupling in cycles per time unit: ζ of (π/2) ζ ZZ, or the vacuum Rabi splitting."""
    excitation: Estimate
    """The chance that it starts in |1⟩."""
    evidence: float
    """The decimal logarithm of its Bayes factor over the model without it, wander included."""
    relaxation: Estimate | None = None
    """The rate at which it falls to |0⟩, if that is in the model."""
    switching: Estimate | None = None
    """The rate at which it flips either way, if that is in the model."""
    detuning: Estimate | None = None
    """A defect's frequency less the qubit's, as ``MarkovianFit.detunings`` counts them."""


@dataclass(frozen=True)
class NoiseSpectrum:
    """The spectrum of one qubit's frequency noise, where the counts show that it is correlated in time."""

    qubit: int
    """The qubit, counted from 1."""
    frequencies: Array
    """The frequencies that the experiments reach, in cycles per time unit, (F,)."""
    density: Estimate
    """The one-sided density, in (cycles per time unit)² per cycle per time unit, with the white part, (F,)."""
    slow_variance: Estimate
    """The variance of all correlated noise below those frequencies, in (cycles per time unit)²."""


@dataclass(frozen=True)
class ModelGenerator:
    """The canonical form of the device model's own L(t) in a free wait. It is only as right as the model."""

    times: Array
    """The times up to the last free wait, or to where a coherence has faded, (T,)."""
    hamiltonian: Estimate
    """The coefficients h_P at each time, (T, d² − 1)."""
    rates: Estimate
    """The signed rates at each time, in decreasing order, (T, d² − 1)."""


@dataclass(frozen=True)
class SweepNumbers:
    """The numbers that set one sweep apart from the others. Each is None if it is not in the model."""

    sequence: str
    decay: bool
    """The sweep is measured in Z alone."""
    contrast: Estimate | None
    """The factor on each qubit's signal, (n,)."""
    contrast_change: Estimate | None
    """The logarithm of the further factor by the sweep's last wait, (n,)."""
    offset: Estimate | None
    """What the pulses around the wait add to it, in the time unit."""


@dataclass(frozen=True)
class HeldOut:
    """How well one sequence is predicted by a fit without it. Each miss is the root mean square over its outcomes."""

    sequence: str
    whole: bool
    """All its waits were left out, and not only some."""
    waits: int
    miss: float
    fitted_miss: float
    """The miss of the fit to all rows."""
    shot_noise: float
    """The miss that a perfect prediction would have."""


@dataclass(frozen=True)
class Curve:
    """One qubit's sweep in one setting, as the chance of one outcome after each of T waits."""

    job: str
    """The job's name, which is empty if there are no jobs or several were pooled."""
    sequence: str
    preparation: str
    basis: str
    detuning: float
    """The virtual detuning, in cycles per time unit."""
    voltages: bool
    """The values are voltages on a rough scale from |0⟩ to |1⟩, or, if no scale was found, less their mean."""
    signal: bool
    """The values differ from a constant by more than their noise."""
    times: Array
    values: Array
    errors: Array
    fitted: Array
    """The device model at ``times``; NaN for a curve that was left out."""
    smooth_times: Array
    smooth: Array
    """The model on a finer grid."""
    outcome: int = 1
    """A readout with three outcomes gives a second curve, for the outcome 2."""


@dataclass(frozen=True)
class LeakChannel:
    """One way by which population reaches level 2."""

    name: str
    """The channel's source and target, such as ``11→02``. An ``I`` stands for any state of the other qubit."""
    coherent: bool
    """It is an exchange that swings back and forth with the depth, and not a jump."""
    leakage: Estimate
    """The leakage that this channel would give alone, as ``MarkovianFit.leakage`` counts it."""


@dataclass(frozen=True)
class ThirdLevel:
    """What is known of level 2, beside ``MarkovianFit.leakage``."""

    seepage: Estimate
    """Wood and Gambetta's L₂: the population that returns in a gate or a unit of time, averaged over leaked states."""
    lifetime: Estimate
    """The lifetime of each qubit's level 2 against its decay to 1, in the time unit, (n,)."""
    channels: tuple[LeakChannel, ...]
    """The ways into level 2, of which there are none if no leakage was found."""
    confusion: Estimate | None
    """Each qubit's ``qlt.device.model.three_outcomes.CONFUSIONS``, if the readout has three outcomes, (n, 4)."""
    revealing_depths: tuple[int, ...] = ()
    """The depths that would best show the most leakage that could hide, for a gate in which none was found."""


@dataclass(frozen=True)
class MarkovianFit:
    """The device model: a Lindbladian of named terms and its environment. What the counts leave open is NaN."""

    generator: Array
    """The Lindbladian with non-negative rates and without the hidden systems, (d², d²). A spectrum counts in it, and in
    ``terms`` and ``rates``, as the white dephasing that gives the same T2."""
    hamiltonian: Estimate
    """The coefficients h_P, (d² − 1,). A term that is not in the model is 0, and its interval says how large it could
    be."""
    rates: Estimate
    """The canonical rates in decreasing order, (d² − 1,)."""
    t1: Estimate
    """Each qubit's T1 in the time unit, (n,). Infinite where the data allow no decay at all. Where the decay is over
    before the first wait, only ``high`` is known."""
    t2: Estimate
    """T2*: the 1/e time of the qubit's own Ramsey envelope, whatever its shape, without the beats of hidden systems."""
    detunings: Estimate
    """Each qubit's f of H = π Σ f Z + (π/2) Σ ζ ZZ, in cycles per time unit, (n,)."""
    couplings: Estimate
    """The coupling ζ for the pairs (1, 2), (1, 3), ..., (2, 3), ..., in cycles per time unit."""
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
    """The Hamiltonian as a rotation, for a repeated gate or a strong drive."""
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
    """The model's own B, (3ⁿ d, d²)."""
    joint_generator: Array | None = None
    """The generator with the best supported hidden system as the last qubit, if there is one, (4 d², 4 d²)."""
    hidden_polarization: float | None = None
    """That system's ⟨Z⟩ at the start of each wait."""
    warnings: tuple[str, ...] = ()
    time_unit: str | None = None
    """The time unit of the counts."""
    t2_echo: Estimate | None = None
    """The 1/e time of a Hahn echo, (n,). Without pulsed rows its interval reaches from T2* to 2 T1."""
    echoed: Array | None = None
    """Whether the counts hold the qubit's coherence under pulses, bool (n,)."""
    spectra: tuple[NoiseSpectrum, ...] = ()
    hidden_systems: tuple[Cause, ...] = ()
    """The two-level systems (TLS) beside the qubits, the best supported first."""
    sweeps: tuple[SweepNumbers, ...] = ()
    """The sweeps' own contrasts and offsets, if the model has any."""
    pi_pulses: Estimate | None = None
    """The excess angle of a pulse within a wait, and its process infidelity by depolarization, (n, 2). NaN for what is
    not in the model."""
    dynamics: Dynamics | None = None
    """The whole model of the wait, with its memory."""
    time_local: ModelGenerator | None = None
    """The model's own L(t), for one or two qubits whose model has memory."""
    posterior: Posterior | None = None
    """Draws of ``dynamics`` and SPAM, from which predictions get their intervals."""
    held_out: tuple[HeldOut, ...] = ()
    """The cross-validation over the pulse sequences, which is empty without pulsed rows."""
    leakage: Estimate | None = None
    """Wood and Gambetta's L₁: the population that leaves the qubits' levels in a gate or a unit of time, averaged over
    their states. If none was found it is 0, and its interval says how much could hide. NaN if it was not looked for."""
    third_level: ThirdLevel | None = None


@dataclass(frozen=True)
class JobNumbers:
    job: str
    timestamp: float | None
    numbers: QubitNumbers
    t2_echo: Estimate | None = None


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
