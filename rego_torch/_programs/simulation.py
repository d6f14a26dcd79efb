"""One simulation by a program: write its folder, run its steps and read its outputs."""

import contextlib
import errno
import itertools
import json
import logging
import math
import os
import signal
import subprocess
import tempfile
import threading
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._execution.simulation import our_own
from .._execution.waiting import POLL, Clock
from .capture import KEPT_BYTES, Capture
from .children import Children
from .command import Step
from .failure import SimulationFailed
from .hints import entries_for
from .listing import Listing, Reading
from .recipe import Recipe

_log = logging.getLogger(__name__)
_PIPE_PATIENCE = 5.0  # seconds
_REASON_BYTES = 2000
_ROOM = 2**13  # bytes: a disk that refuses this many is full


@dataclass(eq=False)
class Simulation:
    """One run of a recipe.

    Attributes:
        scratch: A folder for this simulation alone. One that holds anything is moved aside.
        name: The trial's name, which the program gets as REGO_TRIAL.
        timeout: The seconds for all steps together, or None for no limit.
        stopping: Once it is set, the step that runs is ended.
        kept: A folder that holds the files to copy, in place of their sources.
        warn: Called with each doubt about an output that was read.
        readings: Where each output that has a rule was read, as far as it got.
    """

    recipe: Recipe
    scratch: Path
    name: str
    children: Children
    timeout: float | None = None
    stopping: threading.Event = field(default_factory=threading.Event)
    kept: Path | None = None
    warn: Callable[[str], object] = warnings.warn
    readings: dict[str, Reading] = field(default_factory=dict)

    def run(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """The outputs: the last JSON object that was printed, and those that rules find.

        Raises:
            SimulationFailed: If a step ends badly or runs too long, or an output is missing.
            SystemFault: If its folder cannot be written or read, or a step cannot start.
        """
        self.scratch, values = self.scratch.absolute(), self.recipe.values(inputs)
        with our_own(f"prepare the folder {self.scratch}"):
            self._write(inputs, values)
        with our_own(f"simulate in {self.scratch}"):
            try:
                outputs = self._simulate(values)
            except SimulationFailed:
                self._check_room()
                raise
            if self.recipe.has_own_folder:  # where a file may have been cut short
                self._check_room()
        return outputs

    def _simulate(self, values: Mapping[str, Any]) -> dict[str, Any]:
        recipe = self.recipe
        self._clock, printed = Clock(), None
        self._stdout = recipe.listing(None)
        for number, step in enumerate(recipe.steps, 1):
            who = f"Step {number}, {step.words[0]}," if len(recipe.steps) > 1 else "The program"
            stdout, stderr = self._run_step(step, values, who)
            self._read_watched()
            printed = printed if stdout.last_object is None else stdout.last_object
        self._read_listings()
        outputs = nulls_as_nan(printed or {}, recipe.needed)
        outputs |= {name: reading.value for name, reading in self.readings.items()}
        unread = [name for name in recipe.needed if name not in recipe.rules]
        if printed is None and unread:
            raise SimulationFailed(self._why_unread(unread, stdout, stderr))
        return outputs

    def _write(self, inputs: Mapping[str, Any], values: Mapping[str, Any]) -> None:
        scratch, files = self.scratch, self.recipe.files
        if scratch.exists() and os.listdir(scratch):  # a stale file must not pass for an output
            names = (scratch.with_name(f"{scratch.name}.old{n}") for n in itertools.count(1))
            scratch.rename(next(path for path in names if not path.exists()))
        scratch.mkdir(parents=True, exist_ok=True)
        (scratch / "inputs.json").write_text(json.dumps(inputs) + "\n")
        files.copy_to(scratch, self.kept)
        for name, template in self.recipe.templates.items():
            files.write(scratch, name, template.filled(values))

    def _check_room(self) -> None:
        """Raise OSError if the disk is full, since the program is then not to blame."""
        try:
            with tempfile.TemporaryFile(dir=self.scratch) as file:
                file.write(os.urandom(_ROOM))
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise

    def _run_step(self, step: Step, values: Mapping[str, Any], who: str) -> tuple[Capture, Capture]:
        stdin = self.scratch / self.recipe.stdin
        if not stdin.is_file():  # a later step may read what this one writes
            if step is self.recipe.steps[-1]:
                raise SimulationFailed(f"No step wrote {self.recipe.stdin}, which `stdin` names.")
            stdin = Path(os.devnull)
        with our_own(f"start {step.words[0]}"):
            process = self._start(step.command_line(self.scratch, values), stdin)
        errors = Listing("standard error", {}, self.recipe.fail_on)
        try:
            _log.debug(
                "Started %s for trial %s, as process %d", step.words[0], self.name, process.pid
            )
            assert process.stdout and process.stderr
            stdout = Capture(process.stdout, self.scratch / "stdout.txt", self._stdout)
            stderr = Capture(process.stderr, self.scratch / "stderr.txt", errors)
            fault = self._wait(process)
        finally:
            self.children.end(process)
        stdout.finish(_PIPE_PATIENCE)
        stderr.finish(_PIPE_PATIENCE)
        if alarm := self._stdout.alarm or errors.alarm:
            said = f"printed a line that matches `fail_on`: {alarm}"
            reason = f"{who} {fault}, and {said}" if fault else f"{who} {said}"
            raise SimulationFailed(reason + _ending(stdout, stderr))
        if fault:
            raise SimulationFailed(f"{who} {fault}.{_ending(stdout, stderr)}")
        return stdout, stderr

    def _start(self, command: list[str] | str, source: Path) -> subprocess.Popen[bytes]:
        with source.open("rb") as stdin:
            return self.children.start(
                command,
                bufsize=0,
                stdin=stdin,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                cwd=self.scratch if self.recipe.has_own_folder else self.recipe.folder,
                env={**os.environ, "REGO_SCRATCH": str(self.scratch), "REGO_TRIAL": self.name},
            )

    def _wait(self, process: subprocess.Popen[bytes]) -> str | None:
        """What went wrong, or None if the program ends well."""
        while (code := process.poll()) is None:
            if self._clock.passed(self.timeout):
                return f"passed its time limit of {self.timeout:g} s"
            if self.stopping.is_set():
                return "was stopped"
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(POLL)
        if code < 0:
            return f"was ended by signal {-code} ({signal.strsignal(-code)})"
        return None if code in self.recipe.exit_codes else f"exited with code {code}"

    def _read_watched(self) -> None:
        """After each step, as the next may write over a log. A log need not be there."""
        for file in (file for file in self.recipe.watch if (self.scratch / file).is_file()):
            self._read(Listing(file, {}, self.recipe.fail_on))

    def _read_listings(self) -> None:
        """Every output is sought, so that one check shows all the mistakes."""
        listings: dict[str | None, Listing] = {None: self._stdout}
        faults = []
        for name, rule in self.recipe.rules.items():
            try:
                if rule.file not in listings:
                    listings[rule.file] = self._listing(str(rule.file), name)
                self.readings[name] = listings[rule.file].reading(name)
                if doubt := self.readings[name].doubt:
                    self.warn(doubt)
            except SimulationFailed as error:
                faults.append(str(error))
        if faults:
            raise SimulationFailed("\n".join(dict.fromkeys(faults)))

    def _listing(self, file: str, output: str) -> Listing:
        if not (self.scratch / file).is_file():
            held = ", ".join(sorted(os.listdir(self.scratch))[:30])
            missing = f"The output {output!r} is missing"
            raise SimulationFailed(f"{missing}: the program wrote no {file}.\nThere are: {held}")
        return self._read(self.recipe.listing(file))

    def _read(self, listing: Listing) -> Listing:
        listing.read(self.scratch / listing.source)
        if listing.alarm:
            place = f"Line {listing.alarm.number} of {listing.source}"
            raise SimulationFailed(f"{place} matches `fail_on`: {listing.alarm}")
        return listing

    def _why_unread(self, names: list[str], stdout: Capture, stderr: Capture) -> str:
        reason = "The program printed no line that is a JSON object."
        if self.recipe.rules:
            reason = f"`outputs` has no entry for {', '.join(map(repr, names))}. {reason}"
        reason += _ending(stdout, stderr)
        if entries := entries_for(names, stdout.ending(KEPT_BYTES), self.recipe.suffixes):
            lines = "\n  ".join(["[outputs]", *entries])
            return f"{reason}\nTo read what it prints, add to the study file:\n  {lines}"
        return f"{reason}\nTo read other text or a file, say where in [outputs]."


def nulls_as_nan(outputs: dict[str, Any], needed: Collection[str]) -> dict[str, Any]:
    """Outputs from JSON, where null is the way to say NaN."""
    return {n: math.nan if v is None and n in needed else v for n, v in outputs.items()}


def _ending(stdout: Capture, stderr: Capture) -> str:
    if ending := stderr.ending(_REASON_BYTES):
        return f"\n{ending}"
    ending = stdout.ending(_REASON_BYTES // 4)
    return ending and f"\nIts standard output ends: {ending}"
