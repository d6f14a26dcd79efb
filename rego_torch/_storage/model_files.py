"""Whether a program's files and settings are still those that a journal's simulations used."""

from .._records.notice import Notice
from .format import Contents

_MOST_NAMED = 5


def setting(key: str) -> str:
    """The name of a setting's checksum. One that comes or goes changes no old simulation: it is
    for a further output, or the journal is older than such checksums."""
    return f"`{key}`"


def _is_setting(name: str) -> bool:
    return name.startswith("`")


def with_settings(stored: Contents, checksums: dict[str, str]) -> dict[str, str]:
    """The checksums to keep. Those of settings that are gone stay, in case they come back."""
    return {n: kept for n, kept in (stored.files or {}).items() if _is_setting(n)} | checksums


def changed_files(stored: Contents, checksums: dict[str, str]) -> str:
    """In words, how the model differs. It is empty if no simulation that counts used another."""
    is_used = any(t.status == "done" and t.source not in ("added", "ask") for t in stored.trials)
    if stored.files is None or not is_used:
        return ""
    old, new = stored.files, checksums
    edited = [f"{name} was edited" for name in old if new.get(name, old[name]) != old[name]]
    gone = [name for name in old if name not in new and not _is_setting(name)]
    added = [name for name in new if name not in old and not _is_setting(name)]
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
