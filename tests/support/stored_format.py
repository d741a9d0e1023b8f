"""Makes the stored data set of the current format: python -m tests.support.stored_format

Run it only for a format that has not been released. After that the files stand for what users
have on their disks, and every later version must open them as they are.
"""

import asyncio
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from tests.support.heater import charge, heat, write_plant
from trueheat.model.events import Amendment, Change
from trueheat.runtime.site import Site
from trueheat.runtime.store.backup import write_backup
from trueheat.runtime.store.keys import FORMAT
from trueheat.runtime.store.records import WriteRecord
from trueheat.runtime.wiring import Role, run_units

FIXTURES = Path(__file__).parents[1] / "fixtures"
MADE = datetime(2025, 1, 5, 10, tzinfo=UTC)
PROCESSED = [
    *(event for number in range(10) for event in (charge(number, time=MADE), heat(number))),
    Amendment(id="H8", values={"outlet": 60.4}),
    Change(id="new lagging", reopen=["lagging"]),
]
QUEUED = [heat(10), Amendment(id="H5", exclude=True), charge(11, time=MADE), heat(11)]


async def make(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    units = {"heater": {"plant": str(write_plant(folder))}}
    with tempfile.TemporaryDirectory() as data:
        site = Site.model_validate({"store": {"data_dir": data}, "units": units})
        async with run_units(site, list(Role)) as running:
            store = running["heater"].store
            await store.submit_all(PROCESSED)
            await store.caught_up(timeout=60)
            await store.connector.record_write(WriteRecord(time=MADE, id="H9", result="written"))
            # Taking the worker's lease keeps the last events in the queue.
            await store.connection.call("SET", store.keys.lease("worker"), "nobody")
            await store.submit_all(QUEUED)
            await write_backup(store.connection, folder / "backup.jsonl.gz", store.settings)


if __name__ == "__main__":
    asyncio.run(make(FIXTURES / f"format-{FORMAT}"))
