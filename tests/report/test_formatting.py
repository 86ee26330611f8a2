import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qlt.report.text.formatting import interval, number, printable, span
from qlt.report.views.units import duration_unit, frequency_unit

sizes = st.floats(1e-3, 1e3)
scales = st.sampled_from([1e-12, 1e-6, 1.0, 1e9])


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((1.23456, 1.1, 1.3), "1.23 [1.10, 1.30]"),
        ((-0.00004, -0.008, 0.008), "0.000 [-0.008, 0.008]"),
        ((12345.0, 11845.0, 12845.0), "12300 [11800, 12800]"),
        ((0.0, 0.0, 0.0), "0 [0, 0]"),
        ((1.23456, math.nan, math.nan), "1.23"),
    ],
)
def test_a_value_is_rounded_to_its_error(arguments, expected):
    assert interval(*arguments) == expected


@pytest.mark.slow
@settings(max_examples=200)
@given(st.floats(-100, 100), sizes, sizes, scales)
def test_each_end_of_a_lopsided_interval_reads_back(value, below, above, scale):
    printed = interval(value * scale, (value - below) * scale, (value + above) * scale)
    centre, low, high = (float(part) / scale for part in re.fullmatch(r"(.+) \[(.+), (.+)\]", printed).groups())
    assert centre - low == pytest.approx(below, rel=0.26)
    assert high - centre == pytest.approx(above, rel=0.26)


def test_infinite_and_unknown_values():
    assert interval(310.0, 120.0, math.inf) == "310 [120, ∞]"
    assert interval(math.inf, 412.0, math.inf) == "> 412"
    assert number(math.nan) == span([math.nan]) == "n/a"
    assert span([0.99, math.nan, 0.5]) == "0.5000 to 0.9900"


@given(st.text(st.characters(max_codepoint=0xDFFF)))
def test_any_text_becomes_encodable_and_free_of_control_codes(text):
    assert not re.search(rb"[\x00-\x09\x0b-\x1f\x7f]", printable(text).encode())


@pytest.mark.parametrize(
    ("unit", "value", "expected"),
    [("s", 5e-5, (50, "µs")), ("ns", 5e4, (50, "µs")), ("us", 0.02, (20, "ns")), ("us", 2500, (2.5, "ms"))],
)
def test_durations_move_to_a_unit_that_reads_well(unit, value, expected):
    found = duration_unit(unit, value)
    assert (value * found.factor, found.name) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("unit", "value", "expected"),
    [("s", 57e3, (57, "kHz")), ("ns", 0.002, (2, "MHz")), ("us", 1, (1, "MHz")), ("ms", 1e-4, (0.1, "Hz"))],
)
def test_frequencies_move_to_a_unit_that_reads_well(unit, value, expected):
    found = frequency_unit(unit, value)
    assert (value * found.factor, found.name) == pytest.approx(expected)
