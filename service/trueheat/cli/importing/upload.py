"""Send records in batches. One whose heat is there already, with fewer values, amends it."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from urllib.parse import quote

from trueheat.api.schemas import BatchReceipt
from trueheat.cli.importing.service import Service, ServiceError
from trueheat.history.reading import as_heat
from trueheat.model.results import Result
from trueheat_connectors.tables import Record

BATCH = 100
OUTCOMES = {
    "amended": "were amended",
    "there": "were there already",
    "too old": "could not be amended, since they are beyond the plant's amend_within",
    "older": "were left out, since the unit has newer ones; see --force",
}


@dataclass
class Upload:
    service: Service
    prefix: str
    has_ids: bool
    amend: bool
    """Replace readings that differ. Otherwise only missing ones are filled in."""
    only_amend: bool = False
    counts: Counter[str] = field(default_factory=Counter)
    position: int = 0
    batch: list[Record] = field(default_factory=list)

    def send(self, records: Iterable[Record]) -> None:
        remaining = iter(records)
        while batch := list(islice(remaining, 1 if self.only_amend else BATCH)):
            self.batch = batch
            if not self.only_amend:
                self._send(batch)
            elif stored := self.service.result(self.prefix + batch[0].id):
                self._amend(batch[0], stored)
            else:
                self.counts["older"] += 1

    def summary(self) -> str:
        parts = ((self.counts[kind], text) for kind, text in OUTCOMES.items())
        return "".join(f"; {count:,} {text}" for count, text in parts if count)

    def explain(self, error: ServiceError) -> str:
        message = str(error)
        if error.status == 409 and not self.has_ids:
            message = "the file has no id column, and other heats have its numbers; use --prefix"
        if error.status in (409, 413, 422) and self.batch[0].row:
            message = f"row {self.batch[0].row}: {message}"
        if stored := self.counts["new"] + self.counts["there"] + self.counts["amended"]:
            message += f". The {stored:,} heats before are stored; run it again to go on"
        return message

    def _send(self, batch: list[Record]) -> None:
        self.batch = batch
        heats = [
            heat.model_dump(mode="json", exclude={"kind"}) | {"id": self.prefix + heat.id}
            for heat in map(as_heat, batch)
        ]
        try:
            answer = self.service.send("POST", "/batch", {"heats": heats})
        except ServiceError as error:
            if error.status not in (409, 413, 422):
                raise
            if len(batch) > 1:
                # Halving finds a size that fits, or the heats that are at fault.
                self._send(batch[: len(batch) // 2])
                self._send(batch[len(batch) // 2 :])
            elif error.status == 409 and self.has_ids:
                if (stored := self.service.result(heats[0]["id"])) is None:
                    raise ServiceError(409, f"heat {heats[0]['id']!r} has no result yet") from None
                self._amend(batch[0], stored)
            else:
                raise
        else:
            receipt = BatchReceipt.model_validate(answer)
            self.counts.update({"new": receipt.accepted, "there": receipt.duplicates})
            self.position = max(self.position, receipt.position)

    def _amend(self, record: Record, stored: Result) -> None:
        given = {name: value for name, value in as_heat(record).values.items() if value is not None}
        changes = {}
        for name, value in given.items():
            if isinstance(value, str):
                continue
            known = stored.variables[name].measured if name in stored.variables else None
            if known is not None and math.isclose(known, value, rel_tol=1e-12):
                continue
            if known is not None and not self.amend:
                raise ServiceError(
                    409,
                    f"heat {stored.id!r} was already sent with {name} = {known:g}, not {value:g}; "
                    "pass --amend to replace readings, or --prefix if these are other heats",
                )
            changes[name] = value
        # A result does not show its categories, so they go with any other change, or alone.
        texts = {name: value for name, value in given.items() if isinstance(value, str)}
        if not changes and not (texts and (self.amend or len(texts) == len(given))):
            self.counts["there"] += 1
            return
        try:
            path = f"/heats/{quote(stored.id, safe='')}"
            self.service.send("PATCH", path, {"values": changes | texts})
        except ServiceError as error:
            if error.status != 409:
                raise
            self.counts["too old"] += 1
        else:
            self.counts["amended"] += 1
