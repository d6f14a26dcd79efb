"""Starting a .bat or .cmd file. Windows hands it to cmd.exe, which would read text as commands."""

import os
import re
import sys
from collections.abc import Iterable

_PLAIN = re.compile(r"[\w.:/\\+-]+", re.ASCII)
_UNQUOTABLE = re.compile(r'["%\r\n]')


def is_launcher(program: str) -> bool:
    return sys.platform == "win32" and program.rstrip(". ").lower().endswith((".bat", ".cmd"))


def check_texts(program: str, texts: Iterable[str]) -> None:
    """Raise ValueError for text that no quotes would keep cmd.exe from changing."""
    for text in (program, *texts):
        if found := _UNQUOTABLE.search(text):
            raise ValueError(
                f"`command` starts the batch file {program}, so cmd.exe would misread the "
                f"{found[0]!r} in {text!r}. Do without that character, put the text in a template, "
                "or start the solver without the batch file."
            )


def through_cmd(program: str, arguments: list[str]) -> str:
    """The command line that gives a launcher each argument as text."""
    check_texts(program, arguments)
    shell = os.path.join(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "cmd.exe")
    line = " ".join([f'"{program}"', *map(_quoted, arguments)])
    return f'"{shell}" /d /v:off /s /c "{line}"'


def _quoted(word: str) -> str:
    """Last backslashes are doubled, or the program behind the launcher would lose the quote."""
    backslashes = word[len(word.rstrip("\\")) :]
    return word if _PLAIN.fullmatch(word) else f'"{word}{backslashes}"'
