"""Whether the templates and copied files are still those that a journal's simulations used."""

from .._records.notice import Notice
from .format import Contents

_MOST_NAMED = 5


def changed_files(stored: Contents, checksums: dict[str, str]) -> str:
    """In words, how the files differ. It is empty if no simulation that counts used others."""
    is_used = any(t.status == "done" and t.source not in ("added", "ask") for t in stored.trials)
    if stored.files is None or not is_used:
        return ""
    old, new = stored.files, checksums
    edited = [f"{name} was edited" for name in old if new.get(name, old[name]) != old[name]]
    gone, added = [n for n in old if n not in new], [n for n in new if n not in old]
    if sorted(old[name] for name in gone) == sorted(new[name] for name in added):
        gone = added = []  # they were only renamed
    found = [*edited, *(f"{n} is no longer used" for n in gone), *(f"{n} is new" for n in added)]
    more = [f"{len(found) - _MOST_NAMED} more"] * (len(found) > _MOST_NAMED)
    return ", ".join(found[:_MOST_NAMED] + more)


def about_files(stored: Contents | None, checksums: dict[str, str]) -> Notice | None:
    if not (changes := stored and changed_files(stored, checksums)):
        return None
    return Notice(
        "files",
        f"The model has changed since the journal's simulations: {changes}.",
        "If that changes any result, undo it or start a new study. If it changes none, give the "
        "Program `accept_changes=True` for one run.",
    )
