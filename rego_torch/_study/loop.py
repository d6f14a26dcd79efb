"""The one loop: keep the workers busy, and record each outcome as it arrives."""

import logging
import signal
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from typing import Any, NamedTuple

from .._execution.doubts import Doubts
from .._execution.signals import raised_by_a_handler
from .._execution.simulation import Outcome, Simulator, our_own, simulate_here
from .._execution.waiting import POLL, grace
from .._problem.problem import Problem
from .._records.notice import Notice
from .._records.trial import FAILURES_OF_A_BUG, Trial, finished
from .._storage.ledger import Ledger
from .crew import CalledOff, Crew, Pool
from .progress import Progress

_log = logging.getLogger(__name__)
_SPENT = Notice("budget", "the budget is spent")
_INTERRUPTED = Notice("interrupted", "it was interrupted")
_WAITING = -1  # the rank of a meeting that goes on before any proposal
_IDS_A_SEED = 100_000


class NextTrial(NamedTuple):
    """The next trial with the strategy's state after it, and any reason to stop instead."""

    trial: Trial
    state: dict[str, Any] | None = None
    stop: str | None = None


class Loop:
    """One call's worth of simulations. With no pool they run in this thread.

    Each one on a pool has a thread that waits for it and records it, even while this thread is
    busy choosing the next. In a batch, the loop has one simulation in flight at most, and lets the
    other studies go on whenever it waits.
    """

    def __init__(
        self, problem: Problem, ledger: Ledger, simulate: Simulator, crew: Crew, progress: Progress
    ) -> None:
        self._problem, self._ledger, self._simulate, self._crew = problem, ledger, simulate, crew
        self._signals, self._stop, self._progress = crew.signals, crew.stop, progress
        self._workers = 1 if crew.is_shared else crew.workers
        self._flying: set[Future[None]] = set()
        self._failures: dict[int, Outcome] = {}
        self._unreported: deque[Trial] = deque()
        self._succeeded = False
        self.interrupted: int | None = None

    def run(self, budget: int, choose: Callable[[], NextTrial], again: Sequence[Trial]) -> str:
        """Run the trials in `again`, then those that `choose` makes until it gives a reason to
        stop or the study holds `budget`. Returns why the run stopped."""
        with self._ledger.running(), self._crew:
            pool = self._crew.pool
            self._doubts = Doubts(self._signals, bool(pool and pool.shares_terminal))
            try:
                try:
                    stopped = self._loop(budget, choose, list(again))
                    if seconds := self._doubts.seconds_left():
                        self._listen(seconds)
                    return stopped
                except BaseException as error:
                    if raised_by_a_handler(error):
                        self._signals.hear()
                    if not isinstance(error, Exception):
                        raise
                    while wait(self._flying, POLL).not_done:  # they are paid for
                        self._signals.check()
                    raise
            except KeyboardInterrupt:
                self.interrupted = self._signals.received or signal.SIGINT
                self._signals.received = self.interrupted  # for the other studies of a batch
                return _INTERRUPTED
            finally:
                if not all(future.done() for future in self._flying):
                    self._stop.set()
                wait(self._flying)
                self._take_back()
                while self._unreported:
                    self._progress.report(self._unreported.popleft())

    def _loop(self, budget: int, choose: Callable[[], NextTrial], again: list[Trial]) -> str:
        stopped, started = None, 0
        while True:
            self._land(block=False)
            spent = self._ledger.n_counted - len(again) >= budget
            # Until something works, spend no more than it takes to tell a bug from bad luck.
            wary = not self._succeeded and started >= max(FAILURES_OF_A_BUG, self._workers)
            if stopped or spent or wary or len(self._flying) >= self._workers:
                if self._flying:
                    self._land(block=True)
                    continue
                if not self._succeeded and len(self._failures) >= FAILURES_OF_A_BUG:
                    raise self._bug()
                return stopped or _SPENT
            seen = self._ledger.trials
            self._meet(self._rank(seen))
            with self._signals.allowed():
                trial, state, stopped = NextTrial(again.pop(0)) if again else choose()
            # A strategy seeds the global generators, so none may be at work when a simulator draws.
            self._meet(_WAITING)
            self._check()
            if getattr(stopped, "code", None) in ("converged", "infeasible"):
                if self._ledger.trials == seen and not self._flying:
                    self._ledger.record_convergence(state)
                else:  # the simulations that it did not see may yet change the answer
                    stopped = None
                    while self._flying:
                        self._land(block=True)
                    continue
            if stopped:
                continue
            self._ledger.record([trial], state)
            started += 1
            if pool := self._crew.pool:
                with our_own("start a thread"):
                    self._flying.add(self._crew.threads.submit(self._on_pool, pool, trial))
            else:
                self._here(trial)

    def _rank(self, trials: list[Trial]) -> int:
        """Studies that are behind catch up first, as only equal amounts of data can be stacked.
        On a pool a failure is not made up for, since that would leave the workers idle."""
        return len(trials) if self._crew.pool else sum(t.status == "done" for t in trials)

    def _meet(self, rank: int) -> None:
        if self._crew.is_shared:
            self._crew.meet(rank)
            self._check()

    def _check(self) -> None:
        self._signals.check()
        if self._crew.is_called_off:
            raise CalledOff

    def _as_sent(self, trial: Trial) -> Trial:
        """Simulators name their files after the id, so no two studies of a batch may share one."""
        if not self._crew.is_shared:
            return trial
        return replace(trial, id=self._ledger.seed * _IDS_A_SEED + trial.id)

    def _land(self, block: bool) -> None:
        """Let go of the finished simulations, and raise what their threads raised."""
        if block:
            self._meet(_WAITING)
        # An interrupt inside `wait` could leave a future locked, so look for one in between.
        done = wait(self._flying, POLL if block else 0, FIRST_COMPLETED).done
        self._flying -= done
        for future in done:
            future.result()
        while self._unreported:
            with self._signals.allowed():
                self._progress.report(self._unreported.popleft())
        self._check()

    def _here(self, trial: Trial) -> None:
        since = time.monotonic()
        outcome = simulate_here(self._interruptibly, self._problem, self._as_sent(trial))
        if isinstance(outcome.error, SystemExit) and raised_by_a_handler(outcome.error):
            raise outcome.error
        if outcome.reason:
            self._listen(grace(since))
        self._record(trial, outcome, since)

    def _listen(self, seconds: float) -> None:
        """Wait for a signal that may be on its way. The studies of a batch wait together."""
        until = time.monotonic() + seconds
        self._meet(_WAITING)
        with self._signals.allowed():
            time.sleep(max(until - time.monotonic(), 0))

    def _take_back(self) -> None:
        recorded = (trial.id for trial in self._ledger.trials if trial.status != "pending")
        if ids := list(filter(self._doubts.is_cut_short, recorded)):
            self._ledger.record_event("reopen", {"ids": ids})
            self._unreported = deque(t for t in self._unreported if t.id not in ids)
            _log.warning(
                "The signal that stopped the run may have reached the simulations of trials %s "
                "first, as they ended just before it. They will run again when you resume.",
                ids,
            )

    def _interruptibly(self, inputs: dict[str, float]) -> Mapping[str, Any]:
        """A signal stops the simulator, but does not take away what it has returned."""
        returned = []
        try:
            with self._crew.outside(), self._signals.allowed():
                outputs = self._simulate(inputs)
                self._signals.check()  # one that it caught made it return early
                returned.append(outputs)
        except KeyboardInterrupt:
            if not (returned and self._signals.received):
                raise
        return returned[0]

    def _on_pool(self, pool: Pool, trial: Trial) -> None:
        if self._crew.is_called_off or self._signals.received:  # while it waited for a worker
            return
        since = time.monotonic()
        try:
            outcome = pool(self._as_sent(trial), self._stop)
        except Exception:
            self._stop.wait(grace(since))  # a signal that broke the executor may be on its way
            raise
        if outcome and outcome.reason:
            self._stop.wait(grace(since))
        self._record(trial, outcome, since)

    def _record(self, trial: Trial, outcome: Outcome | None, since: float) -> None:
        # A failure while stopping is most likely our doing, so that trial is left to run again.
        if outcome is None or (outcome.reason and (self._signals.received or self._stop.is_set())):
            return
        if outcome.stoppable and not outcome.reason:
            self._doubts.add(trial.id, since)
            if self._doubts.is_cut_short(trial.id):
                return
        # Outputs of the wrong form are a mistake to mend at once, unless the simulator is known
        # to work: then one odd answer must not end a long run.
        if outcome.malformed and not any(t.status == "done" for t in self._ledger.trials):
            raise ValueError(outcome.reason)
        self._ledger.record([finished(trial, outcome.outputs, outcome.reason)])
        trial = self._ledger.trials[trial.id]  # with its formulas, which may have no value
        _log.info("Trial %d is %s. %s", trial.id, trial.status, trial.reason or trial.outputs)
        if trial.reason is None:
            self._succeeded = True
        elif not self._succeeded:
            self._failures[trial.id] = replace(outcome, reason=trial.reason)
        self._unreported.append(trial)
        self._progress.advance(trial.incumbent)

    def _bug(self) -> Exception:
        first = next(iter(self._failures.values()))
        error = first.error if isinstance(first.error, Exception) else RuntimeError(first.reason)
        error.add_note(
            f"The run stopped, because its first {len(self._failures)} simulations failed."
        )
        ids = sorted(self._failures)
        fact = "Once the simulator is mended, the failures can be dropped."
        cure = f"`study.discard({ids}, reason)` gets their budget back."
        error.add_note(Notice("bug-cure", fact, cure, ids=ids))
        return error
