import json
import math
import os
import shutil
import struct
import time
import zlib
from pathlib import Path

import numpy as np
import pytest
import torch

import rego_torch as rego
from tests.long_runs import PROBLEM, START, WINDOWS, Blind, blind, child, statuses, until

FIXTURE = Path(__file__).parents[1] / "fixtures" / "journal-v1.jsonl"
CENTRE = {"x": 0.5, "y": 0.5, "e": 0.0}


class Simulator:
    """Remembers its calls, and is interrupted at one trial if asked."""

    def __init__(self, interrupt_at=None):
        self.ids, self.interrupt_at = [], interrupt_at

    def __call__(self, x):
        if rego.current_trial_id() == self.interrupt_at:
            raise KeyboardInterrupt
        self.ids.append(rego.current_trial_id())
        return {"f": x["x"] + x["e"] / 3, "g": x["y"]}


def run(path, budget, simulate=None):
    with blind(path) as study:
        study.run(simulate or Simulator(), budget)
    return study


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.jsonl"


def test_the_same_call_resumes_and_a_larger_budget_extends(path):
    calls = []
    for budget, interrupt_at in [(8, 3), (8, None), (8, None), (6, None), (10, None)]:
        simulate, before = Simulator(interrupt_at), path.read_bytes() if calls else b""
        result = rego.optimize(PROBLEM, simulate, budget, seed=0, strategy=Blind(), journal=path)
        calls.append((simulate.ids, result.n_evaluations))
        assert path.read_bytes().startswith(before)
    assert calls == [([0, 1, 2], 3), ([3, 4, 5, 6, 7], 8), ([], 8), ([], 8), ([8, 9], 10)]
    assert rego.Study.load(path).trials == run(None, 10).trials


def test_a_drawn_seed_is_kept(path):
    assert blind(path, seed=None).seed == blind(path, seed=None).seed


def test_asked_trials_stay_pending_and_unfinished_ones_run_again(path):
    with blind(path) as study:
        asked = study.ask()
        study.run(Simulator(interrupt_at=2), 6)
        unfinished = study.trials[2]
    simulate = Simulator()
    with blind(path) as study:
        result = study.run(simulate, 6)
        assert simulate.ids == [2, 3, 4, 5]
        assert study.trials[2].inputs == unfinished.inputs
        assert statuses(study) == ["pending"] + 5 * ["done"]
        assert any("[0]" in warning for warning in result.warnings)
        study.tell(asked, {"f": 1})
    assert statuses(rego.Study.load(path)) == 6 * ["done"]


def test_ask_hands_out_an_unfinished_trial_once(path):
    run(path, 5, Simulator(interrupt_at=1))
    assert [blind(path).ask().id for _ in range(2)] == [1, 2]


def test_reloading_between_every_ask_and_tell_changes_nothing(path):
    plain = blind()
    for _ in range(6):
        trial = plain.ask()
        plain.tell(trial, {"f": trial.inputs["x"]})
        trial = blind(path).ask()
        blind(path).tell(trial.id, {"f": trial.inputs["x"]})
    assert rego.Study.load(path).trials == plain.trials


def test_the_default_strategy_goes_on_after_every_reload(path):
    problem = rego.Problem({"x": (0, 1)}, error=rego.Box({"x": 0.1}), minimize="f")
    for _ in range(10):
        trial = rego.Study(problem, seed=0, journal=path).ask()
        rego.Study(problem, journal=path).tell(trial, {"f": (trial.inputs["x"] - 0.3) ** 2})
    study = rego.Study.load(path)
    assert len({trial.inputs["x"] for trial in study.trials}) == 10
    assert study.result().design["x"] == pytest.approx(0.3, abs=5e-3)


def test_floats_survive_bit_for_bit(path):
    values = [0.1 + 0.2, -0.0, 5e-324, 1.7976931348623157e308, math.inf, -math.inf, math.nan]
    values += [v for v in np.frombuffer(np.random.default_rng(0).bytes(800)).tolist() if v == v]
    blind(path).add({**CENTRE, "x": 1 / 3}, {"f": 1 + 2**-52, "all": values})
    (trial,) = rego.Study.load(path).trials
    assert (trial.inputs["x"], trial.outputs["f"]) == (1 / 3, 1 + 2**-52)
    layout = f"{len(values)}d"
    assert struct.pack(layout, *trial.outputs["all"]) == struct.pack(layout, *values)


def test_odd_extras_are_kept_as_plain_data(path):
    same = {"$float": "nan", "$$": {"$float": 1}, "crc": 5, "text": "é\n\u2028\udc80", "no": None}
    loop = []
    loop.append(loop)
    odd = {3: (1, 2), "array": np.eye(2), "tensor": torch.ones(1), "z": 1j, "loop": loop}
    told = blind(path).add(CENTRE, {"f": np.float32(2), **same, **odd})
    assert rego.Study.load(path).trials == (told,)
    del told.outputs["loop"]
    plain = {"3": [1, 2], "array": [[1, 0], [0, 1]], "tensor": [1], "z": "1j"}
    assert told.outputs == {"f": 2.0, **same, **plain}


def test_each_record_is_synced_before_the_run_goes_on(path, monkeypatch):
    synced, seen = [], []
    monkeypatch.setattr(os, "fsync", lambda _: synced.append(path.read_bytes().count(b"\n")))
    run(path, 5, lambda x: seen.append(synced[-1]) or {"f": 0})
    assert seen == [2, 4, 6, 8, 10]
    assert synced[-1] == 11


def test_a_study_loads_during_a_run_and_is_for_reading(path):
    seen = []
    run(path, 5, lambda x: seen.append(rego.Study.load(path, strategy=Blind())) or {"f": 0})
    assert [statuses(study) for study in seen] == [n * ["done"] + ["pending"] for n in range(5)]
    last = seen[-1]
    assert (last.problem, last.result().n_evaluations) == (PROBLEM, 4)
    for write in (last.ask, lambda: last.tell(4, {"f": 0}), lambda: last.run(Simulator(), 9)):
        with pytest.raises(rego.JournalError, match="for reading"):
            write()


def test_old_simulations_carry_over_to_new_limits_and_tolerances(path, tmp_path):
    with run(path, 5), blind(path) as old:
        old.fail(old.ask(), "no mesh")
        old.ask()
    changes = {"error": rego.Box({"x": 0.1}), "constraints": {"g": (None, 0.5)}}
    problem = rego.Problem(PROBLEM.design, environment=PROBLEM.environment, minimize="f", **changes)
    new = blind(tmp_path / "new.jsonl", problem)
    assert [new.add_from(source) for source in (path, old, old.trials)] == [6, 0, 0]
    carried = rego.Study.load(tmp_path / "new.jsonl").trials
    assert [(t.inputs, t.outputs, t.reason) for t in carried] == [
        (t.inputs, t.outputs, t.reason) for t in old.trials[:6]
    ]
    simulate = Simulator()
    new.run(simulate, 8)
    assert simulate.ids == [6, 7]


def test_add_from_adds_all_or_none(path):
    old = blind()
    old.add(CENTRE, {"f": 0, "g": 0})
    old.add(CENTRE, {"f": 0})
    new = blind(path, rego.Problem(PROBLEM.design, environment=PROBLEM.environment, minimize="g"))
    with pytest.raises(ValueError, match="'g' is missing"):
        new.add_from(old)
    assert new.trials == rego.Study.load(path).trials == ()


def test_a_cut_at_any_byte_of_the_last_records_resumes(path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    result = run(path, 5).result()
    monkeypatch.setattr(rego.Study, "result", lambda *_, **__: result)  # which is slow
    whole = path.read_bytes()
    ends = [i for i, byte in enumerate(whole) if byte == ord("\n")]
    outcomes = ends[2::2]
    for cut in range(ends[-4], len(whole) + 1):
        path.write_bytes(whole[:cut])
        simulate = Simulator()
        run(path, 5, simulate)
        assert simulate.ids == [n for n, end in enumerate(outcomes) if end > cut], cut
        lines = path.read_bytes().splitlines(keepends=True)
        assert b"".join(dict.fromkeys(lines)) == whole, cut  # a rerun trial is announced again


def test_a_cut_at_any_byte_of_the_header_starts_afresh(path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    blind(path).close()
    header = path.read_bytes()
    for cut in range(len(header)):
        path.write_bytes(header[:cut])
        blind(path).close()
        assert path.read_bytes().strip() == header.strip(), cut


def test_zeros_left_by_a_power_cut_are_cut_off(path):
    trials = run(path, 5).trials
    path.write_bytes(path.read_bytes()[:-1] + bytes(100))
    assert run(path, 5).trials == rego.Study.load(path).trials == trials


def without_line(data, index):
    lines = data.splitlines(keepends=True)
    return b"".join(lines[:index] + lines[index + 2 :])


REFUSED = {
    "a digit": (lambda d: d.replace(b'"f": ', b'"f": 1e0, "h": ', 1), "Line 3 .* damaged"),
    "garbage": (lambda d: d.replace(b"\n", b"\n\xff\0\n", 1), "Line 2 .* damaged"),
    "a whole last line": (lambda d: d[:-20] + b"\n", "Line 11 .* damaged"),
    "an edited open line": (lambda d: d[:-2] + b"1}", "Line 11 .* damaged"),
    "no line ends": (lambda d: d.replace(b"\n", b"\r"), "Line 1 .* damaged"),
    "a missing trial": (lambda d: without_line(d, 3), "Line 4 .* out of order"),
    "two in one": (lambda d: d + d, "Line 12 .* damaged"),
    "newer": (lambda d: d.replace(b'"version": 3', b'"version": 4'), "version 4.* Upgrade"),
    "a table": (lambda d: b"x,y\n1,2\n", "not a journal"),
    "one word": (lambda d: b"notes", "not a journal"),
    "other JSON": (lambda d: b'{"format": "other"}', "not a journal"),
    "a JSON list": (lambda d: b"[1]\n", "not a journal"),
    "binary": (lambda d: b"\x80\x04\x95", "not a journal"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_bad_file_is_refused_and_left_alone(path, case):
    spoil, message = REFUSED[case]
    run(path, 5)
    path.write_bytes(spoilt := spoil(path.read_bytes()))
    for opening in (blind, rego.Study.load):
        with pytest.raises(rego.JournalError, match=message):
            opening(path)
    assert path.read_bytes() == spoilt


def test_paths_that_cannot_be_journals_are_refused(tmp_path):
    (tmp_path / "file").touch()
    for opening, place, message in [
        (blind, tmp_path, "is a folder"),
        (blind, 3, "Give the path"),
        (blind, tmp_path / "file" / "j", "Cannot open"),
        (rego.Study.load, tmp_path / "absent", "Cannot read"),
        (rego.Study.load, tmp_path / "file", "is empty"),
    ]:
        with pytest.raises(rego.JournalError, match=message):
            opening(place)


def test_another_problem_or_seed_is_refused_and_disturbs_nothing(path):
    study = blind(path)
    trial, before = study.ask(), path.read_bytes()
    other = rego.Problem(PROBLEM.design, environment={"e": (-1, 2)}, minimize="f")
    with pytest.raises(rego.JournalError, match=r"another problem: environment.e was"):
        blind(path, other)
    with pytest.raises(rego.JournalError, match="seed 0, not 1"):
        blind(path, seed=1)
    assert path.read_bytes() == before
    assert study.tell(trial, {"f": 0}).status == "done"


def fill_the_disk(path):
    import resource

    study = blind(path)
    trial, before = study.ask(), path.read_bytes()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) + 30, limits[1]))
    try:
        with pytest.raises(OSError, match=r"Cannot write to the journal.*Not recorded.*0\.125"):
            study.tell(trial, {"f": 0.125})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (path.read_bytes(), statuses(study)) == (before, ["pending"])
    study.tell(trial, {"f": 0.125})


@pytest.mark.skipif(WINDOWS, reason="Windows has no limit on the size of a process's files")
def test_a_full_disk_leaves_the_records_and_the_tell_can_be_repeated(path):
    with child(fill_the_disk, path) as process:
        process.join(60)
        assert process.exitcode == 0
    assert statuses(rego.Study.load(path)) == ["done"]


def hold(path, ready):
    study = blind(path)
    study.add(CENTRE, {"f": 0})
    # A forked process, such as an executor's, inherits open files and can outlive its parent.
    START.Process(target=linger, args=(ready,)).start()
    time.sleep(60)


def linger(ready):
    ready.touch()
    until(lambda: not ready.exists())


def test_a_second_writer_is_refused_until_the_first_is_killed(path, tmp_path):
    ready = tmp_path / "ready"
    with child(hold, path, ready):
        until(ready.exists)
        before = path.read_bytes()
        with pytest.raises(rego.JournalError, match="in use by another run"):
            blind(path)
        assert path.read_bytes() == before
    try:
        assert statuses(run(path, 5)) == 5 * ["done"]
    finally:
        ready.unlink()


def test_in_one_process_a_new_study_takes_over_only_from_an_idle_one(path):
    def simulate(x):
        with pytest.raises(rego.JournalError, match="in use"):
            blind(path)
        return {"f": 0}

    first, second = blind(path), blind(path)
    with pytest.raises(rego.JournalError, match="no longer holds"):
        first.ask()
    assert second.run(simulate, 5).n_failed == 0


def test_a_writer_that_the_lock_missed_is_not_overwritten(path, tmp_path):
    first = blind(path)
    os.link(path, tmp_path / "alias.jsonl")
    added = blind(tmp_path / "alias.jsonl").add(CENTRE, {"f": 0})
    with pytest.raises(rego.JournalError, match="Another program has changed"):
        first.ask()
    assert rego.Study.load(path).trials == (added,)


def test_a_version_1_journal_opens_and_resumes(path):
    study = rego.Study.load(FIXTURE)
    errors = [
        rego.Box({"w": (-0.02, 0.05)}),
        rego.Ball(0.01, on=["g"]),
        rego.Ellipsoid({"w": 0.01, "g": 0.02}),
        rego.Coupled({"w": 0.01, "g": -0.01}),
    ]
    problem = rego.Problem(
        {"w": (1, 2), "g": (0.1, 0.5)},
        environment={"load": (1.3e5, 1.7e5)},
        error=errors,
        maximize="gain",
        constraints={"stress": (None, 1.2e5), "gap": (0.2, 0.45)},
    )
    assert (study.problem, study.seed) == (problem, 7)
    assert statuses(study) == ["done", *2 * ["done", "failed"], *8 * ["done"], "pending"]
    added, _, raised, _, nan, *_, pending = study.trials
    assert added.source == "added"
    assert (added.outputs["gap"], added.outputs["$note"]) == (0.1 + 0.2, ["é", -math.inf])
    assert raised.reason == "RuntimeError: the mesh did not converge"
    assert math.isnan(nan.outputs["gain"])
    assert isinstance(pending.incumbent, rego.Incumbent)
    shutil.copy(FIXTURE, path)
    blind(path, problem, seed=7).tell(pending, {"gain": 1, "stress": 2, "gap": 3})
    assert statuses(rego.Study.load(path))[-1] == "done"


def test_the_lines_are_strict_json_with_the_documented_checksum(path):
    blind(path).add(CENTRE, {"f": math.nan})
    for line in (path.read_text() + FIXTURE.read_text()).splitlines():
        record = json.loads(line, parse_constant=pytest.fail)
        assert record.pop("crc") == zlib.crc32(json.dumps(record, sort_keys=True).encode())


def test_a_version_1_journal_keeps_its_lines_when_it_gains_a_newer_record(path):
    shutil.copy(FIXTURE, path)
    with rego.Study(rego.Study.load(path).problem, journal=path) as study:
        study.discard(1, "a slip")
        study.discard(3)
    added = path.read_bytes().removeprefix(FIXTURE.read_bytes()).splitlines()
    assert [json.loads(line)["event"] for line in added] == ["version", "discard", "discard"]
    assert rego.Study.load(path).trials[1].reason == "a slip"
    path.write_bytes(path.read_bytes().replace(b'"value": 3', b'"value": 4'))
    with pytest.raises(rego.JournalError, match=r"version 4.* Upgrade"):
        rego.Study.load(path)


def test_a_version_2_journal_opens_and_resumes(path):
    shutil.copy(FIXTURE.with_name("journal-v2.jsonl"), path)
    column = rego.problems.get("column")
    with rego.Study(column.problem, journal=path) as study:
        assert statuses(study) == [*3 * ["done"], "discarded", *7 * ["done"], "pending"]
        assert study.trials[3].reason == "typed in the wrong row"
        study.tell(11, column.simulate(study.trials[11].inputs))
        assert study.run(column.simulate, 12).n_evaluations == 12


def test_a_version_3_journal_opens_and_resumes(path):
    shutil.copy(FIXTURE.with_name("journal-v3.jsonl"), path)
    with rego.Study(rego.Study.load(path).problem, journal=path) as study:
        assert statuses(study) == [*8 * ["done"], "pending"]
        assert study.problem.design["rib"] == rego.Category([False, True])
        assert {type(trial.inputs["rib"]) for trial in study.trials} == {bool}
        assert study.tell(8, {"sag": 1.0}).status == "done"
