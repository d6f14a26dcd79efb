from itertools import product

import numpy as np
import pytest

import rego_torch as rego
from rego_torch._programs.template import Template
from rego_torch.report import write_report
from tests.support import advance

SWITCH = rego.Category([True, False])
PROBLEM = rego.Problem(
    {"t": (1, 3), "rib": SWITCH},
    environment={"wet": SWITCH},
    error=rego.Ball(0.05),
    formulas={"mass": "t + 0.2 * rib"},
    minimize="mass",
    constraints={"sag": (None, 1)},
)


def simulate(x):
    assert type(x["rib"]) is bool and type(x["wet"]) is bool
    return {"sag": (1.2 if x["rib"] else 2) * (1.1 if x["wet"] else 1) / x["t"]}


def test_a_switch_is_a_bool_from_the_simulator_to_the_journal_and_the_report(tmp_path):
    with rego.Study(PROBLEM, seed=0, journal=tmp_path / "j", start={"t": 3, "rib": False}) as study:
        for t, rib, wet in product((1.0, 1.4, 2.2), (True, False), (True, False)):
            inputs = {"t": t, "rib": rib, "wet": wet}
            study.add(inputs, simulate(inputs))
        advance(study, simulate, 4)
    loaded = rego.Study.load(tmp_path / "j")
    result = loaded.result()
    assert result.feasible and result.design["rib"] is True
    assert result.design["t"] == pytest.approx(1.32 + 0.05, rel=0.01)
    assert result.worst_case["sag"].inputs["wet"] is True and "True" in str(result)
    assert loaded.problem == PROBLEM and loaded.trials == study.trials
    assert all(trial.status == "done" for trial in loaded.trials)
    write_report(loaded, tmp_path / "report.html")
    assert "False, True" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_switch_is_no_number_and_no_name():
    assert True in SWITCH and np.False_ in SWITCH and "True" not in SWITCH and 0.5 not in SWITCH
    assert PROBLEM.nominal().environment["wet"] == rego.Category([False])
    deck = Template(b"{{ rib }} {{ rib:d }} {{ 2 * rib }}", "deck", PROBLEM)
    assert deck.filled({"rib": True}) == b"true 1 2"
    with pytest.raises(ValueError, match="Give True or False"):
        rego.Study(PROBLEM).add({"t": 1, "rib": 0.5, "wet": True}, {"sag": 1})
    with pytest.raises(ValueError, match="can have no error"):
        rego.Problem({"rib": SWITCH}, error=rego.Box({"rib": 0.1}), minimize="y")
