"""A simulator that is a program: JSON on standard input, and JSON on standard output."""

import itertools
import json
import math
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any, Self

from .. import Problem, current_trial_id
from .._execution.executor import StoppableThreads
from .._execution.waiting import POLL, Clock
from ..cli._console import say
from ..cli._study_file import StudyFile
from .capture import Capture
from .children import Children

_PIPE_PATIENCE = 5.0  # seconds
_REASON_BYTES = 2000


class SimulationFailed(Exception):
    """The program gave no outputs."""


class Program:
    """The study file's command. Call it on `executor`. A run that stops ends what still runs."""

    def __init__(self, file: StudyFile) -> None:
        if file.command is None:
            raise ValueError(
                f'{file.path} has no `command`. Add one, such as command = ["python", '
                '"simulate.py"], or use `rego ask` and `rego tell`.'
            )
        self._file, self._folder = file, file.path.parent.absolute()
        self._command = [_located(file.command[0], self._folder), *file.command[1:]]

    def __enter__(self) -> Self:
        self._children = Children()
        self.executor = StoppableThreads(self._file.workers)
        return self

    def __exit__(self, *_: object) -> None:
        self.executor.stopping.set()
        try:
            self.executor.shutdown(cancel_futures=True)
        finally:
            self._children.close()

    def __call__(self, inputs: dict[str, float]) -> dict[str, Any]:
        """Simulate the current trial of a run, and tell the user if it fails."""
        number = current_trial_id()
        scratch = self._file.scratch / f"{number:04}"
        try:
            return self.simulate(inputs, scratch, str(number))
        except SimulationFailed as error:
            if not self.executor.stopping.is_set():
                say(f"Trial {number} failed: {str(error).splitlines()[0]} See {scratch}")
            raise

    def simulate(self, inputs: dict[str, float], scratch: Path, name: str) -> dict[str, Any]:
        try:
            process = self._start(inputs, scratch.absolute(), name)
        except OSError as error:
            raise SimulationFailed(f"The program could not start: {error}.") from error
        try:
            self._children.add(process)
            assert process.stdout and process.stderr
            stdout = Capture(process.stdout, scratch / "stdout.txt")
            stderr = Capture(process.stderr, scratch / "stderr.txt")
            fault = self._wait(process)
        finally:
            self._children.end(process)
        stdout.finish(_PIPE_PATIENCE)
        stderr.finish(_PIPE_PATIENCE)
        if fault is None and stdout.last_object is not None:
            return without_nulls(stdout.last_object, self._file.problem)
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
                self._command,
                bufsize=0,
                stdin=stdin,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                cwd=self._folder,
                env={**os.environ, "REGO_SCRATCH": str(scratch), "REGO_TRIAL": name},
                start_new_session=True,  # out of reach of Ctrl-C, which would look like a failure
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )

    def _wait(self, process: subprocess.Popen[bytes]) -> str | None:
        """What went wrong, or None if the program ends well."""
        limit, clock = self._file.timeout, Clock()
        while (code := process.poll()) is None:
            if clock.passed(limit):
                return f"passed its time limit of {limit:g} s"
            if self.executor.stopping.wait(POLL) and process.poll() is None:
                return "was stopped"
        if code < 0:
            return f"was ended by signal {-code} ({signal.strsignal(-code)})"
        return f"exited with code {code}" if code else None


def without_nulls(outputs: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """Outputs from JSON, where null is the way to say NaN."""
    return {n: math.nan if v is None and n in problem.outputs else v for n, v in outputs.items()}


def _located(name: str, folder: Path) -> str:
    """The program's full path. A path with a folder in it starts from the study file's."""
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
        cure = f'For the file beside the study file, write "./{name}".'
    where = f"at {local}" if has_folder else "on PATH"
    raise ValueError(f"`command` starts with {name!r}, and there is no program {where}. {cure}")
