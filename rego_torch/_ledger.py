"""A study's trials, in memory and in its journal."""

import secrets
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from ._journal import Journal, PathLike
from ._journal_format import Contents, JournalError, header_line, trial_line
from ._problem import Problem
from ._records import Trial
from ._schema import difference
from ._settings import MAX_SIMULATIONS


class Ledger:
    """Nothing counts as recorded until the journal, if there is one, has it on disk."""

    def __init__(self, seed: int | None) -> None:
        self.seed = secrets.randbits(32) if seed is None else seed
        self.strategy: str | None = None
        self._trials: list[Trial] = []
        self._journal: Journal | None = None
        self._frozen = False
        self._mutex = threading.Lock()

    @classmethod
    def journalled(cls, path: PathLike, problem: Problem, seed: int | None) -> Self:
        """Start a journal, or resume it."""

        def check(stored: Contents, file: Path) -> None:
            if stored.problem is None:
                return
            if change := difference(stored.problem, problem):
                raise JournalError(
                    f"The journal {file} holds another problem: {change}. Give a new journal, and "
                    "carry the simulations over with `add_from` or `rego import`."
                )
            if seed not in (None, stored.seed):
                raise JournalError(
                    f"The journal {file} has the seed {stored.seed}, not {seed}. Give that seed or "
                    "none to resume, or a new journal to start afresh."
                )

        journal = Journal(path, check)
        stored = journal.contents
        ledger = cls(seed if stored.problem is None else stored.seed)
        try:
            if stored.problem is None:
                journal.append(header_line(problem, ledger.seed))
        except BaseException:
            journal.close()
            raise
        ledger._trials, ledger._journal = stored.trials, journal
        return ledger

    @classmethod
    def frozen(cls, contents: Contents) -> Self:
        ledger = cls(contents.seed)
        ledger._trials, ledger._frozen = contents.trials, True
        return ledger

    @property
    def trials(self) -> list[Trial]:
        """A snapshot, which stays as it is while workers finish."""
        return list(self._trials)

    @property
    def unfinished(self) -> list[Trial]:
        """What an earlier run started and never recorded."""
        return [t for t in self.trials if t.status == "pending" and t.source != "ask"]

    def check_room(self, count: int) -> None:
        if self._frozen:
            raise JournalError(
                "A loaded study is for reading. To go on with it, use "
                "Study(study.problem, journal=path)."
            )
        if len(self._trials) + count > MAX_SIMULATIONS:
            raise ValueError(
                f"The study holds {len(self._trials)} simulations, and {count} more would pass the "
                f"limit of {MAX_SIMULATIONS}. Start a new one with narrower bounds."
            )

    def record(self, trials: Sequence[Trial]) -> None:
        """New trials, or new states of pending ones."""
        with self._mutex:
            self.check_room(sum(trial.id >= len(self._trials) for trial in trials))
            if self._journal and trials:
                self._journal.append(b"".join(trial_line(t, self.strategy) for t in trials))
            for trial in trials:
                self._trials[trial.id : trial.id + 1] = [trial]

    @contextmanager
    def running(self) -> Iterator[None]:
        """While a run lasts, not even this process may take over the journal."""
        self.check_room(0)
        if self._journal is None:
            yield
            return
        self._journal.append(b"")  # finds a lost journal before a simulation is spent
        self._journal.busy = True
        try:
            yield
        finally:
            self._journal.busy = False

    def close(self) -> None:
        if self._journal:
            self._journal.close()
