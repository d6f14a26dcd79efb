"""All that is said of a program, checked once against the problem."""

import hashlib
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._problem.checks import as_named, brief
from .._problem.problem import Problem, formulas_of, simulated_outputs
from .command import Step, Words, steps_of
from .files import ModelFiles
from .placeholders import Placeholder
from .rules import Rule, as_pattern, as_rule
from .template import PLACEHOLDER, Template


def as_rules(value: Any, what: str = "`outputs`") -> dict[str, Rule]:
    return {name: as_rule(v, f"outputs.{name}") for name, v in as_named(value, what).items()}


def as_alarms(value: Any, what: str = "`fail_on`") -> tuple[re.Pattern[str], ...]:
    if not isinstance(value, list | tuple):
        raise ValueError(rf"{what} is {brief(value)}. Give a list, such as ['\*ERROR'].")
    patterns = tuple(as_pattern(text, f"An item of {what}") for text in value)
    for pattern in (pattern for pattern in patterns if pattern.search("")):
        raise ValueError(f"{what} holds '{pattern.pattern}', which matches an empty line. Mend it.")
    return patterns


class Recipe:
    """What to write, what to start and what to read, for any inputs.

    Attributes:
        folder: What relative paths start from.
        needed: The outputs that the problem needs of the program.
        has_own_folder: Whether the steps start in the trial's folder, and not in `folder`.
    """

    def __init__(
        self,
        problem: Problem,
        command: Words | tuple[Words, ...],
        folder: Path,
        files: ModelFiles,
        fail_on: tuple[re.Pattern[str], ...],
        rules: Mapping[str, Rule],
    ) -> None:
        self.problem, self.folder, self.files = problem, folder.absolute(), files
        self.fail_on, self.rules, self.needed = fail_on, rules, simulated_outputs(problem)
        for name, rule in rules.items():
            if name in problem.formulas:
                raise ValueError(f"{name!r} is both in `outputs` and a formula. Rename one.")
            if rule.file in files.copies:
                raise ValueError(
                    f"outputs.{name} reads {rule.file}, which `copy` also brings, so an old result "
                    "could pass for a new one. Leave that file out of `copy`."
                )
        self.templates = {
            name: Template(data, source, problem)
            for name, (source, data) in files.templates.items()
        }
        self.steps = [Step(words, problem, self.folder, files) for words in steps_of(command)]
        self.formula_checksums = formula_checksums(problem, command, files)
        reads_files = any(rule.file for rule in rules.values())
        self.has_own_folder = bool(files.templates or files.copies or reads_files)

    @property
    def placeholders(self) -> Iterator[Placeholder]:
        for template in self.templates.values():
            yield from template.placeholders
        for step in self.steps:
            yield from step.placeholders.values()

    def values(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """What placeholders may name: the inputs and the exact formulas."""
        return {**inputs, **formulas_of(self.problem).values(inputs)}

    def rules_in(self, file: str | None) -> dict[str, Rule]:
        return {name: rule for name, rule in self.rules.items() if rule.file == file}


def formula_checksums(
    problem: Problem, command: Words | tuple[Words, ...] | None, files: ModelFiles
) -> dict[str, str]:
    """One for each formula that a deck or the command uses, since it is a part of the model."""
    found = [
        p
        for name, data in files.templates.values()
        for p in Template(data, name, problem).placeholders
    ]
    for word in (word for words in (steps_of(command) if command else ()) for word in words):
        for match in PLACEHOLDER.finditer(word):
            with suppress(ValueError):  # braces that name no input are the command's own
                found.append(Placeholder(match["inner"] or "", problem))
    texts = {name: "".join(problem.formulas[name].split()) for p in found for name in p.formulas}
    return {f"the formula {n}": hashlib.sha256(t.encode()).hexdigest() for n, t in texts.items()}
