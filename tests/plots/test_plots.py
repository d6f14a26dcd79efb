import io
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rego_torch as rego
from rego_torch import plots
from tests import solved


def drawn(axes, label):
    (line,) = (line for line in axes.lines if line.get_label() == label)
    return line.get_xydata()


def test_history_draws_each_incumbent_and_the_result():
    study = rego.Study(rego.Problem({"x": (0, 1)}, maximize="f"), seed=0)
    result = study.run(lambda x: {"f": 5 - (x["x"] - 0.3) ** 2}, 7)
    axes = plots.history(study).axes[0]
    steps = [(t.id, t.incumbent.value) for t in study.trials if t.incumbent]
    assert len(steps) > 1
    assert_allclose(drawn(axes, "best design so far"), steps)
    assert_allclose(drawn(axes, "result"), [[7, 5]], atol=1e-2)
    assert result.feasible and "no limits" in plots.margins(study).texts[0].get_text()


def test_margins_show_the_side_that_binds_and_its_place():
    study = solved.plane()
    bars, places, _ = plots.margins(study).axes
    design = study.result().design
    expected = solved.plane_margin(design["a"], design["b"]) / 100
    assert bars.patches[0].get_width() == pytest.approx(expected, abs=1e-4)
    assert 0 < expected < 1e-3 and bars.get_xlim()[1] == 0.25  # so the bar is short
    assert [tick.get_text() for tick in places.get_xticklabels()] == ["a", "b", "t"]
    assert_allclose(places.images[0].get_array(), [[-(0.5**0.5), -(0.5**0.5), -1]], atol=0.01)


def test_drivers_are_shares_of_each_worst_case():
    gain = np.array([0.05 / math.sqrt(5), 0.2 / math.sqrt(5), 0.5])
    band = np.array([0.05 / math.sqrt(2), 0.05 / math.sqrt(2), 0.3])
    shares = plots.drivers(solved.plane()).axes[0].images[0].get_array()
    assert_allclose(shares, [gain / gain.sum(), band / band.sum()], atol=2e-3)


def test_the_landscape_has_the_true_contours_and_hatches_what_breaks():
    axes = plots.landscape(solved.plane(), "b", "a").axes[0]
    filled, hatched = axes.collections
    middle = len(filled.levels) // 2
    b, a = filled.get_paths()[middle].vertices.T
    gains = solved.plane_gain(a, b)
    assert_allclose([gains.min(), gains.max()], filled.levels[middle : middle + 2], atol=1e-3)
    points = np.random.default_rng(0).random((300, 2)) * [2, 1]
    margin = solved.plane_margin(points[:, 1], points[:, 0])
    clear = np.abs(margin) > 0.5
    assert (hatched.get_paths()[0].contains_points(points) == (margin < 0))[clear].all()
    assert len(drawn(axes, "simulation")) == 30
    assert_allclose(drawn(axes, "failed"), [[1.9, 0.1]])
    assert_allclose(np.hypot(*(drawn(axes, "tolerance") - drawn(axes, "result")).T), 0.05)


def test_one_variable_gives_a_curve():
    axes = plots.landscape(solved.hopeless()).axes[0]
    x, worst = drawn(axes, "worst case").T
    assert_allclose(worst, (x - 0.5) ** 2, atol=1e-3)
    hatched = axes.collections[0].get_paths()[0].vertices[:, 0]
    assert (hatched.min(), hatched.max()) == (0, 1)


def test_log_and_listed_variables():
    problem = rego.Problem(
        {"r": rego.Log(1, 100), "n": rego.Integer(1, 4)},
        environment={"case": rego.Choice([0, 1])},
        error=rego.Box({"r": 0.1}, relative=True),
        minimize="f",
    )
    study = rego.Study(problem, seed=0)
    for i, r in enumerate(np.random.default_rng(0).permutation(np.geomspace(0.9, 110, 16))):
        x = {"r": r, "n": 1 + i % 4, "case": i // 4 % 2}
        study.add(x, {"f": (math.log(r) - 2) ** 2 + x["n"] - 2 * x["case"]})
    axes = plots.landscape(study).axes[0]
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "linear")
    reach = drawn(axes, "tolerance") / drawn(axes, "result")
    assert_allclose([reach.min(0), reach.max(0)], [[0.9, 1], [1.1, 1]])
    assert rego.Predictions(study).drivers()["f"]["case"] == pytest.approx(1, abs=0.05)


def test_leave_one_out_flags_noise_alone():
    study = solved.hopeless()
    panels = plots.leave_one_out(study).axes
    assert ["rough away" in axes.get_title() for axes in panels] == [False, False, True]
    x = [trial.inputs[solved.NAME] for trial in study.trials if trial.status == "done"]
    assert_allclose(panels[1].lines[0].get_xydata(), np.transpose([x, x]), atol=1e-3)


@pytest.mark.filterwarnings("error")
def test_thirty_limits_keep_their_labels_apart():
    limits = {f"the limit on output number {i}": (None, 2 + i) for i in range(30)}
    problem = rego.Problem({"x": (0, 1)}, minimize="f", constraints=limits)
    study = solved.filled(problem, lambda x: dict.fromkeys(problem.outputs, x["x"]), 6, "rego")
    figure = plots.margins(study)
    figure.savefig(io.BytesIO())
    boxes = [tick.get_window_extent() for tick in figure.axes[0].get_yticklabels()]
    assert len(boxes) == 30 and all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize("name", plots.__all__)
def test_too_few_simulations_give_a_figure_that_says_so(name):
    sweep = ("g", [0, 1]) if name == "tradeoff" else ()
    figure = getattr(plots, name)(solved.unstarted(), *sweep)
    assert not figure.axes and "too few simulations" in figure.texts[0].get_text()


@pytest.mark.parametrize(
    ("names", "words"), [(["A"], "Did you mean 'a'"), (["fixed"], "varies"), ("aa", "different")]
)
def test_bad_axes_are_refused(names, words):
    with pytest.raises(ValueError, match=words):
        plots.landscape(solved.plane(), *names)
