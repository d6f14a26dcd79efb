import datetime
import io
import re
import zipfile

import openpyxl
import pytest
from openpyxl.worksheet.formula import ArrayFormula

import rego_torch as rego
from rego_torch._tables.export import write_workbook

HEADER = ["a", "b", "y"]
CALCULATED = '<calcPr calcId="191029"/>'


def workbook(change=lambda book: None, **sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(data)
    return data.getvalue()


def saved(data, values, settings='<calcPr fullCalcOnLoad="1"/>'):
    """The workbook with these values saved for its formulas, in order, and these settings."""
    values, edited = iter(values), io.BytesIO()

    def cell(match):
        value = next(values)
        kind = ' t="str"' * isinstance(value, str)
        return f"<c {match[1]}{kind}>{match[2]}<v>{value}</v>"

    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(edited, "w") as new:
        for name in old.namelist():
            text = re.sub(r"<calcPr[^>]*>", settings, old.read(name).decode())
            new.writestr(name, re.sub(r'<c (r="\w+")>(<f.*?</f>)<v(?: ?/|></v)>', cell, text))
    return edited.getvalue()


def merging(*areas):
    """Merges cells, and keeps what the covered ones hold, as LibreOffice can."""
    return lambda book: [book["Runs"].merged_cells.add(area) for area in areas]


def statuses(table):
    return [trial.status for trial in table.trials.values()]


def test_the_sheet_with_the_columns_is_read(read_runs):
    rows = [["Sweep"], [], [None, *HEADER], [None, 1.234, "0,5", 3], [None, 1, 2, "#DIV/0!"]]
    table = read_runs(workbook(Notes=[["a", "is the width"]], Runs=rows))
    assert table.sheet == "Runs" and table.trials[5].status == "failed"
    assert (table.trials[4].inputs, table.trials[4].outputs) == ({"a": 1.234, "b": 0.5}, {"y": 3})


def test_of_two_sheets_one_must_be_named_or_hidden(read_runs):
    sheets = {"Old": [HEADER, [1, 2, 3]], "New": [HEADER, [1, 2, 4]]}
    with pytest.raises(ValueError, match=r"\['Old', 'New'\]"):
        read_runs(workbook(**sheets))
    with pytest.raises(ValueError, match="Did you mean 'New'"):
        read_runs(workbook(**sheets), sheet="Neww")
    hidden = workbook(lambda book: setattr(book["Old"], "sheet_state", "hidden"), **sheets)
    assert read_runs(hidden).trials[2].outputs == {"y": 4}
    assert read_runs(hidden, sheet="old").trials[2].outputs == {"y": 3}


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=A2+B2", "formula with no value"), (datetime.date(2024, 1, 2), "not a"), (True, "not a")],
)
def test_a_cell_that_is_no_number(read_runs, cell, message):
    with pytest.raises(ValueError, match=f"sheet 'Runs': Row 2, column 3.*{message}"):
        read_runs(workbook(Runs=[HEADER, [1, 2, cell]]))


def test_a_remark_beside_the_table_is_heeded(read_runs):
    with pytest.raises(ValueError, match=r"Row 2, column 5.*'crashed'"):
        read_runs(workbook(Runs=[HEADER, [1, 2, 3, None, "crashed"]]))


def test_a_percentage_is_not_read_a_hundred_times_too_small(read_runs):
    def percent(book):
        book["Runs"]["C2"].number_format = "0.0%"

    assert read_runs(workbook(percent, Runs=[HEADER, [1, 2, 0.05]])).trials[2].outputs["y"] == 0.05
    with pytest.raises(ValueError, match="percentage"):
        read_runs(workbook(percent, Runs=[["a", "b", "y (%)"], [1, 2, 0.05]]))


def test_files_that_cannot_be_read(read_runs):
    large = io.BytesIO()
    with zipfile.ZipFile(large, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("sheet.xml", bytes(50 * 10**6 + 1))
    cases = {"50 MB": large.getvalue(), "damaged": workbook(Runs=[HEADER])[:-99]}
    for message, data in (cases | {"Save it as .xlsx": b"\xd0\xcf\x11\xe0"}).items():
        with pytest.raises(ValueError, match=message):
            read_runs(data)


def test_an_export_keeps_every_digit_and_its_text(read_runs):
    names = ["1.10", "=A1", "'x", "#N/A"]
    problem = rego.Problem({"a": rego.Category(names)}, minimize="y")
    trials = [
        rego.Trial(id=row, inputs={"a": name}, status="done", outputs={"y": 0.1 + 0.2, "n": "=1"})
        for row, name in enumerate(names, start=2)
    ]
    data = write_workbook(trials, problem)
    rows = openpyxl.load_workbook(io.BytesIO(data)).active.iter_rows(min_row=2, max_col=5)
    assert {"".join(cell.data_type for cell in row) for row in rows} == {"nssns"}
    assert list(read_runs(data, problem).trials.values()) == trials


@pytest.mark.parametrize(
    "settings", ['<calcPr fullCalcOnLoad="1"/>', '<calcPr calcMode="manual" calcOnSave="0"/>', ""]
)
@pytest.mark.parametrize("at", [0, 2])
def test_the_zero_that_a_script_saves_for_a_formula_is_no_value(read_runs, settings, at):
    row = [1, 2, 3]
    row[at] = "=B3*2"
    data = saved(workbook(Runs=[HEADER, [1, 2, 3], row]), [0], settings)
    with pytest.raises(ValueError, match=f"Row 3, column {at + 1}.*script.*calculate it"):
        read_runs(data)


def test_a_row_of_nothing_but_formulas_is_not_passed_over(read_runs):
    with pytest.raises(ValueError, match=r"Row 3, column 1.*no value"):
        read_runs(workbook(Runs=[HEADER, [1, 2, 3], ["=A2+1", "=B2", "=C2*2"]]))


def test_nor_are_the_zeros_that_fill_an_array_formula(read_runs):
    rows = [[*HEADER, "status"], [1, 2, ArrayFormula("C2:C3", "=A2:A3"), "failed"], [3, 4, 0]]
    with pytest.raises(ValueError, match=r"Row 3, column 3.*script"):
        read_runs(saved(workbook(Runs=rows), [0]))


@pytest.mark.parametrize(("settings", "stale"), [(CALCULATED, []), (None, [2, 3])])
def test_calculated_formulas_are_read_even_if_a_script_asks_for_more(read_runs, settings, stale):
    data = workbook(Runs=[HEADER, [1, 2, "=B2-A2"], [2, 2, "=B3-A3"]])
    table = read_runs(saved(data, [1, 0], *filter(None, [settings])))
    assert ([t.outputs["y"] for t in table.trials.values()], table.stale) == ([1, 0], stale)


def test_formulas_that_all_give_zero_are_pointed_out(read_runs):
    assert read_runs(saved(workbook(Runs=[HEADER, [1, 2, "=A2"]]), [0], CALCULATED)).stale == [2]


@pytest.mark.parametrize("values", [None, [0], [""]])
@pytest.mark.parametrize(
    ("title", "formula"),
    [
        ("status", "=E2"),
        ("failed", "=C2>0.5"),
        ("valid", "=C2<9"),
        ("check", '=IF(C2>9,"diverged","")'),
    ],
)
def test_a_status_that_was_never_calculated(read_runs, title, formula, values):
    data = workbook(Runs=[[*HEADER, title], [1, 2, 3, formula]])
    data = saved(data, values) if values else data
    with pytest.raises(ValueError, match=r"Row 2, column 4.*no value.*may mark a failure"):
        read_runs(data)
    assert read_runs(data, status_column="none").trials[2].outputs == {"y": 3}


def test_formulas_that_nothing_rests_on_need_no_value(read_runs):
    rows = [["run", *HEADER, "error"], [1, 1, 2, 3, "=D2-C2"], ["Mean", "=B2", "=C2", "=D2"]]
    table = read_runs(saved(workbook(Runs=rows), [0] * 4))
    assert (table.trials[2].outputs, table.summaries) == ({"run": 1, "y": 3}, [3])


@pytest.mark.parametrize(("area", "covered"), [("D3:D5", None), ("D3:E5", "ok"), ("C3:D5", None)])
def test_a_merged_failure_counts_in_each_of_its_rows(read_runs, area, covered):
    first = [2, 2, "diverged"] if area[0] == "C" else [2, 2, 3, "diverged"]
    rows = [[*HEADER, "status"], [1, 2, 3], first, [3, 2, 3, covered], [4, 2, 3], [5, 2, 3]]
    table = read_runs(workbook(merging(area), Runs=rows))
    assert statuses(table) == ["done", "failed", "failed", "failed", "done"]


def test_a_merged_input_too_and_the_rows_are_named(read_runs):
    rows = [HEADER, [1, 2, 3], [None, 4, 5], [None, 6, 7]]
    table = read_runs(workbook(merging("A2:A1048576"), Runs=rows))
    assert ([t.inputs["a"] for t in table.trials.values()], table.merged) == ([1, 1, 1], [3, 4])


def test_titles_that_are_merged_over_two_rows(read_runs):
    rows = [["inputs", None, "y", "converged"], ["a", "b"], [1, 2, 3, True], [4, 5, 6, False]]
    table = read_runs(workbook(merging("A1:B1", "C1:C2", "D1:D2"), Runs=rows))
    assert statuses(table) == ["done", "failed"]
