import re
import shlex
import subprocess
import sys

import pytest

import rego_torch as rego

BEAM = """
minimize = "mass"
[design]
width = [15, 60]
height = [40, 120]
[environment]
load = [900, 1200]
[constraints]
tip = { max = 2 }
f1 = { min = 30 }
"""
TUBE = """
minimize = "area"
seed = 0
[design]
width = [1, 9]
metal = { values = ["steel", "1.4301", "brass"] }
[formulas]
area = "2 * width"
ratio = "1 / sag"
[constraints]
ratio = { max = 5 }
[units]
width = "mm"
"""


@pytest.fixture
def files(folder):
    def write(study, table):
        (folder / "study.toml").write_text(study)
        (folder / "runs.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
        return folder / "study.toml", folder / "runs.csv"

    return write


def trials(path):
    return rego.Study.load(path.with_suffix(".jsonl")).trials


def test_failures_and_summaries_do_not_become_results(cli, files):
    path, table = files(
        BEAM,
        "run,Width [mm],height,load,mass,tip,f1,Status\n"
        "1,47.81,76.11,1195.8,28.565,1.0792,40.103,OK\n"
        "2,15.37,118.82,1112.1,0,0,0,Error\n"
        "3,30,60,1000,14.1,99,25,not converged\n"
        "4,31,61,1000,0,0,0,FAIL\n"
        "Average,31,79,1077,10.7,25,16.3,\n",
    )
    said = cli("import", path, table).err
    assert [trial.status for trial in trials(path)] == ["done", "failed", "failed", "failed"]
    assert "not converged" in trials(path)[2].reason
    assert re.search(r"summary.*\[6\]", said) and "width in mm" in said


def test_a_row_of_zeros_with_no_status_is_pointed_out(cli, files):
    path, table = files(BEAM, "width,height,load,mass,tip,f1\n20,50,999,1,0,3\n30,60,999,0,0,0")
    assert re.search(r"an output of 0 may.*1 row, \[3\]", cli("import", path, table).err)


@pytest.mark.parametrize("value", ["-1", "-9999", "-1e30", "1e30"])
def test_the_flag_for_a_placeholder_mends_an_earlier_import(cli, files, value):
    rows = f"20,50,999,1,2,3\n30,60,999,{value},{value},{value}"
    path, table = files(BEAM, f"width,height,load,mass,tip,f1\n{rows}")
    flag = re.search(r"1 row, \[3\].*(--failed-value \S+)", cli("import", path, table).err, re.S)[1]
    for _ in range(2):
        assert "--failed-value" not in cli("import", path, table, *flag.split()).err
        assert [trial.status for trial in trials(path)] == ["done", "discarded", "failed"]


def test_suffixes_come_from_the_study_file(cli, files):
    path, table = files(TUBE, "width,metal,sag\n2,steel,300m")
    assert 'suffixes = "spice"' in cli("import", path, table).err
    path.write_text('suffixes = "spice"' + TUBE)
    cli("import", path, table)
    assert trials(path)[0].outputs["sag"] == 0.3


@pytest.mark.parametrize(
    ("cells", "flag", "status"),
    [
        (b"iffy,", r'--status ".*?"', "failed"),
        ("ok,сетка".encode("cp1251"), r"--enc\S+ \w+", "done"),
    ],
)
def test_the_flag_that_an_error_gives_settles_it(cli, files, cells, flag, status):
    path, table = files(
        BEAM, b"width,height,load,mass,tip,f1,status,note\n20,50,999,1,2,3," + cells
    )
    ran = cli("import", path, table)
    assert ran.code == 2 and not path.with_suffix(".jsonl").exists()
    assert cli("import", path, table, *shlex.split(re.search(flag, ran.err)[0])).code == 0
    assert trials(path)[0].status == status


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_export_and_import_after_a_revision(cli, files, folder, name):
    path, table = files(TUBE, "width,metal,sag\n2,Steel,0.3\n3,1.4301,0\n4,brass,0.5")
    assert cli("import", path, table).code == 0
    path.write_text(TUBE.replace(', "brass"', "").replace("2 * width", "3 * width"))
    exported = cli("export", path).out.splitlines()
    assert exported[2] == "1,failed,3.0,'1.4301,9.0,inf,0.0,the output 'ratio' is inf"
    assert cli("export", path, folder / name).code == 0
    said = cli("import", path, folder / name).err
    assert "Added 0" in said and ("sheet 'trials'" in said) == name.endswith("xlsx")
    for source in name, "study.jsonl":
        journal = folder / f"from {source}.jsonl"
        assert "no longer on" in cli("import", path, folder / source, "--journal", journal).err
        assert cli("export", path, "--journal", journal).out.splitlines() == exported[:3]


def test_export_loads_no_torch(cli, files):
    path, table = files(TUBE, "width,metal,sag\n2,steel,0.3")
    cli("import", path, table)
    code = (
        "import sys; from rego_torch.cli import main; "
        "sys.exit(main(sys.argv[1:]) or 'torch' in sys.modules)"
    )
    ran = subprocess.run([sys.executable, "-c", code, "export", path], capture_output=True)
    assert ran.returncode == 0 and b"steel" in ran.stdout
