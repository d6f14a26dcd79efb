import math
import random

import numpy as np
import pytest
import torch

import rego_torch as rego
from rego_torch._problem.parser import MAX_DEPTH, MAX_LENGTH, Formula
from rego_torch._problem.problem import formulas_of, simulated_outputs

VALUES = {"a": 0.7, "b": 1.9, "lambda": 2.5, "wall size": 0.3}
ONE = {"sqrt": math.sqrt, "sin": math.sin, "atan": math.atan, "abs": abs, "ln": math.log}
TWO = {"min": min, "max": max, "hypot": math.hypot, "atan2": math.atan2}
SIGNS = {"+": float.__add__, "-": float.__sub__, "*": float.__mul__, "/": float.__truediv__}


def random_formula(rng, depth):
    """Text with no more brackets than it needs, its value, and how tightly it binds."""
    kind = rng.choice(["name", "number", *["sign", "sign", "power", "minus", "call"] * bool(depth)])
    if kind == "name":
        name = rng.choice(list(VALUES))
        return f"`{name}`" if " " in name else name, VALUES[name], 4
    if kind == "number":
        text = rng.choice(["2", "0.5", ".25", "3.", "1e-1", "1.5E+0", "pi"])
        return text, math.pi if text == "pi" else float(text), 4
    (left, a, own), (right, b, other) = (random_formula(rng, depth - 1) for _ in range(2))

    def held(text, binds, least):
        return text if binds >= least else f"({text})"

    if kind == "minus":
        return "-" + held(left, own, 2), -a, 2
    if kind == "power":
        sign = rng.choice(["**", "^"])
        return held(left, own, 4) + sign + held(right, other, 2), math.pow(a, b), 3
    if kind == "call":
        name = rng.choice([*ONE, *TWO])
        if name in ONE:
            return f"{name}({left})", float(ONE[name](a)), 4
        return f"{name}({left}, {right})", TWO[name](a, b), 4
    sign = rng.choice(list(SIGNS))
    binds, space = int(sign in "*/"), rng.choice(["", " ", "\n"])
    text = space.join([held(left, own, binds), sign, held(right, other, binds + 1)])
    return text, SIGNS[sign](a, b), binds


def test_a_random_formula_has_the_value_of_its_tree_in_numpy_and_in_torch():
    rng, checked = random.Random(0), 0
    for _ in range(600):
        try:
            text, value, _ = random_formula(rng, 4)
        except (ValueError, ArithmeticError):
            continue
        formula, checked = Formula(text), checked + 1
        in_torch = formula(VALUES, torch, lambda v: torch.tensor(v, dtype=torch.float64))
        assert [formula(VALUES), float(in_torch)] == pytest.approx([value] * 2, rel=1e-7), text
    assert checked > 400


def test_any_text_is_parsed_or_refused_with_its_place():
    rng = random.Random(1)
    pieces = [*"ab1.e+-*/^(),`'\"= !;[]{}_\\\0é", "**", "==", "sqrt(", "min(", "__import__"]
    parsed = 0
    for _ in range(4000):
        text = "".join(rng.choices(pieces, k=rng.randint(0, 7)))
        try:
            formula = Formula(text)
        except ValueError as error:
            place = int(str(error).split("character ")[1].split(":")[0])
            assert 1 <= place <= len(text) + 1
        else:
            names = [*formula.names, *(name for name, _ in formula.labels)]
            assert isinstance(formula({name.text: 2.0 for name in names}), np.float64)
            parsed += 1
    assert parsed > 100


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("outer - ", 8, "the formula ends"),
        ("2 outer", 3, "an operator"),
        ("(outer - inner", 15, r"needs '\)'"),
        ("sqroot(outer)", 1, "Did you mean 'sqrt'"),
        ("sqrt(outer, 2)", 1, "one argument"),
        ("max(outer)", 1, "two or more"),
        ("outre - inner", 1, "Did you mean 'outer'"),
        ("outer - Inner", 9, "Did you mean 'inner'"),
        ("2 * metal", 5, "is a category"),
        ('2 * (metal == "stel")', 15, "Did you mean 'steel'"),
        ('2 * metal == "steel"', 5, "brackets"),
        ('(outer == "steel")', 2, "no category"),
        ("outer.__class__", 6, "an operator"),
        ("__import__('os')", 1, "no function"),
        ("1e999", 1, "too large"),
        ("(" * 500 + "1" + ")" * 500, MAX_DEPTH + 2, "nested"),
        ("-" * 500 + "1", MAX_DEPTH + 2, "nested"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_mistake_is_shown_with_its_place(text, place, words):
    with pytest.raises(ValueError, match=f"'wall' has a mistake at character {place}: .*{words}"):
        tube(formulas={"wall": text})


def tube(**options):
    design = {"inner": (5, 30), "outer": (5, 30), "metal": rego.Category(["steel", "brass"])}
    return rego.Problem(design, **{"minimize": "wall"} | options)


def test_the_caret_stands_under_the_mistake():
    with pytest.raises(ValueError) as caught:
        Formula("a + " * 30 + "? + b")
    *_, shown, caret = str(caught.value).splitlines()
    assert shown[caret.index("^")] == "?"


def test_long_sums_work_up_to_the_limit_and_powers_do_not_hang():
    assert Formula("+".join("1" * (MAX_LENGTH // 2)))({}) == MAX_LENGTH // 2
    assert Formula("9**9**9**9")({}) == math.inf
    with pytest.raises(ValueError, match="limit is 2000"):
        Formula("1+" * 10**6 + "1")


def test_formulas_may_name_each_other_categories_and_simulated_outputs():
    formulas = {
        "wall": "ratio * `outre`",
        "ratio": 'gap * (metal != "steel") + pi',
        "gap": "outer - inner",
        "spare": "unused * 2",
    }
    problem = tube(formulas=formulas, constraints={"gap": (2, None), "sag": (None, 1)})
    assert simulated_outputs(problem) == ("outre", "sag")
    assert [formulas_of(problem).is_exact(name) for name in formulas] == [False, True, True, False]
    values = formulas_of(problem).values({"inner": 6, "outer": 9, "metal": "brass", "outre": 2})
    assert values == pytest.approx({"gap": 3, "ratio": 3 + math.pi, "wall": 6 + 2 * math.pi})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formulas": {"wall": "gap", "gap": "wall"}}, "circle"),
        ({"formulas": {"outer": "2"}}, "already in use"),
        ({"formulas": {"wall": 2}}, "Give text"),
        ({"formulas": {"wall": "outer"}, "noise": {"wall": 0.1}}, "exact formula"),
        ({"steps": {"outre": 1}}, "Did you mean 'outer'"),
        ({"steps": {"outer": 0}}, "positive"),
        ({"steps": {"outer": 31}}, "No value of 'outer'"),
        ({"steps": {"outer": 1e-9}}, "too fine"),
        ({"steps": {"metal": 1}}, "category"),
        ({"units": {"wal": "mm"}}, "Did you mean 'wall'"),
        ({"units": {"wall": 3}}, "label"),
        ({"error": rego.Box({"metal": 1})}, "can have no error"),
        ({"environment": {"case": ["wind", "snow"]}}, "Category"),
    ],
)
def test_a_bad_problem_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        tube(**options)


def test_names_and_numbers_point_to_each_others_kind():
    with pytest.raises(ValueError, match="use a Category"):
        rego.Choice(["steel", "brass"])
    with pytest.raises(ValueError, match="use a Choice"):
        rego.Category([1, 2])
