"""Tomography from Python, on any Qiskit backend or sampler, or with the submission left to the caller.

Times are in µs. Qiskit is loaded only when one of these functions is called.
"""

import logging
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qlt.counts.sequences import FREE
from qlt.counts.table import Counts
from qlt.errors import QltError
from qlt.notices import Notice
from qlt.progress import show_progress
from qlt.sources.base import Acquisition, Plan
from qlt.sources.chip.acquisition import ChipAcquisition, acquire_any
from qlt.sources.circuits.design import CircuitDesign
from qlt.sources.circuits.jobs.manifest import begun_in
from qlt.sources.circuits.jobs.policy import Policy
from qlt.sources.circuits.jobs.results import Label, PulsedLabel, named_counts, outcome_counts, tabulate
from qlt.sources.circuits.machine import warned
from qlt.sources.circuits.machines.device import Device
from qlt.sources.circuits.source import RemoteSource
from qlt.sources.grids import TimeGrid

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

log = logging.getLogger(__name__)

_SHOTS = 1024
_THROUGH_IQM_S_ADAPTER = Notice(
    "first_release_timing",
    "qlt 0.1.0 began this experiment through IQM's Qiskit adapter: some delays lasted 8 ns longer than stored, and"
    " qubit i is the adapter's, which is not QB(i + 1) if a qubit before it was out of calibration",
)
_PYTHON_TERMS = {
    "Run the same command again": "Make the same call again",
    r"(?<=[Rr])un again": "un the call again",
    r"(?<= )output_dir\b": "folder",
    r"source\.lost_job=(resubmit|skip|<its id>)": r'lost_job="\1"',
    r"(?<= )source\.(?=qubits|auxiliary|circuits_per_job|coupling_map|pulse_length)": "",
}


@dataclass(frozen=True, kw_only=True)
class _BackendSource(RemoteSource):
    description = "measured through Qiskit"

    backend: Device

    def device(self) -> Device:
        return self.backend

    def policy(self) -> Policy:
        return replace(super().policy(), reword=_in_python_terms)


def measure(
    backend: Any,
    times: Sequence[float] | Plan,
    qubits: Sequence[int] = (0, 1),
    *,
    dt: Sequence[float] = (),
    shots: int = _SHOTS,
    subset: int | None = None,
    calibration: str = "all",
    seed: int = 0,
    folder: str | Path | None = None,
    circuits_per_job: int = 100,
    lost_job: str | None = None,
    retrieve: Callable[[str], Any] | None = None,
    progress: bool = True,
    retries: int = 6,
    pause: float = 0.5,
    patches: str | Iterable[Sequence[int]] | None = None,
    coupling_map: str | Iterable[Sequence[int]] | None = None,
    sequences: Sequence[str] = (FREE,),
    **design: Any,
) -> Counts | dict[str, Counts]:
    """Run the tomography of the physical ``qubits`` at each of ``times`` (and t ± dt) on a backend or a sampler.

    Every time is measured under each of ``sequences``, such as ``["free", "echo"]``. A ``Plan`` in place of ``times``
    brings its own settings, shots, seed, sequences and unit of time.

    With ``patches`` (``pairs``, ``qubits`` or a list) it measures a whole chip, and returns the counts of each patch
    for ``analyze_chip``. ``coupling_map`` takes the place of the backend's.

    ``folder`` keeps the manifest and the counts, so that the same call goes on after an interruption. Without it they
    are in a temporary folder, which is kept and named if the call fails. ``retrieve`` gives the job of an id, for a
    backend that has no ``retrieve_job``. The other keywords are as for ``tomography_circuits``.
    """
    from qlt.sources.circuits.machines.providers import device_for
    from qlt.sources.circuits.machines.qiskit_controls import backend_of, is_iqm
    from qlt.sources.circuits.machines.qiskit_device import QiskitDevice

    begun = None if folder is None else begun_in(Path(folder) / "jobs")
    outdated = begun is not None and begun.of_first_release
    device = (QiskitDevice if outdated and is_iqm(backend_of(backend)) else device_for)(backend, retrieve)
    size = min(circuits_per_job, getattr(backend_of(backend), "max_circuits", None) or circuits_per_job)
    sending: dict[str, Any] = {"circuits_per_job": size, "lost_job": lost_job, "retries": retries, "pause": pause}
    chip: dict[str, Any] = {"patches": patches, "coupling_map": coupling_map}
    source = _BackendSource(**vars(_design(qubits, **design)), **sending, **chip, backend=device)
    plan = _plan(times, dt, shots, subset, calibration, seed, sequences)
    with _advice_in_python_terms(), show_progress(progress):
        taken = _acquire_in_temporary(source, plan) if folder is None else acquire_any(source, plan, Path(folder))
    if outdated and is_iqm(backend_of(backend)) and not device.local:
        taken = warned(taken, _THROUGH_IQM_S_ADAPTER)
    return taken.counts


def tomography_circuits(
    times: Sequence[float] | Plan,
    qubits: Sequence[int] = (0, 1),
    *,
    backend: Any = None,
    dt: Sequence[float] = (),
    subset: int | None = None,
    calibration: str = "all",
    seed: int = 0,
    sequences: Sequence[str] = (FREE,),
    **design: Any,
) -> list["QuantumCircuit"]:
    """Build shuffled circuits, each with ``time_us`` (None for calibration), ``prep`` and ``basis`` in its metadata.

    They have the gates, numbering and timing of ``backend`` (without one, r and cz): run them untranspiled. The
    keywords ``wait``, ``step``, ``auxiliary``, ``circuit``, ``granularity``, ``passes`` and ``pulse_length`` are the
    config keys, and ``circuit`` may also be a ``QuantumCircuit``. One with pulses in its wait also has ``sequence`` and
    ``pulse_length_us`` in its metadata.
    """
    from qlt.sources.circuits.builder import Experiment
    from qlt.sources.circuits.machines.providers import device_for
    from qlt.sources.circuits.machines.qiskit_controls import backend_of, controls_of, require_unaltered

    require_unaltered(backend)
    controls = controls_of(None if backend is None else backend_of(backend))
    plan = _plan(times, dt, None, subset, calibration, seed, sequences)
    if plan.pulsed and backend is not None:
        lengths = Policy().persist((device := device_for(backend)).pi_lengths)
        controls = replace(controls, pi_lengths=lengths, instant_pulses=device.controls.instant_pulses)
    with _advice_in_python_terms():
        experiment = Experiment(_design(qubits, **design), plan, controls)
    return [experiment.circuit(position) for position in range(len(experiment))]


def counts_from_results(circuits: Sequence["QuantumCircuit"], results: Any) -> Counts:
    """Return the ``Counts`` of circuits from ``tomography_circuits``, or of some of them.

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
    rows = np.array([outcome_counts(counts, len(labels[0].basis)) for _, counts in found])
    lengths = {circuit.metadata.get("pulse_length_us") for circuit in circuits} - {None}
    return tabulate(labels, rows, pulse_length=max(lengths, default=None))


def _label(circuit: "QuantumCircuit") -> Label | PulsedLabel:
    metadata = getattr(circuit, "metadata", None) or {}
    if not {"name", *Label._fields} <= metadata.keys():
        raise QltError("a circuit has lost its label: pass the circuits that tomography_circuits returned")
    kind = Label if metadata.get("sequence", FREE) == FREE else PulsedLabel
    return kind(*(metadata[key] for key in kind._fields))


def _plan(
    times: Sequence[float] | Plan,
    dt: Sequence[float],
    shots: int | None,
    subset: int | None,
    calibration: str,
    seed: int,
    sequences: Sequence[str],
) -> Plan:
    if not isinstance(times, Plan):
        grid = TimeGrid(np.atleast_1d(times).tolist(), np.atleast_1d(dt).tolist())
        return Plan(grid, shots, subset, calibration, seed, sequences=sequences)
    if Plan(times.grid, sequences=sequences).sequences not in ((FREE,), times.sequences):
        raise QltError("a plan says what is measured: give no sequences beside it")
    if np.size(dt) or subset is not None or calibration != "all" or seed or shots not in (None, _SHOTS, times.shots):
        raise QltError("a plan says what is measured: give no dt, shots, subset, calibration or seed beside it")
    if times.time_unit is None and times.circuits is not None:
        log.warning("The plan has no time unit, so its waits are taken as µs, up to %g", max(times.grid.times))
    return times


def _design(qubits: Any, **design: Any) -> CircuitDesign:
    known = [field.name for field in fields(CircuitDesign)]
    if unknown := [name for name in design if name not in known]:
        raise QltError(f"there is no keyword {unknown[0]}; those of the circuits are {', '.join(known)}")
    if design.get("wait") in ("padding", "circuit") and "step" not in design:
        raise QltError(
            f"wait={design['wait']!r} needs step: how many µs one pulse or one repetition takes on the backend"
        )
    return CircuitDesign(qubits, **design)


@contextmanager
def _advice_in_python_terms() -> Iterator[None]:
    try:
        yield
    except QltError as error:
        error.args = (_in_python_terms(str(error)),)
        raise


def _in_python_terms(advice: str) -> str:
    """
    >>> _in_python_terms("Run again with the same output_dir and source.lost_job=skip")
    'Run the call again with the same folder and lost_job="skip"'
    """
    for command_line, python in _PYTHON_TERMS.items():
        advice = re.sub(command_line, python, advice)
    return advice


def _acquire_in_temporary(source: RemoteSource, plan: Plan) -> Acquisition | ChipAcquisition:
    folder = Path(tempfile.mkdtemp(prefix="qlt-"))
    try:
        taken = acquire_any(source, plan, folder)
    except BaseException as error:
        if begun_in(folder / "jobs"):
            error.add_note(f"The jobs so far are kept: call again with folder={str(folder)!r} to go on.")
        else:
            shutil.rmtree(folder)
        raise
    shutil.rmtree(folder)
    return taken
