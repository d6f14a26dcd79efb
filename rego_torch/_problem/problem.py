"""What is asked: variables, uncertainty, an objective and limits, checked once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .checks import as_finite, as_float, as_name, as_named, as_pair, as_range, brief, suggest
from .error_sets import AffineImage, ErrorSet, image_of
from .formulas import MAX_FORMULAS, Formulas
from .steps import multiples
from .variables import Category, Choice, Variable, as_variable, centre

MAX_VARIABLES = 100
MAX_CONSTRAINTS = 50
MAX_ERROR_SETS = 100
_LONGEST_UNIT = 40

Bounds = tuple[float, float]
Limits = tuple[float | None, float | None]


@dataclass(init=False)
class Problem:
    """A design problem: what may be chosen, what is uncertain, and what the outputs must do.

    The answer is the design whose worst objective is best, among those that meet every limit for
    every error and in every environment. Each argument is kept, checked, as an attribute.

    Args:
        design: The variables to choose, by name. Each is a (lower, upper) pair, a `Log`, an
            `Integer`, a `Choice` or a `Category`. Equal bounds fix a variable.
        environment: The conditions that vary and cannot be chosen, in the same form.
        error: How far a part as built may be from its design: an error set, or a list of
            independent ones, which add. The simulator gets the design plus an error, so it sees
            values beyond the design's bounds.
        minimize: The output to minimise in the worst case.
        maximize: The output to maximise in the worst case, instead.
        constraints: (lower, upper) limits on outputs, with None for an open side.
        noise: The standard deviation of an output's noise, where it is known. 0 turns its
            detection off. Worst cases are those of the underlying function.
        formulas: Outputs that need no simulator, as text such as "outer - inner". One of the
            inputs alone is exact, and no simulation goes to an input that breaks a limit on it.
            One that also names simulated outputs is worked out after each simulation.
        steps: For design variables, the step of which the answer must be a multiple.
        units: Labels for variables and outputs, such as "mm". Nothing is converted.

    Raises:
        ValueError: If an argument is malformed, or names a variable or output that is not there.

    Example:
        >>> import rego_torch as rego
        >>> problem = rego.Problem(
        ...     design={"width": (1, 4), "ribs": rego.Integer(2, 9)},
        ...     environment={"load": (80, 120)},
        ...     error=rego.Box({"width": 0.05}),
        ...     minimize="mass",
        ...     constraints={"stress": (None, 10)},
        ... )
        >>> problem.inputs, problem.outputs
        (('width', 'ribs', 'load'), ('mass', 'stress'))
        >>> 2.5 in problem.design["width"]
        True
    """

    # The parsed formulas stay out of `vars`, which is compared, copied and journalled.
    __slots__ = ("__dict__", "__weakref__", "_parsed")

    design: dict[str, Variable]
    environment: dict[str, Variable]
    error: tuple[ErrorSet, ...]
    minimize: str | None
    maximize: str | None
    constraints: dict[str, Limits]
    noise: dict[str, float]
    formulas: dict[str, str]
    steps: dict[str, float]
    units: dict[str, str]

    def __init__(
        self,
        design: Mapping[str, Bounds],
        *,
        environment: Mapping[str, Bounds] | None = None,
        error: ErrorSet | Sequence[ErrorSet] | None = None,
        minimize: str | None = None,
        maximize: str | None = None,
        constraints: Mapping[str, Limits] | None = None,
        noise: Mapping[str, float] | None = None,
        formulas: Mapping[str, str] | None = None,
        steps: Mapping[str, float] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        design = as_named(design, "`design`")
        environment = as_named({} if environment is None else environment, "`environment`")
        constraints = as_named({} if constraints is None else constraints, "`constraints`")
        if not design:
            raise ValueError("`design` is empty. Give at least one variable with its bounds.")
        _refuse_beyond(len(design) + len(environment), MAX_VARIABLES, "variables")
        _refuse_beyond(len(constraints), MAX_CONSTRAINTS, "constraints")
        if shared := [name for name in design if name in environment]:
            raise ValueError(
                f"{shared[0]!r} is both a design and an environment variable. Rename one of them."
            )
        if (minimize is None) == (maximize is None):
            raise ValueError(
                f"minimize={minimize!r} and maximize={maximize!r}. Name the objective in "
                "exactly one of them."
            )
        self.design = _variables(design, "design")
        self.environment = _variables(environment, "environment")
        self.minimize = None if minimize is None else as_name(minimize, "`minimize`")
        self.maximize = None if maximize is None else as_name(maximize, "`maximize`")
        self.constraints = {name: _limits(v, name) for name, v in constraints.items()}
        self.error = _error_sets(error)
        self._check_errors()
        self.formulas = as_named({} if formulas is None else formulas, "`formulas`")
        self._check_formulas()
        noise = _about(noise, "`noise`", self.outputs, "output")
        self.noise = {name: self._noise(name, std) for name, std in noise.items()}
        steps = _about(steps, "`steps`", list(self.design), "design variable")
        self.steps = {name: self._step(name, step) for name, step in steps.items()}
        roots = (root for roots in formulas_of(self).roots.values() for root in roots)
        named = list(dict.fromkeys([*self.inputs, *self.outputs, *self.formulas, *roots]))
        units = _about(units, "`units`", named, "variable or output")
        self.units = {name: _unit(name, unit) for name, unit in units.items()}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An older pickle, or a problem that was edited in place, holds plain tuples.
        variables = {key: _variables(state[key], key) for key in ("design", "environment")}
        vars(self).update({"formulas": {}, "steps": {}, "units": {}} | state | variables)

    @property
    def objective(self) -> str:
        """The name of the output to minimise or maximise."""
        return self.minimize or self.maximize or ""

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names that the simulator gets: design variables, then the environment."""
        return (*self.design, *self.environment)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The objective, then the limited outputs. The simulator returns all but the formulas."""
        return tuple(dict.fromkeys([self.objective, *self.constraints]))

    def nominal(self) -> "Problem":
        """Return this problem with no error, and each environment variable fixed at its centre.

        A category has no centre, and is fixed at the first of its sorted names.
        """
        environment = {
            name: (Category if isinstance(variable, Category) else Choice)([centre(variable)])
            for name, variable in _variables(self.environment, "environment").items()
        }
        return Problem(
            self.design,
            environment=environment,
            minimize=self.minimize,
            maximize=self.maximize,
            constraints=self.constraints,
            noise=self.noise,
            formulas=self.formulas,
            steps=self.steps,
            units=self.units,
        )

    def _check_formulas(self) -> None:
        _refuse_beyond(len(self.formulas), MAX_FORMULAS, "formulas")
        for name in (name for name in self.formulas if name in (*self.inputs, "pi")):
            raise ValueError(f"The name of the formula {name!r} is already in use. Rename it.")
        formulas_of(self).check_names(self.design | self.environment, self.outputs)

    def _noise(self, name: str, value: Any) -> float:
        if (std := as_finite(value, f"The noise of {name!r}")) < 0:
            raise ValueError(f"The noise of {name!r} is {value}. Give a deviation of 0 or more.")
        if std and formulas_of(self).is_exact(name):
            raise ValueError(f"`noise` names {name!r}, which is an exact formula. Leave it out.")
        return std

    def _step(self, name: str, value: Any) -> float:
        if (step := as_finite(value, f"The step of {name!r}")) <= 0:
            raise ValueError(f"The step of {name!r} is {value}. Give a positive number.")
        multiples(self.design[name], step, name)
        return step

    def _check_errors(self) -> None:
        for error, image in zip(self.error, error_images(self), strict=True):
            for name in (name for axis in image.axes for name in axis if name not in self.design):
                cure = suggest(name, self.design)
                if name in self.environment:
                    cure = "It is an environment variable, so widen its bounds instead."
                raise ValueError(
                    f"The {type(error).__name__} error names {name!r}, which is not a design "
                    f"variable. {cure}"
                )
            moved = (name for axis in image.axes for name in axis)
            for name in (name for name in moved if isinstance(self.design[name], Category)):
                raise ValueError(
                    f"The {type(error).__name__} error names {name!r}, which is a category and "
                    "can have no error. Leave it out."
                )
        for name, bounds in input_bounds(self).items():
            as_range(bounds, f"{name!r} with its error")
            if name in self.design and self.design[name].logarithmic and bounds[0] <= 0:
                raise ValueError(
                    f"{name!r} has a Log range, and its error takes it down to {bounds[0]:g}. Make "
                    "the error smaller, or relative."
                )


def error_images(problem: Problem) -> list[AffineImage]:
    """Each of the problem's error sets, as the image of a unit box or ball."""
    numbers = [name for name, v in problem.design.items() if not isinstance(v, Category)]
    return [image_of(error, numbers) for error in problem.error]


def names_of(variable: Any) -> tuple[str, ...]:
    """A category's names. A problem that was edited in place may hold plain tuples."""
    return getattr(variable, "names", ())


def formulas_of(problem: Problem) -> Formulas:
    """Its formulas, parsed once, and again if it has been edited in place."""
    source = list(problem.formulas.items()), problem.inputs
    parsed = getattr(problem, "_parsed", None)
    if parsed is None or parsed[0] != source:
        parsed = source, Formulas(problem.formulas, problem.inputs)
        object.__setattr__(problem, "_parsed", parsed)
    return parsed[1]


def simulated_outputs(problem: Problem) -> tuple[str, ...]:
    """The names that the simulator must return."""
    return formulas_of(problem).simulated(problem.outputs)


def input_bounds(problem: Problem) -> dict[str, Bounds]:
    """The range of each value that the simulator can get: the design's bounds plus the errors."""
    images = error_images(problem)
    bounds = {}
    for name, nominal in problem.design.items():
        # The built value is linear in the nominal one, so its extremes are at the bounds.
        extremes = []
        for value in nominal:
            reaches = [
                sorted(end * (value if error.relative else 1) for end in image.reach(name))
                for error, image in zip(problem.error, images, strict=True)
            ]
            extremes += [value + sum(reach[end] for reach in reaches) for end in (0, 1)]
        bounds[name] = min(extremes), max(extremes)
    return bounds | problem.environment


def _variables(given: Mapping[str, Any], what: str) -> dict[str, Variable]:
    return {name: as_variable(value, f"{what}[{name!r}]") for name, value in given.items()}


def _about(given: Any, what: str, known: Sequence[str], kind: str) -> dict[str, Any]:
    """An argument that says something of some of the `known` names."""
    named = as_named({} if given is None else given, what)
    for name in (name for name in named if name not in known):
        raise ValueError(f"{what} names {name!r}, which is no {kind}. {suggest(name, known)}")
    return named


def _unit(name: str, unit: Any) -> str:
    if not isinstance(unit, str) or len(unit) > _LONGEST_UNIT or set(unit) & set("\n\r"):
        raise ValueError(
            f'The unit of {name!r} is {brief(unit)}. Give a label such as "mm", of at most '
            f"{_LONGEST_UNIT} characters on one line."
        )
    return unit.strip()


def _refuse_beyond(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ValueError(f"The problem has {count} {what}, and the limit is {limit}. Use fewer.")


def _error_sets(error: Any) -> tuple[ErrorSet, ...]:
    if error is None:
        return ()
    sets = tuple(error) if isinstance(error, list | tuple) else (error,)
    _refuse_beyond(len(sets), MAX_ERROR_SETS, "error sets")
    for item in sets:
        if not isinstance(item, ErrorSet):
            raise ValueError(
                f"`error` holds {brief(item)}. Give a Box, Ball, Ellipsoid or Coupled, or a list "
                "of them."
            )
    return sets


def _limits(value: Any, name: str) -> Limits:
    what = f"constraints[{name!r}]"
    lower, upper = as_pair(value, what)
    lower = -math.inf if lower is None else as_float(lower, f"The lower limit of {what}")
    upper = math.inf if upper is None else as_float(upper, f"The upper limit of {what}")
    if not (lower < math.inf and upper > -math.inf) or lower == -upper == -math.inf:
        raise ValueError(
            f"{what} is {brief(value)}. Give a finite lower limit, upper limit or both, with "
            "None for an open side."
        )
    if lower > upper:
        raise ValueError(f"The limits of {what}, ({lower}, {upper}), are reversed. Swap them.")
    if lower == upper:
        raise ValueError(
            f"Both limits of {what} are {lower}, and an equality cannot be certified. Give a band."
        )
    return (None if lower == -math.inf else lower), (None if upper == math.inf else upper)
