"""Commands that a signal or a broken program stops."""

import os
import shlex
import signal
import threading

import pytest

import rego_torch as rego
from rego_torch._execution import doubts
from tests.long_runs import is_gone, statuses, until, with_signals

ANSWER = "x = json.load(sys.stdin); print(json.dumps({'cost': x['x'] * x['load'], 'stress': 1}))"
# If it is told to stop, it answers and exits with 0.
HANGS = """
import signal
signal.signal(signal.SIGTERM, lambda *_: sys.exit(print('{"cost": 54.1, "stress": 1}')))
print(os.getpid(), file=open("pid", "w"), flush=True)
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


def signal_once_it_hangs(folder, number=signal.SIGINT, first=lambda pid: None):
    def send():
        first(int(until(lambda: (folder / "pid").exists() and (folder / "pid").read_text())))
        signal.raise_signal(number)

    threading.Thread(target=send, daemon=True).start()


def test_ctrl_c_ends_the_programs_before_the_result_is_computed(study, folder, cli, monkeypatch):
    path, ended, result = study("budget = 6", HANGS), [], rego.Study.result

    def spy(self, **options):
        ended.append(is_gone(int((folder / "pid").read_text())))
        return result(self, **options)

    monkeypatch.setattr(rego.Study, "result", spy)
    signal_once_it_hangs(folder)
    assert cli("run", path).code == 130
    assert ended == [True]
    assert statuses(rego.Study.load(folder / "study.jsonl")) == ["pending"]


def test_ctrl_c_ends_the_programs_of_verify_and_yield(study, folder, cli):
    assert cli("run", study("budget = 4", ANSWER)).code == 0
    path = study("", HANGS)
    for command in (["verify", path], ["yield", path, "--simulate", 3]):
        signal_once_it_hangs(folder)
        assert cli(*command).code == 130
        assert is_gone(int((folder / "pid").read_text()))
        (folder / "pid").unlink()
    assert set(statuses(rego.Study.load(folder / "study.jsonl"))[4:]) == {"pending"}


@with_signals
def test_a_program_that_answers_a_signal_before_the_run_hears_stays_pending(
    study, folder, cli, monkeypatch
):
    def stop_the_program(pid):
        os.kill(pid, signal.SIGTERM)
        until(lambda: b"54.1" in (folder / "study.jsonl").read_bytes())

    monkeypatch.setattr(doubts, "doubt", lambda _: 60)
    signal_once_it_hangs(folder, signal.SIGTERM, stop_the_program)
    with pytest.raises(SystemExit, match="143"):
        cli("run", study("budget = 6", HANGS))
    assert set(statuses(rego.Study.load(folder / "study.jsonl"))) == {"pending"}


def test_a_folder_that_cannot_be_moved_aside_costs_no_budget(study, folder, cli, monkeypatch):
    def in_use(*_):
        raise PermissionError(13, "It is being used by another process")

    path = study("budget = 4", ANSWER)
    (folder / "study.trials/0001/old").mkdir(parents=True)
    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.rename", in_use)
        ran = cli("run", path)
    assert ran.code == 1 and "Cannot prepare the folder" in ran.err and "being used" in ran.err
    assert statuses(rego.Study.load(folder / "study.jsonl")) == ["done", "pending"]
    assert cli("run", path).code == 0
    assert statuses(rego.Study.load(folder / "study.jsonl")) == 4 * ["done"]


@with_signals
@pytest.mark.real_waits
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
    words = shlex.split(ran.err.splitlines()[-1], posix=os.name == "posix")
    command = [word.strip('"') for word in words]
    assert (ran.code, command) == (1, ["rego", "discard", str(path), "--failed", *flags])
    assert "study.discard" not in ran.err
    assert cli(*command[1:]).code == 0
    ran = cli("run", study("budget = 4", ANSWER), *flags)
    assert ran.code == 0 and "holds 0 simulations" in ran.err
    assert statuses(rego.Study.load(folder / (journal or "study.jsonl"))).count("done") == 4
