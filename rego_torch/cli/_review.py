"""What `rego check` shows of a program: the decks as written, and what looks like a slip."""

import math
import os
import re
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from .._problem.numbers import number_in
from .._problem.problem import formulas_of, input_bounds
from .._programs.listing import Line
from .._programs.recipe import Recipe
from .._programs.simulation import Simulation
from .._records.result import shown

_MOST_LINES = 40  # of one deck
_COARSE = 1e-3  # a format that moves a value by this share hides a usual tolerance


def as_written(recipe: Recipe, inputs: Mapping[str, Any]) -> Iterator[str]:
    """The lines and the arguments that had placeholders."""
    values = recipe.values(inputs)
    for name, template in recipe.templates.items():
        lines = [Line(*line) for line in template.filled_lines(values)]
        yield f"{name}, written from {recipe.files.templates[name][0]}:"
        yield from (f"{line.number:>6} | {line.text[:200]}" for line in lines[:_MOST_LINES])
        if len(lines) > _MOST_LINES:
            yield f"  and {len(lines) - _MOST_LINES} more lines"
    for step in (step for step in recipe.steps if step.placeholders):
        yield f"Command: {shlex.join([step.words[0], *step.arguments(values)])}"


def as_read(simulation: Simulation) -> Iterator[str]:
    """Each output, with the line that it was read from, and any other line that it could be."""
    recipe, units = simulation.recipe, simulation.recipe.problem.units
    for name, (value, source, line, matches, first, _) in simulation.readings.items():
        yield f"{name} = {shown(value, 12, units.get(name, ''))}, read from {source}:"
        yield f"{line.number:>6} | {line}"
        if matches > 1 and first:
            yield (
                f"Warning: {matches} lines match outputs.{name}, and only the last is read. If "
                "another is meant, make the match more exact. The first is:"
            )
            yield f"{first.number:>6} | {first}"
    for file in (file for file in recipe.watch if not (simulation.scratch / file).is_file()):
        yield f"Warning: `watch` names {file}, which the program has not written."


def slips(recipe: Recipe, inputs: Mapping[str, Any]) -> Iterator[str]:
    """What is allowed, but is more often a mistake."""
    yield from _unused(recipe)
    for name, template in recipe.templates.items():
        if not template.placeholders:
            source = recipe.files.templates[name][0]
            yield f"{source} has no placeholder. Write one with double braces: {{{{ name }}}}."
    for step in recipe.steps:
        yield from (f"In `command`, this is passed on as it is: {why}" for why in step.unknown)
        for word in step.words[1:] if recipe.has_own_folder else ():
            is_local = not os.path.isabs(word) and os.path.isfile(recipe.folder / word)
            if is_local and os.path.normpath(word).replace(os.sep, "/") not in recipe.files:
                yield f"The command starts in the trial's folder. If it reads {word}, `copy` that."
    values = recipe.values(inputs)
    for placeholder in {p.text: p for p in recipe.placeholders}.values():
        value, text = placeholder.value(values), placeholder.written(values)
        written = None if isinstance(value, str) else number_in(text)
        if written is not None and abs(written - value) > _COARSE * abs(value):
            yield f"{placeholder.text} writes {value:.6g} as {text.strip()}. Give it more digits."
        lacks_point = "." not in text and re.search(r"\.0[fe]\s*}}", placeholder.text)
        if written and placeholder.width < math.inf and lacks_point:
            yield f"{placeholder.text} writes no point, so a format such as F8.3 would misread it."


def _unused(recipe: Recipe) -> Iterator[str]:
    if not (placeholders := list(recipe.placeholders)):
        return
    problem, bounds = recipe.problem, input_bounds(recipe.problem)
    used = {name for placeholder in placeholders for name in placeholder.inputs}
    roots = formulas_of(problem).roots
    for name in (name for name in problem.inputs if name not in used):
        users = [output for output in problem.outputs if name in roots.get(output, ())]
        if users:
            yield f"No template uses {name!r}. It changes only the formula {users[0]!r}."
        elif bounds[name][0] < bounds[name][1]:
            yield f"No template uses {name!r}, so it may have no effect. Write {{{{ {name} }}}}."
        else:
            yield f"No template uses {name!r}, which is fixed."
