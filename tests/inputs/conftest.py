import pytest

from tests.support.scripted import Player


@pytest.fixture
def play(monkeypatch):
    return Player(monkeypatch)
