"""What the figures draw, read back from their artists."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import same_color
from numpy.testing import assert_allclose

from qlt.errors import QltError
from qlt.inference.results import Verdict
from qlt.report.figures.details import jump_figure, spectrum_figure, terms_figure
from qlt.report.figures.fits import map_figure
from qlt.report.figures.generator import generator_figure
from qlt.report.tables.tomography import spam_table
from qlt.report.views.residuals import EDGES, map_residuals
from qlt.report.views.view import View
from tests.report.examples import around, example, undetermined_from, with_fit


@pytest.fixture(scope="module")
def case():
    return example()


def points(axes, hollow):
    """Every marker of an estimate, as rows (x, y)."""
    lines = [line for line in axes.lines if line.get_marker() in tuple("osD^v")]
    found = np.concatenate([line.get_xydata() for line in lines if same_color(line.get_mfc(), "white") == hollow])
    return found[np.isfinite(found).all(axis=1)]


def heights(values):
    return sorted(set(np.round(values, 6).tolist()))


def spans(axes):
    return [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in axes.patches]


@pytest.mark.parametrize("draw", [generator_figure, terms_figure])
@pytest.mark.parametrize(("unit", "microsecond"), [("us", 1), ("s", 1e-6)])
def test_estimates_are_in_lab_units_and_hollow_where_they_are_like_zero(draw, unit, microsecond):
    terms, rates = draw(View(example(time_unit=unit, microsecond=microsecond)[0])).axes
    assert (terms.get_ylabel(), rates.get_ylabel()) == ("h (rad/µs)", "γ (1/µs)")
    assert heights(points(terms, hollow=False)[:, 1]) == [-0.09, 0.3, 0.6]
    assert heights(points(rates, hollow=False)[:, 1]) == [0.04, 0.08]
    assert heights(points(rates, hollow=True)[:, 1]) == heights(points(terms, hollow=True)[:, 1]) == [0]


@pytest.mark.slow
def test_the_truth_is_drawn_from_the_truth_and_not_from_the_estimate(case):
    analysis, acquisition = case
    view = View(analysis, truth=replace(acquisition.truth, generators=1.1 * acquisition.truth.generators))
    dashed = [line.get_ydata() for line in generator_figure(view).axes[0].lines if line.is_dashed()]
    ticks = [line.get_ydata() for line in terms_figure(view).axes[0].lines if line.get_marker() == "_"]
    assert heights(np.concatenate(dashed)) == heights(np.concatenate(ticks)) == [-0.099, 0, 0.33, 0.66]
    crosses = next(line for line in spectrum_figure(view).axes[0].lines if line.get_marker() == "+")
    assert crosses.get_xdata().min() == pytest.approx(-1.1 * 0.06)


def test_undetermined_times_are_shaded_and_hold_no_point(case):
    terms = generator_figure(View(undetermined_from(case[0], 2))).axes[0]
    assert heights(points(terms, hollow=False)[:, 0]) == [1, 2]
    assert spans(terms) == [pytest.approx((2.5, terms.get_xlim()[1]))]
    assert terms.get_xlim()[1] > 4


def test_the_verdicts_intervals_are_shaded_behind_the_rates(case):
    analysis = replace(case[0], verdict=Verdict("non_markovian", "", 0.001, ((2.0, 3.0),)))
    assert spans(generator_figure(View(analysis)).axes[1]) == [(2, 3)]


def test_unresolved_jumps_are_marked_and_degenerate_ones_have_no_truth(case):
    first, _ = jump_figure(View(case[0], truth=case[1].truth)).axes
    _, _, third, _ = jump_figure(View(example(reach=np.nan)[0], truth=case[1].truth)).axes
    assert [label.get_text() for label in first.get_xticklabels()[:2]] == ["IX", "IY"]
    assert heights(points(first, hollow=False)[:, 1]) == [0, 0.707107]
    assert first.get_title().endswith("relaxation of qubit 2, 100%")
    assert "unresolved" in third.get_title()
    assert "unresolved" not in first.get_title()
    assert not len(points(third, hollow=False))
    truths = [next(line for line in axes.lines if line.get_marker() == "_").get_ydata() for axes in (first, third)]
    assert np.isfinite(truths).tolist() == [[True] * 8, [False] * 8]


@pytest.mark.parametrize(
    ("times", "scale"),
    [
        (np.linspace(0, 20, 12), "linear"),
        (np.geomspace(0.01, 20, 12), "log"),
        ([0, *np.geomspace(0.01, 20, 12)], "symlog"),
    ],
)
def test_the_time_axis_follows_the_grid(times, scale):
    assert generator_figure(View(example(1, times)[0])).axes[0].get_xscale() == scale


def test_residuals_of_the_true_maps_are_standard_normal(case):
    residuals = map_residuals(case[0], case[1].counts)
    assert_allclose(residuals.by_time, 1, atol=0.08)
    assert np.sum((residuals.density * np.diff(EDGES))[abs(EDGES[:-1] + 0.1) < 1]) == pytest.approx(0.683, abs=0.03)


def test_a_faulty_setting_stands_out_and_a_missing_one_is_blank(case):
    analysis, counts = case[0], case[1].counts
    table = counts.table.copy()
    table[:, 7, 8] = table[:, 7, 8, ::-1]
    table[:, 3, 2] = 0
    by_setting = map_residuals(analysis, replace(counts, table=table)).by_setting
    assert np.argwhere(by_setting > 5).tolist() == [[7, 8]]
    assert np.argwhere(np.isnan(by_setting)).tolist() == [[3, 2]]


def test_other_counts_than_the_analysed_ones_are_refused(case):
    with pytest.raises(QltError, match="not the ones that were analysed"):
        map_residuals(case[0], example(times=[1.0, 9.0])[1].counts)


def test_spam_errors_land_on_the_right_qubit_and_direction(case):
    first, second = np.array([[0.99, 0.05], [0.01, 0.95]]), np.array([[0.98, 0.07], [0.02, 0.93]])
    povm = np.array([np.diag(row) for row in np.kron(first, second)])
    spam = replace(case[0].spam, rho=np.diag(np.kron([0.97, 0.03], [0.96, 0.04])), povm=povm)
    rows = spam_table(View(replace(case[0], spam=spam))).rows
    assert rows == [["1", "3.00%", "1.00%", "5.00%"], ["2", "4.00%", "2.00%", "7.00%"]]


def test_the_device_model_spans_the_undetermined_times_and_leaves_out_what_it_does_not_know(case):
    fit = case[0].markovian_fit
    known = around(np.where(fit.hamiltonian.value > 0.5, np.nan, 1.1 * fit.hamiltonian.value), 0.01)
    figure = generator_figure(View(with_fit(undetermined_from(case[0], 1), hamiltonian=known)))
    bands = [heights([line.get_ydata()[0] for line in axes.lines if line.get_linewidth() > 2]) for axes in figure.axes]
    assert bands == [[-0.099, 0.33], [0.04, 0.08]]


def test_the_noise_floor_is_three_times_the_scatter_of_the_least_singular_value():
    analysis, acquisition = example(1, [10.0, 30.0])
    band = map_figure(View(analysis, counts=acquisition.counts)).axes[-1].collections[-1]
    spam, ptm = analysis.spam, analysis.maps.ptm[0]
    frequencies = np.random.default_rng(0).multinomial(1000, spam.probabilities(ptm), (500, 6, 3)) / 1000
    maps = np.linalg.pinv(spam.effects) @ frequencies.reshape(-1, 6, 6).swapaxes(1, 2) @ np.linalg.pinv(spam.states).T
    scatter = np.linalg.svd(maps, compute_uv=False)[:, -1].std()
    times, levels = band.get_paths()[0].vertices.T
    assert levels[times == 10].max() == pytest.approx(3 * scatter, rel=0.3)
