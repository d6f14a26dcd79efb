import math
import random

import pytest

from rego_torch._problem.numbers import number_in, why_no_number


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.E-05", 1e-5),
        ("0.25D+02", 25),
        ("0.25-102", 0.25e-102),
        ("1.5-3", 0.0015),
        ("-.7+1", -7),
        ("1.+5", 1e5),
        ("1.000 e 6", 1e6),
        ("\N{MINUS SIGN}2", -2),
        ("-Infinity", -math.inf),
    ],
)
def test_a_form_that_needs_no_option(text, value):
    assert number_in(text) == number_in(text, suffixes=True) == value


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("4.7k", 4700),
        ("1.2Meg", 1.2e6),
        ("1.2M", 0.0012),
        ("12.3mV", 0.0123),
        ("3.3n", 3.3e-9),
        ("10\N{MICRO SIGN}F", 1e-5),
        ("10\N{GREEK SMALL LETTER MU}", 1e-5),
        ("2mil", 50.8e-6),
        ("1e3kOhm", 1e6),
        ("1.5A", 1.5),
    ],
)
def test_a_suffix_is_read_only_if_it_is_meant(text, value):
    assert number_in(text, suffixes=True) == value
    assert number_in(text) is None and 'suffixes = "spice"' in why_no_number(text)


@pytest.mark.parametrize(
    "text",
    [
        *("", ".", "1-2", "1_0", "1,5", "1.5e", "1.2.3", "0x10", "1.5 2", "1.0E-01123", "1.5-1234"),
        *(
            "5kg",
            "12.3mm",
            "1.2MHz",
            "4k7",
            "1.5a",
            "1.2x",
            "\N{ARABIC-INDIC DIGIT ONE}",
            "1" * 500,
        ),
    ],
)
def test_what_is_not_one_sure_number_is_refused(text):
    assert number_in(text) is None and number_in(text, suffixes=True) is None


def test_every_float_comes_back_from_its_repr():
    draw = random.Random(0)
    for _ in range(2000):
        value = draw.uniform(-1, 1) * 10.0 ** draw.randint(-320, 308)
        assert number_in(repr(value)) == number_in(repr(value).replace("e", "D")) == value
