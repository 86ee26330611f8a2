"""The quick setting of each study and benchmark. No test asserts a time."""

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
from experiments.studies.mutants import MUTANTS


@pytest.mark.parametrize(
    ("module", "name"),
    [
        (accuracy, "accuracy"),
        (coverage, "coverage"),
        (device_study, "device"),
        (verdict, "verdict"),
        (causes, "causes"),
        (changing, "changing"),
        (measures, "measures"),
        (drift, "drift"),
        (memory, "memory"),
        (voltages, "voltages"),
        (predictions, "predictions"),
        (prediction_speed, "speed_predictions"),
        (chip, "chip"),
        (chip_speed, "speed_chip"),
        (labs_speed, "speed_labs"),
        (analysis, "speed_analysis"),
    ],
)
def test_a_quick_run_writes_a_whole_table(module, name, tmp_path):
    module.main(["--quick", "--output", str(tmp_path)])
    header, _, row = (tmp_path / f"{name}.md").read_text().splitlines()
    assert row.count("|") == header.count("|") and "nan" not in row


def test_the_benchmark_against_an_earlier_commit_runs_that_commits_code(tmp_path):
    if not (release.ROOT / ".git").exists():
        pytest.skip("this is no clone, so there is no earlier commit")
    earlier = release.unpack("HEAD", tmp_path)
    assert release.python(earlier, "-c", "import qlt.conf; print(qlt.conf.__file__)").startswith(str(earlier))
    release.main(["--quick", "--commit", "HEAD", "--output", str(tmp_path)])
    assert float((tmp_path / "speed_release.md").read_text().splitlines()[-1].split("|")[-2]) > 0
    device_speed.main(["--quick", "--commit", "HEAD", "--output", str(tmp_path)])
    assert (tmp_path / "speed_device.md").read_text().count(" MB") == 2


def test_the_held_out_study_ends_with_its_mean_and_its_worst(tmp_path):
    held_out.main(["--quick", "--output", str(tmp_path)])
    *_, row, mean, worst = (line.split("|")[2:] for line in (tmp_path / "held_out.md").read_text().splitlines())
    assert row == mean == worst and "nan" not in "".join(row)


def test_every_mutant_still_fits_the_code_and_names_a_test():
    for name, mutant in MUTANTS.items():
        file, test = mutant.test.split("::")
        assert (mutations.ROOT / "qlt" / mutant.file).read_text().count(mutant.right) == 1, name
        assert f"def {test}(" in (mutations.ROOT / "tests" / file).read_text(), name


def test_the_mutation_study_tells_a_caught_fault_from_a_survivor(monkeypatch, capsys):
    caught = MUTANTS["no fsync"]
    monkeypatch.setattr(mutations, "MUTANTS", {"fault": caught, "none": caught._replace(wrong=caught.right)})
    assert mutations.main([]) == 1
    assert capsys.readouterr().out.splitlines() == ["caught    fault", "SURVIVED  none"]


@pytest.mark.parametrize("peer", FITTERS)
def test_the_peers_get_the_counts_in_their_own_order_and_are_no_more_faithful(peer):
    pytest.importorskip("qiskit_experiments")
    device = maps.device(2, 2)
    ours, theirs = (maps.fit(name, device.counts) for name in ("fit_maps", peer))
    np.testing.assert_allclose(ours, theirs, atol=0.05)
    assert maps.quality(device, ours)[0] > maps.quality(device, theirs)[0] - 0.003


def test_the_peers_get_their_own_basis_of_four_preparations():
    pytest.importorskip("qiskit_experiments")
    device = maps.device(3, 1)
    assert maps.quality(device, maps.fit("linear_inversion", device.counts))[0] > 0.7


def test_a_contestant_is_stopped_at_its_limit():
    assert timing.measure(sum, (range(10**12),), ((),), limit=0.5) is None
