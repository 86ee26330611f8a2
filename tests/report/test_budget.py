"""The error budget as the page and the terminal give it, against closed forms."""

import re
from dataclasses import replace

import numpy as np
import pytest

from qlt.algebra.lindblad import build_generator
from qlt.device.results import Rotation
from qlt.report.tables.budget import parts_table, subject
from qlt.report.views.view import View
from tests.report.examples import around, example, prose, with_fit


@pytest.mark.parametrize(("unit", "microsecond"), [("us", 1), ("s", 1e-6)])
def test_a_wait_is_split_by_cause_with_the_largest_first(unit, microsecond):
    view = View(example(1, (5.0, 25.0), time_unit=unit, microsecond=microsecond)[0])
    rows = {row[0]: row[1:] for row in parts_table(view, view.budget).rows}
    assert subject(view, view.budget) == "a wait of 1 µs"
    assert list(rows)[:2] == ["detuning of qubit 1", "relaxation of qubit 1"]
    assert rows["detuning of qubit 1"][1:] == ["90%", "recalibration, echo"]
    total = 1 - (1 + np.exp(-0.02) + 2 * np.exp(-0.01) * np.cos(0.6)) / 4
    assert float(rows["total"][0].split()[0]) == pytest.approx(100 * total, abs=0.05)


def test_a_negligible_part_is_a_bound_and_a_splitting_has_its_unit():
    view = View(example(1)[0])
    parts = {"hidden system of qubit 1, splitting 0.04": around(0.02, 0.001), "tilt": around(1e-8, 2e-8)}
    budget = replace(view.budget, parts=parts, removed_by=dict.fromkeys(parts, ()), total=around(0.02, 0.001))
    hidden, tilt, *_ = parts_table(view, budget).rows
    assert (hidden[0].partition(", ")[2], hidden[1], tilt[1]) == ("splitting 40 kHz", "2.00 [1.90, 2.10]", "< 0.002")


def turning(unit):
    angle = np.radians(91)
    rotation = Rotation(around(angle, 0.001), around([1, 0, 0], 0.001))
    analysis = example(1, time_unit=unit, reach=1e-4)[0]
    return with_fit(analysis, generator=build_generator(np.array([angle / 2, 0, 0])), rotation=rotation)


def test_a_repeated_gate_leads_with_its_error():
    text = prose(turning("gates"))
    error = 1e6 * 2 / 3 * np.sin(np.radians(0.5)) ** 2
    found = re.search(r"against X90, .* error per gate \(per million\) (\S+) .* over-rotation \(degrees\) (\S+)", text)
    assert [float(each) for each in found.groups()] == pytest.approx([error, 1], rel=0.1)
    assert text.index("error per gate") < text.index("T1")


def test_a_gate_whose_times_have_no_unit_gets_a_hint_and_no_budget_of_a_wait():
    assert "source.time_unit=gates" in prose(turning(None))
    assert View(turning(None)).budget is None
    assert View(replace(turning("gates"), markovian_fit=None)).budget is None
