"""Plots with categories, formulas, steps, units, a starting design and a revision."""

import io
from copy import deepcopy

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rego_torch as rego
from rego_torch import plots
from rego_torch.plots._style import label
from tests import solved
from tests.plots.test_plots import drawn


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_the_map_is_of_the_numbers_and_covers_what_a_formula_rules_out():
    figure = plots.landscape(solved.tube())
    axes = figure.axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("inner (mm)", "outer (mm)")
    assert figure.get_supxlabel() == f"with metal = {label(solved.STEEL)}"
    filled, _, covered = axes.collections
    points = np.random.default_rng(0).random((200, 2)) * 4 + [1, 2]
    assert (covered.get_paths()[0].contains_points(points) == (np.diff(points)[:, 0] < 1.5)).all()
    assert filled.levels[0] > 6  # the cheapest tube that has a wall costs 6.9
    assert len(drawn(axes, "simulation")) == 15 and len(drawn(axes, "steps")) == 81
    assert_allclose(drawn(axes, "starting design (brass)"), [[1.2, 6]])


@pytest.mark.filterwarnings("error")
def test_a_category_gets_a_curve_for_each_name():
    figure = plots.landscape(solved.tube(), "metal", "outer")
    figure.savefig(io.BytesIO())
    assert texts(figure.legends[0].texts)[:2] == [label(solved.STEEL), "brass"]
    for name, least in (label(solved.STEEL), 4.0), ("brass", 4.8):
        outer, cost = drawn(figure.axes[0], name).T
        holds = np.isfinite(cost)
        assert outer[holds].min() == pytest.approx(least, abs=0.03)
        assert_allclose(cost[holds], 3 * outer[holds] - 2.1)


def test_categories_alone_get_rows_by_name():
    problem = rego.Problem(
        {"metal": rego.Category(["tin", "gold", "iron"])},
        formulas={"cost": '1 + 8 * (metal == "gold") + (metal == "iron")'},
        minimize="cost",
        constraints={"cost": (1.5, None)},
    )
    study = rego.Study(problem, seed=0)
    for metal in "tin", "gold":
        study.add({"metal": metal}, {})
    axes = plots.landscape(study).axes[0]
    assert texts(axes.get_yticklabels()) == ["gold", "iron", "tin"]
    assert_allclose(drawn(axes, "worst case"), [[9, 0], [2, 1]])
    assert_allclose(drawn(axes, "result"), [[2, 1]])
    assert "no model to check" in plots.leave_one_out(study).texts[0].get_text()


def test_margins_name_a_category_and_leave_out_what_has_no_effect():
    bars, places, _ = plots.margins(solved.tube()).axes
    assert texts(bars.get_yticklabels()) == ["wall: 0%", "sag: 4%", "slack: 1.2*"]
    assert texts(places.get_xticklabels()) == ["inner (mm)", "outer (mm)", "case", "heat"]
    assert texts(places.texts) == ["2.6", "3.9", "3.9", "snow", "3.9", "snow"]
    assert places.images[0].get_array().mask[:, 2:].all()


@pytest.mark.filterwarnings("error")
def test_drivers_and_checks_carry_units_and_mark_exact_outputs():
    driving, checks = plots.drivers(solved.tube()), plots.leave_one_out(solved.tube())
    driving.savefig(io.BytesIO())  # Matplotlib would refuse the unit as mathematics
    assert texts(driving.axes[0].get_yticklabels())[0] == r"cost (\$/m\$^ <u>)"
    assert_allclose(driving.axes[0].images[0].get_array()[2], [0, 2 / 7, 5 / 7, 0], atol=1e-3)
    assert [axes.get_title() for axes in checks.axes] == ["sag (µm)", "slack"]
    assert checks.get_suptitle().endswith("cost, wall")


def test_history_marks_the_start_and_begins_again_at_a_revision():
    study = deepcopy(solved.tube())
    study.run(solved.guarded_tube, 31)
    axes = plots.history(study).axes[0]
    assert_allclose(drawn(axes, "starting design")[:, 1], 17.2)
    assert drawn(axes, "best design so far")[:, 0].tolist() == [30]
    study.revise(rego.Problem(**vars(study.problem) | {"minimize": "sag"}))
    study.run(solved.guarded_tube, 32)
    axes = plots.history(study).axes[0]
    assert_allclose(drawn(axes, "best design so far"), [[31, 2.8]], atol=0.01)
    assert axes.get_ylabel() == "worst-case sag (µm)"
