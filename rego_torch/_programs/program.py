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
from .failure import SimulationFailed as SimulationFailed
from .keys import PROGRAM_KEYS
from .recipe import Recipe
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
        stdin: A file of the trial's folder to give as standard input, such as a filled template.
            None gives the inputs as JSON.
        exit_codes: Those that mean success.
        watch: Further files of the trial's folder for `fail_on`, such as a log.
        suffixes: "spice" reads 4.7k and 1.2Meg as numbers.
        folder: What relative paths start from.
        scratch: The folder under which each trial gets its own. Give each study another.
        accept_changes: Let a study go on although the command, a file or the way to read an output
            has changed since its simulations. Otherwise it refuses to.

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
        stdin: PathLike | None = None,
        exit_codes: Sequence[int] = (0,),
        watch: Sequence[PathLike] = (),
        suffixes: str | None = None,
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
        given: dict[str, Any] = {"command": command, "templates": templates, "copy": copy}
        given |= {"outputs": {} if outputs is None else outputs, "stdin": stdin, "watch": watch}
        given |= {"exit_codes": exit_codes, "suffixes": suffixes, "fail_on": fail_on}
        keys = {key: PROGRAM_KEYS[key](value, f"`{key}`") for key, value in given.items()}
        self._recipe = Recipe(deepcopy(problem), base, **keys)
        self._recipe.find_programs()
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
    """The checksums of the model that its next trial would run, and whether they may differ from
    those of earlier trials."""
    recipe, accepts = program._recipe, program._accepts_changes  # noqa: SLF001 - its own module
    return recipe.checksums(), accepts
