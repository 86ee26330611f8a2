"""Real counts from ibmq_belem, by Kristian Wold."""

import numpy as np
import pytest

import qlt
from tests.devices import assert_cptp


@pytest.mark.parametrize("circuit", [0, 7])
@pytest.mark.parametrize("estimator", ["local", "joint"])
def test_the_zz_coupling_and_no_number_where_the_maps_are_singular(belem, circuit, estimator):
    result = qlt.analyze(qlt.read_counts(belem / f"belem_2q_circuit{circuit}.csv"), [5, 15, 20], estimator, 0)
    assert -0.096 < result.terms.hamiltonian.value[0, -1] < -0.083
    assert np.isnan(result.generators[1:]).all() and any("singular" in warning for warning in result.warnings)
    assert -0.100 < result.markovian_fit.hamiltonian.value[-1] < -0.078 and "fits poorly" in result.warnings[-1]


def test_three_qubits_from_a_subset_give_a_map_and_a_warning(belem):
    result = qlt.analyze(qlt.read_counts(belem / "belem_3q_subset.csv"))
    assert_cptp(result.maps.ptm)
    assert any("do not determine the map" in warning for warning in result.warnings)
