"""Numbers and fields in a line of a listing, as Fortran and C programs write them."""

import re

_DIGITS = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_NUMBER = re.compile(rf"({_DIGITS})(?:[edq]([-+]?[0-9]+))?", re.IGNORECASE)
_NO_LETTER = re.compile(r"([-+]?[0-9]*\.[0-9]+)([-+][0-9]{3})")  # 0.25+102 has no room for its E
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.IGNORECASE)
_GAP = re.compile(r"\s*;\s*|\s*,\s+|\s+,|\s+")
# Its comma may be a decimal mark or group thousands, so it is not taken for two fields.
_ONE_WITH_COMMA = re.compile(
    r"[-+]?([0-9]+,[0-9]+([eEdD][-+]?[0-9]+)?|[0-9]{1,3}((,[0-9]{3})+\.[0-9]*|(\.[0-9]{3})+,[0-9]+))"
)
_RUN_TOGETHER = re.compile(r"(?<=[0-9])(?=[-+][0-9]*\.[0-9])")  # as 1.0E+00-2.5E-01 is


def number_in(text: str) -> float | None:
    """The number that the whole text is, or None."""
    text = text.strip().rstrip(",;").replace("\N{MINUS SIGN}", "-")
    if len(text) > 2 and text[0] == text[-1] == '"':
        text = text[1:-1]
    if match := _NUMBER.fullmatch(text) or _NO_LETTER.fullmatch(text):
        return float(f"{match[1]}e{match[2] or 0}")
    return float(text) if _NOT_FINITE.fullmatch(text) else None


def fields_of(line: str) -> list[str]:
    """What stands between spaces, semicolons and commas."""
    fields = []
    for word in _GAP.split(line.strip().removesuffix(",").removesuffix(";")):
        for part in [word] if _ONE_WITH_COMMA.fullmatch(word) else word.split(","):
            fields += _RUN_TOGETHER.split(part)
    return fields if line.strip() else []
