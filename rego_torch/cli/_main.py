"""Pick the command, and turn what it raises into a message and an exit code."""

import argparse
import io
import os
import sys
from collections.abc import Sequence

from .. import __version__
from .._programs.failure import SimulationFailed
from ._commands import COMMANDS
from ._console import FAILED, INTERRUPTED, MISUSED, PIPE_CLOSED, say

_EXIT_CODES = (
    "Exit codes: 0 done, even if the design is not feasible; 1 the simulator or the system "
    "failed; 2 an argument or a file needs mending; 130 Ctrl-C; 143 SIGTERM."
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one `rego` command, as the shell would.

    Args:
        arguments: The words after `rego`. None takes them from `sys.argv`.

    Returns:
        The exit code: 0 if it is done, 1 if the simulator or the system failed, 2 if an argument
        or a file needs mending, and 130 after Ctrl-C.

    Raises:
        SystemExit: After --help or --version, or if the arguments cannot be parsed.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a name's letters
    options = _parser().parse_args(arguments)
    try:
        code = options.execute(options) or 0
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        say("Interrupted. The journal keeps every simulation that has finished.")
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (ValueError, SimulationFailed, OSError, ImportError) as error:
        notes = getattr(error, "__notes__", [])
        notes = [note for note in notes if getattr(note, "code", None) != "traceback"]
        say("\n".join([f"rego: error: {error}", *notes]))
        return MISUSED if isinstance(error, ValueError) else FAILED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rego",
        description="Find the design that is best, and meets every limit, in the worst case. "
        "Start with `rego init`.",
        epilog=_EXIT_CODES,
    )
    parser.add_argument("--version", action="version", version=f"rego {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in COMMANDS.items():
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(name, help=summary, description=module.__doc__)
        module.configure(command)
        command.set_defaults(execute=module.execute)
    return parser
