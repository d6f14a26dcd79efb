"""Text for the user that a program can also tell apart."""

from typing import Any, Self


class Notice(str):
    """A warning, a reason to stop or an error message. As a string it is its fact, then its cure.

    The cure speaks of the Python interface. The command line gives its own for the same `code`.

    Attributes:
        code: What kind of notice it is, such as "contradiction".
        fact: What is the case.
        cure: What to do about it, if anything.
        details: The values that it speaks of, by name.
    """

    code: str
    fact: str
    cure: str
    details: dict[str, Any]

    def __new__(cls, code: str, fact: str, cure: str = "", **details: Any) -> Self:
        notice = super().__new__(cls, f"{fact} {cure}" if cure else fact)
        notice.code, notice.fact, notice.cure, notice.details = code, fact, cure, details
        return notice

    def __getnewargs__(self) -> tuple[str, str, str]:  # type: ignore[override]
        return self.code, self.fact, self.cure
