"""What a Qiskit backend says about its gates, its timing and its noise."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import lcm
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qlt.errors import QltError
from qlt.sources.chip.layout import Layout
from qlt.sources.circuits.machines.device import Controls
from qlt.wording import listed

UNALTERED: dict[str, dict[str, Any]] = {
    "dynamical_decoupling": {"enable": False},
    "twirling": {"enable_gates": False, "enable_measure": False},
    "execution": {"meas_type": "classified", "init_qubits": True},
}
"""The options with which IBM's sampler plays a circuit as it is."""
_LOCAL_MODULES = (
    "qiskit_aer.",
    "qiskit.providers.",
    "qiskit.primitives.statevector_sampler",
    "qiskit_ibm_runtime.fake_provider.",
    "iqm.qiskit_iqm.fake_backends.",
)


def backend_of(machine: Any) -> BackendV2 | None:
    """Return the backend itself, or the one behind a sampler."""
    if not isinstance(machine, BackendV2 | BaseSamplerV2):
        raise QltError(
            f"expected a Qiskit backend (BackendV2) or sampler (BaseSamplerV2), got {type(machine).__name__}"
        )
    if isinstance(machine, BackendV2):
        return machine
    backend = getattr(machine, "backend", None)
    return backend() if callable(backend) else backend


def is_local(machine: Any) -> bool:
    """Tell whether its counts come from a simulation in this process."""
    return type(machine).__module__.startswith(_LOCAL_MODULES) or type(machine).__name__ == "IQMFacadeBackend"


def is_iqm(backend: BackendV2 | None) -> bool:
    return any(kind.__module__.startswith("iqm.") for kind in type(backend).__mro__)


def is_ibm(backend: BackendV2 | None) -> bool:
    return any(kind.__module__ == "qiskit_ibm_runtime.ibm_backend" for kind in type(backend).__mro__)


def require_unaltered(sampler: Any) -> None:
    """Refuse one of IBM's samplers that would play other circuits than it is given, or return no bits."""
    if changed := alterations(sampler):
        raise QltError(f"this sampler would change the experiment: set {listed(changed)}")


def alterations(sampler: Any) -> list[str]:
    """Return the options that differ from ``UNALTERED``, each as it should be. One that is not set has that value."""
    groups = {group: getattr(getattr(sampler, "options", None), group, None) for group in UNALTERED}
    return [
        f"options.{group}.{name} = {wanted!r}"
        for group, options in UNALTERED.items()
        for name, wanted in options.items()
        if isinstance(value := getattr(groups[group], name, None), bool | str) and value != wanted
    ]


def layout_of(backend: BackendV2 | None) -> Layout | None:
    """Return the layout, with any listed couplers whose gate is out of calibration: they still carry ZZ."""
    controls = controls_of(backend)
    if backend is None or controls.couplers is None:
        return None
    pairs: list[Sequence[int]] = [pair for _, *pair in controls.couplers]
    if type(backend).__module__.startswith("qiskit_ibm_runtime.") or is_ibm(backend):
        pairs += backend.configuration().coupling_map or ()
    return Layout.of(pairs, controls.indices or range(controls.qubits or 0))


def uncalibrated_in(backend: BackendV2 | None) -> set[int]:
    """Return the physical qubits that the target cannot turn or measure, or that IQM's adapter leaves out."""
    if backend is None:
        return set()
    target, controls = backend.target, controls_of(backend)
    indices = controls.indices or {qubit: qubit for qubit in range(controls.qubits or 0)}
    needed = [name for name in ("measure", "r" if "r" in target else "sx") if name in target]
    able = {qubit for qubit, index in indices.items() if all(target.instruction_supported(n, (index,)) for n in needed)}
    return set(range(max(indices, default=-1) + 1)) - able


def controls_of(backend: BackendV2 | None) -> Controls:
    if backend is None:
        return Controls()
    target, local = backend.target, is_local(backend)
    gates = frozenset(target.operation_names)
    controls = Controls(
        gates, target.num_qubits, couplers=_couplers(target), idles_in_delays_only=local, pi_lengths=_pi_lengths(target)
    )
    if is_iqm(backend):
        return _as_iqm_has_them(controls, backend)
    if not local:
        controls = replace(controls, pulse_times=_pulse_times(target))
    if target.dt is None:
        return controls
    samples = lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)
    return replace(controls, sample_time=target.dt * 1e6, granularity=samples * target.dt * 1e6)


def lacks_idle_noise(machine: Any, qubit: int, padding: bool) -> bool:
    """Tell whether a simulator has noise, but none that grows with a delay's length or, in padding, their number.

    A noise model does not say what it does to a delay, so Aer plays a wait and one twice as long under it.
    """
    if is_iqm(backend := backend_of(machine)):
        return True  # IQM's simulators put noise on gates alone.
    noise = getattr(backend, "noise_model", None) or getattr(getattr(backend, "options", None), "noise_model", None)
    settings = getattr(getattr(machine, "options", None), "backend_options", None) or {}
    if (noise := settings.get("noise_model", noise)) is None or noise.is_ideal():
        return False
    from qiskit_aer import AerSimulator

    circuits = []
    for microseconds in ([1], [1, 1] if padding else [2]):
        circuits.append(circuit := QuantumCircuit(qubit + 1))
        circuit.ry(1.0, qubit)  # In this state, relaxation and dephasing both show.
        for length in microseconds:
            circuit.delay(length, qubit, unit="us")
        circuit.save_density_matrix([qubit])
    result = AerSimulator(method="density_matrix", noise_model=noise).run(circuits, shots=1).result()
    short, long = (result.data(index)["density_matrix"].data for index in (0, 1))
    return np.allclose(short, long, rtol=0, atol=1e-12)


def _couplers(target: Target) -> frozenset[tuple[str, int, int]] | None:
    if target.build_coupling_map() is None:
        return None
    pairs = [pair for pair in target.qargs if pair and len(pair) == 2]
    return frozenset((name, *pair) for pair in pairs for name in target.operation_names_for_qargs(pair))


def _pi_lengths(target: Target) -> dict[int, float]:
    if "x" in target:
        return _pulse_times(target, "x")
    return {qubit: 2 * time for qubit, time in _pulse_times(target).items()}


def _pulse_times(target: Target, gate: str = "sx") -> dict[int, float]:
    """Return each qubit's time for a quarter turn, or None for the gate r, whose length may depend on its angle."""
    pulses = target[gate] if gate in target and "r" not in target else {}
    return {qubits[0]: pulse.duration * 1e6 for qubits, pulse in pulses.items() if qubits and pulse and pulse.duration}


def _as_iqm_has_them(controls: Controls, backend: Any) -> Controls:
    """The adapter drops id, has a dt that is not the instruments', and numbers only the qubits that are calibrated."""
    from qlt.sources.circuits.machines.iqm_device import GRANULARITY, SHORTEST_DELAY

    names = [backend.index_to_qubit_name(index) for index in range(backend.target.num_qubits)]
    numbered = all(re.fullmatch("QB[1-9][0-9]*", name) for name in names)
    physical = [int(name[2:]) - 1 if numbered else index for index, name in enumerate(names)]
    star = backend.has_resonators()
    couplers = frozenset((name, physical[one], physical[other]) for name, one, other in controls.couplers or ())
    return replace(
        controls,
        gates=controls.gates - {"id"},
        granularity=GRANULARITY,
        shortest_delay=SHORTEST_DELAY,
        # A whole nanosecond, because a QPY file cannot hold a fraction of one.
        delay_margin=0.0 if controls.idles_in_delays_only else 0.001,
        couplers=frozenset() if star else couplers,
        star=star,
        indices={qubit: index for index, qubit in enumerate(physical)},
    )
