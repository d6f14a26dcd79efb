"""The fields of a line, and whether they can be counted for sure."""

import re
from collections.abc import Iterable
from itertools import pairwise

from .._problem.numbers import DIGITS, SCALE, number_in

# Its comma may be a decimal mark or group thousands.
WITH_COMMA = (
    r"[-+]?(?:[0-9]{1,3}(?:(?:,[0-9]{3})+\.[0-9]*|(?:\.[0-9]{3})+,[0-9]+)"
    r"|[0-9]+,[0-9]+(?:[eEdD][-+]?[0-9]+)?)"
)
# An exponent that stands apart from its digits, as in 1.000 e 6, 1.5 E+03 and 1.5 x 10^3.
LOOSE_EXPONENT = (
    r"(?: (?-i:e) +[-+]?| [ed][-+]|[ed] | ?[x*\N{MULTIPLICATION SIGN}] ?10(?:\^|\*\*)[-+]?)"
    r"[0-9]+(?![.0-9])"
)
_MAY_BE_ONE = re.compile(rf"(?<![0-9.,]){WITH_COMMA}(?![,.]?[0-9])")
_LOOSE_END = re.compile(rf"(?<=\S)(?=(?i:{LOOSE_EXPONENT})(?!\S))")
_GAP = re.compile(r" ?; ?| ?, | ,| ")
_AT_A_SIGN = re.compile(r"(?<=[0-9])(?=[-+][0-9]*\.[0-9])")  # as in 1.0E+00-2.5E-01
# A label is one name. In 1.5,y=2.5 what stands before the = holds another value.
_LABEL = r"(?![-+(\[]*\.?[0-9]|\*\*)[^=,;|\s]*=|[0-9]+\)+=|[^\W\d][^:=,;|\s]*:"
_WRAPPED = re.compile(rf"""(?:{_LABEL})?[("\[{{]*+(.*?)(?:%|°|dB)?[)"\]}},;|]*+""", re.S)
_TIME_OR_VERSION = re.compile(r"[0-9]:[0-9]{2}:[0-9]|[0-9]\.[0-9]\.[0-9]")
_CROWDED = re.compile(
    rf"""[0-9]\.?\*{{3}} | \*{{3}}[-+]?\.?[0-9] | \.[0-9]*\*\*(?![0-9])  # a number and an overflow
    | [0-9]\.?[-+]?(?:nan|inf|infinity)$
    | \.(?:[0-9]{{3,}}|[0-9]*(?:[edq]|{SCALE})[0-9]+|[0-9]*(?:[edq]|{SCALE})?[-+][0-9]*)
      \.(?:[-+0-9]|$)                              # two points, but not a date's or a version's
    | [0-9]\.[0-9]*(?:[-+][0-9]{{4}}|[edq][-+](?:0*[1-9][0-9]{{3}}|[0-9]+[-+][0-9]))  # an integer
    """,
    re.IGNORECASE | re.VERBOSE,
)
_SUFFIX_AND_MORE = re.compile(rf"{DIGITS}(?:{SCALE})[-+]?\.?[0-9]", re.IGNORECASE)
_OVERFLOWS = "*" * 6  # room for more than one column
_BANNER = re.compile(r"\s*\*+\s*[^\W\d]")
_CARD = 8  # the width of a field in Nastran
_LONGEST = 1000  # characters of a field that are looked at


class Unreadable(Exception):
    """Why a line does not give its number. `{place}` stands for the line's name."""


def value_of(field: str, suffixes: bool) -> float | None:
    """The number in a field, which may stand after `name=`, in brackets, or before a % or °."""
    return number_in(bare(field), suffixes)


def bare(field: str) -> str:
    """A field without what is wrapped round its number."""
    match = _WRAPPED.fullmatch(field.strip()) if len(field) <= _LONGEST else None
    return match[1] if match else field


def comma_layout(line: str) -> tuple[int, ...]:
    """How many commas each word has. The lines of one table have the same."""
    return tuple(word.count(",") for word in _words(line))


def separated_layout(line: str) -> tuple[int, ...] | None:
    """The layout in which this line shows that commas part fields, as a plain row or a header
    does. One with 10,325.75 or 1,5mm, which could be one number or two, shows nothing."""
    if _MAY_BE_ONE.search(line):
        return None
    is_row = re.search(r"[0-9],[-+.0-9]", line)
    return comma_layout(line) if is_row else (sum(comma_layout(line)),)  # titles may hold spaces


def field_of(line: str, field: int, suffixes: bool, commas_separate: bool) -> str:
    """The text of a field, counted from 1 or from -1.

    Args:
        suffixes: Whether 4.7k is a number.
        commas_separate: Whether other lines show that the comma in 10,325.75 parts two fields.

    Raises:
        Unreadable: If there is no such field, or columns that touch make the count unsure.
    """
    fields, what = _fields(line, commas_separate), f"field {field} of {{place}}"
    if abs(field) > len(fields) and ";" not in line:  # the user's count then shows that they do
        fields = _fields(line, True)
    if abs(field) > len(fields):
        raise Unreadable(f"there is no {what}, which has {len(fields)}")
    counted = fields[:field] if field > 0 else fields[field:][::-1]
    text, word = counted[-1]
    refuse_crowded((w for _, w in counted[: None if text.strip("*") else -1]), line, suffixes, what)
    if "|" in text and any("|" in w[:-1] for _, w in counted):  # a full column has no space
        raise Unreadable(
            f"{what} is unsure, because a column touches the | before it. Count the bars in a "
            r"`pattern`, as in '^(?:[^|]*\|){3}([^|]*)'"
        )
    heads = (line[: exponent.start()] for exponent in _LOOSE_END.finditer(line))
    if "." in text and any(head.rsplit(None, 1)[-1] == word for head in heads):
        raise Unreadable(
            f"{what}, {text[:40]!r}, seems to have an exponent after a space. If it is written as "
            r"1.000 e 6, read it with a `pattern` whose group is (\S+ e +\S+)"
        )
    if not commas_separate and text != word and re.fullmatch(WITH_COMMA, bare(word)):
        return text if fields != _fields(line, False) else word  # as x=1,5 is not x=1
    return text


def refuse_crowded(words: Iterable[str], line: str, suffixes: bool, what: str) -> None:
    """Raise Unreadable if one of the line's words may hold more columns than it seems to."""
    is_banner = _BANNER.match(line)
    for word in (word[:_LONGEST] for word in words):
        pieces = _AT_A_SIGN.split(word)
        if (
            (any(map(_CROWDED.search, pieces)) and not _TIME_OR_VERSION.search(word))
            or (suffixes and any(map(_SUFFIX_AND_MORE.match, pieces)))
            or (_OVERFLOWS in word and not is_banner)
            or _may_split_an_exponent(pieces)
        ):
            raise Unreadable(
                f"{what} is unsure, because {word[:40]!r} may be several columns that touch or "
                "overflow. Have the program print wider columns, or give this one's place and "
                "width in a `pattern`, as in '^R.{11}(.{10})'"
            )


def _words(line: str) -> list[str]:
    line = " ".join(line.split())
    return _GAP.split(line.removesuffix(",").removesuffix(";")) if line else []


def _fields(line: str, commas_separate: bool) -> list[tuple[str, str]]:
    """Each field, with the word that it is part of."""
    fields = []
    for word in _words(line):
        is_doubtful = not commas_separate and "," in word and re.fullmatch(WITH_COMMA, bare(word))
        for part in [word] if is_doubtful and bare(word) == word else word.split(","):
            fields += [(piece, word if is_doubtful else part) for piece in _AT_A_SIGN.split(part)]
    return fields


def _may_split_an_exponent(pieces: list[str]) -> bool:
    """Whether a sign at which a word was cut could be an exponent's, as 1.2345-32.5 is 1.2345-3
    and 2.5 to Nastran. Fortran's columns have the same decimals throughout."""
    if (
        len({len(piece.partition(".")[2]) for piece in pieces}) == 1
        and pieces[-1][-2:-1] not in "-+"
    ):
        return False
    at, length = 0, sum(map(len, pieces))
    for piece, following in pairwise(pieces):
        at += len(piece)
        whole, _, decimals = following[1:].partition(".")
        if whole and re.search(r"\.[0-9]*$", piece):
            ends = range(at + 2, at + min(len(whole), 2) + 2)
            is_aligned = any(0 in (end % _CARD, (length - end) % _CARD) for end in ends)
            if is_aligned or (len(whole) > 1 and not decimals.isdigit()):
                return True
    return False
