"""Any Qiskit backend or sampler."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from importlib import import_module
from typing import Any

import numpy as np
from qiskit.providers import BackendV2

from qlt.arrays import Array
from qlt.errors import QltError
from qlt.notices import Notice
from qlt.sources.chip.layout import Layout
from qlt.sources.circuits.design import CircuitDesign
from qlt.sources.circuits.jobs.results import named_counts, outcome_counts, packed_shots
from qlt.sources.circuits.machines import provider_errors
from qlt.sources.circuits.machines.device import Batch, Device, JobFailedError, JobLostError
from qlt.sources.circuits.machines.qiskit_controls import (
    alterations,
    backend_of,
    controls_of,
    is_iqm,
    is_local,
    lacks_idle_noise,
    layout_of,
    require_unaltered,
    uncalibrated_in,
)


class QiskitDevice(Device):
    """This runs any Qiskit backend.

    To resume it needs ``retrieve``, from id to job, unless the backend or its service has it.
    """

    bits_by_position = True

    def __init__(self, machine: Any, retrieve: Callable[[str], Any] | None = None) -> None:
        self.backend = backend_of(machine)
        self.local = is_local(self.backend or machine)
        controls = controls_of(self.backend)
        instant = self.local and not controls.pi_lengths
        self.controls = replace(controls, idles_in_delays_only=self.local, instant_pulses=instant)
        self._machine, self._retrieve = machine, retrieve
        self._jobs: dict[str, Any] = {}
        self._executed_at: dict[str, datetime] = {}

    @property
    def identity(self) -> Mapping[str, Any]:
        return {"source": "qiskit", "backend": self.backend.name if self.backend else type(self._machine).__name__}

    def warnings(self, design: CircuitDesign) -> tuple[str, ...]:
        if not self.local:
            unset = ", ".join(alterations(self._machine))
            return (
                (Notice("altered_circuits", f"the sampler lacks {unset}, so it may have changed the experiment"),)
                if unset
                else ()
            )
        padding = design.wait == "padding"
        if lacks_idle_noise(self._machine, design.qubits[0], padding) or (
            padding and "delay" not in self.controls.gates
        ):
            return (
                Notice(
                    "no_idle_noise",
                    "this simulated backend has no idle noise that grows with the wait, so its rates mean nothing",
                ),
            )
        if design.wait == "circuit" and len(design.qubits) > 1:
            return (
                Notice(
                    "no_idle_noise",
                    "a simulated backend adds no idle noise to a qubit that rests while another's gate is played",
                ),
            )
        return ()

    def prepare(self, batch: Batch) -> Batch:
        """Some providers check circuits only once they have them, or raise errors that do not tell when they did."""
        require_unaltered(self._machine)
        if self.backend is not None and not self.local:
            used = {
                (step.name, tuple(circuit.find_bit(qubit).index for qubit in step.qubits))
                for circuit in batch.circuits
                for step in circuit.data
            }
            for name, qubits in sorted(used):
                # IQM's adapter lists a CZ in one direction, and takes both.
                orders = (qubits, qubits[::-1]) if name == "cz" else (qubits,)
                if name != "barrier" and not any(self.backend.target.instruction_supported(name, q) for q in orders):
                    cause = ", for want of a calibration" * bool(self.uncalibrated().intersection(qubits))
                    raise QltError(
                        f"the backend has no {name} on the qubits {list(qubits)}{cause}: choose other qubits"
                    )
        return batch

    def submit(self, request: Batch) -> str:
        options: dict[str, Any] = {"shots": request.shots}
        if self.local and isinstance(self._machine, BackendV2) and hasattr(self._machine.options, "seed_simulator"):
            own_seed = self._machine.options.seed_simulator or 0
            options["seed_simulator"] = int(np.random.default_rng([request.seed, own_seed]).integers(2**31))
        if is_iqm(self._machine) and not self.local:
            limitless = import_module("iqm.iqm_client").CircuitCompilationOptions(max_circuit_duration_over_t2=0.0)
            options["circuit_compilation_options"] = limitless
        try:
            job = self._machine.run(list(request.circuits), **options)
        except Exception as error:
            raise provider_errors.of_submission(error) from error
        self._jobs[str(job.job_id())] = job
        return str(job.job_id())

    def finished(self, job_id: str) -> bool:
        if self.local:
            return True
        with self._reading():
            job = self._job(job_id)
            status = job.status()
            state = getattr(status, "name", status)
            if state in ("ERROR", "CANCELLED"):
                reason = job.error_message() if hasattr(job, "error_message") else None
                raise JobFailedError(str(reason or f"its status is {state}").strip())
        return bool(state == "DONE")

    def fetch(self, job_id: str, qubits: int) -> Array:
        return np.array([outcome_counts(counts, qubits) for counts in self._counts(job_id)])

    def fetch_shots(self, job_id: str, qubits: int) -> list[Array]:
        return [packed_shots(counts, qubits) for counts in self._counts(job_id)]

    def layout(self) -> Layout | None:
        return layout_of(self.backend)

    def uncalibrated(self) -> set[int]:
        return uncalibrated_in(self.backend)

    def _counts(self, job_id: str) -> list[Mapping[Any, Any]]:
        return [counts for _, counts in named_counts(self._result(job_id))]

    def _result(self, job_id: str) -> Any:
        with self._reading():
            result = self._job(job_id).result()
        if not getattr(result, "success", True):
            raise JobFailedError(str(result.status))
        job = self._jobs.pop(job_id)
        if not self.local:
            with suppress(Exception):  # IBM's jobs tell, and the counts are as good without.
                self._executed_at[job_id] = datetime.fromisoformat(job.metrics()["timestamps"]["running"])
        return result

    def executed_at(self, job_id: str) -> datetime | None:
        return self._executed_at.get(job_id)

    def circuit_names(self, job_id: str) -> list[str]:
        with self._reading():
            return [str(name) for name, _ in named_counts(self._job(job_id).result())]

    def _reading(self) -> AbstractContextManager[None]:
        return _provider_errors(self.local)

    def _job(self, job_id: str) -> Any:
        if job_id not in self._jobs:
            service = getattr(self.backend, "service", None)
            retrieve = self._retrieve or getattr(self.backend, "retrieve_job", None) or getattr(service, "job", None)
            if retrieve is None:
                raise JobLostError("this backend offers no way to retrieve a job; pass one as retrieve")
            job = None
            with suppress(LookupError):
                job = retrieve(job_id)
            if job is None:
                raise JobLostError("the provider does not know it")
            self._jobs[job_id] = job
        return self._jobs[job_id]


@contextmanager
def _provider_errors(local: bool) -> Iterator[None]:
    try:
        yield
    except QltError:
        raise
    except Exception as error:
        meaning = provider_errors.of_reading(error)
        raise (JobFailedError(str(meaning)) if local else meaning) from error
