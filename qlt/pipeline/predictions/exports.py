"""The learned device in the forms of other libraries: Qiskit's passes, a Pauli channel, and QuTiP's operators."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal, overload

from qlt.algebra.interop import qutip_operators
from qlt.counts.sequences import FREE
from qlt.errors import QltError, require_number, require_type
from qlt.notices import Notice
from qlt.pipeline.predictions.doubts import warn
from qlt.pipeline.predictions.placing import clock_for, distinct_qubits
from qlt.pipeline.predictions.results import Result, subject_of
from qlt.predictions.hidden_operators import operators_with_hidden_systems
from qlt.predictions.twirl import PauliChannel

if TYPE_CHECKING:
    from qiskit.transpiler import Target
    from qutip import Qobj

    from qlt.predictions.delays import IdleNoise
    from qlt.predictions.padding import LearnedDecoupling

_WHITENED = Notice(
    "slow_noise_as_white", "Slow noise counts here as the white noise that gives the same T2*, which no echo undoes."
)


def to_decoupling_pass(
    result: Result,
    target: "Target",
    *,
    qubits: Iterable[int] | None = None,
    pulse_error: float | None = None,
    time_unit: str | None = None,
) -> "LearnedDecoupling":
    """Return a Qiskit pass that schedules a transpiled circuit, and fills each idle window with the pulses that suit
    it.

    ``pulse_error`` is by default what the ``target`` states for each qubit's X gate, or else 1e-4. The other keywords
    are those of ``to_aer_pass``.
    """
    from qlt.predictions.padding import LearnedDecoupling

    subject = subject_of(result)
    if (clock := clock_for(subject.time_unit, target, None, time_unit)).target is None:
        raise QltError("the pass needs the target that circuits are transpiled for, such as backend.target")
    if pulse_error is not None:
        require_number("pulse_error", pulse_error, 0, 0.5)
    placement = subject.placement(distinct_qubits(qubits), strict=False)
    return LearnedDecoupling(subject.registers(), placement, clock.time_unit, clock.target, pulse_error)


def to_pauli_channel(
    result: Result,
    duration: float,
    *,
    gate: object = None,
    qubits: Iterable[int] | None = None,
    sequence: str = FREE,
) -> PauliChannel:
    """Return the probability of each Pauli error after twirling, in the order II, IX, IY, ... with the first qubit
    leftmost.

    It is the error that follows the ideal pulses of ``sequence``, or the intended ``gate``, memory included. Of a chip,
    ``qubits`` picks up to four physical qubits, in that order. The dictionary also has the methods ``to_aer``,
    ``to_pauli_lindblad`` and ``to_stim``.
    """
    return subject_of(result).pauli_channel(distinct_qubits(qubits), duration, gate, sequence)


@overload
def to_qutip_operators(
    result: Result, *, qubits: Iterable[int] | None = None, hidden: Literal[False] = False
) -> tuple["Qobj", list["Qobj"]]: ...
@overload
def to_qutip_operators(
    result: Result, *, qubits: Iterable[int] | None = None, hidden: Literal[True]
) -> tuple["Qobj", list["Qobj"], list["Qobj"]]: ...
def to_qutip_operators(
    result: Result, *, qubits: Iterable[int] | None = None, hidden: bool = False
) -> tuple["Qobj", list["Qobj"]] | tuple["Qobj", list["Qobj"], list["Qobj"]]:
    """Return the Hamiltonian and the collapse operators for ``qutip.mesolve``, in the counts' time unit.

    The first qubit is the first factor of ``qutip.tensor``. Of a chip, ``qubits`` picks up to four physical qubits.
    With ``hidden``, each hidden system is a further factor, and a third result lists the states in which they start.
    """
    require_type("hidden", hidden, bool, "True or False")
    subject, chosen = subject_of(result), distinct_qubits(qubits)
    if not hidden:
        return qutip_operators(subject.generator(chosen))
    dynamics, t2 = subject.dynamics(chosen)
    if dynamics.environment.noise_variances.any():
        warn([_WHITENED])
    return operators_with_hidden_systems(dynamics, t2)


def to_aer_pass(
    result: Result,
    *,
    qubits: Iterable[int] | None = None,
    dt: float | None = None,
    time_unit: str | None = None,
    target: "Target | None" = None,
) -> "IdleNoise":
    """Return a Qiskit pass that replaces a circuit's delays by the learned dynamics, for Aer's ``density_matrix``
    method.

    Channels cannot remember, so it leaves out the memory that ``simulate`` keeps.

    The circuit's qubits 0, 1, ... are the measured ones in order, wherever a transpiler has put them. A chip, and a
    patch that knows its physical qubits, act on those. ``qubits`` changes that: for a patch it says where in the
    circuit each measured qubit is, and for a chip which physical qubits the circuit's 0, 1, ... are.
    ``target`` gives the gates their durations, and ``dt``, in seconds. ``time_unit`` is for counts that had none.
    """
    from qlt.predictions.delays import IdleNoise

    subject, chosen = subject_of(result), distinct_qubits(qubits)
    clock, placement = clock_for(subject.time_unit, target, dt, time_unit), subject.placement(chosen)
    return IdleNoise(subject.idles(chosen), placement, clock)
