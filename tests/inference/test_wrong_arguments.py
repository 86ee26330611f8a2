"""Each argument of each public function is given things of the wrong kind. The answer must be a QltError."""

import inspect

import numpy as np
import pytest

import qlt
from experiments.studies.models import Scenario, explicit, transmons

WRONG = [None, "in.csv", 2.5, -1, [[1, 2], [3]], {"a": 1}, np.ones((3, 3)), object(), qlt.Joint, qlt.Adam]
FINE = {
    "at": ["2.5", repr(np.ones((3, 3)))], "dt": ["2.5"], "learning_rate": ["2.5"],
    "device": ["'in.csv'"], "folder": ["'in.csv'"],
    "description": ["'in.csv'", "None"], "simulated": ["-1", "None"], "anchor": ["-1", "None"],
    "provenance": ["{'a': 1}"],
}  # fmt: skip
SWEPT = [
    "Adam", "Joint", "Paper", "analyze", "canonical_form", "check_divisibility", "fit_maps", "fit_spam", "to_qiskit",
    "to_qutip", "write_report",
]  # fmt: skip


@pytest.fixture(scope="module")
def valid():
    counts = Scenario(transmons(1), explicit([1, 2, 3])).acquire(0).counts
    analysis = qlt.analyze(counts, bootstrap=0)
    generator = analysis.generators[0]
    return {
        "counts": counts,
        "spam": analysis.spam,
        "analysis": analysis,
        "generator": generator,
        "ptm": generator,
        "folder": "out",
    }


@pytest.mark.parametrize("name", SWEPT)
def test_a_wrong_kind_of_argument_is_named_and_nothing_is_written(name, valid, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function = getattr(qlt, name)
    parameters = inspect.signature(function).parameters
    required = {key: valid[key] for key, each in parameters.items() if each.default is each.empty}
    for key, parameter in parameters.items():
        for wrong in WRONG:
            if wrong is not parameter.default and repr(wrong) not in FINE.get(key, ()):
                with pytest.raises(qlt.QltError, match=key.removeprefix("verdict_")):
                    function(**required | {key: wrong})
    assert not list(tmp_path.iterdir())


def test_a_class_in_place_of_its_object_gets_the_remedy(valid):
    with pytest.raises(qlt.QltError, match=r"class Joint itself.*Joint\(\.\.\.\)"):
        qlt.analyze(valid["counts"], estimator=qlt.Joint)


def test_the_truth_of_other_counts_is_refused(valid):
    with pytest.raises(qlt.QltError, match="not that of these counts"):
        qlt.analyze(valid["counts"], truth=Scenario(transmons(1), explicit([1, 2])).acquire(0).truth)


def test_a_report_refuses_the_truth_of_other_qubits(valid, tmp_path):
    truth = Scenario(transmons(2), explicit([1])).acquire(0).truth
    with pytest.raises(qlt.QltError, match="their qubits differ"):
        qlt.write_report(tmp_path, valid["analysis"], valid["counts"], truth=truth)
