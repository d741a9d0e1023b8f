"""Counters, data types and the spool, without a server."""

import math
import sqlite3
from contextlib import closing

import pytest

from trueheat.runtime.opcua.delivery import Entry
from trueheat_connectors.opcua import spool as spool_module
from trueheat_connectors.opcua.errors import SpoolError, TagError
from trueheat_connectors.opcua.reading.counting import step
from trueheat_connectors.opcua.spool import Spool
from trueheat_connectors.opcua.tags.datatypes import DataType, as_count, as_id, as_number, to_text


@pytest.mark.parametrize(
    ("last", "new", "kind", "missed"),
    [
        (7, 8, "forward", 0),
        (7, 10, "forward", 2),
        (65535, 0, "wrapped", 0),
        (65535, 1, "wrapped", 0),
        (65534, 3, "wrapped", 3),
        (32767, -32768, "wrapped", 0),
        (32767, 1, "wrapped", 0),
        (29999, 0, "wrapped", 0),
        (9999, 0, "wrapped", 0),
        (2**32 - 1, 0, "wrapped", 0),
        (65530, 0, "reset", 0),
        (40000, 1, "reset", 0),
        (8, 7, "reset", 0),
    ],
)
def test_a_counter_s_step_is_told_apart(last, new, kind, missed):
    assert step(last, new) == (kind, missed)


@pytest.mark.parametrize(
    ("value", "kind"),
    [
        (32767.6, DataType.Int16),
        (-0.6, DataType.UInt16),
        (1e39, DataType.Float),
        (math.nan, DataType.Double),
        (math.inf, DataType.Int64),
    ],
)
def test_a_number_that_its_tag_cannot_hold_is_refused(value, kind):
    with pytest.raises(TagError, match=f"does not fit a tag of type {kind.name}"):
        as_number(value, kind)


def test_a_sequence_number_wraps_to_one():
    counts = [as_count(count, DataType.Int16) for count in (0, 1, 32767, 32768, 65535)]
    assert counts == [0, 1, 32767, 1, 1]


@pytest.mark.parametrize("text", ["H17", "017", "16777217", "٣", "-1"])
def test_an_id_that_would_read_back_as_another_is_not_written_to_a_number(text):
    with pytest.raises(TagError):
        as_id(text, DataType.Float)


def test_an_id_is_the_same_text_from_any_type_of_tag():
    assert {to_text(it) for it in (4711, 4711.0, "4711  ", "4711\0old")} == {"4711"}
    assert {to_text(it) for it in (4711.5, math.nan, " ", None)} == {None}


def test_text_in_a_legacy_code_page_stays_distinct_and_printable():
    assert to_text("Ст3".encode("cp1251").decode(errors="surrogateescape")) == r"\xd1\xf23"


def test_the_spool_is_bounded_in_bytes_and_keeps_what_it_has(tmp_path, monkeypatch):
    monkeypatch.setattr(spool_module, "MAX_BYTES", 100_000)
    spool = Spool(tmp_path / "unit.sqlite")
    spool.add("a" * 50_000)
    with pytest.raises(SpoolError, match="full"):
        spool.add("b" * 50_000)
    assert spool.oldest() == [(1, "a" * 50_000)]


def test_a_spool_of_format_1_opens_and_a_later_format_is_left_alone(tmp_path):
    path = tmp_path / "unit.sqlite"
    stored = (
        '{"event": {"kind": "heat", "id": "H1", "time": "2026-01-05T10:00:00Z",'
        ' "values": {"flow": 10.0, "inlet": null}, "uncertain": ["flow"], "exclude": false},'
        ' "mark": {"id": "H1", "count": 7, "time": "2026-01-05T10:00:00Z"}, "recovered": false}'
    )
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("CREATE TABLE entries (number INTEGER PRIMARY KEY, entry TEXT NOT NULL)")
        database.execute("INSERT INTO entries VALUES (1, ?)", [stored])
        database.execute("PRAGMA user_version = 1")
        ((_, text),) = Spool(path).oldest()
        entry = Entry.model_validate_json(text)
        assert (entry.event.values, entry.mark.count) == ({"flow": 10.0, "inlet": None}, 7)
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(SpoolError, match="has format 2, and this trueheat reads format 1"):
        Spool(path).add(stored)
