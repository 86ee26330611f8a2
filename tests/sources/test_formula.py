import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qlt.errors import QltError
from qlt.sources.formula import Formula


@pytest.mark.parametrize(
    ("text", "expected", "constant"),
    [
        (0.25, 0.25, True),
        (" 1e-3 ", 0.001, True),
        ("2 * pi / 4", math.pi / 2, True),
        ("tan(1)", math.tan(1), True),
        ("-t**2", -4, False),
        ("+t - 3", -1, False),
        ("exp(-t) * cos(pi * t)", math.exp(-2), False),
        ("sqrt(abs(-8 * t))", 4, False),
    ],
)
def test_arithmetic(text, expected, constant):
    formula = Formula(text)
    assert formula(2) == pytest.approx(expected)
    assert formula.constant == constant


@pytest.mark.parametrize("text", ["x", "t ^ 2", "2j", "sin(t, 1)", "math.sin(t)", "max(t)", "'1'", "[1]", None, True])
def test_anything_but_arithmetic_is_refused_with_what_is_allowed(text):
    with pytest.raises(QltError, match=r"is not allowed.*tanh"):
        Formula(text)(1)


@pytest.mark.parametrize("text", ["", "2 t", "sin(", "1\0", "(" * 500 + "1" + ")" * 500, "-" * 100_000 + "1"], ids=len)
def test_what_does_not_parse_is_refused(text):
    with pytest.raises(QltError, match="neither a number nor a formula"):
        Formula(text)


@pytest.mark.parametrize("text", ["1 / t", "log(t)", "sqrt(t - 1)", "(t - 1) ** 0.5", "9 ** 9 ** 9", "1e999"])
def test_a_value_that_is_not_finite_names_the_time(text):
    with pytest.raises(QltError, match="no finite value at t = 0"):
        Formula(text)(0)


@pytest.mark.slow
@settings(max_examples=200)
@given(st.lists(st.sampled_from([*"t019.+-*/() ,e", "**", "sin(", "log(", "pi"]), max_size=8).map("".join))
def test_any_text_gives_a_finite_number_or_our_error(text):
    try:
        value = Formula(text)(0.5)
    except QltError as error:
        assert repr(text.strip()) in str(error)
    else:
        assert math.isfinite(value)
