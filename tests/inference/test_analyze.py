"""The Python API's contract."""

import json
import subprocess
import sys

import numpy as np
import pytest

import qlt
from experiments.studies.models import Scenario, explicit, transmons
from qlt.notices import kinds, of_kind


@pytest.fixture(scope="module")
def counts():
    return Scenario(transmons(1)).acquire(0).counts


def test_the_summary_is_plain_json_in_the_documented_shape(counts):
    result = qlt.analyze(counts, at=[1.2, 0.4], bootstrap=20)
    summary = json.loads(json.dumps(result.summary(), allow_nan=False))
    assert summary == result.summary() and result.generators.shape == (2, 4, 4)
    assert (summary["format"], summary["qubits"], summary["time_unit"], summary["estimator"]) == (1, 1, "us", "joint")
    assert [entry["time"] for entry in summary["maps"]] == counts.times.tolist()
    assert [entry["time"] for entry in summary["generators"]] == [1.2, 0.4]
    generator, fit = summary["generators"][0], summary["markovian_fit"]
    assert list(generator["hamiltonian"]) == ["X", "Y", "Z"] and np.shape(generator["spectrum"]) == (4, 2)
    for entry in (*generator["hamiltonian"].values(), *generator["rates"], *fit["rates"], *fit["t2"]):
        assert entry["low"] <= entry["value"] <= entry["high"] and entry["std"] > 0
    assert summary["spam"]["r2"] > 0.99 and 0.5 < generator["r2"] < 1


@pytest.mark.slow
def test_no_bootstrap_leaves_values_alone_and_no_verdict(counts):
    bare, full = (qlt.analyze(counts, 1.2, bootstrap=samples).summary() for samples in (0, 5))
    value = full["generators"][0]["hamiltonian"]["Z"]["value"]
    assert bare["generators"][0]["hamiltonian"]["Z"] == {"value": value, "std": None, "low": None, "high": None}
    assert (bare["verdict"]["result"], bare["verdict"]["p_value"]) == ("undetermined", None)


@pytest.mark.slow
def test_the_seed_fixes_every_number(counts):
    first, again, other = (qlt.analyze(counts, 1.2, bootstrap=10, seed=seed) for seed in (3, 3, 4))
    assert first.summary() == again.summary() != other.summary()
    assert first.verdict == qlt.check_divisibility(counts, seed=3)


def test_one_time_gives_spam_and_its_map():
    result = qlt.analyze(Scenario(transmons(1), explicit([1])).acquire(0).counts)
    assert result.maps.r2[0] > 0.99 and result.generators.shape == (0, 4, 4) and result.markovian_fit.t1.low[0] < 20
    assert kinds(result.warnings)[0] == "single_time"


def test_a_time_with_too_few_settings_is_left_out(counts):
    table = counts.table.copy()
    table[4, 2:] = 0
    result = qlt.analyze(qlt.Counts(counts.times, table, counts.calibration), None, qlt.Joint(anchor=False), 0)
    np.testing.assert_allclose(result.terms.hamiltonian.value[:, 2], 0.15 * np.pi, atol=0.01)
    assert sum("t = 0.6" in warning for warning in of_kind("missing_settings", result.warnings)) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"at": [9]}, "outside the data"),
        ({"at": [np.nan]}, "finite number"),
        ({"at": "soon"}, "finite number"),
        ({"estimator": "best"}, "joint, local, paper"),
        ({"optimizer": "sgd"}, "adam, direct"),
        ({"bootstrap": -1}, "bootstrap"),
        ({"seed": -1}, "seed"),
        ({"rank": 0}, "Kraus rank"),
        ({"counts": "counts.csv"}, "read_counts"),
    ],
)
def test_a_bad_argument_is_named(counts, arguments, message):
    with pytest.raises(qlt.QltError, match=message):
        qlt.analyze(**{"counts": counts} | arguments)


def test_every_public_name_exists():
    assert [getattr(qlt, name).__name__ for name in qlt.__all__] == qlt.__all__


def test_an_analysis_loads_no_heavy_library():
    program = (
        "import sys, qlt, numpy;"
        "qlt.analyze(qlt.Counts([1, 2], numpy.ones((2, 6, 3, 2))));"
        "print(*{'torch', 'qiskit', 'mlflow', 'hydra', 'omegaconf', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "\n"
