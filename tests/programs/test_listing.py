import re
import tracemalloc

import pytest

from rego_torch._programs.failure import SimulationFailed
from rego_torch._programs.listing import Listing
from rego_torch._programs.rules import as_rule

TEXT = """\
 déplacements at time 1

    25  0.1E+01  2.5
 total mass = 7
 déplacements at time 2

    25  0.2520113D+02 -1.50000E+00-2.50000E-01
 total mass = 8, total mass = 0.25+102

"""


def read(data, size=10**6, **entry):
    listing = Listing("job.dat", {"y": as_rule(entry, "outputs.y")}, ())
    data = data.encode() if isinstance(data, str) else data
    for start in range(0, len(data), size):
        listing.feed(data[start : start + size])
    listing.finish()
    return listing.reading("y")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_last_one_counts_however_the_bytes_arrive(encoding, end):
    data = TEXT.replace("\n", end).encode(encoding)
    for size in (4, 5, 7, 31, 1000):
        for entry, value, line in [
            ({"after": "déplacements", "line": 2, "field": 2}, 25.20113, 7),
            ({"after": "déplacements", "line": 2, "field": 4}, -0.25, 7),
            ({"after": "mass", "field": 4}, 8, 8),
            ({"line": 3, "field": -1}, 2.5, 3),
            ({"line": -1, "field": 4}, 8, 8),
            ({"pattern": r"mass = (\S+)"}, 0.25e102, 8),
        ]:
            reading = read(data, size, **entry)
            assert (reading.value, reading.line.number) == (value, line)


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("a .5", 0.5),
        ("a 5.", 5),
        ("a -1.5d-3", -1.5e-3),
        ("a 0.25-102", 0.25e-102),
        ("a,1.5,2", 1.5),
        ("a; 1.5;2", 1.5),
        ("1, 2, 3", 2),
        (",1.5,", 1.5),
        ('"a","1.5"', 1.5),
        ("a \N{MINUS SIGN}2", -2),
        ("a -Infinity", -float("inf")),
    ],
)
def test_forms_of_a_number(line, value):
    assert read(line, line=1, field=2).value == value


@pytest.mark.parametrize("word", ["1,5", "1,234.5", "1.234,5", "1,5E+02", "******", "1_0", "1-2"])
def test_what_could_be_misread_is_refused(word):
    with pytest.raises(SimulationFailed, match=re.escape(f"is '{word}', which is not a number")):
        read(f"mass {word}", after="mass", field=2)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"after": "stress", "field": 1}, "job.dat has no line that holds 'stress'"),
        ({"after": "déplacements", "line": 5, "field": 1}, "no line 5 below"),
        ({"after": "déplacements", "line": 1, "field": 1}, "no field 1 of line 6"),
        ({"pattern": "sag (.*)"}, r"no line that matches 'sag \(\.\*\)'"),
        ({"pattern": r"25 +([\d.]+)"}, "leaves out its exponent"),
    ],
)
def test_a_missing_output_says_what_was_sought(entry, message):
    for size in (7, 1000):
        with pytest.raises(SimulationFailed, match=f"'y' is missing.*{message}"):
            read(TEXT, size, **entry)


def test_a_listing_that_is_cut_short_does_not_give_an_earlier_value():
    with pytest.raises(SimulationFailed, match="no line 2 below"):
        read(TEXT + " déplacements at time 3\n", 7, after="déplacements", line=2, field=2)


def test_a_large_listing_takes_little_memory(tmp_path):
    with (tmp_path / "big").open("w") as file:
        file.write("mass 3\n" + ("7" * 999 + "\n") * 10**4 + "long " + "1" * 3 * 10**7 + "\nend 4")
    rules = {word: as_rule({"after": word, "field": 2}, "") for word in ("mass", "long", "end")}
    listing = Listing("big", rules, [re.compile("^end")])
    tracemalloc.start()
    try:
        listing.read(tmp_path / "big")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 10**7 and listing.alarm.number == 10003
    assert (listing.reading("mass").value, listing.reading("end").value) == (3, 4)
    with pytest.raises(SimulationFailed):
        listing.reading("long")
