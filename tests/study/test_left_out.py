"""A simulation that ran well stays a success, whatever a revision makes of its formulas."""

import math

import pytest

import rego_torch as rego
from rego_torch._tables.export import write_table
from rego_torch.report import write_report


def beam(metals, strength, lowest=1.0):
    return rego.Problem(
        {"t": (lowest, 3), "metal": rego.Category(metals)},
        formulas={"strength": strength, "usage": "stress / strength"},
        minimize="mass",
        constraints={"usage": (None, 1)},
    )


STEEL = '9 * (metal == "steel") + 8 * (metal == "iron")'
ALL = beam(["steel", "iron", "tin"], f'{STEEL} + 2 * (metal == "tin")')


@pytest.mark.parametrize(
    "revised",
    [beam(["steel", "iron"], STEEL), beam(["steel", "iron", "tin"], "9 * sqrt(t - 1.6)", 2)],
)
def test_a_revision_only_leaves_it_out(revised, tmp_path):
    study = rego.Study(ALL, seed=0, journal=tmp_path / "j")
    for t in 1.2, 1.5, 2.2, 2.9:
        for metal in "steel", "iron", "tin":
            study.add({"t": t, "metal": metal}, {"mass": t, "stress": 12 / t})
    before = study.trials
    study.revise(revised)
    for seen in study, rego.Study.load(tmp_path / "j"):
        assert {trial.status for trial in seen.trials} == {"done"}
        assert math.isnan(seen.trials[2].outputs["usage"])
    assert "failed" not in write_table(study.trials, revised)
    result = study.result()
    assert result.n_failed == 0 and math.isfinite(result.worst_case["usage"].value)
    write_report(study, tmp_path / "report.html")
    study.revise(ALL)
    assert study.trials == before


def test_a_failure_is_not_known_by_its_wording():
    study = rego.Study(rego.Problem({"x": (0, 1)}, minimize="y"))
    stale = rego.Trial(
        id=0, inputs={"x": 0.5}, status="failed", outputs={"y": 1.0}, reason="the output 'z' is nan"
    )
    study.add_from([stale])
    assert study.trials[0].status == "failed"
