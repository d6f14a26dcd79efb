"""The working parts of a study, which `Study` and the analyses share."""

import signal
from collections.abc import Callable
from contextlib import closing
from typing import Any

from .._execution.execution import Execution
from .._problem.problem import Problem
from .._problem.settings import as_confidence
from .._programs.program import Program, files_of
from .._records.notice import Notice
from .._records.result import Result
from .._records.trial import Trial
from .._storage.ledger import Ledger
from .._storage.model_files import about_files
from .advisor import Advisor
from .answer import Answer
from .loop import Loop, NextTrial
from .progress import Progress


class Engine:
    """A study's records, and the strategy that advises it."""

    def __init__(self, problem: Problem, advisor: Advisor, ledger: Ledger) -> None:
        self.problem, self.advisor, self.ledger = problem, advisor, ledger
        self.warnings: list[Notice] = []  # for every result
        ledger.strategy = advisor.description

    def answer(self, confidence: float | None, design: dict[str, Any] | None = None) -> Answer:
        """The strategy's answer, or its models' verdict on one design."""
        return self.advisor.recommend(self.ledger.contents, as_confidence(confidence), design)

    def result(self, answer: Answer) -> Result:
        return answer.result(self.ledger.trials, self.warnings)

    def run(
        self, execution: Execution, budget: int, choose: Callable[[], NextTrial], again: list[Trial]
    ) -> tuple[str, bool]:
        """Simulate, as `Loop.run` says. Returns why it stopped, and whether it was interrupted."""
        if isinstance(execution.simulate, Program):
            self._record_files(*files_of(execution.simulate))
        held = self.ledger.n_counted - len(again)
        name, show = self.problem.objective, execution.progress
        with closing(Progress(name, held, budget, show, self.problem.units.get(name, ""))) as bar:
            loop = Loop(self.problem, self.ledger, execution, bar)
            stopped = loop.run(budget, choose, again)
        if loop.interrupted == signal.SIGTERM and self.ledger.is_journalled:
            raise SystemExit(128 + signal.SIGTERM)
        return stopped, loop.interrupted is not None

    def _record_files(self, checksums: dict[str, str], may_differ: bool) -> None:
        contents = self.ledger.contents
        if not may_differ and (change := about_files(contents, checksums)):
            raise ValueError(change)
        if checksums != (contents.files or {}):
            self.ledger.record_event("files", checksums)
