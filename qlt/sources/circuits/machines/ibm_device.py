"""An IBM machine, through qiskit-ibm-runtime's sampler."""

import hashlib
import logging
import uuid
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from qiskit.providers import BackendV2

from qlt.arrays import Array
from qlt.errors import QltError
from qlt.sources.chip.layout import Layout
from qlt.sources.circuits.machine import REP_DELAY
from qlt.sources.circuits.machines.device import Batch, Controls, JobLostError
from qlt.sources.circuits.machines.ibm_service import remote_backend, runtime, translated_errors
from qlt.sources.circuits.machines.qiskit_controls import UNALTERED, controls_of, layout_of
from qlt.sources.circuits.machines.qiskit_device import QiskitDevice

log = logging.getLogger(__name__)

MOST_EXECUTIONS = 10_000_000
"""IBM limits one job to so many circuits times shots. The next two are its limits too."""
MOST_SECONDS = 3 * 3600
MOST_CONTROL_INSTRUCTIONS = 26_800_000
"""Each qubit may have so many. A gate takes up to 5, and a circuit's reset and measurement 60."""
USUAL_REP_DELAY = 250.0
SHOT_OVERHEAD = 100.0
"""µs beyond the repetition delay and the wait, by IBM's rule of thumb of 350 µs a shot."""
_HEADROOM = 2
"""A job is sized to take half the time allowed, since one that runs out is cancelled and still paid for."""


class IbmDevice(QiskitDevice):
    """This runs an ``IBMBackend``, or a sampler on one. Each job has a tag, by which it is found if its id is lost."""

    backend: Any

    def __init__(self, machine: Any, retrieve: Any = None) -> None:
        with translated_errors(getattr(machine, "service", None)):
            super().__init__(machine, retrieve)
        self.mock = self.backend.name.startswith("mock_") or getattr(self.backend, "is_mock", False) is True
        self._calibrations: dict[str, Any] = {}
        self._fetched: dict[str, Any] = {}

    @property
    def identity(self) -> Mapping[str, Any]:
        return {**super().identity, REP_DELAY: self.rep_delay}

    @property
    def rep_delay(self) -> float | None:
        """Return the µs between two shots: the sampler's, or else the machine's default."""
        chosen = getattr(getattr(self._machine.options, "execution", None), "rep_delay", None)
        seconds = chosen if isinstance(chosen, int | float) else _stated(self.backend, "default_rep_delay")
        return None if seconds is None else round(seconds * 1e6, 6)

    def connect(self) -> None:
        if isinstance(self._machine, BackendV2):  # which runs circuits only through a sampler
            self._machine = _sampler(self._machine)

    def most_circuits(self, shots: int, wait: float, instructions: int) -> int:
        seconds = shots * (wait + (self.rep_delay or USUAL_REP_DELAY) + SHOT_OVERHEAD) * 1e-6
        if seconds * _HEADROOM > MOST_SECONDS:
            raise QltError(
                f"one circuit of {shots} shots would take {seconds / 3600:.1f} h, too long for a job of IBM's"
            )
        by_size = MOST_CONTROL_INSTRUCTIONS // (5 * instructions + 60)
        return min(MOST_EXECUTIONS // shots, int(MOST_SECONDS / _HEADROOM / seconds), by_size)

    def new_tag(self) -> str:
        return f"{self._account_mark()}-{uuid.uuid4().hex}"

    def find(self, tag: str) -> str | None:
        if not tag.startswith(self._account_mark()):
            raise JobLostError("it was sent through another instance of IBM's, whose jobs this one does not list")
        with self._reading():
            jobs = self.backend.service.jobs(job_tags=[tag], descending=False)
        return next((str(job.job_id()) for job in jobs if tag in (job.tags or ())), None)

    def submit(self, request: Batch) -> str:
        environment = self._machine.options.environment
        own = environment.job_tags
        environment.job_tags = [*(own or ()), "qlt", *filter(None, [request.tag])]
        try:
            with translated_errors(self.backend.service, submitting=True):
                job = self._machine.run(list(request.circuits), shots=request.shots)
        finally:
            environment.job_tags = own
        self._jobs[str(job.job_id())] = job
        return str(job.job_id())

    def fetch_shots(self, job_id: str, qubits: int) -> list[Array]:
        """Fetch the shots in the order in which they were taken."""
        registers = [circuit.join_data() for circuit in self._result(job_id)]
        if any(getattr(register, "num_bits", None) != qubits for register in registers):
            raise JobLostError(f"its results are not one bit for each shot and each of {qubits} qubit(s)")
        return [np.packbits(register.to_bool_array("little"), axis=1) for register in registers]

    def calibration_set_after(self, job_id: str) -> str | None:
        """Return the date of the calibration under which the job ran. The one at its submission may be days older."""
        try:
            with self._reading():
                properties = self._fetched.pop(job_id).properties()
                self._calibrations[name := properties.last_update_date.isoformat()] = properties.to_dict()
        except QltError as error:
            log.warning("The calibration of job %s cannot be recorded: %s", job_id, error)
            return None
        return name

    def calibration(self, name: str) -> Mapping[str, Any] | None:
        return self._calibrations.get(name)

    def _result(self, job_id: str) -> Any:
        with self._reading():
            self._fetched[job_id] = self._job(job_id)
        return super()._result(job_id)

    def _reading(self) -> AbstractContextManager[None]:
        return translated_errors(self.backend.service)

    def _account_mark(self) -> str:
        """Return a mark that tells one instance from another without naming it."""
        instance = None
        with suppress(AttributeError):
            instance = self.backend.service.active_instance()
        return f"qlt-{hashlib.sha256(str(instance).encode()).hexdigest()[:8]}"


class IbmAccountDevice(IbmDevice):
    """This reaches a machine by its name. Until ``connect``, the client's snapshot of it stands in, if there is one."""

    provisional = True

    def __init__(self, name: str | None, account: str | None, rep_delay: float | None, batch: bool) -> None:
        self._name, self._account, self._rep_delay, self._in_batch = name, account, rep_delay, batch
        self._batch: Any = None
        self._snapshot = None
        with suppress(QltError):
            self._snapshot = fake_backend(f"fake_{(name or '').partition('_')[2]}")
        controls = (
            controls_of(self._snapshot)
            if self._snapshot
            else Controls(frozenset({"rz", "sx", "x", "id", "cz", "delay"}))
        )
        self.controls = replace(controls, idles_in_delays_only=False)

    @property
    def identity(self) -> Mapping[str, Any]:
        return {"source": "ibm", "backend": self._name, REP_DELAY: self.rep_delay}

    @property
    def rep_delay(self) -> float | None:
        return self._rep_delay if self.provisional or self._rep_delay is not None else super().rep_delay

    def connect(self) -> None:
        if not self.provisional:
            return
        if self._name is None:
            raise QltError("name a machine, such as source.backend=ibm_fez, or a simulated one, such as fake_fez")
        super().__init__(remote_backend(self._name, self._account))
        self.provisional = False

    def layout(self) -> Layout | None:
        return layout_of(self._snapshot if self.provisional else self.backend)

    def prepare(self, batch: Batch) -> Batch:
        batch = super().prepare(batch)
        if self._rep_delay is not None:
            self._require_rep_delay(self._rep_delay)
        with self._reading():
            if self._in_batch and self._batch is None:
                self._batch = runtime().Batch(self.backend)
            self._machine = _sampler(self._batch or self.backend)
        if self._rep_delay is not None:
            self._machine.options.execution.rep_delay = self._rep_delay / 1e6
        return batch

    def all_submitted(self) -> None:
        """Close the batch, which then takes no more jobs and runs those that it has. One left open costs nothing."""
        batch, self._batch = self._batch, None
        if batch is not None:
            with suppress(QltError), self._reading():
                batch.close()

    def _require_rep_delay(self, asked: float) -> None:
        if not _stated(self.backend, "dynamic_reprate_enabled"):
            raise QltError(f"{self._name} has a fixed repetition delay: leave source.rep_delay null")
        low, high = (round(end * 1e6, 6) for end in _stated(self.backend, "rep_delay_range"))
        if not low <= asked <= high:
            raise QltError(f"source.rep_delay must be from {low:g} to {high:g} µs on {self._name}, got {asked:g}")


@cache
def fake_backend(name: str) -> Any:
    """Return one of the client's snapshots, by a name such as ``fake_fez``."""
    runtime()
    offered = vars(import_module("qiskit_ibm_runtime.fake_provider")).values()
    kinds = {kind.backend_name: kind for kind in offered if getattr(kind, "props_filename", None)}
    if name not in kinds:
        raise QltError(f"IBM's client has no backend {name}; it has {', '.join(sorted(kinds))}")
    return kinds[name]()


def _sampler(mode: Any) -> Any:
    """Return the sampler that sends circuits as they are. From version 0.50, the default one rewrites them first."""
    with translated_errors():
        return import_module("qiskit_ibm_runtime.sampler").SamplerV2(mode=mode, options=UNALTERED)


def _stated(backend: Any, name: str) -> Any:
    return getattr(backend.configuration(), name, None)
