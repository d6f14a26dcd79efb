import pytest


def statuses(table):
    return [trial.status for trial in table.trials.values()]


@pytest.mark.parametrize(
    ("title", "good", "bad"),
    [
        ("Status", "OK", "Error"),
        ("Status", "Converged.", "not converged"),
        ("STATUS", "pass", "FAIL"),
        ("status", "", "Error: negative Jacobian"),
        ("run_status", "COMPLETED", "TIMEOUT"),
        ("Solver Status", "success", "mesh failed"),
        ("state", "COMPLETE", "FAIL"),
        ("Result", "ok", "diverged"),
        ("converged", "TRUE", "FALSE"),
        ("Converged?", "1", "0"),
        ("success", "1.0", "0.0"),
        ("valid", "yes", "no"),
        ("failed", "0", "1"),
        ("crashed", "", "yes"),
        ("error", "False", "True"),
        ("exit code", "0", "201"),
        ("returncode", "0", "-9"),
    ],
)
def test_a_failed_run_is_a_failure_and_keeps_its_status(read_runs, title, good, bad):
    table = read_runs(f"a,b,y,{title}\n1,2,3,{good}\n4,5,6,{bad}")
    assert statuses(table) == ["done", "failed"]
    assert table.trials[3].outputs is None and bad in table.trials[3].reason


def test_any_column_that_says_failed_decides(read_runs):
    table = read_runs("a,b,y,status,converged\n1,2,3,done,yes\n4,5,6,done,no")
    assert statuses(table) == ["done", "failed"]


@pytest.mark.parametrize(
    ("title", "good", "cell", "word"),
    [
        ("status", "ok", "meh", "MEH"),
        ("status", "ok", "0", "0"),
        ("status", "ok", "-", "-"),
        ("status", "ok", "ok but diverged", "ok but diverged"),
        ("status", "ok", "", "blank"),
        ("converged", "1", "-1", "-1"),
        ("remarks", "fine", "Diverged", "diverged"),
        ("note", "", "it diverged at step 3", "it diverged at step 3"),
        ("FEA status", "ok", "2", "2"),
        ("", "", "crashed", "crashed"),
    ],
)
def test_a_doubt_is_an_error_until_it_is_settled(read_runs, title, good, cell, word):
    text = f"a,b,y,{title}\n1,2,3,{good}\n4,5,6,{cell}"
    with pytest.raises(ValueError, match="Row 3, column 4"):
        read_runs(text)
    assert statuses(read_runs(text, statuses={word: "failed"})) == ["done", "failed"]
    assert statuses(read_runs(text, statuses={word: "done"})) == ["done", "done"]
    assert read_runs(text, statuses={word: "skip"}).unfinished == [3]
    assert statuses(read_runs(text, status_column="none")) == ["done", "done"]


def test_a_column_in_which_most_runs_are_ok_casts_doubt_on_the_rest(read_runs):
    with pytest.raises(ValueError, match=r"Row 4, column 4.*'kaputt'"):
        read_runs("a,b,y,Lauf\n1,2,3,OK\n2,2,3,OK\n4,5,6,kaputt")


def test_the_column_to_go_by_can_be_named(read_runs):
    text = "a,b,y,Lauf,check\n1,2,3,ok,FAIL\n4,5,6,error,PASS"
    assert statuses(read_runs(text, status_column="lauf")) == ["done", "failed"]
    with pytest.raises(ValueError, match="Did you mean 'Lauf'"):
        read_runs(text, status_column="Lau")


def test_measures_and_other_states_are_no_status(read_runs):
    table = read_runs("a,b,y,error,state,convergence\n1,2,3,0.01,solid,1e-6\n4,5,6,1,liquid,0")
    assert statuses(table) == ["done", "done"] and table.trials[3].outputs["state"] == "liquid"


def test_a_run_that_has_not_ended_is_skipped_unless_it_was_filled_in(read_runs):
    table = read_runs("a,b,y,status\n1,2,3,running\n1,2,0,pending\n1,2,3,pending")
    assert (table.unfinished, list(table.trials)) == ([2, 3], [4])


@pytest.mark.parametrize("cell", ["diverged", "-nan(ind)", "1.#INF", "********", "N/A"])
def test_a_failure_in_place_of_an_output(read_runs, cell):
    assert statuses(read_runs(f"a,b,y\n1,1,{cell}")) == ["failed"]


def test_a_note_of_a_failure_is_pointed_out(read_runs):
    table = read_runs("a,b,y,note\n1,2,3,no error\n4,5,6,an error near the end")
    assert table.doubtful == [3]
