"""When IQM's own ``ScheduleBuilder`` plays the instructions that the stand-in server received. Times are in µs."""

from functools import cache

from exa.common.qcm_data.chip_topology import ChipTopology
from iqm.pulse.builder import CircuitOperation, ScheduleBuilder, StationProperties, build_quantum_ops
from iqm.pulse.playlist.channel import ChannelProperties
from iqm.pulse.playlist.instructions import IQPulse

from tests.backends.stand_in import PULSE, T1

IMPLEMENTATIONS = ("drag_gaussian", "drag_crf_sx")
SAMPLES_PER_US = 2000


@cache
def builder(implementation):
    drive = ChannelProperties(SAMPLES_PER_US * 1e6, 16, 32, is_iq=True)
    station = StationProperties(
        ChipTopology(T1, [], {}, {}),
        {f"{qubit}__drive.awg": drive for qubit in T1},
        {qubit: {"drive": f"{qubit}__drive.awg"} for qubit in T1},
    )
    pulse = {"duration": PULSE * 1e-6, "full_width": PULSE * 1e-6, "amplitude_i": 0.1, "amplitude_q": 0.0}
    if implementation.endswith("_sx"):
        pulse |= {"rz_before": 0.0, "rz_after": 0.0}
    calibration = {"prx": {implementation: {(qubit,): dict(pulse) for qubit in T1}}}
    return ScheduleBuilder(build_quantum_ops({}), calibration, station)


def timing(circuit, implementation):
    """The time up to the measurement, and for each measured qubit the gap between its last two pulses."""
    duration, played = pulses_of(circuit, implementation)
    return duration, [pulses[-1][0] - pulses[-2][1] for pulses in played]


def pulses_of(circuit, implementation):
    """The time up to the measurement, and for each measured qubit the start and end of each pulse."""
    steps = circuit["instructions"]
    operations = [
        CircuitOperation(
            step["name"], tuple(step["locus"]), step["args"], implementation if step["name"] == "prx" else None
        )
        for step in steps
        if step["name"] != "measure"
    ]
    scheduler = builder(implementation)
    schedule = scheduler.resolve_timebox(scheduler.circuit_to_timebox(operations), neighborhood=0)
    played = []
    for qubit in (step["locus"][0] for step in steps if step["name"] == "measure"):
        now, pulses = 0, []
        for instruction in schedule[f"{qubit}__drive.awg"]:
            pulses += [(now / SAMPLES_PER_US, (now + instruction.duration) / SAMPLES_PER_US)] * isinstance(
                instruction, IQPulse
            )
            now += instruction.duration
        played.append(pulses)
    return schedule.duration / SAMPLES_PER_US, played
