import pytest

import rego_torch as rego

MEASURED = rego.Problem({"a": (0, 9), "b": (0, 9)}, minimize="y", units={"a": "mm", "y": "1/s"})


def values(table):
    return [(*t.inputs.values(), t.outputs["y"]) for t in table.trials.values() if t.outputs]


@pytest.mark.parametrize(
    "text",
    [
        "a,b,y\nmm,1,[1/s]\n1,2,3\n4,5,6",
        "a,b,y\n[mm],[-],(Hz)\n1,2,3\n4,5,6",
        "a,b,y\n# mm,1,1/s\n1,2,3\n4,5,6",
        "a,b,y\n1,2,3\n# rerun on 2 May, 3 times, with 4, 5 or 6 cores\n#7,8,9\n4,5,6",
        "run,a,b,y\n1,1,2,3\n#2,7,8,9\n3,4,5,6",
        "run,a,b,y\n#1,1,2,3\n#2,4,5,6",
        "a b y\n1 2 3\n4 5 6",
        "Sweep 2\n\n#  a (mm)   b   y [1/s]\n  --  --  --\n  1.0  2.0  3.0\n# 7 8 9\n 4 5 0.6D+01",
        "a (mm) b y\n1 2 3\n4 5 6",
        "my case  a  note     b  y\nold one  1           2  3\nx        4  is fine  5  6",
        "| a | b | y |\n|---|---|---|\n| 1 | 2 | 3 |\n| 4 | 5 | 6 |",
        "a,b,y\n1,2,3\nA (mm),b,y\n4,5,6",
    ],
)
def test_tables_as_people_keep_them(read_runs, text):
    assert values(read_runs(text, MEASURED)) == [(1, 2, 3), (4, 5, 6)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,y\nm,1,1/s\n1,2,3", "Row 2, column 1 has 'a' in 'm'"),
        ("a,b,y\n1,2,3\na (cm),b,y\n4,5,6", "Row 3, column 1 has 'a' in 'cm'"),
        ("a,b (N),y\n1,2,3\na,b (kN),y\n4,5,6", "one unit throughout"),
        ("a,b,y\n1,2,3\nb,a,y\n4,5,6", "Row 3 is a second header"),
        ("a b y\n1 2 3\n4 5", "Row 3 does not line up"),
        ("a b y\n1 2 3 4", "Row 2 does not line up"),
        ("a,b,y\n1,1,oops", "Row 2, column 3.*not a number"),
        ("a,p,q\n1,2,3", "no column 'b' or 'y'"),
        pytest.param("a,b,y\n" + "\n" * 1_100_001, "1100000 lines", id="lines"),
        pytest.param("a,b,y\n" + "x,y,z\n" * 12_001, "12000 rows", id="rows"),
        pytest.param("a,b,y" + ",x" * 17_000, "16384 cells", id="columns"),
    ],
)
def test_refusals(read_runs, text, message):
    with pytest.raises(ValueError, match=message):
        read_runs(text, MEASURED)


@pytest.mark.parametrize(
    ("text", "skipped"),
    [
        ("run,a,b,y\n1,1,2,3\n2,4,5,6\nAverage,2.5,3.5,4.5\nMax,4,5,6", [4, 5]),
        ("run,a,b,y\nbase,1,2,3\nthick,4,5,6\n\nStd. dev.:,2,2,2\nMIN,1,2,3", [5, 6]),
        ("run,a,b,y\nMax,4,5,6\n1,1,2,3\n2,4,5,6", [2]),
        ("a,b,y\n1,2,3\n4,5,6\nTotal,7,9", [4]),
        ("a,b,y,status\n1,2,3,ok\n4,5,6,ok\n5,7,9,Sum", [4]),
        ("corner,a,b,y\nmax,1,2,3\ntypical,4,5,6", []),
        ("run,a,b,y,status\nbase,1,2,3,ok\nmax,4,5,6,ok", []),
    ],
)
def test_summaries_are_no_simulations(read_runs, text, skipped):
    table = read_runs(text)
    assert (values(table), table.summaries) == ([(1, 2, 3), (4, 5, 6)], skipped)


def test_a_category_may_be_named_like_a_summary(read_runs):
    problem = rego.Problem({"a": rego.Category(["usual", "max"])}, minimize="y")
    table = read_runs("a,y\nusual,\nusual,2\nmax,3", problem)
    assert (values(table), table.unfinished) == ([("usual", 2), ("max", 3)], [2])


@pytest.mark.parametrize(
    ("note", "page"),
    [
        ("грубая сетка", "cp1251"),
        ("да", "cp1251"),
        ("メッシュ", "cp932"),
        ("試験", "cp932"),
        ("网格", "cp936"),
        ("mała siatka", "cp1250"),
    ],
)
def test_a_note_is_not_garbled(read_runs, note, page):
    data = f"a,b,y,note\n1,2,3,{note}".encode(page)
    with pytest.raises(ValueError, match=f"Row 2.*'{note}' in {page}"):
        read_runs(data)
    assert read_runs(data, encoding=page).trials[2].outputs["note"] == note


@pytest.mark.parametrize("note", ["Größe geändert", "à 20 °C, ±5 µm", "configuração", "créée"])
def test_western_notes_need_no_option(read_runs, note):
    table = read_runs(f"a;b;y;note\n1;2;3;{note}".encode("cp1252"))
    assert (table.trials[2].outputs["note"], table.code_page) == (note, "cp1252")


def test_a_category_shows_the_code_page(read_runs):
    problem = rego.Problem({"a": rego.Category(["сталь", "медь"])}, minimize="y")
    trial = read_runs("a;y;note\nСталь;2;да".encode("cp1251"), problem).trials[2]  # noqa: RUF001
    assert (trial.inputs, trial.outputs) == ({"a": "сталь"}, {"y": 2, "note": "да"})
