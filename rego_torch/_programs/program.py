"""A simulator that is a program: JSON on standard input, and JSON on standard output."""

import itertools
import json
import logging
import math
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from .._execution.executor import StoppableThreads
from .._execution.simulation import current_trial_id
from .._execution.waiting import POLL, Clock
from .capture import Capture
from .children import Children

_log = logging.getLogger(__name__)
_PIPE_PATIENCE = 5.0  # seconds
_REASON_BYTES = 2000


class SimulationFailed(Exception):
    """The program gave no outputs."""


@dataclass(eq=False)
class Program:
    """A simulator that starts a program for each trial.

    Use it in a `with` block, and run it on its `executor`. When the run stops, or the block ends,
    so do the programs that still run.

    Attributes:
        command: The program and its arguments. No shell reads them.
        folder: Where the program starts, and what a relative path to it starts from.
        scratch: The folder under which each trial gets its own.
        outputs: The outputs that the problem needs. In these, null stands for NaN.
        workers: How many programs may run at once.
        timeout: The seconds after which a program has failed, or None for no limit.
        on_failure: Called with the id, the error and the folder of each trial that fails.

    Raises:
        ValueError: If the program cannot be found.
    """

    command: Sequence[str]
    folder: Path
    scratch: Path
    outputs: Collection[str] = ()
    workers: int = 1
    timeout: float | None = None
    on_failure: Callable[[int | None, SimulationFailed, Path], object] | None = None

    def __post_init__(self) -> None:
        self.folder = self.folder.absolute()
        self.command = [_full_path(self.command[0], self.folder), *self.command[1:]]

    def __enter__(self) -> Self:
        self._children = Children()
        self.executor = StoppableThreads(self.workers)
        return self

    def __exit__(self, *_: object) -> None:
        self.executor.stopping.set()
        try:
            self.executor.shutdown(cancel_futures=True)
        finally:
            self._children.close()

    def __call__(self, inputs: dict[str, float]) -> dict[str, Any]:
        """Simulate the current trial of a run, in a folder that is named after its id."""
        number = current_trial_id()
        scratch = self.scratch / f"{number:04}"
        try:
            return self.simulate(inputs, scratch, str(number))
        except SimulationFailed as error:
            if self.on_failure and not self.executor.stopping.is_set():
                self.on_failure(number, error, scratch)
            raise

    def simulate(self, inputs: dict[str, float], scratch: Path, name: str) -> dict[str, Any]:
        """Run the program once, and return the last JSON object that it prints.

        Args:
            inputs: What it reads from standard input.
            scratch: A folder for this simulation alone. One that exists is moved aside.
            name: The trial's name, which the program gets as REGO_TRIAL.

        Raises:
            SimulationFailed: If it cannot start, ends badly, runs too long or prints no object.
        """
        try:
            process = self._start(inputs, scratch.absolute(), name)
        except OSError as error:
            raise SimulationFailed(f"The program could not start: {error}.") from error
        try:
            self._children.add(process)
            _log.debug("Started %s for trial %s, as process %d", self.command[0], name, process.pid)
            assert process.stdout and process.stderr
            stdout = Capture(process.stdout, scratch / "stdout.txt")
            stderr = Capture(process.stderr, scratch / "stderr.txt")
            fault = self._wait(process)
        finally:
            self._children.end(process)
        stdout.finish(_PIPE_PATIENCE)
        stderr.finish(_PIPE_PATIENCE)
        if fault is None and stdout.last_object is not None:
            return nulls_as_nan(stdout.last_object, self.outputs)
        reason = f"The program {fault or 'printed no line that is a JSON object'}."
        if ending := stderr.ending(_REASON_BYTES):
            reason += f"\n{ending}"
        elif ending := stdout.ending(_REASON_BYTES // 4):
            reason += f"\nIts standard output ends: {ending}"
        raise SimulationFailed(reason)

    def _start(self, inputs: dict[str, float], scratch: Path, name: str) -> subprocess.Popen[bytes]:
        if scratch.exists():  # a stale file must not pass for this attempt's output
            names = (scratch.with_name(f"{scratch.name}.old{n}") for n in itertools.count(1))
            scratch.rename(next(path for path in names if not path.exists()))
        scratch.mkdir(parents=True)
        (scratch / "inputs.json").write_text(json.dumps(inputs) + "\n")
        with (scratch / "inputs.json").open("rb") as stdin:
            return subprocess.Popen(
                self.command,
                bufsize=0,
                stdin=stdin,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                cwd=self.folder,
                env={**os.environ, "REGO_SCRATCH": str(scratch), "REGO_TRIAL": name},
                start_new_session=True,  # out of reach of Ctrl-C, which would look like a failure
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )

    def _wait(self, process: subprocess.Popen[bytes]) -> str | None:
        """What went wrong, or None if the program ends well."""
        limit, clock = self.timeout, Clock()
        while (code := process.poll()) is None:
            if clock.passed(limit):
                return f"passed its time limit of {limit:g} s"
            if self.executor.stopping.wait(POLL) and process.poll() is None:
                return "was stopped"
        if code < 0:
            return f"was ended by signal {-code} ({signal.strsignal(-code)})"
        return f"exited with code {code}" if code else None


def nulls_as_nan(outputs: dict[str, Any], needed: Collection[str]) -> dict[str, Any]:
    """Outputs from JSON, where null is the way to say NaN."""
    return {n: math.nan if v is None and n in needed else v for n, v in outputs.items()}


def _full_path(name: str, folder: Path) -> str:
    """The program's full path. A bare name is looked up on PATH, and any other from `folder`."""
    has_folder = bool(os.path.dirname(name))
    local = folder / os.path.expanduser(name)
    if found := shutil.which(local if has_folder else name):
        return str(Path(found).absolute())
    if not local.is_file():
        cure = "Install it, or give its full path, with each argument as a string of its own."
        if name in ("python", "python3", "py"):
            cure = f"Activate your environment, or write '{sys.executable}' in its place."
    elif has_folder:
        cure = "Make it executable, or put its interpreter before it."
    else:
        cure = f'For the file in {folder}, write "./{name}".'
    where = f"at {local}" if has_folder else "on PATH"
    raise ValueError(f"`command` starts with {name!r}, and there is no program {where}. {cure}")
