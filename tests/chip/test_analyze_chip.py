import sys

import pytest

import qlt
from qlt.pipeline.runs import code_version
from qlt.pipeline.runs import patches as module
from qlt.pipeline.runs.storage import digest
from tests.chip.samples import lone_qubit, small_chip


@pytest.fixture(scope="module")
def in_series():
    return qlt.analyze_chip(small_chip(), workers=1, bootstrap=0)


@pytest.fixture
def analysed(monkeypatch, in_series):
    """The counts that are analysed from now on. Each gets the same quick answer."""
    seen = []

    def spy(counts, bootstrap=0, seed=0, truth=None):
        seen.append(counts)
        if counts == lone_qubit(30):
            raise KeyboardInterrupt
        if counts == lone_qubit(40):
            raise ZeroDivisionError("a fault")
        return in_series.patches["q0"]

    monkeypatch.setattr(module, "analyze", spy)
    return seen


@pytest.mark.slow
def test_each_patch_gets_the_ordinary_analysis_and_one_that_fails_stops_no_other(in_series):
    summary = in_series.summary()
    assert summary["patches"]["q2"] == qlt.analyze(small_chip()["q2"], bootstrap=0).summary()
    assert list(summary["patches"]) == ["q0", "q2"]
    assert "only calibration" in summary["chip"]["failed"]["q5"]
    assert summary["chip"]["qubits"]["q5"]["t1"]["value"] is None
    assert [summary["chip"]["qubits"][name]["t1"]["value"] for name in ("q0", "q2")] == pytest.approx([10, 20], rel=0.1)
    assert summary["chip"]["verdict"]["result"] == "undetermined"


def test_processes_give_the_results_of_a_series(in_series):
    assert digest(qlt.analyze_chip(small_chip(), workers=2, bootstrap=0)) == digest(in_series)


@pytest.mark.slow
def test_a_cluster_gives_the_results_of_a_series(in_series, tmp_path):
    executor = pytest.importorskip("submitit").LocalExecutor(tmp_path / "logs", python=sys.executable)
    chip = qlt.analyze_chip(small_chip(), workers=1, executor=executor, folder=tmp_path / "kept", bootstrap=0)
    assert chip.summary() == in_series.summary()
    assert digest(qlt.analyze_chip(small_chip(), workers=1, folder=tmp_path / "kept", bootstrap=0)) == digest(in_series)


@pytest.mark.slow
def test_an_interrupted_analysis_goes_on_but_never_with_answers_to_another_question(analysed, tmp_path):
    patches = {"q0": lone_qubit(10), "q1": lone_qubit(20), "q2": lone_qubit(30)}
    with pytest.raises(KeyboardInterrupt):
        qlt.analyze_chip(patches, workers=1, folder=tmp_path)

    def repeated(**options):
        analysed.clear()
        qlt.analyze_chip(patches, workers=1, folder=tmp_path, **options)
        return [name for name, counts in patches.items() if counts in analysed]

    patches["q2"] = lone_qubit(15)
    assert repeated() == ["q2"]
    patches["q1"] = lone_qubit(20, seed=5)
    (tmp_path / "q0.npz").write_bytes((tmp_path / "q0.npz").read_bytes()[:2000])
    assert repeated() == ["q0", "q1"]
    assert repeated() == []
    assert repeated(seed=1) == ["q0", "q1", "q2"]


def test_patches_that_other_code_of_the_same_version_left_are_analysed_again(analysed, tmp_path, monkeypatch):
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "fit.py").write_text("older = True")
    with monkeypatch.context() as older:
        older.setattr(code_version, "PACKAGE", tmp_path / "code")
        qlt.analyze_chip({"q0": lone_qubit(10)}, workers=1, folder=tmp_path)
    for _ in range(2):
        qlt.analyze_chip({"q0": lone_qubit(10)}, workers=1, folder=tmp_path)
    assert len(analysed) == 2


def test_an_unforeseen_fault_costs_one_patch_unless_there_is_no_other(analysed):
    chip = qlt.analyze_chip({"q0": lone_qubit(40), "q1": lone_qubit(10)}, workers=1)
    assert (chip.failed, list(chip.patches)) == ({"q0": "ZeroDivisionError: a fault"}, ["q1"])
    with pytest.raises(qlt.QltError, match=r"no patch could be analysed\. q0: ZeroDivisionError"):
        qlt.analyze_chip({"q0": lone_qubit(40)})


@pytest.mark.parametrize(
    ("patches", "options", "message"),
    [
        (lone_qubit(10), {}, "must be a dictionary"),
        ({"q0-q1": lone_qubit(10)}, {}, "has 2 qubit"),
        ({"q0": lone_qubit(10), "0": lone_qubit(10)}, {}, "different ones"),
        ({"q0": lone_qubit(10)}, {"samples": 5}, "no keyword samples"),
        ({"q0": lone_qubit(10)}, {"workers": 0}, "workers must be"),
        ({"q0": lone_qubit(10)}, {"executor": "slurm"}, "one of submitit's"),
    ],
)
def test_wrong_arguments_are_named(patches, options, message):
    with pytest.raises(qlt.QltError, match=message):
        qlt.analyze_chip(patches, **options)
