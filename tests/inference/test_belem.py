"""Real counts from ibmq_belem and ibm_oslo, by Kristian Wold."""

import numpy as np
import pytest

import qlt
from qlt.notices import kinds, of_kind
from tests.devices import assert_cptp
from tests.inference.sharing import analyze


@pytest.mark.slow
@pytest.mark.parametrize("circuit", [0, 7])
@pytest.mark.parametrize("estimator", ["local", "joint"])
def test_the_zz_coupling_and_no_number_where_the_maps_are_singular(belem, circuit, estimator):
    result = analyze(qlt.read_counts(belem / f"belem_2q_circuit{circuit}.csv"), [5, 15, 20], estimator, 0)
    assert -0.096 < result.terms.hamiltonian.value[0, -1] < -0.083
    assert np.isnan(result.generators[1:]).all() and "singular" in of_kind("undetermined_generator", result.warnings)[0]


@pytest.mark.slow
@pytest.mark.parametrize("circuit", [0, 5, 7])
def test_the_device_model_gives_one_sharp_zz_on_every_series(belem, circuit):
    fit = analyze(qlt.read_counts(belem / f"belem_2q_circuit{circuit}.csv"), 10, "local", 0).markovian_fit
    zz = fit.hamiltonian[-1]
    assert abs(zz.value + 0.089) < 0.003 and zz.high - zz.low < 0.005
    assert fit.circuit is not None and fit.broken_times == ((5,) if circuit == 5 else ())


@pytest.mark.slow
def test_the_couplings_of_ibm_oslo_are_not_an_alias(belem):
    fit = qlt.fit_device(qlt.read_counts(belem / "oslo_3q.csv"))
    np.testing.assert_allclose(fit.couplings.value, [-0.123, 0.002, -0.129], atol=0.01)


@pytest.mark.slow
def test_three_qubits_from_a_subset_give_a_map_and_a_warning(belem):
    result = qlt.analyze(qlt.read_counts(belem / "belem_3q_subset.csv"))
    assert_cptp(result.maps.ptm)
    assert result.markovian_fit is None
    assert "missing_settings" in kinds(result.warnings)
