"""A study's trials, in memory and in its journal."""

import secrets
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from .._problem.problem import Problem
from .._problem.schema import difference
from .._problem.settings import MAX_SIMULATIONS
from .._records.notice import Notice
from .._records.trial import Trial
from .format import (
    VERSION,
    Contents,
    JournalError,
    apply_event,
    apply_notes,
    event_line,
    header_line,
    trial_line,
)
from .journal import Journal, PathLike
from .model_files import about_files, with_settings


class Ledger:
    """Nothing counts as recorded until the journal, if there is one, has it on disk."""

    def __init__(self, problem: Problem | None, seed: int | None) -> None:
        self._contents = Contents(problem, secrets.randbits(32) if seed is None else seed)
        self.strategy: tuple[str | None, dict[str, Any]] = None, {}  # its name and options
        self._journal: Journal | None = None
        self._frozen = False
        self._mutex = threading.Lock()

    @classmethod
    def journalled(
        cls, path: PathLike, problem: Problem, seed: int | None, revises: bool = False
    ) -> Self:
        """Start a journal, or resume it. If the caller `revises`, it may hold another problem."""

        def check(stored: Contents, file: Path) -> None:
            if stored.problem is None:
                return
            if not revises and (change := difference(stored.problem, problem)):
                raise JournalError(
                    Notice(
                        "journal-problem",
                        f"The journal {file} holds another problem: {change}.",
                        "Open it with its own problem, `Study.load(path).problem`, and `revise` "
                        "that. Or give a new journal, and carry the simulations over with "
                        "`add_from`.",
                    )
                )
            if seed not in (None, stored.seed):
                raise JournalError(
                    f"The journal {file} has the seed {stored.seed}, not {seed}. Give that seed or "
                    "none to resume, or a new journal to start afresh."
                )

        journal = Journal(path, check)
        stored = journal.contents
        ledger = cls(problem, seed if stored.problem is None else stored.seed)
        try:
            if stored.problem is None:
                journal.append(header_line(problem, ledger.seed))
        except BaseException:
            journal.close()
            raise
        held = stored.problem if stored.problem not in (None, problem) else problem
        ledger._contents = replace(stored, problem=held, seed=ledger.seed)
        ledger._journal = journal
        return ledger

    @classmethod
    def frozen(cls, contents: Contents, strategy: tuple[str | None, dict[str, Any]]) -> Self:
        ledger = cls(contents.problem, contents.seed)
        ledger._contents, ledger.strategy, ledger._frozen = contents, strategy, True
        return ledger

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the records, but not the journal."""
        return {"_contents": self.contents, "strategy": self.strategy}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Ledger(None, 0)), **state)

    @property
    def is_journalled(self) -> bool:
        return self._journal is not None

    @property
    def seed(self) -> int:
        return self._contents.seed

    @property
    def contents(self) -> Contents:
        """A snapshot, which stays as it is while workers finish."""
        with self._mutex:
            return self._contents.copy()

    @property
    def n_counted(self) -> int:
        """The trials that count against a budget: all but the discarded ones."""
        return sum(trial.status != "discarded" for trial in self.trials)

    @property
    def trials(self) -> list[Trial]:
        return list(self._contents.trials)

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
        if count and (held := self.n_counted) + count > MAX_SIMULATIONS:
            raise ValueError(
                f"The study holds {held} simulations, and {count} more would pass the "
                f"limit of {MAX_SIMULATIONS}. Start a new one with narrower bounds."
            )

    def record(self, trials: Sequence[Trial], state: dict[str, Any] | None = None) -> None:
        """Record new trials, or the outcomes of pending ones, and the strategy's new `state`."""
        with self._mutex:
            contents, held = self._contents, self._contents.trials
            self.check_room(sum(trial.id >= len(held) for trial in trials))
            notes: dict[str, Any] = {}
            if any(trial.status == "pending" for trial in trials):
                notes["strategy"], options = self.strategy
                same = (contents.strategy, contents.options) == self.strategy
                if not same and (options or contents.options):
                    notes["options"] = options
                if state is not None:
                    notes["state"] = state
            if trials:
                self._write(b"".join(trial_line(t, notes) for t in trials), is_new=len(notes) > 1)
            apply_notes(contents, notes)
            for trial in trials:
                contents.put(trial)

    def record_event(self, kind: str, value: Any) -> None:
        """Record something other than a trial. `apply_event` lists the kinds."""
        with self._mutex:
            self.check_room(0)
            after = replace(self._contents.copy(), version=VERSION)
            apply_event(after, kind, value)  # first, so that a bad event is never written
            self._write(event_line(kind, value), is_new=True)
            self._contents = after

    def record_start(self, design: dict[str, Any] | None) -> None:
        """Keep a checked starting design. None leaves the one that is held, and {} drops it."""
        if design is not None and (design or None) != self._contents.start:
            self.record_event("start", design)

    def record_files(self, checksums: dict[str, str], may_differ: bool = False) -> None:
        """Keep the checksums of a model's files. Raises ValueError if simulations used others."""
        contents = self.contents
        if not may_differ and (change := about_files(contents, checksums)):
            raise ValueError(change)
        if (checksums := with_settings(contents, checksums)) != (contents.files or {}):
            self.record_event("files", checksums)

    def record_convergence(self, state: dict[str, Any] | None) -> None:
        """Keep the state in which the strategy stopped, since its answer depends on it."""
        contents, (name, options) = self.contents, self.strategy
        if (contents.converged_at, contents.state) != (len(contents.trials), state):
            self.record_event("converged", {"strategy": name, "options": options, "state": state})

    def _write(self, lines: bytes, is_new: bool) -> None:
        """An older journal keeps its lines, and says where those of the newer format begin."""
        upgrades = is_new and self._contents.version < VERSION
        if self._journal:
            self._journal.append(upgrades * event_line("version", VERSION) + lines)
        if upgrades:
            self._contents.version = VERSION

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
