"""Any Qiskit backend or sampler."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from math import lcm
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2

from qlt.arrays import Array
from qlt.errors import QltError
from qlt.sources.circuits.device import Batch, BusyError, Controls, Device, JobFailedError, JobLostError
from qlt.sources.circuits.results import named_counts, outcome_counts

_IQM_GRANULARITY = 0.008
_LOCAL_MODULES = (
    "qiskit_aer.",
    "qiskit.providers.",
    "qiskit.primitives.statevector_sampler",
    "qiskit_ibm_runtime.fake_provider.",
    "iqm.qiskit_iqm.fake_backends.",
)


def backend_of(machine: Any) -> BackendV2 | None:
    """The backend itself, or the one behind a sampler."""
    if not isinstance(machine, BackendV2 | BaseSamplerV2):
        raise QltError(
            f"expected a Qiskit backend (BackendV2) or sampler (BaseSamplerV2), got {type(machine).__name__}"
        )
    if isinstance(machine, BackendV2):
        return machine
    backend = getattr(machine, "backend", None)
    return backend() if callable(backend) else backend


def controls_of(backend: BackendV2 | None) -> Controls:
    if backend is None:
        return Controls()
    target = backend.target
    gates = frozenset(target.operation_names)
    if _module(backend).startswith("iqm."):
        # The adapter drops id, and its dt is not the instruments'.
        return Controls(gates - {"id"}, target.num_qubits, granularity=_IQM_GRANULARITY)
    if target.dt is None:
        return Controls(gates, target.num_qubits)
    samples = lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)
    return Controls(gates, target.num_qubits, target.dt * 1e6, samples * target.dt * 1e6)


class QiskitDevice(Device):
    """``retrieve`` gives the job of an id. It is needed to resume, unless the backend or its service offers it."""

    def __init__(self, machine: Any, retrieve: Callable[[str], Any] | None = None) -> None:
        self.backend = backend_of(machine)
        self.controls = controls_of(self.backend)
        self.local = _module(self.backend or machine).startswith(_LOCAL_MODULES)
        self._machine, self._retrieve = machine, retrieve
        self._jobs: dict[str, Any] = {}

    @property
    def identity(self) -> Mapping[str, Any]:
        return {"source": "qiskit", "backend": self.backend.name if self.backend else type(self._machine).__name__}

    def connect(self) -> None:
        if _module(self._machine) == "qiskit_ibm_runtime.ibm_backend":
            # IBM's backends run circuits only through a sampler.
            self._machine = import_module("qiskit_ibm_runtime").SamplerV2(mode=self._machine)

    def submit(self, request: Batch) -> str:
        options = {"shots": request.shots}
        if self.local and isinstance(self._machine, BackendV2) and hasattr(self._machine.options, "seed_simulator"):
            own_seed = self._machine.options.seed_simulator or 0
            options["seed_simulator"] = int(np.random.default_rng([request.seed, own_seed]).integers(2**31))
        job = self._machine.run(list(request.circuits), **options)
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
        with self._reading():
            result = self._job(job_id).result()
        if not getattr(result, "success", True):
            raise JobFailedError(str(result.status))
        del self._jobs[job_id]
        return np.array([outcome_counts(counts, qubits) for _, counts in named_counts(result)])

    def circuit_names(self, job_id: str) -> list[str]:
        with self._reading():
            return [str(name) for name, _ in named_counts(self._job(job_id).result())]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Providers share no error classes, so any error of a remote read counts as passing."""
        try:
            yield
        except QltError:
            raise
        except Exception as error:
            raise (JobFailedError if self.local else BusyError)(f"{type(error).__name__}: {error}") from error

    def _job(self, job_id: str) -> Any:
        if job_id not in self._jobs:
            service = getattr(self.backend, "service", None)
            retrieve = self._retrieve or getattr(self.backend, "retrieve_job", None) or getattr(service, "job", None)
            if retrieve is None:
                raise JobLostError("this backend offers no way to retrieve a job; pass one as retrieve")
            self._jobs[job_id] = retrieve(job_id)
        return self._jobs[job_id]


def _module(value: object) -> str:
    return type(value).__module__
