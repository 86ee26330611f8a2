import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from qlt.errors import QltError
from qlt.sources.grids import TimeGrid


def test_explicit_times_are_sorted_and_have_no_centres():
    grid = TimeGrid([2, 0, 1, 2])
    assert grid.resolve().tolist() == [0, 1, 2]
    assert grid.centres is None


def test_neighbours_that_coincide_are_measured_once():
    grid = TimeGrid([0.3, 0.2], dt=[0.1, 0.2])
    assert grid.resolve().tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5]
    assert grid.centres == (0.2, 0.3)


def test_a_step_that_reaches_zero_but_for_rounding_lands_on_zero():
    assert TimeGrid([0.3], dt=[3 * 0.1]).resolve().tolist() == [0, 0.3, 0.6]


@given(st.sets(st.integers(3, 40), min_size=1), st.sets(st.integers(1, 3)), st.sampled_from([0.12, 1.2e-7, 120.0]))
def test_multiples_of_a_pulse_stay_distinct_multiples(centres, steps, pulse):
    times = TimeGrid([k * pulse for k in centres], dt=[k * pulse for k in steps]).resolve()
    expected = sorted({k + sign * step for k in centres for step in {0, *steps} for sign in (-1, 1)})
    assert_allclose(times / pulse, expected, rtol=1e-11)


def test_the_papers_rule_finds_the_step_of_a_decay():
    """|p(t + dt) − p(t − dt)| = 2 exp(−t) sinh dt."""
    centres = np.array([0.5, 2.0])
    times = TimeGrid(centres.tolist(), change=0.02).resolve(lambda t: np.exp(-t)[:, None]).reshape(2, 3)
    assert_allclose(times[:, 1], centres)
    assert_allclose(np.diff(times).T, [np.arcsinh(0.01 * np.exp(centres))] * 2, rtol=0.01)


def test_where_nothing_changes_the_step_stops_at_time_zero():
    assert TimeGrid([0.1236], change=0.02).resolve(np.ones_like).tolist() == [0, 0.1236, 0.2472]


def test_the_papers_rule_needs_a_simulator():
    with pytest.raises(QltError, match="needs a simulator"):
        TimeGrid([1], change=0.02).resolve()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"times": []}, "at least one time"),
        ({"times": [-1]}, "at least 0, got -1"),
        ({"times": [np.nan]}, "finite"),
        ({"times": ["1"]}, "got '1'"),
        ({"times": 1.0}, "times must be a list"),
        ({"times": [1], "dt": 0.1}, "dt must be a list"),
        ({"times": [1], "dt": [0]}, "positive"),
        ({"times": [1, 3], "dt": [2]}, "dt = 2 reaches below time zero from t = 1"),
        ({"times": [1], "change": 0.9}, "change in probability"),
        ({"times": [1], "dt": [0.1], "change": 0.02}, "takes no dt"),
        ({"times": [0, 1], "change": 0.02}, "no time zero"),
    ],
)
def test_an_impossible_grid_is_refused(arguments, cause):
    with pytest.raises(QltError, match=cause):
        TimeGrid(**arguments)
