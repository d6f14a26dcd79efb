"""The programs that a simulation starts, one after another, and their arguments."""

import os
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._problem.checks import brief
from .._problem.problem import Problem
from .files import ModelFiles
from .launchers import check_texts, is_launcher, through_cmd
from .placeholders import Placeholder
from .template import PLACEHOLDER

Words = tuple[str, ...]


def as_command(value: Any, what: str = "`command`") -> Words | tuple[Words, ...]:
    """A program with its arguments, or several."""

    def is_list(item: Any, kinds: Any) -> bool:
        return isinstance(item, list | tuple) and all(isinstance(v, kinds) for v in item or [0])

    if is_list(value, list | tuple) and all(is_list(step, str | os.PathLike) for step in value):
        return tuple(_words(step, what) for step in value)
    if not is_list(value, str | os.PathLike):
        raise ValueError(
            f"{what} is {brief(value)}. No shell runs it, so give a list of strings, the program "
            'and then each argument: ["python", "simulate.py"]. For several steps, give a list of '
            "such lists."
        )
    return _words(value, what)


def steps_of(command: Any) -> tuple[Words, ...]:
    """A checked command as steps, of which there may be just one."""
    return (command,) if isinstance(command[0], str) else command


class Step:
    """One program and its arguments.

    Attributes:
        words: As they were given.
        placeholders: Those in its arguments, by what is between their braces.
        unknown: Why each other pair of double braces is no placeholder. It stays as it is, since
            it may be a script's own.
    """

    def __init__(self, words: Words, problem: Problem, folder: Path, files: ModelFiles) -> None:
        self.words, self._folder = words, folder
        self._variables = problem.design | problem.environment
        written = [name for name in _spellings(Path(words[0]).as_posix()) if name in files]
        self._is_written = bool(os.path.dirname(words[0]) and written)
        self._program = written[0] if self._is_written else words[0]
        self.placeholders: dict[str, Placeholder] = {}
        self.unknown: list[str] = []
        for inner in (m["inner"] for word in words[1:] for m in PLACEHOLDER.finditer(word)):
            try:
                if inner and (placeholder := Placeholder(inner, problem)).inputs:
                    self.placeholders[inner] = placeholder
            except ValueError as error:
                self.unknown.append(str(error))

    def find(self) -> None:
        """Look the program up, which only those who will start it need. Raises ValueError."""
        if not self._is_written:
            self._program = _full_path(self.words[0], self._folder)
        if is_launcher(self._program):
            inputs = {name for p in self.placeholders.values() for name in p.inputs}
            names = [str(name) for key in inputs for name in self._variables[key].names or ()]
            fixed = self._filled(dict.fromkeys(self.placeholders, ""))
            check_texts(str(self._folder / self._program), [*fixed, *names])

    def arguments(self, values: Mapping[str, Any]) -> list[str]:
        """Each stays one argument, whatever is filled in."""
        return self._filled({inner: p.written(values) for inner, p in self.placeholders.items()})

    def command_line(self, scratch: Path, values: Mapping[str, Any]) -> list[str] | str:
        """What `subprocess.Popen` must be given."""
        program = str(scratch / self._program) if self._is_written else self._program
        arguments = self.arguments(values)
        return through_cmd(program, arguments) if is_launcher(program) else [program, *arguments]

    def _filled(self, written: Mapping[str, str]) -> list[str]:
        return [PLACEHOLDER.sub(lambda m: written.get(m["inner"], m[0]), w) for w in self.words[1:]]


def _words(step: Any, what: str) -> Words:
    words = tuple(map(os.fspath, step))
    if any("\0" in word for word in words):
        raise ValueError(f"{what} holds a null character. Remove it.")
    return words


def _spellings(path: str) -> list[str]:
    """The files that a program's path may mean. Windows lets it leave out the extension."""
    endings = (".exe", ".com", ".bat", ".cmd") if sys.platform == "win32" else ()
    return [path] if path.lower().endswith(endings) else [*(path + e for e in endings), path]


def _full_path(name: str, folder: Path) -> str:
    """The program's full path. A bare name is looked up on PATH, and any other from `folder`."""
    has_folder = bool(os.path.dirname(name))
    local = folder / os.path.expanduser(name)
    tries = _spellings(str(local)) if has_folder else [name]
    if found := next(filter(None, map(shutil.which, tries)), None):
        return str(Path(found).absolute())
    if not any(map(os.path.isfile, _spellings(str(local)))):
        cure = "Install it, or give its full path, with each argument as a string of its own."
        if name in ("python", "python3", "py"):
            cure = f"Activate your environment, or write '{sys.executable}' in its place."
    elif has_folder:
        cure = "Make it executable, or put its interpreter before it."
    else:
        cure = f'For the file in {folder}, write "./{name}".'
    where = f"at {local}" if has_folder else "on PATH"
    raise ValueError(f"`command` starts with {name!r}, and there is no program {where}. {cure}")
