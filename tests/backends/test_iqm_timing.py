"""What IQM's own scheduler makes of the circuits, by each of the ways in which they reach the machine."""

import io

import numpy as np
import pytest
from qiskit import qpy

from qlt.sources.any_backend import counts_from_results, measure, tomography_circuits
from qlt.sources.iqm import IqmSource
from tests.backends.reference import plan
from tests.backends.stand_in import PULSE

schedule = pytest.importorskip("tests.backends.schedule")
DEFAULT_WAITS = (0.12 * np.add.outer([3, 10, 20], range(-2, 3))).round(2).ravel().tolist()


def assert_timed_as_stored(circuits, times):
    assert {circuit["metadata"]["time_us"] for circuit in circuits} - {None} == set(times)
    for implementation in schedule.IMPLEMENTATIONS:
        for circuit in circuits:
            wait = circuit["metadata"]["time_us"] or 0
            total, gaps = schedule.timing(circuit, implementation)
            assert [total - 3 * PULSE, *gaps] == pytest.approx([wait] * (1 + len(gaps)))


def test_the_scheduler_plays_a_whole_turn_as_two_pulses_in_one_implementation():
    def turn(angle):
        return {"name": "prx", "locus": ["QB1"], "args": {"angle": angle, "phase": 0.0}}

    lengths = [schedule.timing({"instructions": [turn(np.pi)]}, name)[0] for name in schedule.IMPLEMENTATIONS]
    assert lengths == [PULSE, 2 * PULSE]


@pytest.mark.parametrize("wait", ["delay", "padding"])
def test_every_setting_lasts_the_same_and_every_wait_what_is_stored(server, tmp_path, wait):
    counts = IqmSource(wait=wait).acquire(plan([0.12, 0.36], 1, subset=30, calibration="z"), tmp_path).counts
    assert_timed_as_stored(server.circuits, counts.times)


@pytest.mark.slow
def test_the_default_waits_through_iqm_s_qiskit_backend(server, adapter):
    counts = measure(adapter(), DEFAULT_WAITS, [0, 1], shots=1, subset=3, calibration="none")
    assert counts.times.tolist() == DEFAULT_WAITS and counts.warnings == ()
    assert_timed_as_stored(server.circuits, DEFAULT_WAITS)


@pytest.mark.slow
def test_the_default_waits_saved_and_then_submitted_by_the_lab(server, adapter):
    backend, saved = adapter(), io.BytesIO()
    qpy.dump(tomography_circuits(DEFAULT_WAITS, [0, 1], backend=backend, subset=2, calibration="none"), saved)
    circuits = qpy.load(io.BytesIO(saved.getvalue()))
    counts = counts_from_results(circuits, backend.run(circuits, shots=1).result())
    assert_timed_as_stored(server.circuits, counts.times)
