"""A program as a simulator for Python."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import closing
from copy import deepcopy
from pathlib import Path
from typing import Any

from .._execution.simulation import current_trial_id
from .._problem.checks import brief
from .._problem.problem import Problem
from .._problem.values import checked_inputs
from .children import Children
from .command import as_command
from .failure import SimulationFailed as SimulationFailed
from .files import ModelFiles, as_copies, as_templates
from .recipe import Recipe, as_alarms, as_rules
from .simulation import Simulation

PathLike = str | os.PathLike[str]


class Program:
    """A simulator that writes input decks, starts a program and reads its listings.

    Give it wherever `simulate` is asked for. The arguments are the keys of a study file.

    Args:
        problem: Its inputs and exact formulas are what placeholders may name.
        command: The program and its arguments, or a list of such steps. No shell reads them.
        templates: By the name to write it under, the source of each deck. In it, `{{ width }}`,
            `{{ width / 2 }}` and `{{ width:10.4f }}` are replaced. They are read once, here.
        copy: Files and folders that each trial needs as they are.
        fail_on: Regular expressions. A line of output that matches one fails the trial.
        outputs: For each output, a dict with a `pattern`, or with `after`, `line` and `field`.
            Its `file` is the listing, if that is not standard output. Other outputs are taken
            from the last JSON object that the program prints.
        folder: What relative paths start from.
        scratch: The folder under which each trial gets its own. Give each study another.
        accept_changes: Let a study go on although a template or a copied file has changed since
            its simulations. Otherwise it refuses to.

    Raises:
        ValueError: If an argument or a placeholder is malformed, or a file or program is missing.

    Example:
        >>> import pathlib, sys
        >>> _ = pathlib.Path("square.txt").write_text("print('area =', {{ side }} ** 2)")
        >>> simulate = Program(
        ...     Problem({"side": (1, 4)}, minimize="area"),
        ...     [sys.executable, "job.py"],
        ...     templates={"job.py": "square.txt"},
        ...     outputs={"area": {"after": "area", "field": 3}},
        ... )
        >>> simulate({"side": 1.5})
        {'area': 2.25}
    """

    def __init__(
        self,
        problem: Problem,
        command: Sequence[PathLike] | Sequence[Sequence[PathLike]],
        *,
        templates: Mapping[str, PathLike] | Sequence[PathLike] = (),
        copy: Sequence[PathLike] = (),
        fail_on: Sequence[str] = (),
        outputs: Mapping[str, Mapping[str, Any]] | None = None,
        folder: PathLike = ".",
        scratch: PathLike = "trials",
        accept_changes: bool = False,
    ) -> None:
        if not isinstance(problem, Problem):
            raise ValueError(f"`problem` is {brief(problem)}. Give a rego_torch.Problem.")
        for name, path in ("folder", folder), ("scratch", scratch):
            if not isinstance(path, str | os.PathLike):
                raise ValueError(f"`{name}` is {brief(path)}. Give the path of a folder.")
        base = Path(folder).expanduser().absolute()
        files = ModelFiles(as_templates(templates), as_copies(copy), base)
        reading = as_alarms(fail_on), as_rules({} if outputs is None else outputs)
        self._recipe = Recipe(deepcopy(problem), as_command(command), base, files, *reading)
        self._scratch = base / Path(scratch).expanduser()
        self._accepts_changes = bool(accept_changes)

    def __call__(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """Simulate these `inputs`, in a folder that is named after the trial's id.

        Outside a run, each call gets a new folder. A failure raises an exception with the reason.
        """
        problem, number = self._recipe.problem, current_trial_id()
        checked = checked_inputs(problem, inputs, any_name=True)
        for name, variable in (problem.design | problem.environment).items():
            is_count = variable.levels and not variable.names and type(inputs.get(name)) is int
            if is_count:  # the check made a float of it, which a deck would show
                checked[name] = inputs[name]
        if number is None:
            self._scratch.mkdir(parents=True, exist_ok=True)
            scratch = Path(tempfile.mkdtemp(prefix="call-", dir=self._scratch))
        else:
            scratch = self._scratch / f"{number:04}"
        with closing(Children()) as children:
            name = scratch.name if number is None else str(number)
            return Simulation(self._recipe, scratch, name, children).run(checked)


def files_of(program: Program) -> tuple[dict[str, str], bool]:
    """The checksums of the files that its next trial would get, and whether they may differ from
    those of earlier trials."""
    recipe, accepts = program._recipe, program._accepts_changes  # noqa: SLF001 - its own module
    return recipe.files.checksums_now() | recipe.formula_checksums, accepts
