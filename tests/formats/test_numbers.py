import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from popsim.errors import InputError
from popsim.formats.numbers import parse_number

NUMBERS = {
    "1e-3": 0.001, ".5": 0.5, "-.5": -0.5, "010": 10, "2,3": 2.3, "0,125": 0.125, "−2": -2,
    "1234,567": 1234.567, "1,5E−3": 0.0015, " 7\u00a0": 7, "1_000": 1000, "1.000": 1.0,
}  # fmt: skip


@pytest.mark.parametrize(("text", "value"), NUMBERS.items())
def test_numbers_are_read_as_meant(text, value):
    assert repr(parse_number(text)) == repr(value)


@pytest.mark.parametrize("text", ["", "nan", "inf", "2*r", "2,3,4", "1:10:2", "0x10", "2²", "٣"])
def test_other_text_is_not_a_number(text):
    assert parse_number(text) is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,000", "could be 1 or 1000"),
        ("100,000", "could be 100 or 100000"),
        ("-2,500", "could be -2.5 or -2500"),
        ("100,200,300", "one number or several"),
        ("1.234,5", "write 1234.5"),
        ("10 000", "write 10000"),
        ("1e999", "too large"),
        pytest.param("9" * 100_000, "400 digits", id="huge"),
    ],
)
def test_doubtful_numbers_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_number(text)


@settings(derandomize=True, deadline=None)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_float_reads_back_exactly_with_either_mark(value):
    assert parse_number(repr(value)) == value
    assert parse_number(f"{value:.17e}".replace(".", ",")) == value
