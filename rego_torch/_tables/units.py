"""Units in headings. They are compared as labels, and never converted."""

import re
import unicodedata

_SYMBOL = (
    r"(?:[fpnumcdhkMGT]?(?:m|g|s|N|Pa|Hz|W|J|V|A|F|H|K|T|S|C|[lL]|[oO]hms?|mol|rad|bar|Wh|eV)"
    r"|deg[CF]?|in|inch|ft|mil|lbf?|lbs|kip|[pk]si|t|h|min|sec|rpm|dBm?|atm|ppm|%"
    r"|degrees?|radians?|tonnes?|microns?|inches|feet|kgf|(?:milli|centi|micro)?met(?:er|re)s?)(?:-?\d)?"
)
_UNIT = re.compile(
    rf"(?:x?10-?\d+|1e-?\d+|1/)?{_SYMBOL}(?:/?\(?{_SYMBOL}\)?)?(?:/{_SYMBOL}){{0,4}}"
)
_SPELLINGS = {
    "": "1",
    "-": "1",
    "N/mm2": "MPa",
    "N/m2": "Pa",
    "1/s": "Hz",
    "sec": "s",
    "inch": "in",
    "degC": "C",
    "inches": "in",
    "degree": "deg",
    "degrees": "deg",
    "radian": "rad",
    "tonne": "t",
    "micron": "um",
    "MM": "mm",
    "M": "m",
}
_LONGEST = 60
_BRACKETS = {")": "(", "]": "[", "}": "{"}
NARROW = str.maketrans("\uff08\uff09\uff3b\uff3d\uff5b\uff5d\u3010\u3011\u3014\u3015", "()[]{}[][]")


def split_unit(title: str) -> tuple[str, str] | None:
    """The name and the unit of a title that ends in brackets, such as "k (W/(m K))"."""
    title = title.translate(NARROW)
    close, depth = title[-1:], 0
    if close in _BRACKETS:
        for at in range(len(title) - 1, max(len(title) - _LONGEST, 0) - 1, -1):
            depth += (title[at] == close) - (title[at] == _BRACKETS[close])
            if depth == 0:
                return title[:at].strip(), title[at + 1 : -1].strip()
    return None


def split_suffix(title: str) -> tuple[str, str] | None:
    """The same for a well-known unit with no brackets: "width_mm", "width / mm", "width in mm"."""
    if len(title) <= 4 * _LONGEST:
        for gap in re.finditer(r" in |\s*[/,]\s*|[\s_]+", title):
            if gap.start() and is_unit(unit := title[gap.end() :]):
                return title[: gap.start()], unit
    return None


def is_unit(text: str) -> bool:
    """Whether text is a unit that engineers commonly use."""
    if re.fullmatch(r"\d{3}.*|N/?A", text):  # 103 N is not 10^3 N, and N/A is no newton per ampere
        return False
    return len(text) <= _LONGEST and _UNIT.fullmatch(_plain(text)) is not None


def same_unit(one: str, other: str) -> bool:
    """Whether two labels spell one unit. Case matters only where it tells milli from mega."""
    one, other = (_SPELLINGS.get(label, label) for label in (_plain(one), _plain(other)))
    prefixes = [re.findall(r"(?<![^\W\d])[mMpP](?=[^\W\d])", label) for label in (one, other)]
    is_pascal = one.casefold() in ("pa", "psi", "ppm")
    return one.casefold() == other.casefold() and (is_pascal or prefixes[0] == prefixes[1])


def _plain(label: str) -> str:
    text = unicodedata.normalize("NFKC", label.replace("º", "°")).replace("\u2212", "-")
    if len(text) <= _LONGEST:
        text = _as_quotient(text)
    text = re.sub(r"[\s^*·⋅.]|(?<=[^\W\d])-(?=[^\W\d])", "", text)
    return text.replace("μ", "u").replace("°", "deg").replace("Ω", "ohm")


def _as_quotient(label: str) -> str:
    """Write both "W m^-2 K^-1" and "W/(m^2*K)" as "W/m2/K"."""

    def divisors(match: re.Match[str]) -> str:
        return "".join(f"/{factor}" for factor in re.split(r"[\s*·⋅.]+", match[1].strip()))

    label = re.sub(r"/\s*\(([^()/-]+)\)$", divisors, label)
    label = re.sub(r"(?:^|[\s*·⋅.]+)([^\W\d]+)\^?-(\d)\b", r"/\1\2", label)
    return re.sub(r"^/", "1/", re.sub(r"(?<=[^\W\d])1\b", "", label))
