"""The journal's lock and sync, on mocks of cluster file systems and of macOS."""

import ctypes
import errno
import json
import os
import shutil
import signal
import socket
import stat
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

import rego_torch as rego
from tests.long_runs import PATIENCE, WINDOWS, blind, child, is_gone, statuses, until, with_forks

if WINDOWS:
    import msvcrt
else:
    import fcntl

CENTRE = {"x": 0.5, "y": 0.5, "e": 0.0}
NO_FLOCK = ["ENOSYS"] if WINDOWS else ["ENOSYS", "ENOLCK", "EOPNOTSUPP"]
LOCK = (msvcrt, "locking") if WINDOWS else (fcntl, "flock")
FLOCK = getattr(*LOCK)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.jsonl"


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


def move_to(patch, host, locks):
    """Be on a host whose `flock` is "working", holds for "one node", or gives an error."""
    patch.setattr(socket, "gethostname", lambda: host)
    if locks == "one node":  # the lock of the first host is not seen from the others
        patch.setattr(*LOCK, FLOCK if host == "first" else lambda *_: None)
    elif locks != "working":
        patch.setattr(*LOCK, failing(getattr(errno, locks)))


def run_and_wait_in_trial_2(path, locks, fork):
    move_to(pytest.MonkeyPatch(), "first", locks)

    def simulate(x):
        if rego.current_trial_id() < 2:
            return {"f": 0}
        pid = (os if fork == "python" else ctypes.PyDLL(None)).fork() if fork else os.getpid()
        if pid == 0:
            time.sleep(60)
            os._exit(0)
        path.with_name("waiting").write_text(f"{pid}\n")
        until(path.with_name("go").exists)
        return {"f": 0.125}

    try:
        blind(path).run(simulate, 5)
    except rego.JournalError as error:
        path.with_name("error").write_text(str(error))


@contextmanager
def first_run(path, locks, fork=None):
    """A real run on the host "first", in the middle of its third simulation."""
    waiting = path.with_name("waiting")
    with child(run_and_wait_in_trial_2, path, locks, fork) as process:
        until(lambda: waiting.exists() and waiting.read_text().endswith("\n"))
        yield process


def kill(process):
    process.kill()
    process.join()


def resume(path):
    """Finish the study, and return the trials that this simulated."""
    ids = []
    with blind(path) as study:
        study.run(lambda x: ids.append(rego.current_trial_id()) or {"f": 1}, 5)
    assert statuses(rego.Study.load(path)) == 5 * ["done"]
    return ids


@pytest.mark.parametrize("host", ["first", "second"])
@pytest.mark.parametrize("locks", [*NO_FLOCK, "one node"])
def test_a_killed_run_resumes_at_once_on_any_host(path, monkeypatch, locks, host):
    with first_run(path, locks) as process:
        kill(process)
    move_to(monkeypatch, host, locks)
    assert resume(path) == [2, 3, 4]


@pytest.mark.parametrize(
    ("locks", "host"),
    [*((locks, "first") for locks in [*NO_FLOCK, "one node"]), ("working", "second")],
)
def test_a_second_writer_is_refused_wherever_the_first_can_be_seen(path, monkeypatch, locks, host):
    with first_run(path, locks):
        move_to(monkeypatch, host, locks)
        for _ in range(2):  # a refusal leaves the lock as it was
            with pytest.raises(rego.JournalError, match="in use by another run"):
                blind(path)


@pytest.mark.parametrize("locks", ["ENOSYS", "one node"])
def test_a_run_that_another_host_overtakes_stops_and_quotes_its_result(path, monkeypatch, locks):
    with first_run(path, locks) as process:
        move_to(monkeypatch, "second", locks)
        assert resume(path) == [2, 3, 4]
        before = path.read_bytes()
        path.with_name("go").touch()
        process.join(PATIENCE)
    assert path.read_bytes() == before
    cause, record = path.with_name("error").read_text().split("Not recorded:")
    assert "Another program has changed" in cause
    assert json.loads(record)["outputs"] == {"f": 0.125}


@pytest.mark.parametrize("locks", ["ENOSYS", "one node"])
def test_only_opening_a_journal_on_another_host_leaves_its_run_alone(path, monkeypatch, locks):
    with first_run(path, locks) as process:
        move_to(monkeypatch, "second", locks)
        late = blind(path)
        path.with_name("go").touch()
        process.join(PATIENCE)
    with pytest.raises(rego.JournalError, match="Another program has changed"):
        late.run(lambda x: pytest.fail("a simulation was spent"), 5)
    assert statuses(rego.Study.load(path)) == 5 * ["done"]


@with_forks
@pytest.mark.parametrize(
    ("fork", "locks", "host"),
    [
        ("python", "working", "first"),
        ("python", "working", "second"),
        ("python", "ENOSYS", "first"),
        ("compiled", "working", "first"),
    ],
)
def test_an_orphan_of_a_killed_run_does_not_keep_the_lock(path, monkeypatch, fork, locks, host):
    with first_run(path, locks, fork) as process:
        orphan = int(path.with_name("waiting").read_text())
        try:
            move_to(monkeypatch, host, locks)
            with pytest.raises(rego.JournalError, match="in use"):  # forking released nothing
                blind(path)
            kill(process)
            assert [resume(path), resume(path)] == [[2, 3, 4], []]
            assert not is_gone(orphan)
        finally:
            os.kill(orphan, signal.SIGKILL)


@pytest.mark.parametrize("locks", ["working", "ENOSYS"])
@pytest.mark.parametrize("left", [b"", b"1\nfirst\n", b"1\nsecond\n", b"1\n", b"{}", b"\xff\0"])
def test_a_leftover_lock_file_blocks_nothing(path, monkeypatch, locks, left):
    Path(f"{path}.lock").write_bytes(left)
    move_to(monkeypatch, "first", locks)
    assert blind(path).ask().id == 0


def test_a_lock_file_of_another_user_blocks_nothing(path, monkeypatch):
    def guarded(name, flags, *rest, real=os.open):
        refused = str(name).endswith(".lock") and flags & (os.O_RDWR | os.O_WRONLY)
        return (failing(errno.EACCES) if refused else real)(name, flags, *rest)

    Path(f"{path}.lock").touch()
    monkeypatch.setattr(os, "open", guarded)
    assert blind(path).ask().id == 0


def test_a_copy_of_a_running_study_is_not_locked(path, tmp_path_factory):
    with blind(path):
        copy = shutil.copytree(path.parent, tmp_path_factory.mktemp("copy"), dirs_exist_ok=True)
        assert blind(copy / path.name).ask().id == 0


def test_a_new_process_with_the_pid_of_a_killed_run_blocks_nothing(path, monkeypatch):
    move_to(monkeypatch, "first", "ENOSYS")
    lock = Path(f"{path}.lock")
    with blind(path):
        note = json.loads(lock.read_text())
    lock.write_text(json.dumps(note))
    with pytest.raises(rego.JournalError, match="in use"):
        blind(path)
    lock.write_text(json.dumps({**note, "started": note["started"] - 3600}))
    assert blind(path).ask().id == 0


@pytest.mark.parametrize("locks", ["working", "ENOSYS"])
def test_a_step_of_the_clock_lets_no_second_writer_in(path, monkeypatch, locks):
    with first_run(path, locks):
        move_to(monkeypatch, "first", locks)
        if locks == "working" or psutil.LINUX:  # elsewhere, a process keeps its time of day
            started = psutil.Process.create_time
            monkeypatch.setattr(psutil.Process, "create_time", lambda self: started(self) + 6)
        with pytest.raises(rego.JournalError, match="in use"):
            blind(path)


def test_a_held_lock_is_believed_whatever_start_its_note_gives(path, monkeypatch):
    lock = Path(f"{path}.lock")
    with first_run(path, "working"):
        move_to(monkeypatch, "first", "working")
        lock.write_text(json.dumps({**json.loads(lock.read_text()), "started": 1}))
        with pytest.raises(rego.JournalError, match="in use"):
            blind(path)


def two_writers(path):
    """A second name for the file has a lock of its own, as a second host may."""
    os.link(path, alias := path.with_name("alias.jsonl"))
    return blind(path), blind(alias)


@pytest.mark.parametrize("value", [0.25, 0.125], ids=["another record", "the same record"])
def test_of_two_writes_at_one_moment_the_later_is_taken_back(path, monkeypatch, value):
    blind(path).close()
    slow, quick = two_writers(path)
    added = []

    def overtaken(file, mode="r", *rest, real=Path.open, **options):
        if file == path and mode == "ab":  # it has checked the file, and is about to write
            added.append(quick.add(CENTRE, {"f": value}))
        return real(file, mode, *rest, **options)

    monkeypatch.setattr(Path, "open", overtaken)
    with pytest.raises(rego.JournalError, match=r"Another program.*Not recorded.*0\.125"):
        slow.add(CENTRE, {"f": 0.125})
    monkeypatch.undo()
    assert (slow.trials, rego.Study.load(path).trials) == ((), tuple(added))
    assert resume(path) == [1, 2, 3, 4]


def test_a_record_as_long_as_the_torn_line_that_it_replaced_is_not_cut_off(path):
    with blind(path) as study:
        header = path.read_bytes()
        added = study.add(CENTRE, {"f": 0})
    path.write_bytes(header.ljust(path.stat().st_size, b"\0"))
    slow, quick = two_writers(path)
    quick.add(CENTRE, {"f": 0})
    with pytest.raises(rego.JournalError, match="Another program has changed"):
        slow.ask()
    assert rego.Study.load(path).trials == (added,)


def test_a_record_that_another_host_overwrites_is_quoted(path, monkeypatch):
    def overwrite(*_):  # on NFS, two appends at one moment can land in one place
        path.write_bytes(path.read_bytes().replace(b'"f": 0.125', b'"f": 0.375'))

    with blind(path) as study:
        study.add(CENTRE, {"f": 0.125})
        overwrite()
        with pytest.raises(rego.JournalError, match=r"No longer in it.*0\.125"):
            study.ask()
    path.unlink()
    with blind(path) as study:
        monkeypatch.setattr(os, "fsync", overwrite)
        with pytest.raises(rego.JournalError, match=r"Not recorded.*0\.125"):
            study.add(CENTRE, {"f": 0.125})


@pytest.fixture
def macos(monkeypatch):
    if WINDOWS:
        pytest.skip("the mock of macOS needs fcntl")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    return monkeypatch


@pytest.mark.parametrize("offered", [True, False])
def test_macos_flushes_the_drive_or_else_falls_back_on_fsync(path, macos, offered):
    calls = []

    def record(descriptor, command="fsync"):
        folder = stat.S_ISDIR(os.fstat(descriptor).st_mode)
        calls.append((command, "folder" if folder else path.read_bytes().count(b"\n")))

    macos.setattr(fcntl, "fcntl", record if offered else failing(errno.ENOTSUP))
    macos.setattr(os, "fsync", record)
    blind(path).add(CENTRE, {"f": 0})
    command = fcntl.F_FULLFSYNC if offered else "fsync"
    assert calls == [(command, 1), (command, "folder"), (command, 2)]


def test_a_failed_flush_on_macos_is_an_error(path, macos):
    macos.setattr(fcntl, "fcntl", lambda *_: 0)
    study, before = blind(path), path.read_bytes()
    macos.setattr(fcntl, "fcntl", failing(errno.EIO))
    with pytest.raises(OSError, match=r"Cannot write to the journal.*Not recorded.*0\.125"):
        study.add(CENTRE, {"f": 0.125})
    assert path.read_bytes() == before
