"""Which device serves a Qiskit backend or sampler."""

from collections.abc import Callable
from typing import Any

from qlt.sources.circuits.machines.device import Device
from qlt.sources.circuits.machines.ibm_device import IbmDevice
from qlt.sources.circuits.machines.qiskit_controls import backend_of, is_ibm, is_iqm, is_local
from qlt.sources.circuits.machines.qiskit_device import QiskitDevice


def device_for(machine: Any, retrieve: Callable[[str], Any] | None = None) -> Device:
    """Return the device of a backend or a sampler.

    IQM's is reached through its client, which tells more than its adapter.
    """
    backend = backend_of(machine)
    if is_ibm(backend):
        return IbmDevice(machine, retrieve)
    if not is_iqm(backend) or is_local(backend) or not hasattr(backend, "client"):
        return QiskitDevice(machine, retrieve)
    from qlt.sources.circuits.machines.iqm_device import IqmAdapterDevice

    run_options = getattr(machine.options, "run_options", None) or {}
    return IqmAdapterDevice(backend, run_options.get("use_timeslot", False))
