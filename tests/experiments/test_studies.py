"""The quick setting of each study and benchmark. No test asserts a time.

One trial cannot show a coverage of 95%, so the bounds are those that only a broken study or estimator would cross.
"""

import re
from dataclasses import replace

import numpy as np
import pytest

from experiments.speed import analysis, maps, release, timing
from experiments.speed import chip as chip_speed
from experiments.speed import device as device_speed
from experiments.speed import labs as labs_speed
from experiments.speed import predictions as prediction_speed
from experiments.speed.peers import FITTERS
from experiments.studies import (
    accuracy,
    causes,
    changing,
    chip,
    coverage,
    drift,
    held_out,
    measures,
    memory,
    mutations,
    predictions,
    verdict,
    voltages,
)
from experiments.studies import device as device_study
from experiments.studies.mutants import MUTANTS, Mutant
from qlt.counts.settings import PREPARATIONS


@pytest.fixture
def quick(tmp_path):
    """Runs one trial of one scenario, and returns each row of its table as the numbers in the cell of each column."""

    def run(module, only=""):
        module.main(["--quick", "--output", str(tmp_path), *["--only", only] * bool(only)])
        (path,) = tmp_path.glob("*.md")
        header, _, *rows = (line.split("|")[2:-1] for line in path.read_text().splitlines())
        path.unlink()
        assert not re.search(r"\b(nan|inf)\b", str(rows))
        return [{name.strip(): numbers(cell) for name, cell in zip(header, row, strict=True)} for row in rows]

    return run


def numbers(cell):
    """With percentages as shares, and milliseconds as seconds."""
    scales = {"": 1, "%": 0.01, " ms": 0.001}
    return [float(digits) * scales[unit] for digits, unit in re.findall(r"(\d+(?:\.\d+)?)(%| ms|)", cell)]


@pytest.mark.slow
def test_the_joint_fit_is_the_most_accurate(quick):
    (row,) = quick(accuracy)
    assert 0 < row["`joint`"][0] < 0.05 and row["`joint`"] < min(row["`local`"], row["`paper`"])
    assert max(row["`local`"], row["`paper`"])[0] < 0.5  # of rates near 1


@pytest.mark.slow
@pytest.mark.parametrize("module", [coverage, changing])
def test_the_intervals_of_h_and_the_rates_hold_the_truth(quick, module):
    (row,) = quick(module)
    for name in ("`joint` h", "`joint` rates", "`local` h", "`local` rates"):
        covered, _, width, *_ = row[name]
        assert covered >= 2 / 3 and 0 < width < 20, name


@pytest.mark.slow
def test_the_held_out_study_ends_with_its_mean_and_its_worst(quick):
    row, mean, worst = quick(held_out)
    assert row == mean == worst and row["False alarms"] == [0]
    assert min(row["`joint` rates"], row["`local` rates"])[0] >= 2 / 3


@pytest.mark.slow
def test_the_verdict_finds_memory_where_there_is_some_and_only_there(quick):
    (null,), (spectator,) = quick(verdict, "level: transmons, 1q"), quick(verdict, "power: spectator, 1q")
    assert (null["`non_markovian`"], null["`undetermined`"], spectator["`non_markovian`"]) == ([0, 1], [0, 1], [1, 1])


@pytest.mark.slow
def test_drift_is_found_where_there_is_some_and_only_there(quick):
    (steady,), (drifting,) = quick(drift, "steady"), quick(drift, "drifting")
    assert (steady["`not_detected`"], drifting["`detected`"]) == ([1], [1])


@pytest.mark.slow
def test_the_measures_of_memory_are_near_their_true_values(quick):
    (row,) = quick(measures)
    for name in ("Negative rates", "Backflow"):
        true, found, low, high, *_ = row[name]
        assert 0 < low < found < high and found == pytest.approx(true, rel=0.1), name


@pytest.mark.slow
def test_the_device_model_nears_the_cramer_rao_bound(quick):
    (row,) = quick(device_study)
    mean, worst = row["Error over the bound (worst)"]
    assert 0.1 < mean <= worst < 4 and row["Covered (worst)"][0] >= 2 / 3 and row["Absent terms called real"] == [0]


@pytest.mark.slow
def test_a_spectator_is_named_with_its_frequency(quick):
    (row,) = quick(causes)
    assert row.pop("Named") == [1, 1] and len(row) == 4
    assert all(error < 0.05 for error, *_ in row.values())


@pytest.mark.slow
def test_slow_noise_is_found_and_leaves_the_three_times_right(quick):
    (row,) = quick(memory)
    for name in ("T1: RMS error (worst), covered", "T2*", "Echo"):
        error, _, _, half_width = row[name]
        assert error < 2 * half_width < 0.1, name
    assert (row["A spectrum"], row["Wrong number of systems"], row["Anything unusual"]) == ([1], [0], [0])


@pytest.mark.slow
def test_voltages_give_the_t1_of_a_curve_fit(quick):
    (row,) = quick(voltages)
    error, _, plain, _, _, half_width = next(iter(row.values()))
    assert error < 2 * half_width < 0.25 and error < plain + 0.01


@pytest.mark.slow
def test_sequences_that_were_not_measured_are_predicted(quick):
    (row,) = quick(predictions)
    (rms, worst), (covered, _, half_width) = row["RMS error (worst)"], row["Covered (worst sequence)"]
    assert 0 < rms <= worst < 0.015 and covered > 0.75 and half_width < 0.01
    assert row["Choice above the best (worst)"][1] < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("module", [chip, chip_speed])
def test_a_clean_chip_gets_no_flag(quick, module):
    (row,) = quick(module)
    assert (row["With a false flag"], row["Qubits named wrongly"], row["With a disagreement"]) == ([0, 1], [0], [0, 1])
    assert np.mean([row[name] for name in ("Coverage of T1", "T2", "Detuning")]) >= 2 / 3


@pytest.mark.slow
@pytest.mark.parametrize("module", [prediction_speed, labs_speed, analysis])
def test_a_benchmark_measures_something_in_every_column(quick, module):
    (row,) = quick(module)
    measured = [cell for name, cell in row.items() if re.search("time|memory|`", name)]
    assert len(measured) >= 2 and all(cell[0] > 0 for cell in measured)


@pytest.mark.slow
def test_the_benchmark_against_an_earlier_commit_runs_that_commits_code(tmp_path):
    if not (release.ROOT / ".git").exists():
        pytest.skip("this is no clone, so there is no earlier commit")
    earlier = release.unpack("HEAD", tmp_path)
    assert release.python(earlier, "-c", "import qlt.conf; print(qlt.conf.__file__)").startswith(str(earlier))
    release.main(["--quick", "--commit", "HEAD", "--output", str(tmp_path)])
    assert float((tmp_path / "speed_release.md").read_text().splitlines()[-1].split("|")[-2]) > 0
    device_speed.main(["--quick", "--commit", "HEAD", "--output", str(tmp_path)])
    assert (tmp_path / "speed_device.md").read_text().count(" MB") == 2


def test_every_mutant_still_fits_the_code_and_names_a_test():
    for name, mutant in MUTANTS.items():
        file, test = mutant.test.split("::")
        assert (mutations.ROOT / "qlt" / mutant.file).read_text().count(mutant.right) == 1, name
        assert f"def {test}(" in (mutations.ROOT / "tests" / file).read_text(), name


@pytest.mark.slow
def test_the_mutation_study_tells_a_caught_fault_from_a_survivor(tmp_path, monkeypatch, capsys):
    """On a toy that is also called qlt, and that the study's copy must put before the installed one."""
    files = {
        "qlt/__init__.py": "ANSWER = 42",
        "tests/test_toy.py": "import qlt\ndef test_answer(): assert qlt.ANSWER == 42",
        "experiments/__init__.py": "",
        "pyproject.toml": (mutations.ROOT / "pyproject.toml").read_text(),
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    caught = Mutant(file="__init__.py", right="42", wrong="43", test="test_toy.py::test_answer")
    monkeypatch.setattr(mutations, "ROOT", tmp_path)
    monkeypatch.setattr(mutations, "MUTANTS", {"fault": caught, "none": caught._replace(wrong=caught.right)})
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    assert mutations.main([]) == 1
    assert capsys.readouterr().out.splitlines() == ["caught    fault", "SURVIVED  none"]


@pytest.mark.slow
@pytest.mark.parametrize("peer", FITTERS)
def test_the_peers_get_the_counts_in_their_own_order_and_are_no_more_faithful(peer):
    pytest.importorskip("qiskit_experiments")
    device = maps.device(2, 2)
    ours, theirs = (maps.fit(name, device.counts) for name in ("fit_maps", peer))
    np.testing.assert_allclose(ours, theirs, atol=0.05)
    assert maps.quality(device, ours)[0] > maps.quality(device, theirs)[0] - 0.003


def test_the_peers_get_their_own_basis_of_four_preparations():
    pytest.importorskip("qiskit_experiments")
    device = maps.device(1, 1)
    four = np.isin(list(PREPARATIONS), ("Z+", "Z-", "X+", "Y+"))[:, None, None]
    counts = replace(device.counts, table=device.counts.table * four)
    assert maps.quality(device, maps.fit("linear_inversion", counts))[0] > 0.95


def test_a_contestant_is_stopped_at_its_limit():
    assert timing.measure(sum, (range(10**12),), ((),), limit=0.5) is None
