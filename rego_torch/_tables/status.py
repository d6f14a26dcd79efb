"""What a table says of how each run ended. No doubtful run is taken for a result."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._problem.checks import brief, suggest
from .._records.notice import Notice
from .categories import UNLISTED
from .cells import folded, from_text
from .numbers import Uncalculated
from .sheet import Row
from .titles import without_prefix

MEANINGS = ("done", "failed", "skip")
BLANK = "blank"  # the user's word for an empty cell
_GRAVEST_FIRST = ("discarded", "failed", "skip", "pending", "done")
_EMPTY = "is empty, where other runs are marked as good"
_PRAISE = ("ok", "converged", "success", "succeeded")

_FAULT = (
    r"fail(ed|ure)?|err(or|ored)?|crash(ed)?|abort(ed)?|diverge(d|nce)|time(d )?out|time out"
    r"|(not|non|un|no|did not|failed to) ?converge(d|nce)?|killed|fatal|exception|segfault"
    r"|out of memory|unsuccessful|fehler|fehlgeschlagen|abgebrochen|erreur|échec"
)
_FAILURE = re.compile(rf"((mesh(ing)?|solver|run|job|node|simulation) )?({_FAULT})")
_MENTION = re.compile(rf"(?<!no )(?<!without )\b({_FAULT})\b")
_MILD = ("err", "error", "failure", "exception")  # also in "relative error" and "failure load"
_WORDS = {
    "done": r"done|ok(ay)?|success(ful)?|succeeded|converged|completed?|finished|solved|pass(ed)?"
    r"|good|valid|normal( termination)?|no errors?|[✓✔✅]",
    "failed": r"nok|not ok|ko|bad|invalid|cancell?ed|terminated|[✗✘❌]",
    "skip": r"running|queued|waiting|submitted|started|in progress|not (run|started)|skip(ped)?"
    r"|pruned",
    "pending": "pending",
    "discarded": "discarded",
    "yes": r"true|yes|y",
    "no": r"false|no|n",
}
# By its title, what "yes" means in a column.
_STATES = re.compile(r".*(status|statut|статус).*|outcome|exit ?flag")
_SUCCESSES = re.compile(
    r"(is ?)?(converged|success(ful)?|succeeded|ok|solved|finished|completed?)\??|convergence"
)
_FAULTS = re.compile(r"(is ?|has ?)?(fail(ed|ure)?|crashed|diverged|aborted|timed out)\??")
_NUMBER = re.compile(r"-?\d[\d.,eE+-]*")
_CODES = re.compile(r"(exit|return|error) ?(code|status)|rc")


class Outcome(NamedTuple):
    """How one row ended: "done", "failed", "skip", "pending", "discarded", or None if unsaid.

    Attributes:
        reason: Why it failed.
        doubt: The error to raise before the row is taken for a result.
        is_mentioned: Whether a note speaks of a failure.
    """

    meaning: str | None
    reason: str = ""
    doubt: Notice | None = None
    is_mentioned: bool = False


def is_failure(cell: str) -> bool:
    """Whether a cell is a word for a failure, perhaps with details after a colon or a bracket."""
    if not _is_text(cell):
        return False
    word, *details = re.split(r"\s*[:(]\s*", _word(cell), maxsplit=1)
    is_denied = bool(details) and re.match(r"none|no\b|[\d.]+(e ?\d+)? ?%?\)?$", details[0])
    return _FAILURE.fullmatch(word) is not None and not (is_denied and word.startswith("err"))


class Statuses:
    """The columns of a table that tell how its runs ended.

    Args:
        titles: The title of each column that is no input or output, by its index.
        own: The index of each of our own columns that is there: "id", "status" and "reason".
        words: The user's meanings for words.
        column: The title of the only column to go by. "none" goes by none.

    Attributes:
        columns: The indices of those that it goes by.
    """

    def __init__(
        self,
        titles: Mapping[int, str],
        own: Mapping[str, int],
        rows: Sequence[Row],
        words: Mapping[str, str],
        column: str | None,
    ) -> None:
        self._titles, self._own = titles, own
        self._names = {at: _word(without_prefix(title)) for at, title in titles.items()}
        self._words = {_word(word) or BLANK: meaning for word, meaning in words.items()}
        is_export = len(own) == 3 and all(
            _word(cells[own["status"]]) in ("done", "failed", "pending", "discarded", "")
            for _, cells in rows
        )
        if column is not None:
            self.columns = [at for at, title in titles.items() if folded(title) == folded(column)]
            if not self.columns and folded(column) != "none":
                cure = suggest(column, titles.values())
                raise ValueError(f"There is no column {column!r} for the status. {cure}")
        elif is_export:  # its other columns are the simulator's own outputs
            self.columns = [own["status"]]
        else:
            self.columns = [at for at in titles if self._is_status(at, rows)]
        is_settled = is_export or column is not None
        self._others = [] if is_settled else [at for at in titles if at not in self.columns]
        # Under any title, a column in which most runs are "OK" casts doubt on the rest.
        self._vouching = {
            at
            for at in self._others
            if 2 * sum(cells[at].casefold() in _PRAISE for _, cells in rows) > len(rows)
        }
        self._praising = {
            at
            for at in self.columns
            if not (is_export or self._counts_faults(at))
            and any(self._meaning(at, cells[at]) == "done" for _, cells in rows if cells[at])
        }

    def outcome(self, row: int, cells: Sequence[str]) -> Outcome:
        found, doubts = {}, []
        for at in self.columns:
            if isinstance(cells[at], Uncalculated):
                doubts.append(self._uncalculated(row, at, cells[at]))
            elif meaning := self._meaning(at, cells[at]):
                found[meaning] = at
            elif cells[at]:
                doubts.append(self._doubt(row, at, cells[at], "is not a status that is known"))
            elif at in self._praising:
                doubts.append(self._doubt(row, at, "", _EMPTY))
        is_vouched, is_mentioned = "done" in found, False
        for at in (at for at in self._others if _is_text(cells[at]) or at in self._vouching):
            if isinstance(cells[at], Uncalculated):
                if at in self._vouching or _gives_a_status(cells[at]):
                    doubts.append(self._uncalculated(row, at, cells[at]))
                continue
            word = _word(cells[at])
            faults = [match[0] for match in _MENTION.finditer(word)]
            is_grave = any(fault not in _MILD for fault in faults) and not is_vouched
            is_odd = at in self._vouching and _known(cells[at]) != "done"
            if not (is_grave or is_odd or (faults and is_failure(cells[at]))):
                is_mentioned |= bool(faults)
            elif meaning := self._words.get(word or BLANK):
                found[meaning] = at
            else:
                fault = "may mean that the run failed" if word else _EMPTY
                doubts.append(self._doubt(row, at, cells[at], fault))
        meaning = next((meaning for meaning in _GRAVEST_FIRST if meaning in found), None)
        reason = self._reason(found["failed"], cells) if meaning == "failed" else ""
        return Outcome(meaning, reason, doubts[0] if doubts else None, is_mentioned)

    def _is_status(self, at: int, rows: Sequence[Row]) -> bool:
        title, column = self._names[at], [cells[at] for _, cells in rows]
        if at == self._own.get("status") or _STATES.fullmatch(title) or _CODES.fullmatch(title):
            return True
        # Under these titles a column may also hold a measure, such as a residual.
        values = [cell for cell in column if not isinstance(cell, Uncalculated)]
        if _SUCCESSES.fullmatch(title) or _FAULTS.fullmatch(title):
            return not any(re.search(r"\d[.,]\d*[1-9]|\de", cell) for cell in values)
        if title in ("state", "valid") and values != column:
            return True
        is_vague = title in ("state", "result", "valid", "error")
        return is_vague and any(
            _known(cell) in ("done", "yes", "no", "skip")
            or (title != "result" and is_failure(cell))
            for cell in values
        )

    def _counts_faults(self, at: int) -> bool:
        title = self._names[at]
        return bool(_FAULTS.fullmatch(title) or _CODES.fullmatch(title) or title == "error")

    def _meaning(self, at: int, cell: str) -> str | None:
        title, word = self._names[at], _word(cell)
        if (word or BLANK) in self._words:
            return self._words[word or BLANK]
        known = _known(cell)
        if number := re.fullmatch(r"-?(\d+)([.,]0*)?", cell):
            is_zero = not number[1].strip("0")
            is_flag = self._counts_faults(at) or _SUCCESSES.fullmatch(title) or title == "valid"
            # Under "status", 0 is a success to a shell and a failure to MATLAB.
            if _CODES.fullmatch(title) or (is_flag and (is_zero or word[0] == number[1] == "1")):
                known = "no" if is_zero else "yes"
        if known in ("yes", "no"):
            return "failed" if (known == "yes") == self._counts_faults(at) else "done"
        return known

    def _reason(self, at: int, cells: Sequence[str]) -> str:
        given = from_text(cells[self._own["reason"]]) if "reason" in self._own else ""
        if _word(cells[at]) == "failed":
            return given or "the table marks it as failed"
        return f"its {self._titles[at]!r} in the table is {cells[at]!r}" + f": {given}" * bool(
            given
        )

    def _uncalculated(self, row: int, at: int, cell: str) -> Notice:
        fact = self._doubt(row, at, cell, Uncalculated.FAULT).fact
        return Notice("uncalculated-status", f"{fact} It may mark a failure.", Uncalculated.CURE)

    def _doubt(self, row: int, at: int, cell: str, fault: str) -> Notice:
        fact = f"Row {row}, column {at + 1} ({self._titles[at]!r})"
        fact += f": {brief(cell)} {fault}." if cell else f" {fault}."
        cure = "Give its meaning in `statuses`, or another `status_column`."
        return Notice("unknown-status", fact, cure, word=cell or BLANK)


def _gives_a_status(formula: str) -> bool:
    texts = re.findall(r'"([^"]*)"', formula)
    return any(_known(text) in ("done", "failed") or _MENTION.search(_word(text)) for text in texts)


def _is_text(cell: str) -> bool:
    return bool(cell) and not _NUMBER.fullmatch(cell)


def _known(cell: str) -> str | None:
    word = _word(cell)
    known = (meaning for meaning, words in _WORDS.items() if re.fullmatch(words, word))
    return "failed" if is_failure(cell) else next(known, None)


def _word(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell.removesuffix(UNLISTED)).casefold()
    text = text.removeprefix("trialstate.")
    sign = "-" * bool(re.match(r"-\d|-+$", text))
    return sign + re.sub(r"[\s_-]+", " ", text).strip("'\".!*\ufe0f ")
