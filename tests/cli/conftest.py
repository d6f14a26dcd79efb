import pytest

from rego_torch._execution import doubts


@pytest.fixture(autouse=True)
def no_doubt(monkeypatch):
    """A run of programs would listen for a late signal before it returns."""
    monkeypatch.setattr(doubts, "doubt", lambda _: 0)
