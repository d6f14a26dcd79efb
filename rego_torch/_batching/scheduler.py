"""Studies take turns in one thread, each until its next request, and so stay in step."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from contextvars import copy_context
from typing import Any, TypeVar

import torch
from greenlet import getcurrent, greenlet

from .ambient import Generators, Settings
from .calls import SITUATION, Call, Meeting, Read, Request, Situation, alone
from .stacks import call_as_one, read_as_one
from .trees import Tree, Unstackable

R = TypeVar("R")
Answers = list[tuple["_Member", Any]]

_log = logging.getLogger(__name__)
# Answers to a call: run it yourself, whole, or with the calls inside it joining the batch.
_ALONE, _IN_PARTS = object(), object()
_WIDEST = 1024  # studies in a stack, which `distances` counts on


def in_step(tasks: Sequence[Callable[[], R]], device: torch.device | str = "cpu") -> list[R]:
    """Run the tasks as one batch, and return what each returns.

    From one meeting to the next, each has torch's global generators to itself, the one of `device`
    too. If a task raises, the others are unwound, and the exception goes on.
    """
    if SITUATION.get().has_company:
        return [task() for task in tasks]
    has_gradients = torch.is_grad_enabled()
    with torch.inference_mode(False), torch.set_grad_enabled(has_gradients):
        return _Batch(tasks, torch.device(device)).run()


class _Member:
    """One task, and the request that it waits on."""

    def __init__(self, task: Callable[[], Any], batch: "_Batch") -> None:
        self._task, self._batch = task, batch
        self.request: Request | None = None
        self.tree: Tree | None = None
        self.key: Hashable = None  # equal for calls that can be stacked
        self.stage: Hashable = None  # its latest call: which function, and the how-manieth time
        self.result: Any = None
        self._calls: Counter[Callable[..., Any]] = Counter()  # since the last meeting
        self._has_gradients = torch.is_grad_enabled()
        self._random_state: list[torch.Tensor] | None = None
        self._greenlet = greenlet(self._run)
        self._greenlet.gr_context = copy_context()

    def resume(self, answer: Any = None, *, abandon: bool = False) -> None:
        """Let it go on until its next request, or its end."""
        self.request = self.tree = None
        generators = self._batch.generators
        shared = generators.state()
        if self._random_state is not None:
            generators.restore(self._random_state)
        with torch.set_grad_enabled(self._has_gradients):
            self._greenlet.throw() if abandon else self._greenlet.switch(answer)
            self._has_gradients = torch.is_grad_enabled()
        if isinstance(self.request, Call | Read):  # it may be inside a block that has seeded them
            self._random_state = generators.state()
            generators.restore(shared)
        else:  # no block is open, so what it has drawn or set is meant to last
            self._random_state = self.stage = None
            self._calls.clear()
            self._batch.settings.accept()

    def _run(self, _: None) -> None:
        SITUATION.set(Situation(has_company=True, submit=self._submit))
        self.result = self._task()

    def _submit(self, request: Request) -> Any:
        if isinstance(request, Meeting):
            return self._wait(request)
        may_wait = self._batch.settings.are_usual()
        if isinstance(request, Read):
            return self._wait(request) if may_wait else read_as_one([request])[0]
        function, args, kwargs, _ = request
        if may_wait:
            answer = self._wait(request) if self._join(request) else _IN_PARTS
        else:
            answer = _ALONE
            self._batch.note(function, "it is called under a setting that one study has made")
        if answer is _IN_PARTS:
            return function(*args, **kwargs)
        if answer is not _ALONE:
            return answer
        with alone():
            return function(*args, **kwargs)

    def _join(self, call: Call) -> bool:
        """Get ready for a stack, and say whether there can be one."""
        batch, function = self._batch, call.function
        try:
            self.tree = Tree((call.args, call.kwargs))
        except Unstackable as reason:
            batch.note(function, reason)
            return False
        if batch.widest.get(_kind(function, self.tree)) == 1:
            return False
        self._calls[function] += 1
        before, self.stage = self.stage, (function, self._calls[function])
        batch.depths[self.stage] = max(batch.depths[self.stage], batch.depths[before] + 1)
        self.key = function, self.tree.structure
        return True

    def _wait(self, request: Request) -> Any:
        self.request = request
        return self._batch.scheduler.switch()


class _Batch:
    def __init__(self, tasks: Sequence[Callable[[], Any]], device: torch.device) -> None:
        self.scheduler = getcurrent()
        self.generators, self.settings = Generators(device), Settings(device)
        self.widest: dict[Hashable, int] = {}  # for each kind of call that has failed in a stack
        self.depths: Counter[Hashable] = Counter()  # the longest way yet from a meeting to a stage
        self._noted: set[Callable[..., Any]] = set()
        self._members = [_Member(task, self) for task in tasks]

    def run(self) -> list[Any]:
        try:
            for member in self._members:
                member.resume()
            while waiting := [member for member in self._members if member.request is not None]:
                for member, answer in self._serve(waiting):
                    member.resume(answer)
        finally:
            for member in self._members:
                while member.request is not None:
                    member.resume(abandon=True)
        return [member.result for member in self._members]

    def note(self, function: Callable[..., Any], reason: Exception | str) -> None:
        if function not in self._noted:
            self._noted.add(function)
            why = (str(reason).splitlines() or [type(reason).__name__])[0]
            _log.warning("`%s` runs study by study: %s", function.__qualname__, why)

    def _serve(self, waiting: list[_Member]) -> Answers:
        """Answer the reads, or else the earliest call, or else the meeting of lowest rank.

        Studies that took a longer branch then catch up with the others. Until the order of two
        calls has been seen, the one that fewer studies make is taken for the branch.
        """
        if reads := {m: m.request for m in waiting if isinstance(m.request, Read)}:
            return list(zip(reads, read_as_one(list(reads.values())), strict=True))
        if calls := {m: m.request for m in waiting if isinstance(m.request, Call)}:
            sizes = Counter(member.stage for member in calls)
            first = min(calls, key=lambda m: (self.depths[m.stage], sizes[m.stage]))
            return self._call(calls[first], [m for m in calls if m.key == first.key])
        ranks = {m: m.request.rank for m in waiting if isinstance(m.request, Meeting)}
        lowest = min(ranks.values())
        return [(member, None) for member in waiting if ranks[member] == lowest]

    def _call(self, call: Call, group: list[_Member]) -> Answers:
        """Answer the first of the fewest equal stacks that hold the group."""
        function, trees = call.function, [member.tree for member in group if member.tree]
        kind = _kind(function, trees[0])
        if (widest := self.widest.get(kind, _WIDEST)) == 1:
            return [(member, _IN_PARTS) for member in group]
        stacks = math.ceil(len(group) / min(widest, call.widest or widest))
        if (size := math.ceil(len(group) / stacks)) == 1:
            return [(group[0], _ALONE)]
        try:
            return list(zip(group[:size], self._stack(function, trees[:size]), strict=True))
        # On a CPU, running out of memory has no class of its own. So any stack that fails is cut
        # in two, and a true fault comes back when at last each study makes the call itself.
        except Exception as error:
            self.widest[kind] = 1 if isinstance(error, Unstackable) else (size + 1) // 2
            if self.widest[kind] == 1:
                self.note(function, error)
            else:
                _log.info("A stack of %d failed in `%s`: %s", size, function.__qualname__, error)
            return []

    def _stack(self, function: Callable[..., Any], trees: list[Tree]) -> list[Any]:
        """Draws from a seed of the function's own are what each study would have made alone."""
        before = self.generators.state()
        try:
            answers = call_as_one(function, trees)
            if not all(map(torch.equal, before, self.generators.state())):
                raise Unstackable("it draws from torch's global generator")
        finally:
            self.generators.restore(before)
        return answers


def _kind(function: Callable[..., Any], tree: Tree) -> Hashable:
    """A function may be stackable with one class of model, and not with another."""
    return function, frozenset(map(type, tree.objects))
