"""Every written form of a number, for listings, tables and the study file.

A text is read whole or not at all. Numbers with a comma belong to whoever knows the file.
"""

import re
from decimal import Decimal

DIGITS = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
# After the digits: C's and Fortran's exponent, XFOIL's, or Nastran's, which has no letter.
EXPONENT = r"[edq][-+]?[0-9]+| e +[-+]?[0-9]+(?![.0-9])|[-+][0-9]{1,3}(?![.0-9])"
SCALE = "meg|mil|[tgkmunpf\N{MICRO SIGN}]"
# SPICE ignores any letters after a scale. We take only these, so that 5kg is never 5000.
UNIT = r"v(?:olts?)?|(?-i:A)|amps?|f(?:arads?)?|h(?:z|enry)?|ohms?|\N{OHM SIGN}|s(?:ec)?|w|db|deg"

_NUMBER = re.compile(rf"({DIGITS})({EXPONENT})?({SCALE})?({UNIT})?", re.IGNORECASE)
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_POWERS = {"t": 12, "g": 9, "meg": 6, "k": 3, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15}
_POWERS |= {"": 0, "mil": -6, "\N{GREEK SMALL LETTER MU}": -6}
_LONGEST = 400
_LARGEST_EXPONENT = 999  # one that is longer has run into the next column


def number_in(text: str, suffixes: bool = False) -> float | None:
    """The number that the whole text is, or None. With `suffixes`, SPICE's 4.7k is one."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if _NOT_FINITE.fullmatch(text):
        return float(text)
    if len(text) > _LONGEST or not (match := _NUMBER.fullmatch(text)):
        return None
    digits, exponent, scale, unit = match.groups("")
    power = int(exponent.lstrip(" edqEDQ") or 0)
    is_range = exponent[:1] in ("-", "+") and "." not in digits  # as 1-2 is
    is_mega = scale == "M" and (unit == "HZ" or unit != unit.upper())  # milli to SPICE alone
    is_unknown = scale.casefold() not in _POWERS or bool(scale or unit) > suffixes
    if is_range or is_mega or is_unknown or abs(power) > _LARGEST_EXPONENT:
        return None
    if scale.casefold() == "mil":
        digits = format(Decimal(digits) * Decimal("25.4"), "f")
    return float(f"{digits}e{power + _POWERS[scale.casefold()]}")  # so it is rounded only once


def why_no_number(text: str, suffixes: bool = False) -> str:
    """For a text that `number_in` refuses: sentences with the cause and the cure."""
    text = text.strip()[:_LONGEST]
    if "**" in text:
        return "Stars stand for a value that was too wide for its column."
    if not suffixes and number_in(text, True) is not None:
        return 'If its letters are SPICE\'s, as in 4.7k, write suffixes = "spice".'
    if suffixes and re.fullmatch(rf"{DIGITS}M[A-Za-z]+", text):
        return "To SPICE, M is milli. Write Meg or m."
    if re.search(r"[0-9],[0-9]", text):
        return "Use a decimal point, and do not group thousands."
    return "Give one number, with no unit."
