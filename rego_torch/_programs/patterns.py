"""What a pattern finds in a line, and whether that is all of the number that is meant."""

import re
from contextlib import suppress
from itertools import islice, takewhile

from .._problem.numbers import DIGITS, EXPONENT, SCALE, UNIT
from .fields import LOOSE_EXPONENT, WITH_COMMA, Unreadable, refuse_crowded

# As much as could be one number. Further points belong to columns that touch it.
_WHOLE = (
    r"(?<=[\s=])[-+]?[0-9]{1,3}(?:,[0-9]{3}){2,}(?![,.]?[0-9])|[-+]?1\.#[a-z]+|"  # 1.#INF
    rf"[-+]?(?:(?:[0-9]+\.[0-9]*|(?<!\.)\.[0-9]+)(?:{EXPONENT}|{LOOSE_EXPONENT})?"
    rf"|[0-9]+(?:(?![-+])(?:{EXPONENT}))?)"
    rf"(?:\.[0-9]+(?:{EXPONENT})?)*(?:(?:{SCALE})(?:{UNIT})?(?![^\W\d]))?"
)
_NUMBERS = {
    True: re.compile(_WHOLE, re.IGNORECASE),
    False: re.compile(rf"(?<![0-9],){WITH_COMMA}(?![,.]?[0-9])|{_WHOLE}", re.IGNORECASE),
}
_SURELY_MORE = re.compile(r"\.?([edq][-+]?)?[0-9]", re.IGNORECASE)
# Letters that SPICE would take for a scale. Those that are neither of these can be nothing else.
_SURELY_A_UNIT = re.compile(rf"(?:N|(?i:(?!meg)(?:{SCALE})(?:{UNIT})))(?![0-9]|[^\W\d])|m(?:/s|\^)")
_MAYBE_A_UNIT = re.compile(r"(?:[KMGTFgtf]|mil)(?!\w)|m[23]\b")
_COUNT = re.compile(r"(?<!\))(?<!\\s)\{[0-9]+\}")  # of characters, and not of words
_COLUMN = re.compile(r"\((\?P<\w+>)?\.\{[0-9]+\}\)")
_NO_LABEL = re.compile(r"[-+*.0-9]")
_NO_VALUE = r"\*{3,}+|[-+]?\b(?:nan|inf|infinity)\b"
_LOST = re.compile(rf"(?<=[=:0-9])\s*+({_NO_VALUE})|(?<=\s)({_NO_VALUE})\s*$", re.IGNORECASE)
_NOT_FINITE = (r"nan\b", r"inf(?:inity)?\b")  # apart, since a literal start is found fast
_STAND_INS = ("1.0", "1.0E+00", "1.0e+00", "1")
_MOST_LOST = 50  # in one line
_TOKEN = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|(?P<group>\((?!\?)|\(\?P<)")  # of a pattern
_SIGN = r"(?:(?<!\w)|(?=.[0-9]*\.[0-9]))[-+\N{MINUS SIGN}](?=\.?[0-9])"  # not the dash in run-12


def may_lack_a_value(text: str) -> bool:
    """A quick test of many lines, before `lost_value` is asked of each."""
    return "***" in text or any(re.search(word, text.lower()) for word in _NOT_FINITE)


def lost_value(pattern: re.Pattern[str], line: str) -> str | None:
    """Stars, NaN or Infinity where the pattern would have found a number. A pattern for digits
    passes over them, to the next number or to an earlier line."""
    if not may_lack_a_value(line) or line.lstrip().startswith("*"):  # as a banner does
        return None
    for lost in islice(_LOST.finditer(line), _MOST_LOST):
        start, end = lost.span(lost.lastindex or 0)
        for number in _STAND_INS:
            matches = list(pattern.finditer(line[:start] + number + line[end:]))
            if matches and matches[-1].span(pattern.groups) == (start, start + len(number)):
                return line[start:end]
    return None


def with_a_sign(pattern: re.Pattern[str]) -> re.Pattern[str] | None:
    """The pattern with a sign before its group. It matches where the pattern passes over a value
    only because that is negative."""
    for token in _TOKEN.finditer(pattern.pattern):
        if token["group"]:
            with suppress(re.error):  # as in a look-behind
                at = token.start()
                return re.compile(pattern.pattern[:at] + _SIGN + pattern.pattern[at:])
    return None


def finding_of(pattern: re.Pattern[str]) -> str:
    """How the message of an `Unreadable` names the text that a pattern finds."""
    return f"what '{pattern.pattern}' finds in {{place}}"


def found_by(
    pattern: re.Pattern[str], line: str, suffixes: bool, commas_separate: bool
) -> tuple[str, str | None]:
    """The text of the pattern's group in its last match, and any doubt that it is what was meant.
    The arguments are as for `field_of`.

    Raises:
        Unreadable: If that is only a part of a number, or may be another column's.
    """
    if lost := lost_value(pattern, line):
        return lost, None
    matches, signed, doubt = list(pattern.finditer(line)), with_a_sign(pattern), None
    if signed and (passed_over := signed.search(line, matches[-1].end() if matches else 0)):
        if not matches:
            at = passed_over.start(1) - 1
            raise Unreadable(
                f"'{pattern.pattern}' does not allow the sign of {line[at:].split()[0][:40]!r} in "
                r"{place}, which holds the last value. Use (\S+)"
            )
        doubt = r"passes over a later value in its line, which has a sign. To read that, use (\S+)."
    match = matches[-1]
    text = (match[pattern.groups] or "").strip()
    start = line.find(text, max(match.start(pattern.groups), 0))
    end, plain = start + len(text), line.replace("\N{MINUS SIGN}", "-")
    if _COLUMN.search(pattern.pattern) or not re.match(DIGITS, plain[start:end]):
        return text, doubt  # the user has counted the columns, or it is no bare number
    counts, what = bool(_COUNT.search(pattern.pattern)), finding_of(pattern)

    def is_spelt_out(at: int) -> bool:
        """Whether the pattern needs this very character, so that the user knows of it."""
        changed = line[:at] + ("z" if line[at].isalpha() else "~") + line[at + 1 :]
        span = match.span(pattern.groups)
        return all(other.span(pattern.groups) != span for other in pattern.finditer(changed))

    for number in _NUMBERS[commas_separate].finditer(plain):
        if number.end() <= start or end <= number.start() or (counts and number[0].count(".") > 1):
            continue
        head, tail = plain[number.start() : start], plain[end : number.end()]
        loses_head = head not in ("", "+") and not is_spelt_out(start - 1)
        loses_tail = tail not in ("", ".") and bool(
            _SURELY_MORE.match(tail) or not is_spelt_out(number.end() - len(tail.lstrip(". ")))
        )
        if loses_tail and not suffixes and re.fullmatch(f"(?:{SCALE})(?:{UNIT})?", tail, re.I):
            has_exponent = not re.fullmatch(DIGITS, plain[start:end])  # so it needs no scale
            if has_exponent or _SURELY_A_UNIT.match(plain, end):
                loses_tail = False
            elif _MAYBE_A_UNIT.match(plain, end):
                loses_tail = False
                doubt = (
                    f"takes the {tail!r} after its number for a unit, and not for a scale as in "
                    '4.7k. Write the unit in the pattern, or use (\\S+) with suffixes = "spice".'
                )
        if loses_head or loses_tail:
            part = "exponent" if re.match(r"\.? ?([edq]|[-+])", tail, re.I) else "end"
            raise Unreadable(
                f"{what}, {text[:40]!r}, leaves out its "
                rf"{'start' if loses_head else part}: the line has {number[0][:60]!r}. Use (\S+). "
                "If the rest is no part of the number, as a unit is not, write it in the pattern"
            )
    may_have_suffix = text[-1].isdigit() and re.match(SCALE, line[end : end + 1], re.IGNORECASE)
    if suffixes and may_have_suffix and not is_spelt_out(end):
        raise Unreadable(
            f"{what}, {text[:40]!r}, leaves out letters that "
            "may be a suffix. Take the suffix into the group, or write the unit in the pattern"
        )
    if not counts and r"\*" not in pattern.pattern:  # columns that it passes over, up to a label
        before, after = line[match.start() : start].split(), line[end : match.end()].split()
        passed = [
            word for side in (before[::-1], after) for word in takewhile(_NO_LABEL.match, side)
        ]
        refuse_crowded(passed, line, suffixes, what)
    return text, doubt
