"""Whatever a listing gives is the whole number that was written, or it gives nothing."""

import math
import random
import re
from contextlib import suppress

import pytest

from rego_torch._programs.failure import SimulationFailed
from rego_torch._programs.listing import Listing
from rego_torch._programs.placeholders import in_field
from rego_torch._programs.rules import as_rule

SCALES = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3, "Meg": 6, "G": 9}
PLAIN = r"x = (-?[\d.]+)"


def reading(text, suffixes=False, **entry):
    entry = entry if "pattern" in entry else {"line": -1, **entry}
    listing = Listing("job.dat", {"y": as_rule(entry, "outputs.y")}, (), suffixes)
    listing.feed(text.encode())
    listing.finish()
    return listing.reading("y")


def read(text, suffixes=False, **entry):
    return reading(text, suffixes, **entry).value


# Each writer draws a number, and gives its text and the value that the text stands for.
def fortran_f(draw, width):
    text = f"{draw.uniform(-1, 1) * 10 ** draw.randint(0, width - 3):.3f}"
    return text, float(text)


def fortran_e(draw, width):
    digits, power = f"{draw.choice('- ')}0.{draw.randint(100, 1999)}", draw.randint(-120, 120)
    letter = draw.choice("ED") * (abs(power) < 100)
    return f"{digits}{letter}{power:+03}".strip(), float(f"{digits}e{power}")


def nastran(draw, width):
    power = draw.choice([0, 0, draw.randint(-12, 12)])
    exponent, number = f"{power:+}" * bool(power), draw.choice([-1, 1]) * draw.uniform(1, 9.9)
    digits = f"{number:.20f}"[: width - len(exponent) - draw.choice([0, 0, 2])]
    return digits + exponent, float(f"{digits}e{power}")


def spice(draw, width):
    digits, scale = f"{draw.uniform(-999, 999):.3f}", draw.choice(list(SCALES))
    return digits + scale, float(f"{digits}e{SCALES[scale]}")


FORMATS = [(fortran_f, 8), (fortran_f, 10), (fortran_e, 10), (fortran_e, 11), (fortran_e, 12)]
FORMATS += [(nastran, 8), (nastran, 16), (spice, 8), (spice, 9), (spice, 12)]


@pytest.mark.parametrize(("writer", "width"), FORMATS)
def test_a_field_is_right_or_refused_where_columns_touch_and_overflow(writer, width):
    draw, n_read = random.Random(width), 0
    for _ in range(250):
        texts, values = zip(*(writer(draw, width) for _ in range(4)), strict=True)
        cells = [text.rjust(width) if len(text) <= width else "*" * width for text in texts]
        line, is_clear = "R " + "".join(cells), all(cell[0] == " " for cell in cells)
        for at, value in enumerate(values):
            for field in at + 2, at - 4:
                try:
                    assert read(line, writer is spice, field=field) == value, (line, field)
                    n_read += 1
                except SimulationFailed:
                    assert not is_clear, (line, field)
            if "*" not in cells[at]:
                place = rf"^.{{{2 + at * width}}}(.{{{width}}})"
                assert read(line, writer is spice, pattern=place) == value
    assert n_read > 50


@pytest.mark.parametrize("writer", [fortran_f, fortran_e, nastran, spice])
@pytest.mark.parametrize(
    "pattern", [PLAIN, r"x = (-?\d+\.\d{2})", r"(\d+\.\d+)", r"x.*(\d+\.\d+)", r"([-\d.E+]+) ;"]
)
def test_a_pattern_never_gives_a_part_of_a_number(writer, pattern):
    draw = random.Random(0)
    for _ in range(100):
        text, value = writer(draw, 8)
        assert read(f"x = {text} ;", True, pattern=r"x = (\S+)") == value
        for suffixes in False, True:
            with suppress(SimulationFailed):
                found = reading(f"x = {text} ;", suffixes, pattern=pattern)
                may_be_a_unit = text[-1] in "fG" and not suffixes
                assert found.value == value or (may_be_a_unit and found.doubt), text


@pytest.mark.parametrize(
    ("line", "entry", "message"),
    [
        ("R 1.2500********** 0.0420 7.0000", {"field": 3}, "touch or overflow"),
        ("R 1.250012310.5000 0.0420 7.0000", {"field": 3}, "touch or overflow"),
        ("R 1.2500-12310 0.0420", {"field": 3}, "touch or overflow"),
        ("R******************** 0.0420 7.0", {"field": 3}, "touch or overflow"),
        ("R 1.2345-32.5", {"field": 2}, "touch or overflow"),
        ("R 1.25******* 0.04", {"pattern": r"R +\S+ +(\S+)"}, "touch or overflow"),
        ("R ******* 0.04", {"field": 2}, "too wide for its column"),
        ("Re = 1.000 e 6  N = 9", {"field": 3}, "exponent after a space"),
        ("x = 1.2Meg", {"field": 3}, 'suffixes = "spice"'),
        ("x=1,5", {"field": 1}, "decimal point"),
        ("10,325.75", {"field": 1}, "decimal point"),
        ("w = 1,5mm\nx = 2,5", {"field": 3}, "decimal point"),
        ("units = N,mm\nx = 2,5", {"pattern": PLAIN}, "leaves out its end"),
        ("1,5;2,5", {"field": 4}, "no field 4"),
        ("x=1.5,y=2.5", {"pattern": r"x=(\S+)"}, "not a number"),
        ("x = failed, code=2", {"pattern": r"x = (.+)"}, "not a number"),
        ("CL= 0.5012CD=0.0072", {"field": 2}, "not a number"),
        ("R 1.25******* 0.04", {"pattern": r"R(?:\s+\S+){1}\s+(\S+)"}, "touch or overflow"),
        ("x = ****** y = 3.5", {"pattern": r"x =.*?([\d.]+)"}, "too wide"),
        ("x = 1.5\nx = ******\n*** END ***", {"pattern": PLAIN}, "line 2 .* too wide"),
        ("|   99|-10.123456|   0.3269|", {"field": 3}, "Count the bars"),
        ("x = 1.5 E+03", {"field": 3}, "exponent after a space"),
        *(
            (f"x = {text}", {"pattern": PLAIN}, "leaves out its")
            for text in ("-1.#IND", "0.15E 03", "1.5 E+03", "1.5*10^-3", "1,234,567")
        ),
        *(
            (f"x = {text}", {"pattern": PLAIN}, f"leaves out its .*'{re.escape(text)}'")
            for text in ("1.E-05", "0.25-102", "1.5-3", "12.3m", "1.2Meg", "1.000 e 6", "1,5")
        ),
        *(
            (f"x = {text}", {"pattern": PLAIN}, "leaves out its end")
            for text in ("4.7k", "10u", "3n", "4K7", "2N2", "1.2MegHz")
        ),
        ("x = -5ms", {"pattern": r"([\d.]+)ms"}, "leaves out its start"),
        *(
            (f"x = 1.5\nx = {last}\ndone", {"pattern": pattern}, "sign of '.2.5' in line 2")
            for last in ("-2.5", "+2.5", "\N{MINUS SIGN}2.5")
            for pattern in (r"x = ([\d.]+)", r"^(?:x|\()[ (=]+(?P<x>\d\.\d)$")
        ),
        ("x 1.5\nx-2.5", {"pattern": r"x *([\d.]+)"}, "sign of '-2.5' in line 2"),
    ],
)
def test_a_refusal_says_why(line, entry, message):
    with pytest.raises(SimulationFailed, match=message):
        read(line, **entry)


@pytest.mark.parametrize(
    ("text", "entry", "value"),
    [
        ("gain=1.06 at 5", {"field": 1}, 1.06),
        ("gain=1.06 at 5", {"field": 3}, 5),
        ("thd: 4.11%", {"field": 2}, 4.11),
        ("force ((12.5 0 3.1) (1 2 3))", {"field": 2}, 12.5),
        ("force ((12.5 0 3.1) (1 2 3))", {"field": 4}, 3.1),
        ("a: v(out)=(-3.01dB,-45°) at 1000", {"field": 3}, -45),
        ("10,325.75", {"field": 2}, 325.75),
        ("Time (s),Force (N)\n10,325.75", {"field": 1}, 10),
        ("disp (x,y) mm\nmass 1,234.5 7", {"field": 3}, 7),
        ("v(1,2)=1.5", {"field": 2}, 1.5),
        ("|   99|  -7.123456|   0.3269|", {"field": 4}, 0.3269),
        ("|   99|-10.123456|   0.3269|", {"pattern": r"^(?:[^|]*\|){3}([^|]*)"}, 0.3269),
        ("2020-12-24T12:30:05.123+0100 10.0.19041.1 mass 12.5", {"field": 4}, 12.5),
        ("******TOTAL MASS = 12.5", {"field": 4}, 12.5),
        ("x = NaN\nx = 1.5\ny = NaN\n*****", {"pattern": PLAIN}, 1.5),
        ("x = ****** y = 3.5", {"pattern": r"y = ([\d.]+)"}, 3.5),
        ("residual inf norm = 3.5", {"pattern": r"residual\D+([\d.]+)"}, 3.5),
        ("step,mass\n10,325.75", {"field": 1}, 10),
        ("at 9,32.75 1\nat 10,325.75 2", {"field": 3}, 325.75),
        ("mass 1,234.5 7", {"field": 3}, 7),
        ("R 1.2500-2310.5000 7.0", {"field": 3}, -2310.5),
        ("R 0.0420 1.25********", {"field": 2}, 0.042),
        ("******** MASS 12.5 ********", {"field": 3}, 12.5),
        ("24.12.2020 v2.20.1 (N/MM**2) 2020-12-24 job.0001.dat 3", {"field": 6}, 3),
        ("Re = 1.000 e 6  N = 9", {"pattern": r"Re = (\S+ e +\S+)"}, 1e6),
        ("x = 12.3m", {"pattern": r"x = ([\d.]+)m"}, 12.3),
        ("x = 12.3mm", {"pattern": PLAIN}, 12.3),
        ("x = -2.5\nx = 1.5\ny = -3", {"pattern": r"x = ([\d.]+)"}, 1.5),
        ("run 7\nrun-12 is next", {"pattern": r"run *(\d+)"}, 7),
        ("x = 12.", {"pattern": r"x = (\d+)"}, 12),
        ("mass......12.5", {"pattern": r"mass\.+(\S+)"}, 12.5),
        ("run-12 of 1-20", {"pattern": r"run-(\d+)"}, 12),
        ("step,mass\n10,325.75", {"pattern": r"([\d.]+)$"}, 325.75),
    ],
)
def test_what_is_sure_is_read(text, entry, value):
    assert read(text, **entry) == value


@pytest.mark.parametrize("pattern", [PLAIN, r"x =\D*(\d\.\d+E[-+]\d+)"])
@pytest.mark.parametrize("last", ["NaN", "-nan  2.5E+00", "Infinity"])
def test_a_value_that_is_lost_is_not_replaced_by_another(pattern, last):
    assert not math.isfinite(read(f"x = 1.5E+00\nx = {last}\ndone", pattern=pattern))


@pytest.mark.parametrize(
    ("unit", "is_doubted"),
    [(unit, False) for unit in ("N", "N/mm", "ms", "mV", "kHz", "MW", "uF", "m/s", "m^2", "kg")]
    + [(unit, True) for unit in ("K", "g", "T", "F", "M", "mil", "m2")],
)
def test_a_unit_is_left_out_with_a_warning_if_it_could_be_a_scale(unit, is_doubted):
    found = reading(f"x = 12.5{unit}, done", pattern=PLAIN)
    assert (found.value, bool(found.doubt)) == (12.5, is_doubted)
    assert not reading(f"x = 12.5{unit}", pattern=PLAIN + re.escape(unit)).doubt


def test_a_letter_after_an_exponent_is_a_unit():
    found = reading("x = 1.5e-3m", pattern=r"x = ([-\d.e]+)")
    assert (found.value, found.doubt) == (1.5e-3, None)


def test_a_negative_value_later_in_the_line_gives_a_warning():
    found = reading("x = 1.5 (limit = -2)", pattern=r"= ([\d.]+)")
    assert found.value == 1.5 and "has a sign" in found.doubt
    assert not reading("x = 1.5 (limit = -2)", pattern=r"x.*?([\d.]+)").doubt


def test_a_suffix_is_not_dropped_or_guessed_because_of_its_unit():
    assert read("x = 4.7nC", True, pattern=r"x = (\S+)C") == 4.7e-9
    assert read("x = 4.7mm", True, pattern=r"x = ([\d.]+)mm") == 4.7
    for text, pattern in ("4.7nC", PLAIN), ("1.2MHZ", r"x = (\S+)"):
        with pytest.raises(SimulationFailed, match=r"may be a suffix|M is milli"):
            read(f"x = {text}", True, pattern=pattern)


@pytest.mark.parametrize(
    ("value", "width", "text"),
    [
        (30.0, 8, "     30."),
        (0.0, 8, "      0."),
        (0.00123456789, 8, ".0012346"),
        (-0.0000123456789, 8, "-1.235-5"),
        (1.23456789e-10, 8, ".12346-9"),
        (2.1e11, 8, "  2.1+11"),
        (9999999.6, 8, "    1.+7"),
        (0.1 + 0.2, 16, "             0.3"),
    ],
)
def test_a_field_holds_the_most_digits_that_fit(value, width, text):
    assert in_field(value, width) == text


def test_a_field_is_as_near_as_any_plain_form_of_its_width():
    draw = random.Random(0)
    for _ in range(1000):
        value = draw.uniform(-1, 1) * 10.0 ** draw.choice([draw.randint(-300, 300), -4, 0, 3, 8])
        text = in_field(value, width := draw.randint(8, 20))
        others = [f"{value:#.{digits}{kind}}" for digits in range(18) for kind in "ef"]
        least = min(abs(float(other) - value) for other in others if len(other) <= width)
        error = abs(float(re.sub(r"(?<=[\d.])(?=[-+])", "e", text)) - value)
        assert len(text) == width and "." in text and error <= least
