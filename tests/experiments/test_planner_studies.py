import numpy as np
import pytest

from experiments.studies.planner_peers import chances
from qlt.sources.aer import AerSource

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("qubit", [0, 1])
def test_the_peers_circuits_meet_the_simulated_chip(qubit):
    library = pytest.importorskip("qiskit_experiments.library")
    chip, delays = AerSource(preparation_error=0).chip(), np.array([0, 4.0, 9.0])
    decay = [chances(circuit, [qubit], chip)[1] for circuit in library.T1([qubit], 1e-6 * delays).circuits()]
    assert decay == pytest.approx(0.02 + 0.96 * np.exp(-delays / chip.t1[qubit]))
    fringe = [chances(circuit, [qubit], chip)[1] for circuit in library.T2Ramsey([qubit], 1e-6 * delays).circuits()]
    phases = 2 * np.pi * (chip.detuning[qubit] + chip.zz / 2) * delays
    assert fringe == pytest.approx(0.5 + 0.48 * np.exp(-delays / chip.t2[qubit]) * np.cos(phases))
