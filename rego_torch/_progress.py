"""The progress bar."""

import os
import sys

from tqdm import tqdm

from ._records import Incumbent


class Progress:
    """On standard error. `show=None` shows it on a terminal only."""

    def __init__(self, objective: str, finished: int, budget: int, show: bool | None) -> None:
        self._objective = objective
        sizeless = _is_sizeless_terminal()
        self._bar = tqdm(
            total=budget,
            initial=finished,
            disable=finished >= budget or (None if show is None else not show),
            dynamic_ncols=not sizeless,
            ncols=79 if sizeless else None,
            nrows=23 if sizeless else None,
            bar_format="{n_fmt}/{total_fmt} |{bar:12}| {remaining} left{postfix}",
        )

    def advance(self, best: Incumbent | None) -> None:
        if best:
            design = " ".join(f"{name}={value:.4g}" for name, value in best.design.items())
            doubt = "" if best.feasible else " (not feasible)"
            text = f"best {self._objective} {best.value:.5g}{doubt} at {design}"
            self._bar.set_postfix_str(text, refresh=False)
        self._bar.update()

    def close(self) -> None:
        self._bar.close()


def _is_sizeless_terminal() -> bool:
    """Some containers and remote shells report a size of 0, and tqdm then draws nothing."""
    try:
        return 0 in os.get_terminal_size(sys.stderr.fileno())
    except (AttributeError, OSError, ValueError):
        return False
