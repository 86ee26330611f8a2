"""What the job runner asks of a backend, and the ways in which a backend may fail."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any

from qlt.arrays import Array
from qlt.errors import QltError
from qlt.sources.chip.layout import Layout

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qlt.sources.circuits.design import CircuitDesign


class RefusedError(QltError):
    """The request certainly had no effect, and repeating it will not help."""


class BusyError(QltError):
    """The request certainly had no effect, and may work after a pause."""

    def __init__(self, message: str, seconds: float = 0.0) -> None:
        super().__init__(message)
        self.seconds = seconds
        """The least pause that the server asked for."""


class UnclearError(BusyError):
    """A read failed for no reason that is known to pass. If it keeps failing, its job counts as lost."""


class JobFailedError(QltError):
    """The job ended without counts. The message is the server's reason."""


class JobLostError(QltError):
    """The job may have run, but its counts cannot be had."""


@dataclass(frozen=True)
class Controls:
    """Controls say what circuits may be made of. Times are in µs."""

    gates: frozenset[str] = frozenset({"r", "cz", "delay"})
    qubits: int | None = None
    """The machine has so many qubits, if that is known without asking a server."""
    sample_time: float | None = None
    """Qiskit's ``dt``, if delays must be given in it."""
    granularity: float | None = None
    """A delay is a multiple of this, if the backend states it."""
    shortest_delay: float = 0.0
    """The instruments lengthen any delay that is shorter."""
    delay_margin: float = 0.0
    """This is taken off each delay, where the instruments round up and floating-point noise would add a whole tick."""
    pulse_times: Mapping[int, float] = field(default_factory=dict)
    """How long a quarter turn lasts on each physical qubit, where the backend states it."""
    couplers: frozenset[tuple[str, int, int]] | None = None
    """Each two-qubit gate with its physical qubits, in order. None allows any."""
    star: bool = False
    """The qubits are coupled through a resonator alone."""
    indices: Mapping[int, int] | None = None
    """The backend's index of each physical qubit, if it numbers them otherwise."""
    idles_in_delays_only: bool = False
    """In such a simulator, no time passes for a qubit that has no instruction."""
    whole_turns: bool = False
    """A turn by π is one gate, whatever its length."""
    pi_lengths: Mapping[int, float] = field(default_factory=dict)
    """How long a π pulse within a wait lasts on each physical qubit, where the backend states it."""
    instant_pulses: bool = False
    """In such a simulator, gates take no time."""

    def of_first_release(self) -> "Controls":
        """Keep what version 0.1.0 knew.

        An experiment that it began goes on with its circuits, so as not to mix timings.
        """
        return Controls(self.gates, self.qubits, self.sample_time, self.granularity, whole_turns=True)


STAR_MACHINE = (
    "this is a Star machine, whose qubits are coupled only through a resonator. A two-qubit gate there needs MOVE"
    " gates, which qlt does not insert: study idle qubits, or a circuit of single-qubit gates"
)


@dataclass(frozen=True)
class Batch:
    """A batch holds the circuits of one job."""

    circuits: Sequence["QuantumCircuit"]
    shots: int
    seed: int
    """This seeds a simulator. No two jobs have the same, because jobs with one seed share their noise."""
    tag: str | None = None
    """The tag comes from ``Device.new_tag``."""


class Device(ABC):
    """A device is a backend as the runner sees it.

    Making one contacts nothing: a dry run and a finished run need no server.

    The runner calls a method again, after a pause, when it raises ``BusyError``.
    """

    controls = Controls()
    local = False
    """A local device simulates in this process: an interrupted job costs nothing, and is simply run again."""
    calibration_set: str | None = None
    """The job last prepared will use this calibration set."""
    provisional = False
    """Until ``connect``, the controls and the layout are only what is known without the server."""
    mock = False
    """A mock is a server's imitation of a machine, whose bits are random."""
    bits_by_position = False
    """Nothing in a result names the qubit of a bit, so a chip's experiment checks their order."""

    @property
    @abstractmethod
    def identity(self) -> Mapping[str, Any]:
        """Return plain values that tell this machine from another, and no secret. None stands for "not known now"."""

    def connect(self) -> None:  # noqa: B027
        """Contact the server, once, before the first request of a run."""

    def prepare(self, batch: Batch) -> Any:
        """Make whatever ``submit`` takes. All that can fail without cost belongs here."""
        return batch

    @abstractmethod
    def submit(self, request: Any) -> str:
        """Start a job and return its id. After any error but ``RefusedError`` and ``BusyError`` its fate is unknown."""

    def most_circuits(self, shots: int, wait: float, instructions: int) -> int | None:
        """Count the circuits that fit one job, if each has at most this wait and so many instructions on a qubit."""
        return None

    def new_tag(self) -> str | None:
        """Return a mark for the next job, by which ``find`` will know it. None if jobs cannot be listed."""
        return None

    def find(self, tag: str) -> str | None:
        """Return the id of the job with this tag, or None if the server lists none."""
        raise JobLostError("this backend cannot list its jobs")

    def all_submitted(self) -> None:  # noqa: B027
        """Take note that no circuits are left to send."""

    @abstractmethod
    def finished(self, job_id: str) -> bool:
        """Return False while the job waits or runs, and raise ``JobFailedError`` if it has failed."""

    @abstractmethod
    def fetch(self, job_id: str, qubits: int) -> Array:
        """Return the outcome counts (circuits, d) of a finished job, with the first qubit leftmost."""

    def fetch_shots(self, job_id: str, qubits: int) -> list[Array]:
        """Fetch, for a chip, each circuit's bits (shots, qubits), packed by ``np.packbits(axis=1)``."""
        raise QltError("this backend gives no single shots, so it cannot measure patches")

    def layout(self) -> Layout | None:
        """Return the qubits and couplers, or None if any qubit may touch any other. ``connect`` comes first."""
        return None

    def uncalibrated(self) -> set[int]:
        """Return the qubits that cannot be turned or read now. ``connect`` comes first."""
        return set()

    def calibration(self, name: str) -> Mapping[str, Any] | None:
        """Return the content of a set that ``calibration_set_after`` has named, if it is known. It makes no request."""
        return None

    def pi_lengths(self) -> Mapping[int, float]:
        """Return the ``pi_lengths`` of ``Controls``, for which a server may be asked. ``connect`` comes first."""
        return self.controls.pi_lengths

    def calibration_set_after(self, job_id: str) -> str | None:
        """Return the calibration set that was in force when the job finished, if that is known."""
        return None

    def executed_at(self, job_id: str) -> datetime | None:
        """Return when a job that has just been fetched began to run, if that is known. It makes no request."""
        return None

    def warnings(self, design: "CircuitDesign") -> tuple[str, ...]:
        """Return what the user should know about counts that were taken here in this way."""
        return ()

    def circuit_names(self, job_id: str) -> list[str]:
        """Return the names of a job's circuits, so that an id given by the user can be checked."""
        raise QltError("this backend cannot tell which circuits a job holds, so lost_job must be resubmit or skip")
