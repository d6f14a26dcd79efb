"""Arrays of inputs by name, checked."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ._checks import as_named, brief, suggest
from ._problem import Bounds
from ._variables import Log


def checked_rows(
    arrays: Mapping[str, ArrayLike],
    what: str,
    known: Mapping[str, Bounds],
    bounds: Mapping[str, Bounds],
) -> tuple[tuple[int, ...], list[dict[str, float]]]:
    """The shape that arrays by name broadcast to, and their elements as one dict each."""
    columns, needed = {}, [name for name, (lower, upper) in bounds.items() if lower < upper]
    for name, values in as_named(arrays, what).items():
        if name not in known:
            raise ValueError(f"{what} cannot hold {name!r}. {suggest(name, known)}")
        try:
            columns[name] = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            columns[name] = np.array(np.nan)
        if columns[name].size == 0 or not np.isfinite(columns[name]).all():
            raise ValueError(f"{what}[{name!r}] is {brief(values)}. Give finite numbers.")
        if isinstance(known[name], Log) and (columns[name] <= 0).any():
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
