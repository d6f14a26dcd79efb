import csv
import io
from dataclasses import replace

import pytest

import rego_torch as rego
from rego_torch._tables.export import write_table
from rego_torch._tables.table import read_table


def problem(*inputs, output="y"):
    return rego.Problem(dict.fromkeys(inputs, (0, 1)), minimize=output)


@pytest.fixture
def read(folder):
    def read(text, of=None, saved_as="utf-8", **options):
        (folder / "runs.csv").write_bytes(text.encode(saved_as))
        return read_table(folder / "runs.csv", of or problem("a", "b"), **options)

    return read


def rows(table):
    return [(*t.inputs.values(), t.outputs["y"]) for t in table.trials.values()]


@pytest.mark.parametrize(
    "text",
    [
        "a,b,y\n0.5,-1.125,1250.5\n",
        "a;b;y\r\n0,5;-1,125;1250,5\r\n",
        "a;b;y\r0,5;\u22121,125;1.250,5",
        "a\tb\ty\n5.0D-01\t-1.125\t1\u00a0250.5\n",
        'a,b,y\n"0,5","-1,125","1250,5"\n',
        'a,b,y\n.5,-1.125,"1,250.5"\n',
        'sep=;\nRuns, of May\n\nnote; Y ;B;A\n;kg;m;m\n;;;\n"x;\ny"; 1250.5 ;-1.125;0.5\n\n',
        "# a,b,y\n# from May 2\n0.5,-1.125,1250.5,\n",
    ],
)
def test_layouts_and_notations(read, text):
    assert rows(read(text)) == [(0.5, -1.125, 1250.5)]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("höhe", e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850")),
        ("długość", "cp1250"),
        ("длина", "cp1251"),
        ("長さ", "cp932"),
    ],
)
def test_encodings(read, name, encoding):
    assert rows(read(f"{name.upper()};y\n0,5;2\n", problem(name), encoding)) == [(0.5, 2)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b;y\n1;2;3\n\n1;1,234;3", r"Row 4, column 2 \('b'\): '1,234' is ambiguous"),
        ("a;b;y\n0,5;1.234;3", "Row 2, column 2.*ambiguous"),
        ('a,b,y\n0.5,"1,234",3', "Row 2, column 2.*ambiguous"),
        ("a;b;y\n0,5;0,25;0.5", "Row 2, column 3.*decimal commas"),
        ("a,b,y\n0,5,1,2", "Row 2, column 4"),
        ("a,b,y,note\n1,2,3,\n0,5,1,2,", "Row 3, column 5"),
        ("a,b,y\n1,2 mm,3", "Row 2, column 2.*not a number"),
        ("a,b,y\n1,,3", "Row 2, column 2.*empty"),
        ("a,b,y\nnan,1,3", "Row 2, column 1"),
        ("Title\na,max b,y\n1,2,3", r"row 2, has no column 'b'.*max b"),
        ("a,b,y,y\n1,2,3,4", "columns 3 and 4"),
        ('a,b,y,note\n1,2,3,"open\n4,5,6,x', "Row 2 has a quote"),
        ("a,b,y\n", "no numbers"),
        ("PK\x03\x04", "workbook"),
        pytest.param("a,b,y\n" + "1,2,3\n" * 4001, "4000 rows", id="long"),
        pytest.param(" " * (20 * 10**6 + 1), "20 MB", id="large"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_options_settle_what_the_file_cannot(read):
    text = "a;b (mm);y\n1;1,234;3"
    assert rows(read(text, decimal=",", renamed={"b": "b (mm)"})) == [(1, 1.234, 3)]
    assert rows(read(text, decimal=".", renamed={"b": "b (mm)"})) == [(1, 1234, 3)]


def test_names_that_differ_by_case_alone(read):
    assert rows(read("r,R,y\n1,2,3", problem("R", "r"))) == [(2, 1, 3)]
    with pytest.raises(ValueError, match="no column 'r'"):
        read("R,y\n1,3", problem("R", "r"))


def test_empty_outputs_are_skipped_and_error_cells_are_failures(read):
    table = read("a,b,y\n1,2,\n1,2,#DIV/0!\n1,2,3")
    assert table.unfinished == [2]
    assert {row: t.status for row, t in table.trials.items()} == {3: "failed", 4: "done"}


@pytest.mark.parametrize(
    ("a", "b", "y"), [("=a", "'b", "@y"), ("status", "ID", "reason"), ("a", "b", "a")]
)
def test_an_export_reads_back_and_holds_no_formula(read, a, b, y):
    of = problem(a, b, output=y)
    outputs = {y: 0.1 + 0.2, "note": "+1 café", "steps": 12, "seconds": -1.5}
    trials = [
        rego.Trial(id=2, inputs={a: 1.234, b: -1e-300}, status="done", outputs=outputs),
        rego.Trial(id=3, inputs={a: 1 / 3, b: 2.0}, status="failed", reason='=cmd("x"),\n;y'),
    ]
    text = write_table([*trials, replace(trials[0], status="pending", outputs=None)], of)
    cells = {cell for row in csv.reader(io.StringIO(text)) for cell in row}
    assert {cell for cell in cells if cell.startswith(tuple("=+-@"))} == {"-1e-300", "-1.5"}
    table = read(text, of)
    assert (list(table.trials.values()), table.unfinished) == (trials, [4])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.5-3", "2.1+5"], [1.5e-3, 2.1e5]),
        (["1.5-3", "1.-4"], [1.5e-3, 1e-4]),
        (["1.5-3", "7.85-3"], [1.5e-3, 7.85e-3]),
        (["1.234-3", "0.25-102", "1.5Q2"], [1.234e-3, 0.25e-102, 150]),
        (["1.5-3", "2.5-4"], "could be a range, or 1.5E-3"),
        (["12.5-100"], "could be a range"),
        (["1-2", "2.1+5"], "not a number"),
        (["4.7k"], 'suffixes = "spice"'),
    ],
)
def test_an_exponent_with_no_letter_is_told_from_a_range(read, cells, values):
    text = "a,b,y\n" + "\n".join(f"1,2.5+0,{cell}" for cell in cells)
    if isinstance(values, str):
        with pytest.raises(ValueError, match=f"Row 2, column 3.*{values}"):
            read(text)
    else:
        assert [row[2] for row in rows(read(text))] == values


def test_a_number_with_an_exponent_has_no_thousands(read):
    assert rows(read("a\tb\ty\n1\t2\t-4.726E+06")) == [(1, 2, -4.726e6)]


def test_suffixes_are_read_when_they_are_meant(read):
    table = read("a;b;y;cable\n4,7k;1,2Meg;10nF;5m", suffixes=True)
    assert (rows(table), table.trials[2].outputs["cable"]) == ([(4700, 1.2e6, 1e-8)], "5m")
