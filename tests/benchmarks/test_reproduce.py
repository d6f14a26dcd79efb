"""When a run counts as settled, on incumbents whose truth is known."""

from benchmarks.reproduce import settling
from rego_torch import problems

P3 = problems.get("P3")
RIGHT = {"design": P3.design, "value": P3.optimum, "feasible": True}
WORSE = RIGHT | {"design": {"x1": -1.0, "x2": 3.0}}
BROKEN = RIGHT | {"design": {"x1": -0.35, "x2": 2.4}}
MISJUDGED = RIGHT | {"value": P3.optimum + 1}


def run(*incumbents):
    result = {"worst_case": {"f": {"value": P3.optimum}}}
    return {"problem": "P3", "incumbents": incumbents, "checkpoints": [{"result": result}]}


def test_the_design_and_the_prediction_settle_apart():
    record = run(None, None, RIGHT, WORSE, RIGHT, MISJUDGED, RIGHT)
    assert (settling.of_design(record), settling.of_prediction(record)) == (4, 6)


def test_a_run_settles_no_sooner_than_its_first_model_and_no_later_than_its_budget():
    assert settling.of_design(run(None, None, RIGHT, RIGHT)) == 2
    assert settling.of_design(run(None, None, RIGHT, BROKEN)) == 4
