"""All that is said of a program, checked once against the problem."""

import hashlib
import json
import os
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from .._problem.checks import suggest
from .._problem.problem import Problem, formulas_of, simulated_outputs
from .._storage.model_files import setting
from .command import Step, Words, steps_of
from .files import ModelFiles
from .listing import Listing
from .placeholders import Placeholder
from .rules import Rule
from .template import Template


class Recipe:
    """What to write, what to start and what to read, for any inputs.

    The keyword arguments are checked `PROGRAM_KEYS`. Call `find_programs` before a simulation.

    Attributes:
        folder: What relative paths start from.
        needed: The outputs that the problem needs of the program.
        has_own_folder: Whether the steps start in the trial's folder, and not in `folder`.
    """

    def __init__(
        self,
        problem: Problem,
        folder: Path,
        *,
        command: Words | tuple[Words, ...] = (),
        templates: Mapping[str, str] | None = None,
        copy: tuple[str, ...] = (),
        fail_on: tuple[re.Pattern[str], ...] = (),
        outputs: Mapping[str, Rule] | None = None,
        stdin: str | None = None,
        exit_codes: tuple[int, ...] = (0,),
        watch: tuple[str, ...] = (),
        suffixes: bool = False,
    ) -> None:
        self.problem, self.folder = problem, folder.absolute()
        self.files = files = ModelFiles(templates or {}, copy, folder)
        self.fail_on, self.rules, self.needed = fail_on, outputs or {}, simulated_outputs(problem)
        self.stdin, self.exit_codes = stdin or "inputs.json", exit_codes
        self.watch, self.suffixes = watch, suffixes
        self.templates = {
            name: Template(data, source, problem)
            for name, (source, data) in files.templates.items()
        }
        steps = steps_of(command) if command else ()
        self.steps = [Step(words, problem, self.folder, files) for words in steps]
        reads_files = watch or any(rule.file for rule in self.rules.values())
        self.has_own_folder = bool(templates or copy or reads_files or self.stdin != "inputs.json")
        self._check()

    @property
    def placeholders(self) -> Iterator[Placeholder]:
        for template in self.templates.values():
            yield from template.placeholders
        for step in self.steps:
            yield from step.placeholders.values()

    def find_programs(self) -> None:
        """Raise ValueError if a program is missing. A journal can be read without them."""
        for step in self.steps:
            step.find()

    def values(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """What placeholders may name: the inputs and the exact formulas."""
        return {**inputs, **formulas_of(self.problem).values(inputs)}

    def listing(self, file: str | None) -> Listing:
        """An empty listing for a file of the trial's folder, or for standard output."""
        rules = {name: rule for name, rule in self.rules.items() if rule.file == file}
        return Listing(file or "standard output", rules, self.fail_on, self.suffixes)

    def checksums(self) -> dict[str, str]:
        """One for each part of the model: all that decides which numbers an input gives."""
        used = (name for placeholder in self.placeholders for name in placeholder.formulas)
        texts = {f"the formula {n}": "".join(self.problem.formulas[n].split()) for n in used}
        if self.steps:
            words = [[self._portable(word) for word in step.words] for step in self.steps]
            texts[setting("command")], texts[setting("stdin")] = json.dumps(words), self.stdin
            for name in (*self.needed, *self.rules):
                texts[setting(f"outputs.{name}")] = str(self.rules.get(name, "JSON"))
        sums = {name: hashlib.sha256(text.encode()).hexdigest() for name, text in texts.items()}
        return self.files.checksums() | sums

    def _portable(self, word: str) -> str:
        """A study that moves to another folder or environment is still the same model."""
        # `rego` may be started by an environment's python3, and `python -m` by its python.
        is_beside = os.path.dirname(word) == os.path.dirname(sys.executable)
        if is_beside and os.path.realpath(word) == os.path.realpath(sys.executable):
            return "python"
        return word.replace(f"{self.folder}{os.sep}", "")

    def _check(self) -> None:
        for name, rule in self.rules.items():
            if name in self.problem.formulas:
                raise ValueError(f"{name!r} is both in `outputs` and a formula. Rename one.")
            if rule.file in self.files.copies:
                raise ValueError(
                    f"outputs.{name} reads {rule.file}, which `copy` also brings, so an old result "
                    "could pass for a new one. Leave that file out of `copy`."
                )
        there = ["inputs.json", *self.templates, *self.files.copies]
        if self.stdin not in there and len(self.steps) == 1:
            raise ValueError(
                f"`stdin` is {self.stdin!r}, which neither `templates` nor `copy` puts in the "
                f"trial's folder. {suggest(self.stdin, there)}"
            )
        if self.watch and not self.fail_on:
            raise ValueError("`watch` names files for `fail_on`, and there is none. Add it.")
