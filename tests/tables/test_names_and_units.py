import csv
import io

import pytest

import rego_torch as rego
from rego_torch._tables.export import write_table, write_workbook


def tube(metals=("steel", "cast iron"), **changes):
    arguments = {
        "formulas": {"area": "2 * width", "ratio": "sag / span"},
        "minimize": "area",
        "constraints": {"ratio": (None, 1)},
        "units": {"width": "mm", "area": "mm²", "sag": "MPa"},
    }
    return rego.Problem({"width": (1, 9), "metal": rego.Category(metals)}, **arguments | changes)


@pytest.fixture
def read(read_runs):
    return lambda text, of=None, **options: read_runs(text, of or tube(), **options)


@pytest.mark.parametrize(
    ("cell", "names", "name"),
    [
        (" Cast_IRON", ["steel", "cast iron"], "cast iron"),
        ("castiron", ["steel", "cast iron"], "cast iron"),
        ("6061 t6", ["6061-T6", "6061-T4"], "6061-T6"),
        ("Co", ["CO", "Co"], "Co"),
        ("1,1", ["1.10", "1.20"], "1.10"),
        ("1.1", ["1.10", "1.1"], "1.1"),
        ("e\u0301tain", ["étain", "Étain"], "étain"),
    ],
)
def test_a_category_is_read_by_name(read, cell, names, name):
    trial = read(f"width;metal;sag;span\n2.5;{cell};3;4", tube(names)).trials[2]
    assert (trial.inputs, trial.outputs) == ({"width": 2.5, "metal": name}, {"sag": 3, "span": 4})


@pytest.mark.parametrize(
    ("cell", "names", "message"),
    [
        ("stel", ["steel", "brass"], "Did you mean 'steel'"),
        ("co", ["CO", "Co"], r"any of \['CO', 'Co'\]"),
        ("-10", ["10", "20"], "not on"),
        ("1-2", ["12", "20"], "not on"),
        ("0", ["steel", "brass"], "not on"),
        ("", ["steel", "brass"], "empty"),
    ],
)
def test_a_name_that_is_not_sure_is_refused(read, cell, names, message):
    with pytest.raises(ValueError, match=f"Row 2, column 2.*{message}"):
        read(f"width,metal,sag,span\n2,{cell},3,4", tube(names))


@pytest.mark.parametrize(
    "header",
    [
        "Width (mm);metal;sag [MPa];span (m)",
        "WIDTH[MM];metal (-);sag (N/mm²);span",
        "width_mm;metal;sag / MPa;span",
        "width in mm;metal;sag, N/mm^2;span",
    ],
)
def test_a_heading_may_have_a_unit(read, header):
    trial = read(f"{header}\n2;steel;3;4").trials[2]
    assert (trial.inputs["width"], trial.outputs) == (2, {"sag": 3, "span": 4})


def test_a_fixed_variable_takes_no_column_that_only_starts_with_its_name(read):
    of = rego.Problem({"a": (0, 1), "T": (20, 20)}, minimize="y")
    assert read("a,T (max),y\n1,85,3", of).trials[2].inputs == {"a": 1}


def test_of_two_units_the_problems_is_read(read):
    table = read("width (in),width [mm],metal,sag,span\n1,25.4,steel,3,4")
    assert table.trials[2].inputs["width"] == 25.4


@pytest.mark.parametrize(
    ("header", "renamed"),
    [
        ("width (m),metal,sag,span", {}),
        ("width_cm,metal,sag,span", {}),
        ("width,metal,sag [mPa],span", {}),
        ("b (in),metal,sag,span", {"width": "b (in)"}),
    ],
)
def test_another_unit_is_refused(read, header, renamed):
    with pytest.raises(ValueError, match=r"Row 1, column \d.*the problem has it in '(mm|MPa)'"):
        read(f"{header}\n2,steel,3,4", renamed=renamed)


def test_names_stay_text_and_read_back(read):
    quoted = ["1.10", "007", "1e3", "3/4", "Mar-1", "TRUE", "=A1", "'x", "#4", "-x"]
    of = tube([*quoted, "6061-T6x", "steel"])
    trials = [
        rego.Trial(id=row, inputs={"width": 2.0, "metal": name}, status="failed", reason="no")
        for row, name in enumerate(of.design["metal"].names, start=2)
    ]
    text = write_table(trials, of)
    cells = {row["metal"] for row in csv.DictReader(io.StringIO(text))}
    assert cells == {*(f"'{name}" for name in quoted), "6061-T6x", "steel"}
    assert list(read(text, of).trials.values()) == trials


def test_an_export_shows_formulas_and_reads_back_after_a_revision(read):
    study = rego.Study(tube())
    for metal in "steel", "cast iron":
        study.add({"width": 3, "metal": metal}, {"sag": 1, "span": 4})
    revised = tube(["steel", "brass"], formulas={"area": "3 * width", "ratio": "sag / span"})
    study.revise(revised)
    text = write_table(study.trials, revised)
    assert text.splitlines() == [
        "id,status,width (mm),metal,area (mm²),ratio,sag (MPa),span,reason",
        "0,done,3.0,steel,9.0,0.25,1.0,4.0,",
        "1,done (unlisted),3.0,cast iron,9.0,0.25,1.0,4.0,",
    ]
    table = read(text, revised)
    assert table.trials[2].outputs == {"sag": 1, "span": 4} and list(table.trials) == [2]
    assert study.add_from(table.trials.values()) == 0
    assert [t.inputs["metal"] for t in read(text).trials.values()] == ["steel", "cast iron"]


SWITCHED = rego.Problem({"rib": rego.Category([True, False])}, minimize="y")


@pytest.mark.parametrize(
    ("on", "off"), [("TRUE", "false"), ("Yes", "No"), ("on", "OFF"), ("1", "0"), ("1,0", "0,0")]
)
def test_a_switch_is_read_as_a_bool(read, on, off):
    table = read(f"rib;y\n{on};2.5\n{off};failed", SWITCHED)
    assert [repr(trial.inputs["rib"]) for trial in table.trials.values()] == ["True", "False"]
    with pytest.raises(ValueError, match=r"Row 2, column 1.*true or false"):
        read("rib,y\n2,3", SWITCHED)


@pytest.mark.parametrize("write", [write_table, write_workbook])
def test_a_switch_reads_back(read, write):
    study = rego.Study(SWITCHED)
    for rib in True, False:
        study.add({"rib": rib}, {"y": 2.5 + rib})
    trials = read(write(study.trials, SWITCHED), SWITCHED).trials.values()
    assert [t.inputs["rib"] for t in trials] == [True, False] and study.add_from(trials) == 0
