"""The digits that a simulator prints are read from its values."""

import pytest

import rego_torch as rego
from rego_torch._study.study import engine_of
from rego_torch.strategies._models.rounding import limit_digits
from tests.support import uniform


def digit_at(limit, write, variable=(0, 1)):
    problem = rego.Problem({"x": variable}, minimize="f", constraints={"g": (None, limit)})
    study = rego.Study(problem)
    for x in getattr(variable, "levels", None) or uniform(12).tolist():
        study.add({"x": x}, {"f": x, "g": float(write(3 * 100**x))})
    engine = engine_of(study)
    return limit_digits(engine.advisor.observations(engine.ledger.contents)).item()


@pytest.mark.parametrize(
    ("form", "limit", "digit"),
    [(".3g", 5, 0.01), (".3g", 100, 1), (".2f", 5, 0.01), (".2f", 200, 0.01), (".6e", 50, 1e-5)],
)
def test_significant_digits_and_decimal_places_are_both_recognised(form, limit, digit):
    assert digit_at(limit, lambda value: format(value, form)) == pytest.approx(digit)


def test_full_precision_counts_and_values_at_round_inputs_are_not_rounding():
    assert digit_at(5, repr) == 0
    assert digit_at(5, lambda value: value // 10) == 0
    assert digit_at(5, lambda value: value + 0.5, rego.Choice([0, 0.5, 1, 1.5, 2])) == 0
