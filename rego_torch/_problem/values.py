"""Inputs, designs and outputs by name, checked against their problem."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import as_finite, as_float, as_named, brief, suggest
from .problem import Bounds, Problem, formulas_of, input_bounds, names_of, simulated_outputs
from .variables import Variable, as_switch, is_switch


def checked_inputs(problem: Problem, inputs: Any, any_name: bool = False) -> dict[str, Any]:
    """One simulation's inputs as finite floats and names, with any fixed ones filled in. With
    `any_name`, a category may have a name that is not on its list."""
    if not isinstance(inputs, Mapping):
        raise ValueError(f"The inputs are {brief(inputs)}. Give a dict of numbers by name.")
    bounds = input_bounds(problem)
    for name in (name for name in inputs if name not in bounds):
        raise ValueError(f"The problem has no input named {name!r}. {suggest(name, bounds)}")
    checked: dict[str, Any] = {}
    for name, (lower, upper) in bounds.items():
        if name not in inputs and lower < upper:
            raise ValueError(f"The input {name!r} is missing. Give all of {brief(list(bounds))}.")
        what = f"The input {name!r}"
        if names := names_of((problem.design | problem.environment)[name]):
            value = inputs.get(name, names[0])
            is_taken = any_name and isinstance(value, str)
            checked[name] = value if is_taken else as_category(value, names, what)
        elif is_switch((problem.design | problem.environment)[name]):
            checked[name] = as_switch(inputs.get(name, lower), what)
        else:
            checked[name] = as_finite(inputs.get(name, lower), what)
    return checked


def as_category(value: Any, names: tuple[str, ...], what: str) -> str:
    if not (isinstance(value, str) and value in names):
        raise ValueError(
            f"{what} is {brief(value)}, which is not on its list. {suggest(value, names)}"
        )
    return str(value)


def checked_design(problem: Problem, design: Any, what: str = "design") -> dict[str, Any]:
    """A design whose every value its variable can take, with any fixed ones filled in."""
    checked: dict[str, Any] = {}
    for name in (name for name in as_named(design, f"`{what}`") if name not in problem.design):
        raise ValueError(f"There is no design variable {name!r}. {suggest(name, problem.design)}")
    for name, variable in problem.design.items():
        if name not in design and variable.lower < variable.upper:
            raise ValueError(f"The {what} lacks {name!r}. Give all of {brief([*problem.design])}.")
        if names := variable.names:
            checked[name] = as_category(design.get(name, names[0]), names, f"The {what}'s {name!r}")
            continue
        check = as_switch if is_switch(variable) else as_finite
        value = float(check(design.get(name, variable.lower), f"The {what}'s {name!r}"))
        if value not in variable:
            raise ValueError(
                f"The {what}'s {name!r} is {value}. Give a value in {brief(variable)}."
            )
        # A level keeps its own type, so that a simulator gets an int where the problem has one.
        levels, key = variable.levels, int(value) if value.is_integer() else value
        checked[name] = levels[levels.index(key)] if levels else value
    return checked


def checked_outputs(problem: Problem, outputs: Any) -> tuple[dict[str, Any], str | None]:
    """The outputs as plain data, and the reason why they make a failed trial, if they do."""
    needed = simulated_outputs(problem)
    wanted = brief(list(needed))
    if not isinstance(outputs, Mapping):
        raise ValueError(f"The outputs are {brief(outputs)}. Return a dict that holds {wanted}.")
    checked = {str(name): _plain(value) for name, value in outputs.items()}
    for name in needed:
        if name not in outputs:
            raise ValueError(
                f"The output {name!r} is missing from {brief(checked, 300)}. "
                f"Return all of {wanted}."
            )
        checked[name] = as_float(outputs[name], f"The output {name!r}")
    bad = [f"{n!r} is {checked[n]}" for n in needed if not math.isfinite(checked[n])]
    return checked, f"the output {', '.join(bad)}" if bad else None


def with_formulas(
    problem: Problem, inputs: Mapping[str, Any], outputs: Mapping[str, Any]
) -> dict[str, Any]:
    """A simulation's outputs, with every formula that can be worked out from them."""
    numbers = {name: float(value) for name, value in outputs.items() if is_number(value)}
    formulas, variables = formulas_of(problem), problem.design | problem.environment
    found = formulas.values(numbers | dict(inputs))
    for name, value in inputs.items():
        if isinstance(value, str) and value not in names_of(variables[name]):
            # The formulas know nothing of a name that has left its list.
            found |= {n: math.nan for n in found if name in formulas.roots[n]}
    return {**outputs, **{name: float(value) for name, value in found.items()}}


def is_number(value: Any) -> bool:
    """Whether a recorded output is a float, or an int that fits in one."""
    return type(value) is float or (type(value) is int and abs(value) < 10**308)


def _plain(value: Any, depth: int = 0) -> Any:
    """A copy that JSON can hold. An extra output must never cost the simulation it came with."""
    with suppress(Exception):  # most values have no such method, and a sparse tensor's raises
        value = value.tolist()
    if value is None or type(value) in (str, float, bool):
        return value
    if isinstance(value, int):  # a subclass may not pickle, and a huge one does not print
        return int(value) if abs(value) < 10**400 else "a huge integer"
    if isinstance(value, float):
        return float(value)
    if depth < 20 and isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if depth < 20 and isinstance(value, list | tuple):
        return [_plain(item, depth + 1) for item in value]
    return brief(value, 1000)


def checked_rows(
    arrays: Mapping[str, ArrayLike],
    what: str,
    known: Mapping[str, Variable],
    bounds: Mapping[str, Bounds],
) -> tuple[tuple[int, ...], list[dict[str, Any]]]:
    """Check arrays by name, and return their broadcast shape and one dict for each element.

    Args:
        what: The argument's name, for messages.
        known: The variables that may be named.
        bounds: The range of each. One whose range is a point may be left out.
    """
    columns, needed = {}, [name for name, (lower, upper) in bounds.items() if lower < upper]
    for name, values in as_named(arrays, what).items():
        if name not in known:
            raise ValueError(f"{what} cannot hold {name!r}. {suggest(name, known)}")
        if names := known[name].names:
            columns[name] = np.asarray(values, dtype=object)
            for value in columns[name].ravel().tolist() or [values]:
                as_category(value, names, f"{what}[{name!r}]")
            continue
        try:
            columns[name] = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            columns[name] = np.array(np.nan)
        if columns[name].size == 0 or not np.isfinite(columns[name]).all():
            raise ValueError(f"{what}[{name!r}] is {brief(values)}. Give finite numbers.")
        if known[name].logarithmic and (columns[name] <= 0).any():
            raise ValueError(f"{what}[{name!r}] is {brief(values)}. Give a Log positive numbers.")
        if name not in needed and not np.allclose(columns[name], bounds[name][0], 1e-9, 0):
            raise ValueError(
                f"{what}[{name!r}] is {brief(values)}, and the problem fixes it at "
                f"{bounds[name][0]:g}. Leave it out."
            )
    for name in (name for name in needed if name not in columns):
        raise ValueError(f"{what} lacks {name!r}. Give all of {brief(needed)}.")
    shapes = {name: column.shape for name, column in columns.items()}
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(f"{what} has shapes {brief(shapes)}. Give ones that broadcast.") from None
    flat = {name: np.broadcast_to(c, shape).ravel().tolist() for name, c in columns.items()}
    return shape, [{name: flat[name][i] for name in flat} for i in range(math.prod(shape))]
