"""Commands that a signal or a broken program stops."""

import os
import shlex
import signal

import pytest

import rego_torch as rego
from tests.long_runs import is_gone, statuses

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")

ANSWER = "x = json.load(sys.stdin); print(json.dumps({'cost': x['x'] * x['load'], 'stress': 1}))"
CTRL_C = f"""
open("pid", "w").write(str(os.getpid()))
os.kill(os.getppid(), {signal.SIGINT:d})
time.sleep(90)
"""
# The program dies, and the run hears 50 ms later.
SCHEDULER = f"""
quiet = dict(stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True)
subprocess.Popen(f"sleep 0.05; kill -s TERM {{os.getppid()}}", shell=True, **quiet)
os.kill(os.getpid(), {signal.SIGTERM:d})
"""


@pytest.fixture(autouse=True)
def as_from_a_terminal():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    yield
    signal.signal(signal.SIGINT, usual)


def test_ctrl_c_ends_the_programs_before_the_result_is_computed(study, folder, cli, monkeypatch):
    path, ended, result = study("budget = 6", CTRL_C), [], rego.Study.result

    def spy(self, **options):
        ended.append(is_gone(int((folder / "pid").read_text())))
        return result(self, **options)

    monkeypatch.setattr(rego.Study, "result", spy)
    assert cli("run", path).code == 130
    assert ended == [True]


def test_ctrl_c_ends_the_programs_of_verify_and_yield(study, folder, cli):
    assert cli("run", study("budget = 4", ANSWER)).code == 0
    path = study("", CTRL_C)
    for command in (["verify", path], ["yield", path, "--simulate", 3]):
        assert cli(*command).code == 130
        assert is_gone(int((folder / "pid").read_text()))
        (folder / "pid").unlink()
    assert set(statuses(rego.Study.load(folder / "study.jsonl"))[4:]) == {"pending"}


def test_a_program_that_is_signalled_just_before_the_run_stays_pending(study, folder, cli):
    with pytest.raises(SystemExit, match="143"):
        cli("run", study("budget = 6", SCHEDULER))
    assert statuses(rego.Study.load(folder / "study.jsonl")) == ["pending"]


@pytest.mark.parametrize(("budget", "journal"), [(4, "my runs.jsonl"), (20, None)])
def test_the_error_of_a_broken_program_gives_the_command_that_drops_its_failures(
    study, folder, cli, budget, journal
):
    flags = ["--journal", str(folder / journal)] if journal else []
    path = study(f"budget = {budget}\nworkers = 5", "")
    ran = cli("run", path, *flags)
    command = shlex.split(ran.err.splitlines()[-1])
    assert (ran.code, command) == (1, ["rego", "discard", str(path), "--failed", *flags])
    assert "study.discard" not in ran.err
    assert cli(*command[1:]).code == 0
    ran = cli("run", study("budget = 4", ANSWER), *flags)
    assert ran.code == 0 and "holds 0 simulations" in ran.err
    assert statuses(rego.Study.load(folder / (journal or "study.jsonl"))).count("done") == 4
