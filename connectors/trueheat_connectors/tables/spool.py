"""Items on disk, so that a file of any length is sorted in flat memory."""

import pickle
import sqlite3
import weakref
from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")
Key = tuple[float | str, float, float]


class Spool(Generic[Item]):
    """Takes items with their keys, and gives them back in the keys' order.

    The database has no name, so nobody else can put a pickle into it, and it vanishes with
    the process.
    """

    def __init__(self, items: Iterable[tuple[Key, Item]]) -> None:
        self._database = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._database.close)
        try:
            self._database.execute("CREATE TABLE items (major, middle, minor, item)")
            self._count = self._database.executemany(
                "INSERT INTO items VALUES (?, ?, ?, ?)",
                ((*key, pickle.dumps(item)) for key, item in items),
            ).rowcount
            self._database.execute("CREATE INDEX by_key ON items (major, middle, minor)")
        except sqlite3.OperationalError as error:
            raise OSError(f"cannot sort the file in the temporary folder: {error}") from None

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Item]:
        query = "SELECT item FROM items ORDER BY major, middle, minor, rowid"
        for (item,) in self._database.execute(query):
            yield pickle.loads(item)
