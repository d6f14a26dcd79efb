"""The min-max where slopes are not enough: on levels, at jumps, and right on a limit."""

import itertools

import numpy as np
import pytest
import torch

import rego_torch as rego
from rego_torch._batching import in_step
from rego_torch._space.bounds import exact_worst_cases
from rego_torch.solvers import Effort, Outputs, Region, minimax
from rego_torch.solvers._minimax import solve
from tests.support import tensor

ANSWER = Effort(scenarios=64, refined=3, rounds=8, starts=3, steps=12, tolerance=1e-6, slack=1e-3)


class Formulas(Outputs):
    """A problem whose outputs are all exact."""

    def __init__(self, design, objective, *limits, **more):
        formulas = {"f": objective} | {f"g{i}": own[0] for i, own in enumerate(limits)}
        constraints = {f"g{i}": own[1:] for i, own in enumerate(limits)}
        self.space = rego.Space(
            rego.Problem(design, formulas=formulas, minimize="f", constraints=constraints, **more)
        )
        self.offsets = torch.cat([tensor([0.0]), self.space.limits])
        self.count = len(self.offsets)

    def __call__(self, designs, uncertainties):
        values = self.space.exact.values(self.space.inputs(designs, uncertainties)) - self.offsets
        return values.expand(self.count, *values.shape[1:]).diagonal(0, 0, -1).movedim(-1, 0)

    def best(self, effort=ANSWER, **options):
        """The best design's objective, and whether its limits are proved."""
        self.found = minimax(self, self.space.design, self.space.uncertainty, effort, **options)
        known = self.found.design.numpy(), self.found.uncertainties.numpy()
        self.places, bounds, _ = exact_worst_cases(self.space, *known)
        return bounds[0], bool((bounds[1:] <= self.space.limits.numpy()).all())


def knapsack(seed):
    """Linear outputs of six whole numbers, with a narrow two-sided limit, and the true optimum."""
    rng, names = np.random.default_rng(seed), [f"x{i}" for i in range(6)]
    cost, weight = rng.uniform(1, 10, (2, 6)).round(3)
    low = round(float(weight.sum() * rng.uniform(2.5, 5.5)), 2) + 0.0005
    every = np.indices([9] * 6).reshape(6, -1)
    f, g = (" + ".join(f"{a}*{x}" for a, x in zip(c, names, strict=True)) for c in (cost, weight))
    problem = Formulas(
        dict.fromkeys(names, (0, 8)), f, (g, low, low + 0.1), steps=dict.fromkeys(names, 1)
    )
    return problem, (cost @ every)[abs(weight @ every - low - 0.05) <= 0.05].min()


@pytest.mark.parametrize("seed", range(4))
def test_the_best_steps_within_a_narrow_limit_agree_with_brute_force(seed):
    problem, best = knapsack(seed)
    assert problem.best() == (pytest.approx(best), True)


def test_a_relaxed_search_gives_the_optimum_between_the_levels():
    region = Region(2, levels={0: [-0.8, 0.0, 0.6], 1: [-1.0, 1.0]})
    outputs = Outputs(lambda x, u: (x[..., 1] - 0.3) ** 2 - x[..., 0])
    found = solve(outputs, region, Region(0), ANSWER, relaxed=True)
    assert found.design.tolist() == pytest.approx([0.6, 0.3], abs=1e-3)


def beams(seed):
    """Four sizes from a list and two free ones share a limit on sag. Also the true optimum."""
    a, sizes = np.random.default_rng(seed).uniform(1, 30, 6).round(2), [1.0, 1.5, 2.2, 3.3, 4.7]
    design = {f"x{i}": rego.Choice(sizes) if i < 4 else (0.5, 9) for i in range(6)}
    sag = " + ".join(f"{own}/{x}^3" for own, x in zip(a, design, strict=True))
    every = np.array(list(itertools.product(sizes, repeat=4)))
    left = 4 - (a[:4] / every**3).sum(1)
    costs = every.sum(1)[left > 0] + (a[4:] ** 0.25).sum() ** (4 / 3) / left[left > 0] ** (1 / 3)
    return Formulas(design, " + ".join(design), (sag, None, 4)), costs.min()


@pytest.mark.parametrize("seed", range(10))
def test_free_sizes_make_up_for_listed_ones(seed):
    problem, best = beams(seed)
    assert problem.best() == (pytest.approx(best, rel=1e-5), True)


PLATE, TOLERANCE = {"w": (1, 9), "h": (1, 9)}, rego.Box({"w": 0.1, "h": 0.1})
WALLS = [
    ("ceil(w/2) + ceil(h/3)", 4.5, 3.8 * 5.8),
    ("ceil(w/2) + ceil(h/3)", 4, 3.8 * 5.8),
    ("floor(w + 2*h)", 11, 5.7 * 2.85),
    ("round(hypot(w, h))", 6, (6.5 / 2**0.5 - 0.2) ** 2),
    ("ceil(w/2) + 0.5*h", 4.2, 3.8 * 4.2),
    ("max(0, w + 2*h - 12)", 0, 5.7 * 2.85),
    ("max(0, w - 4) + max(0, h - 6)", 0, 3.8 * 5.8),
]


@pytest.mark.parametrize(("formula", "limit", "area"), WALLS)
def test_the_best_design_lies_against_a_wall(formula, limit, area):
    problem = Formulas(PLATE, "-w*h", (formula, None, limit), error=TOLERANCE)
    assert problem.best() == (pytest.approx(-area, rel=2e-5), True)


def test_walls_and_smooth_limits_meet_among_many_variables():
    others = [f"x{i}" for i in range(8)]
    problem = Formulas(
        PLATE | dict.fromkeys(others, (0, 2)),
        "-w*h - " + " - ".join(others),
        ("ceil(w/2) + ceil(h/3)", None, 4),
        (f"hypot({', '.join(others)})", None, 2),
        error=TOLERANCE,
    )
    assert problem.best() == (pytest.approx(-3.8 * 5.8 - 2 * 8**0.5, rel=1e-5), True)


def test_only_some_studies_of_a_stack_have_a_wall(caplog):
    class Stairs(Outputs):
        def __init__(self, share):
            self.share, self.count = tensor(share), 2

        def __call__(self, x, u):
            z = 4 * (x + 0.05 * u)[..., 0].expand(2, *[-1] * (max(x.dim(), u.dim()) - 2))
            return torch.stack([-z[0], z[1].lerp(z[1].ceil(), self.share) - 1.5])

    line = Region(1)
    tasks = [lambda s=s: minimax(Stairs(s), line, line, ANSWER) for s in (0.0, 1.0)]
    assert [own.design.item() for own in in_step(tasks)] == pytest.approx([0.325, 0.2], abs=1e-5)
    assert not caplog.records  # it did not fall back on one study at a time


RIB = {"rib": rego.Category(["on", "off"]), "h": (0, 10), "t": (1, 5)}
EQUALITIES = [
    (RIB, '10*t - h + 11*(rib=="on")', [('h*(rib=="off")', None, 0), ("8/t^3", None, 1)], 20),
    (RIB, '10*t - h + 9*(rib=="on")', [('h*(rib=="off")', None, 0), ("8/t^3", None, 1)], 19),
    (PLATE, "-w*h", [("w + 2*h", 12, None), ("w/2 + h", None, 6)], -18),
    (PLATE, "-w*h", [("w - h", None, 0), ("h - w", None, 0), ("w*w + h*h", None, 50)], -25),
]


@pytest.mark.parametrize(("design", "objective", "limits", "best"), EQUALITIES)
def test_a_limit_with_no_room_is_met_with_equality(design, objective, limits, best):
    assert Formulas(design, objective, *limits).best() == (pytest.approx(best, rel=2e-5), True)


def test_a_run_ends_on_a_limit_with_no_room():
    problem = rego.Problem(
        RIB,
        error=rego.Box({"t": 0.05}),
        formulas={"cost": '10*t + h*(rib=="on")', "bare": 'h*(rib=="off")'},
        minimize="cost",
        constraints={"sag": (None, 1), "bare": (None, 0)},
    )
    result = rego.optimize(problem, lambda x: {"sag": 8 / x["t"] ** 3}, 12, seed=0)
    assert result.feasible
    assert 10 * result.design["t"] + result.design["h"] == pytest.approx(20.5, abs=0.02)


def test_a_worst_case_that_only_the_bounds_find_leads_to_a_sure_design():
    names = [f"x{i}" for i in range(14)]
    zigzag = " + ".join(f"x{i + 1} - x{i}" for i in range(0, 14, 2))
    problem = Formulas(
        dict.fromkeys(names, (1, 2)),
        " + ".join(f"({x} - {1 + i % 2})^2" for i, x in enumerate(names)),
        (f"max(0, {zigzag} - 1)", None, 0.01),
        error=rego.Box(dict.fromkeys(names, 0.05)),
    )
    problem.best()
    again = {"scenarios": tensor(problem.places), "candidates": problem.found.design[None]}
    assert problem.best(**again) == (pytest.approx(14 * (0.55 - 0.31 / 14) ** 2, rel=1e-4), True)
