import pytest

from trueheat_connectors.tables.cells import delimited
from trueheat_connectors.tables.heats import ordering, sampling
from trueheat_connectors.tables.records import rows


@pytest.fixture
def small_blocks(monkeypatch):
    """A short file then crosses every boundary that a long one does."""
    monkeypatch.setattr(delimited, "_BLOCK", 500)
    monkeypatch.setattr(rows, "CELLS_AT_ONCE", 120)
    for module in (ordering, sampling):
        monkeypatch.setattr(module, "EVENTS_AT_ONCE", 200)
    monkeypatch.setattr(ordering, "_PAGES_IN_A_RUN", 20)
