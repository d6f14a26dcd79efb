"""Through the installed command, and in other processes of its own."""

import json
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
from contextlib import contextmanager

import pytest

import rego_torch as rego
from rego_torch.cli import main
from tests.long_runs import child, is_gone, until

SCRIPT = shutil.which("rego", path=sysconfig.get_path("scripts"))
REGO = [SCRIPT] if os.name == "posix" else [sys.executable, "-m", "rego_torch"]
# With the exit code of each. On Windows, another process can only be killed.
STOPS = [(signal.SIGTERM, int(signal.SIGTERM))]
if os.name == "posix":
    STOPS = [(signal.SIGKILL, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)]

# While the file "hang" exists, trial 2 starts a child and never ends.
SIMULATOR = """
x = json.load(sys.stdin)
with open("calls", "a") as calls:
    print(os.environ["REGO_TRIAL"], file=calls)
if os.environ["REGO_TRIAL"] == "2" and os.path.exists("hang"):
    child = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(300)"])
    with open("pids.new", "w") as file:
        print(os.getpid(), child.pid, file=file)
    os.rename("pids.new", "pids")
    time.sleep(300)
print(json.dumps({"cost": (x["x"] - 0.3) ** 2 + x["load"], "stress": 9 + x["x"]}))
"""


def run_and_exit(path):
    sys.exit(main(["run", str(path)]))


@contextmanager
def running(path, is_installed):
    """The id of a process that runs the study, and a function for its exit code if it has one."""
    if not is_installed:  # which saves importing torch
        with child(run_and_exit, path) as process:
            yield process.pid, lambda: process.exitcode
        return
    # A shell's background job, which pytest may be, passes on an ignored SIGINT.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    run = subprocess.Popen([*REGO, "run", path], stdout=subprocess.DEVNULL)
    signal.signal(signal.SIGINT, usual)
    try:
        yield run.pid, run.poll
    finally:
        run.kill()


@pytest.mark.parametrize(("arguments", "code"), [(["--help"], 0), (["run"], 2)])
def test_help_and_mistakes_need_no_torch(study, folder, arguments, code):
    study("budjet = 3")
    command = [sys.executable, "-X", "importtime", "-m", "rego_torch", *arguments]
    ran = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert ran.returncode == code and "rego_torch.cli" in imported and "torch" not in imported


def test_a_run_is_stopped_in_every_way_and_resumed(study, folder, cli):
    path = study("budget = 6", SIMULATOR)
    (folder / "hang").touch()
    for number, code in STOPS:
        with running(path, is_installed=number == STOPS[-1][0]) as (pid, ended):
            until(lambda: (folder / "pids").exists() or ended() is not None)
            assert "in use" in cli("ask", path).err
            assert cli("export", path).out.count("done") == 2
            os.kill(pid, number)
            until(lambda: ended() is not None)
            assert ended() == code
        until(lambda: all(is_gone(int(p)) for p in (folder / "pids").read_text().split()))
        (folder / "pids").unlink()
        statuses = [trial.status for trial in rego.Study.load(folder / "study.jsonl").trials]
        assert statuses == ["done", "done", "pending"]

    (folder / "hang").unlink()
    ran = subprocess.run([*REGO, "run", path, "--json", "--progress"], capture_output=True)
    result = json.loads(ran.stdout)
    assert ran.returncode == 0 and b"left" in ran.stderr
    assert (result["n_evaluations"], result["n_failed"], result["feasible"]) == (6, 0, False)
    assert (folder / "calls").read_text().split() == list("012" + "2" * len(STOPS) + "345")
    assert json.loads(cli("result", path, "--json").out)["design"] == result["design"]
