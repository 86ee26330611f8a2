from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qlt.errors import QltError
from qlt.sources.aer import AerSource
from qlt.sources.base import Plan
from qlt.sources.chip.layout import READY_LAYOUTS, Layout, square
from qlt.sources.chip.patches import patches_on, shared_groups
from qlt.sources.grids import TimeGrid
from qlt.sources.iqm import IqmSource

qubit_sets = st.lists(st.integers(0, 11), min_size=1, max_size=3, unique=True)
couplers = st.lists(st.lists(st.integers(0, 11), min_size=2, max_size=2, unique=True), max_size=15)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(couplers, st.lists(qubit_sets, min_size=1, max_size=10, unique_by=frozenset))
def test_every_patch_is_in_one_group_and_touches_no_other_there(pairs, asked):
    layout = Layout.of(pairs, range(12))
    groups = shared_groups(layout, patches_on(layout, asked))
    assert sorted(list(patch) for group in groups for patch in group) == sorted(asked)
    for one, other in (pair for group in groups for pair in combinations(group, 2)):
        assert len(one) == len(other)
        assert not [(a, b) for a in one for b in other if a == b or [a, b] in pairs or [b, a] in pairs]


@pytest.mark.parametrize(("name", "size", "groups"), [("square20", (20, 31), 8), ("heavy_hex156", (156, 176), 4)])
def test_the_ready_layouts_need_the_fewest_groups(name, size, groups):
    layout = READY_LAYOUTS[name]
    assert (len(layout.qubits), len(layout.couplers)) == size
    assert len(shared_groups(layout, layout.couplers)) == groups
    assert len(shared_groups(layout, patches_on(layout, "qubits"))) == 2


def test_a_larger_square_chip_needs_no_more_groups():
    assert len(shared_groups(square(12, 10), square(12, 10).couplers)) == 8


def test_a_dry_run_counts_the_shared_circuits_and_needs_a_map_in_place_of_a_server():
    plan = Plan(TimeGrid([1.0]), 100)
    text = IqmSource(patches="pairs", coupling_map=[[0, 1], [1, 2], [2, 3], [3, 4]], passes=2).dry_run(plan)
    assert f"{2 * 3 * 2 * 324}, of which" in text
    assert "4 patch(es) in 3 group(s)" in text
    with pytest.raises(QltError, match=r"give source\.coupling_map"):
        IqmSource(patches="pairs").dry_run(plan)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"patches": "pair"}, "one of pairs, qubits"),
        ({"patches": [0, 1]}, "must list lists"),
        ({"patches": []}, "at least one patch"),
        ({"patches": [[0, 1], [1, 0]]}, "none twice"),
        ({"patches": [[1, 1]]}, "different qubits"),
        ({"patches": [[0, 25]], "coupling_map": "square20"}, "qubit 25, which is not among the 20"),
        ({"patches": "pairs", "coupling_map": "square"}, "one of square20"),
        ({"patches": "pairs", "coupling_map": [[0, 1, 2]]}, "must list pairs"),
        ({"patches": "pairs", "qubits": [3, 4]}, "takes the place of qubits"),
        ({"patches": "pairs", "wait": "padding"}, "wait=delay"),
        ({"patches": "pairs", "defects": [9]}, "different qubits of the chip"),
        ({"patches": "pairs", "defects": [{"qubit": 1, "zz": 1}]}, "a defect has a qubit"),
        ({"patches": "pairs", "t2": [99]}, "T2 cannot exceed"),
        ({"coupling_map": "square20"}, "say what to measure"),
        ({"defects": [0]}, "say what to measure"),
    ],
)
def test_a_chip_that_cannot_be_measured_is_refused(fields, message):
    with pytest.raises(QltError, match=message):
        AerSource(**fields).dry_run(Plan(TimeGrid([1.0]), 100))
