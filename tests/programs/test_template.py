import random

import pytest

import rego_torch as rego
from rego_torch._problem.problem import formulas_of
from rego_torch._programs.failure import SimulationFailed
from rego_torch._programs.placeholders import shortened
from rego_torch._programs.template import Template

PROBLEM = rego.Problem(
    {"width": (1, 40), "ribs": rego.Integer(2, 9), "metal": rego.Category(["steel", "öl"])},
    environment={"side load": (0, 1)},
    formulas={"area": "width**2", "ratio": "stress / width"},
    minimize="ratio",
)
INPUTS = {"width": 30.0, "ribs": 3, "metal": "öl", "side load": 1.234567890123456e-05}


def filled(data):
    return Template(data, "beam.inp", PROBLEM).filled(INPUTS | formulas_of(PROBLEM).values(INPUTS))


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("{{ width }}, {{width/8}}", "30.0, 3.75"),
        ("[{{ width:10.4f }}] {{ width : 1.2e }}", "[   30.0000] 3.00e+01"),
        (
            "{{ width:8.7g }}|{{ width:<4g }}|{{ width:06g }}|{{ ribs:2g }}",
            "     30.|30. |00030.| 3",
        ),
        ("{{ side load:field8 }}{{ ribs:field3 }}{{ side load:7.1g }}", "1.2346-5 3. 1.e-05"),
        ("{{ width:5.4f }} {{ width:7.6e }} {{ width:2.2f }}", "30.0000 3.000000e+01 30.00"),
        ("{{ ribs }} {{ ribs + 1 }} {{ ribs / 2 }} {{ ribs:3d }}", "3 4 1.5   3"),
        ("{{ ceil(width / 4) }} {{ area }} {{ area / 2 }}", "8 900.0 450.0"),
        ('{{ metal }} [{{ metal:<5 }}] {{ 7 * (metal == "steel") + 1 }}', "öl [öl   ] 1.0"),
        ("{{ side load }} {{ -`side load` }}", "1.23456789012346e-05 -1.2345678901235e-05"),
        ("{a} {{{ width }}} {{1, 2}, {3}} }} $x \\1", "{a} {30.0} {{1, 2}, {3}} }} $x \\1"),
        ('{{ "{{" }} width }}', "{{ width }}"),
    ],
)
def test_what_is_written(text, written):
    assert filled(text.encode()).decode() == written


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1251", "cp932"]
)
def test_every_other_byte_is_kept(encoding, end):
    # In cp932 the second byte of the last letter is a brace.
    word = "日本" if encoding == "cp932" else "\N{CYRILLIC SMALL LETTER ZHE}"
    text = f"** a heading{end}{word}{{{{ width }}}}\t {end}{end}*END"
    assert filled(text.encode(encoding)) == text.replace("{{ width }}", "30.0").encode(encoding)
    lines = Template(text.encode(encoding), "", PROBLEM).filled_lines(INPUTS)
    assert [number for number, _ in lines] == [2]


def test_a_number_fits_in_20_characters_with_13_digits():
    draw = random.Random(0)
    for _ in range(3000):
        value = draw.uniform(-1, 1) * 10.0 ** draw.choice([draw.randint(-300, 300), -3, 0, 16])
        text = shortened(value)
        assert len(text) <= 20 and "." in text and abs(float(text) / value - 1) < 1e-12
    assert (shortened(1e-05), shortened(0.1)) == ("1.0e-05", "0.1")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a\r\nb\r\n{{ widht }}", "beam.inp, line 3.*'widht'.*Did you mean 'width'"),
        (b"{{ ratio }}", "only after the simulation"),
        (b"{{ ribs }}\n{{ width }\n", "line 2.*not closed"),
        (b"{{ 2 * }}", "mistake at character"),
        (b"{{ __import__('os') }}", "is no function"),
        (b"{{ metal * 2 }}", "is a category"),
        (b"{{ metal:.3f }}", "format"),
        (b"{{ metal:field8 }}", "format"),
        (b"{{ width:F10.4 }}", "10.4f"),
        (b"{{ width:999999999999f }}", "format"),
        (b"\xb0C {{ metal }}", "UTF-8"),
    ],
)
def test_a_mistake_is_found_before_any_simulation(data, message):
    with pytest.raises(ValueError, match=message):
        Template(data, "beam.inp", PROBLEM)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"{{ width:6.4f }}", "wider than its 6"),
        (b"{{ width / 7e3:8.7g }}", "wider than its 8"),
        (b"{{ width:10.6e }}", "wider than its 10"),
        (b"{{ -width * 1e20:field4 }}", "wider than its 4"),
        (b"{{ width / 4:d }}", "not whole"),
        (b"{{ sqrt(-width) }}", "no value"),
    ],
)
def test_a_value_that_would_be_misread_fails_the_trial(data, message):
    with pytest.raises(SimulationFailed, match=message):
        filled(data)
