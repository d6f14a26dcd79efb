"""The `rego` command. Nothing here imports torch until a study is opened."""

from ._main import main

__all__ = ["main"]
