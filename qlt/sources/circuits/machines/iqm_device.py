"""An IQM machine, through iqm-client 34 to 36."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from typing import TYPE_CHECKING, Any
from uuid import UUID

import numpy as np

from qlt.arrays import Array
from qlt.errors import QltError
from qlt.sources.chip.layout import Layout
from qlt.sources.circuits.machines.device import (
    STAR_MACHINE,
    Batch,
    Controls,
    Device,
    JobFailedError,
    JobLostError,
    RefusedError,
)
from qlt.sources.circuits.machines.iqm_server import (
    host_of,
    redact,
    require_sendable_token,
    server_host,
    server_url,
    setting,
    translated_errors,
)

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

# The instruments round a delay up, so floating-point noise must not lift it past a multiple of their granularity.
_SECONDS_PER_NS = 1e-9 * (1 - 1e-14)
GRANULARITY = 0.008
"""µs: 16 samples at 2 GHz."""
SHORTEST_DELAY = 0.016
"""µs: an instruction has at least 32 samples."""


class IqmDevice(Device):
    """This talks to IQM's client itself. Its Qiskit adapter renumbers the qubits when one is out of calibration."""

    controls = Controls(shortest_delay=SHORTEST_DELAY)

    def __init__(self, use_timeslot: bool = False, quantum_computer: str | None = None) -> None:
        self.use_timeslot = use_timeslot
        self.quantum_computer = (quantum_computer or "").strip() or setting("IQM_QUANTUM_COMPUTER")
        self._client: Any = None
        self._pinned_set: UUID | None = None
        self._sent_with: dict[str, str | None] = {}
        self._compiled_with: dict[str, str] = {}
        self._executed_at: dict[str, datetime] = {}

    @property
    def identity(self) -> Mapping[str, Any]:
        name = self.quantum_computer or getattr(_connection(self._client), "quantum_computer", None)
        return {"source": "iqm", "server": server_host(), "quantum_computer": name}

    def connect(self) -> None:
        url = server_url()
        require_sendable_token()
        try:
            from iqm.iqm_client import IQMClient
        except ImportError:
            raise QltError('the IQM client is not installed: in a clone of qlt, run pip install ".[iqm]"') from None
        with translated_errors():
            connect: Any = getattr(IQMClient, "from_url", IQMClient)
            self._client = connect(url, quantum_computer=self.quantum_computer)

    def prepare(self, batch: Batch) -> Any:
        from iqm.iqm_client import CircuitCompilationOptions

        # Zero lifts the server's limit on a circuit's length, which waits on the scale of T1 exceed.
        options = CircuitCompilationOptions(max_circuit_duration_over_t2=0.0)
        with translated_errors():
            architecture = self._client.get_dynamic_quantum_architecture(self._pinned_set)
            if architecture.computational_resonators and any("cz" in each.count_ops() for each in batch.circuits):
                _require_direct_couplers(architecture)
            circuits = [_serialize(circuit, architecture.qubits) for circuit in batch.circuits]
            define = getattr(self._client, "create_circuit_job_definition", None) or self._client.create_run_request
            calibration_set = architecture.calibration_set_id
            request = define(circuits, calibration_set_id=calibration_set, shots=batch.shots, options=options)
        self.calibration_set = str(calibration_set)
        return request

    def submit(self, request: Any) -> str:
        send = getattr(self._client, "submit_circuit_job", None) or self._client.submit_run_request
        with translated_errors(submitting=True):
            job_id = str(send(request, use_timeslot=self.use_timeslot).job_id)
        self._sent_with[job_id] = self.calibration_set
        return job_id

    def finished(self, job_id: str) -> bool:
        with translated_errors(about_job=True):
            job = self._client.get_job(UUID(job_id))
        data = getattr(job, "job_data", None) or job.data
        if data.status.value in ("failed", "cancelled"):
            reasons = "; ".join(entry.message for entry in data.errors or data.messages)
            raise JobFailedError(redact(reasons) or f"the server marks it {data.status.value} and gives no reason")
        if data.compilation and data.compilation.calibration_set_id:
            self._compiled_with[job_id] = str(data.compilation.calibration_set_id)
        if starts := [step.timestamp for step in data.timeline if step.status == "execution_started"]:
            self._executed_at[job_id] = starts[-1]
        return bool(data.status.value == "completed")

    def fetch(self, job_id: str, qubits: int) -> Array:
        outcomes = (np.ravel_multi_index(tuple(bits.T), (2,) * qubits) for bits in self._bits(job_id, qubits))
        return np.array([np.bincount(shots, minlength=2**qubits) for shots in outcomes])

    def fetch_shots(self, job_id: str, qubits: int) -> list[Array]:
        return [np.packbits(bits, axis=1) for bits in self._bits(job_id, qubits)]

    def _bits(self, job_id: str, qubits: int) -> Iterator[Array]:
        with translated_errors(about_job=True):
            measurements = self._client.get_job_measurements(UUID(job_id))
        return (_shots(circuit, qubits) for circuit in measurements)

    def layout(self) -> Layout:
        """Return the layout of the qubits and the CZ gates that are calibrated. A resonator makes no coupler."""
        with translated_errors():
            architecture = self._client.get_dynamic_quantum_architecture(self._pinned_set)
        numbers = _numbers(architecture.qubits)
        return Layout.of(
            ([numbers[name] for name in locus] for locus in _direct_couplers(architecture)), numbers.values()
        )

    def uncalibrated(self) -> set[int]:
        """Return the qubits that lack a gate, and those that the numbering skips."""
        with translated_errors():
            architecture = self._client.get_dynamic_quantum_architecture(self._pinned_set)
        numbers = _numbers(architecture.qubits)
        return set(range(max(numbers.values()) + 1)) - {numbers[name] for name in _calibrated(architecture)}

    def pi_lengths(self) -> Mapping[int, float]:
        """Return twice the calibrated duration of ``prx``, since a quarter turn is always one pulse."""
        with translated_errors():
            architecture = self._client.get_dynamic_quantum_architecture(self._pinned_set)
        try:
            with translated_errors():
                observations = self._client.get_calibration_set(architecture.calibration_set_id).observations
        except RefusedError:  # Not every server shows its calibration to its users.
            return {}
        values, lengths = {each.dut_field: each.value for each in observations}, {}
        for name, qubit in _numbers(architecture.qubits).items():
            implementation = architecture.gates["prx"].get_default_implementation((name,))
            if isinstance(seconds := values.get(f"gates.prx.{implementation}.{name}.duration"), float) and seconds > 0:
                lengths[qubit] = 2e6 * seconds
        return lengths

    def calibration_set_after(self, job_id: str) -> str | None:
        """The server's present set tells nothing about an earlier run's job, which may have finished days ago."""
        compiled = self._compiled_with.get(job_id)
        if self._pinned_set or job_id not in self._sent_with or compiled not in (None, self._sent_with[job_id]):
            return compiled
        with translated_errors():
            return str(self._client.get_dynamic_quantum_architecture(None).calibration_set_id)

    def executed_at(self, job_id: str) -> datetime | None:
        return self._executed_at.get(job_id)

    def circuit_names(self, job_id: str) -> list[str]:
        try:
            identifier = UUID(job_id)
        except ValueError:
            raise QltError(f"lost_job must be a job's id, resubmit or skip; got {redact(job_id)!r}") from None
        with translated_errors():
            payload = self._client.get_job(identifier).payload()
        if isinstance(payload, tuple):
            return [circuit["name"] for circuit in payload[0]]
        return [circuit.name for circuit in payload.circuits]


class IqmAdapterDevice(IqmDevice):
    """This uses the client inside IQM's Qiskit backend, with that backend's calibration set if its user chose one."""

    controls = Controls(granularity=GRANULARITY, shortest_delay=SHORTEST_DELAY)

    def __init__(self, backend: Any, use_timeslot: bool = False) -> None:
        super().__init__(use_timeslot)
        self._name, self._client = backend.name, backend.client
        if not getattr(backend, "_use_default_calibration_set", True):
            self._pinned_set = backend.architecture.calibration_set_id

    @property
    def identity(self) -> Mapping[str, Any]:
        connection = _connection(self._client)
        server, name = host_of(getattr(connection, "root_url", None)), getattr(connection, "quantum_computer", None)
        return {"source": "qiskit", "backend": self._name, "server": server, "quantum_computer": name}

    def connect(self) -> None:
        """Do nothing, since the backend has connected."""


def _connection(client: Any) -> Any:
    """Find what knows the server's address and the machine's name: the client itself tells neither in all versions."""
    return getattr(getattr(client, "_executor", None), "client", None) or getattr(client, "_iqm_server_client", None)


def _calibrated(architecture: Any) -> set[str]:
    """Return the qubits that can be turned and measured."""
    gates = [architecture.gates.get(name) for name in ("prx", "measure")]
    return {name for name in architecture.qubits if all(gate and (name,) in gate.loci for gate in gates)}


def _direct_couplers(architecture: Any) -> list[tuple[str, ...]]:
    loci = architecture.gates["cz"].loci if "cz" in architecture.gates else ()
    return [locus for locus in loci if set(locus) <= set(architecture.qubits)]


def _require_direct_couplers(architecture: Any) -> None:
    if not _direct_couplers(architecture):
        raise QltError(STAR_MACHINE)


def _numbered(names: list[str]) -> bool:
    return all(re.fullmatch("QB[1-9][0-9]*", name) for name in names)


def _numbers(names: list[str]) -> dict[str, int]:
    return {name: int(name[2:]) - 1 if _numbered(names) else index for index, name in enumerate(names)}


def _qubit_name(qubit: int, names: list[str]) -> str:
    if _numbered(names):
        if f"QB{qubit + 1}" in names:
            return f"QB{qubit + 1}"
    elif qubit < len(names):
        return names[qubit]
    raise QltError(
        f"physical qubit {qubit} (QB{qubit + 1}) is not among this machine's {', '.join(names)}:"
        " change source.qubits, or source.auxiliary if it takes the padding"
    )


def _key(bit: int, qubits: int) -> str:
    """Name a measurement as IQM's Qiskit adapter does, so that it can read our jobs too."""
    return f"c_{qubits}_0_{bit}"


def _serialize(circuit: "QuantumCircuit", names: list[str]) -> Any:
    from iqm.pulse import Circuit, CircuitOperation

    used = {qubit for instruction in circuit.data for qubit in instruction.qubits}
    components = {qubit: _qubit_name(circuit.find_bit(qubit).index, names) for qubit in used}
    operations = []
    for instruction in circuit.data:
        name, arguments = instruction.name, dict[str, Any]()
        if name == "r":
            name, arguments = "prx", {"angle": float(instruction.params[0]), "phase": float(instruction.params[1])}
        elif name == "delay":
            arguments = {"duration": instruction.params[0] * _SECONDS_PER_NS}
        elif name == "measure":
            arguments = {"key": _key(circuit.find_bit(instruction.clbits[0]).index, circuit.num_clbits)}
        locus = tuple(components[qubit] for qubit in instruction.qubits)
        operations.append(CircuitOperation(name=name, locus=locus, args=arguments))
    return Circuit(name=circuit.name, instructions=tuple(operations), metadata=circuit.metadata)


def _shots(measurements: Mapping[str, list[list[int]]], qubits: int) -> Array:
    """Stack one list of shots for each measured qubit into (shots, qubits)."""
    with suppress(KeyError, ValueError):
        bits = np.array([measurements[_key(bit, qubits)] for bit in range(qubits)], dtype=np.int64)
        if np.isin(bits, (0, 1)).all():
            return bits.reshape(qubits, bits.shape[1]).T
    raise JobLostError(f"its results are not one bit for each shot and each of {qubits} qubit(s)")
