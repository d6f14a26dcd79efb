"""The command that drops the failures of a program that did not work."""

import os
import shlex
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ._study_file import StudyFile, read_study_file


def discard_advice(file: StudyFile) -> str:
    words = ["rego", "discard", _argument(file.path), "--failed"]
    if not _has_its_own_journal(file):
        words += ["--journal", _argument(file.journal)]
    command = shlex.join(words) if os.name == "posix" else subprocess.list2cmdline(words)
    return f"Once the program is mended, drop the failures to get their budget back:\n  {command}"


@contextmanager
def in_our_words(file: StudyFile) -> Iterator[None]:
    """Where an error advises `study.discard`, give the command instead."""
    try:
        yield
    except Exception as error:
        notes = getattr(error, "__notes__", [])
        notes[:] = [discard_advice(file) if "`study.discard(" in note else note for note in notes]
        raise


def _has_its_own_journal(file: StudyFile) -> bool:
    with suppress(ValueError, OSError):  # the file may have changed during the run
        return read_study_file(file.path).journal.resolve() == file.journal.resolve()
    return False


def _argument(path: Path) -> str:
    """A path that cannot be taken for a flag."""
    return os.path.join(".", path) if str(path).startswith("-") else str(path)
