"""The encoder's process is kept while it is needed, and whatever ends it costs one try at most."""

import io
from datetime import UTC, datetime

import psutil
import pyarrow.parquet as pq
import pytest

from tests.support.running import wait_until
from trueheat.runtime.archive import encoder_process
from trueheat.runtime.archive.record import Record

NOON = datetime(2025, 1, 5, 12, tzinfo=UTC)
RECORDS = [Record(1, "heat", "H1", NOON, NOON, "d1", '{"values": {"flow": 2.5}}')]


@pytest.fixture
def encoder():
    yield (it := encoder_process.EncoderProcess())
    it.stop()


def flows(content):
    return pq.ParquetFile(io.BytesIO(content)).read()["event.values.flow"].to_pylist()


def test_one_process_serves_until_it_is_killed_or_idle(encoder, monkeypatch):
    others = set(psutil.Process().children())

    def own():
        return set(psutil.Process().children()) - others

    assert flows(encoder.encode(RECORDS)) == [2.5]
    [first] = own()
    assert flows(encoder.encode(RECORDS * 2)) == [2.5, 2.5]
    assert own() == {first}
    first.kill()
    wait_until(lambda: first.status() == psutil.STATUS_ZOMBIE and first.num_threads() == 1, "it")
    monkeypatch.setattr(encoder_process, "IDLE_SECONDS", 0.01)
    assert flows(encoder.encode(RECORDS)) == [2.5]
    wait_until(lambda: not own(), "the idle encoder's end")


@pytest.mark.parametrize(
    ("library", "most", "cause"),
    [
        ("raise MemoryError('no room')", 60, "MemoryError: no room"),
        ("import os; os._exit(9)", 60, "its process has ended"),
        ("import time; time.sleep(600)", 0.3, "took too long"),
    ],
)
def test_a_failure_is_named_and_does_not_last(encoder, tmp_path, monkeypatch, library, most, cause):
    (tmp_path / "pyarrow.py").write_text(library)
    with monkeypatch.context() as broken:
        broken.syspath_prepend(tmp_path)
        broken.setattr(encoder_process, "MOST_SECONDS", most)
        with pytest.raises(OSError, match=cause):
            encoder.encode(RECORDS)
    assert flows(encoder.encode(RECORDS)) == [2.5]
