"""A design and its variables as text, in the form that a drawing uses."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from .._analysis.places import as_built
from .._problem.problem import Problem, error_images
from .._records.result import shown

_MOST_LISTED = 8


def dimensions(problem: Problem, design: Mapping[str, Any]) -> dict[str, str]:
    """Each design variable with its tolerance and unit, such as "30.0 ± 0.1 mm"."""
    built, texts = as_built(problem, design), {}
    for name, value in design.items():
        if isinstance(value, str):
            texts[name] = value
            continue
        number, unit = _on_step(value, problem.steps.get(name)), problem.units.get(name, "")
        errors = [end - value for end in built[name]]
        sets = zip(problem.error, error_images(problem), strict=True)
        if value and all(error.relative for error, image in sets if any(image.reach(name))):
            parts = number, unit, _tolerance([100 * error / abs(value) for error in errors], "%")
        else:
            parts = number, _tolerance(errors), unit
        texts[name] = " ".join(filter(None, parts))
    return texts


def has_linked_errors(problem: Problem) -> bool:
    """Whether some errors cannot all be at their extremes at once."""
    return any(
        (image.ball and len(image.axes) > 1) or any(len(axis) > 1 for axis in image.axes)
        for image in error_images(problem)
    )


def allowed(problem: Problem, name: str) -> str:
    """The values that a design or environment variable may take."""
    variable, unit = (problem.design | problem.environment)[name], problem.units.get(name, "")
    if variable.names:
        return ", ".join(variable.names)
    if variable.lower == variable.upper:
        return f"fixed at {shown(variable.lower, 6, unit)}"
    text = f"{shown(variable.lower)} to {shown(variable.upper, 6, unit)}"
    if step := problem.steps.get(name):
        return f"{text}, in steps of {shown(step)}"
    if 0 < len(variable.levels) <= _MOST_LISTED:
        return f"{', '.join(map(shown, variable.levels))} {unit}".rstrip()
    return f"{text}, in steps" if variable.levels else text


def limit(problem: Problem, name: str) -> str:
    (lower, upper), unit = problem.constraints[name], problem.units.get(name, "")
    if lower is None or upper is None:
        return f"≤ {shown(upper, 6, unit)}" if lower is None else f"≥ {shown(lower, 6, unit)}"
    return f"{shown(lower)} to {shown(upper, 6, unit)}"


def _tolerance(errors: list[float], mark: str = "") -> str:
    below, above = (f"{error:+.6g}{mark}" for error in errors)
    if below == above:
        return above if errors[1] else ""
    return f"± {above[1:]}" if below[1:] == above[1:] else f"{above} / {below}"


def _on_step(value: float, step: float | None) -> str:
    """With as many decimals as its step has, unless it lies between steps."""
    if step is not None:
        places = max(-int(Decimal(repr(step)).normalize().as_tuple().exponent), 0)
        if places <= 8 and float(text := f"{value:.{places}f}") == value:
            return text
    return shown(value, 8)
