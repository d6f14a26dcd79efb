"""The working parts of a study, which `Study` and the analyses share."""

import signal
import sys
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any

from .._execution.execution import Execution
from .._problem.problem import Problem
from .._problem.settings import as_confidence
from .._programs.program import Program, files_of
from .._records.notice import Notice
from .._records.result import Result
from .._records.trial import Trial
from .._storage.ledger import Ledger
from .advisor import Advisor
from .answer import Answer
from .crew import Crew
from .loop import Loop, NextTrial
from .progress import Progress


class Engine:
    """A study's records, and the strategy that advises it."""

    crew: Crew | None = None  # that of its batch, while it is in one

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
            self.ledger.record_files(*files_of(execution.simulate))
        crew = self.crew or Crew(execution.workers, partial(execution.pool, self.problem))
        held, name = self.ledger.n_counted - len(again), self.problem.objective
        unit = self.problem.units.get(name, "")
        with closing(Progress(name, held, budget, execution.progress, unit, crew.progress)) as bar:
            loop = Loop(self.problem, self.ledger, execution.simulate, crew, bar)
            stopped = loop.run(budget, choose, again)
        if loop.interrupted == signal.SIGTERM and self.ledger.is_journalled:
            raise SystemExit(128 + signal.SIGTERM)
        crew.meet(sys.maxsize)  # so that the results are stacked too
        return stopped, loop.interrupted is not None
