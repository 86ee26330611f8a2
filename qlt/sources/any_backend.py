"""Tomography from Python, on any Qiskit backend or sampler, or with the submission left to the caller.

Times are in µs. Qiskit is loaded only when one of these functions is called.
"""

import shutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qlt.counts.table import Counts
from qlt.errors import QltError
from qlt.progress import show_progress
from qlt.sources.base import Plan
from qlt.sources.circuits.design import CircuitDesign
from qlt.sources.circuits.device import Device
from qlt.sources.circuits.results import Label, named_counts, outcome_counts, tabulate
from qlt.sources.circuits.source import RemoteSource
from qlt.sources.grids import TimeGrid

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True, kw_only=True)
class _BackendSource(RemoteSource):
    description = "measured through Qiskit"

    backend: Device

    def device(self) -> Device:
        return self.backend


def measure(
    backend: Any,
    times: Sequence[float],
    qubits: Sequence[int] = (0, 1),
    *,
    dt: Sequence[float] = (),
    shots: int = 1024,
    subset: int | None = None,
    calibration: str = "all",
    seed: int = 0,
    folder: str | Path | None = None,
    circuits_per_job: int = 100,
    lost_job: str | None = None,
    retrieve: Callable[[str], Any] | None = None,
    progress: bool = True,
    **design: Any,
) -> Counts:
    """Run the tomography of the physical ``qubits`` at each of ``times`` (and t ± dt) on a backend or a sampler.

    ``folder`` keeps the manifest and the counts, so that the same call goes on after an interruption. Without it they
    are in a temporary folder, which is kept and named if the call fails. ``retrieve`` gives the job of an id, for a
    backend that has no ``retrieve_job``. The other keywords are as for ``tomography_circuits``.
    """
    from qlt.sources.circuits.qiskit_device import QiskitDevice

    device = QiskitDevice(backend, retrieve)
    size = min(circuits_per_job, getattr(device.backend, "max_circuits", None) or circuits_per_job)
    source = _BackendSource(**vars(_design(qubits, **design)), circuits_per_job=size, backend=device, lost_job=lost_job)
    plan = Plan(_grid(times, dt), shots, subset, calibration, seed)
    with show_progress(progress):
        return _acquire_in_temporary(source, plan) if folder is None else source.acquire(plan, Path(folder)).counts


def tomography_circuits(
    times: Sequence[float],
    qubits: Sequence[int] = (0, 1),
    *,
    backend: Any = None,
    dt: Sequence[float] = (),
    subset: int | None = None,
    calibration: str = "all",
    seed: int = 0,
    **design: Any,
) -> list["QuantumCircuit"]:
    """The shuffled circuits, each with ``time_us`` (None for calibration), ``prep`` and ``basis`` in its metadata.

    They are on physical qubits and in the gates of ``backend`` (without one, r and cz): run them untranspiled. The
    keywords ``wait``, ``step``, ``auxiliary``, ``circuit`` and ``granularity`` are the config keys, and ``circuit``
    may also be a ``QuantumCircuit``.
    """
    from qlt.sources.circuits.builder import Experiment
    from qlt.sources.circuits.qiskit_device import backend_of, controls_of

    controls = controls_of(None if backend is None else backend_of(backend))
    experiment = Experiment(
        _design(qubits, **design), Plan(_grid(times, dt), None, subset, calibration, seed), controls
    )
    return [experiment.circuit(position) for position in range(len(experiment))]


def counts_from_results(circuits: Sequence["QuantumCircuit"], results: Any) -> Counts:
    """The ``Counts`` of circuits from ``tomography_circuits``, or of some of them.

    ``results`` is a backend's ``Result``, a sampler's ``PrimitiveResult``, a list of either, or a list of Qiskit's
    count dictionaries. Results that name their circuits may come in any order; others must follow ``circuits``.
    """
    labels = [_label(circuit) for circuit in circuits]
    found = list(named_counts(results))
    if len(found) != len(labels) or not labels:
        raise QltError(f"there are {len(labels)} circuits, but results for {len(found)}")
    by_name = {circuit.metadata["name"]: label for circuit, label in zip(circuits, labels, strict=True)}
    for position, (name, _) in enumerate(found):
        if name is not None and name.startswith("qlt_"):
            if name not in by_name:
                raise QltError(f"result {position} is of the circuit {name}, which is not among the circuits given")
            labels[position] = by_name[name]
    return tabulate(labels, np.array([outcome_counts(counts, len(labels[0].basis)) for _, counts in found]))


def _label(circuit: "QuantumCircuit") -> Label:
    metadata = getattr(circuit, "metadata", None) or {}
    if not {"name", *Label._fields} <= metadata.keys():
        raise QltError("a circuit has lost its label: pass the circuits that tomography_circuits returned")
    return Label(*(metadata[key] for key in Label._fields))


def _grid(times: Sequence[float], dt: Sequence[float]) -> TimeGrid:
    return TimeGrid(np.atleast_1d(times).tolist(), np.atleast_1d(dt).tolist())


def _design(qubits: Any, **design: Any) -> CircuitDesign:
    if design.get("wait") in ("padding", "circuit") and "step" not in design:
        raise QltError(
            f"wait={design['wait']!r} needs step: how many µs one pulse or one repetition takes on the backend"
        )
    return CircuitDesign(qubits, **design)


def _acquire_in_temporary(source: RemoteSource, plan: Plan) -> Counts:
    folder = Path(tempfile.mkdtemp(prefix="qlt-"))
    try:
        counts = source.acquire(plan, folder).counts
    except BaseException as error:
        if any(folder.rglob("manifest.json")):
            error.add_note(f"The jobs so far are kept: call again with folder={str(folder)!r} to go on.")
        else:
            shutil.rmtree(folder)
        raise
    shutil.rmtree(folder)
    return counts
