"""Real sweeps from IBM's machines, where they are at hand: those of Oda et al., and of Shirizly, Misguich and Landa."""

import numpy as np
import pytest

import qlt
from experiments.studies import real
from tests.device.test_memory import plain


@pytest.fixture
def sweeps(belem):
    if not (belem / "sweeps").is_dir():
        pytest.skip("the folder of real data holds no sweeps")
    return belem / "sweeps"


@pytest.mark.slow
@pytest.mark.parametrize(("qubit", "lines"), [(0, 1), (6, 2), (7, 2), (8, 1), (11, 1), (15, 0), (23, 1)])
def test_algiers_agrees_with_curve_fits(sweeps, qubit, lines):
    counts = qlt.read_counts(sweeps / f"algiers_q{qubit}.csv")
    fit, (t1, _, echo, _) = qlt.fit_device(counts), real.curve_fits(counts)
    assert (
        fit.t1.value[0] == pytest.approx(t1, rel=0.2) and plain(fit) and abs(np.nan_to_num(fit.detunings.value)) < 0.12
    )
    assert fit.t2_echo.value[0] == pytest.approx(min(echo, 2 * t1), rel=0.25)
    assert lines <= len(fit.hidden_systems) <= lines + 1


@pytest.mark.slow
def test_guadalupe_predicts_the_pulse_numbers_that_were_left_out(sweeps):
    counts = qlt.read_counts(sweeps / "guadalupe.csv")
    kept = {label: counts.pulsed[label] for label in ("cpmg2", "cpmg16")}
    fit = qlt.fit_device(qlt.Counts(counts.times, counts.table, time_unit="us", pulsed=kept))
    assert fit.t1.value[0] == pytest.approx(48, rel=0.05) and plain(fit)
    for label in ("cpmg4", "cpmg8"):
        rows = counts.pulsed[label]
        predicted = fit.effects[2] @ fit.dynamics.maps(rows.times, label) @ fit.states[5]
        assert np.sqrt(np.mean((predicted - rows.table[:, 5, 1, 0] / rows.shots[:, 5, 1]) ** 2)) < 0.008


@pytest.mark.slow
def test_the_quick_rows_of_the_study(sweeps, tmp_path):
    real.main(["--quick", "--data", str(sweeps), "--output", str(tmp_path)])
    algiers, cusco = (
        [cell.strip() for cell in line.split("|")[2:-1]]
        for line in (tmp_path / "real.md").read_text("utf-8").splitlines()[2:]
    )

    def values(cell):
        return sorted(float(each.split(" ± ")[0]) for each in cell.split(", "))

    assert values(algiers[0]) + values(algiers[2]) == pytest.approx(values(algiers[7]) + values(algiers[9]), rel=0.1)
    assert values(cusco[4]) == pytest.approx([11.5, 61], rel=0.03) and values(cusco[1]) == pytest.approx([106], abs=7)
