import datetime
import io
import zipfile

import openpyxl
import pytest

import rego_torch as rego
from rego_torch._tables.export import write_workbook

HEADER = ["a", "b", "y"]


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
