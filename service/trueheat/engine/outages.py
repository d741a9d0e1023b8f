"""Sensors that someone has taken out of service, whose readings count as missing."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from trueheat.model.events import Amendment, Charge, Event, Heat, Outage


@dataclass(frozen=True)
class OutOfService:
    by: str
    reason: str | None
    time: datetime | None


def after_outage(outages: Mapping[str, OutOfService], event: Outage) -> dict[str, OutOfService]:
    others = {name: it for name, it in outages.items() if name != event.sensor}
    if event.in_service:
        return others
    return others | {event.sensor: OutOfService(event.by, event.reason, event.time)}


def without_outages(outages: Mapping[str, OutOfService], event: Event) -> tuple[Event, list[str]]:
    """The event without those sensors' readings, and a note on each that it had."""
    if not outages or not isinstance(event, Heat | Amendment | Charge):
        return event, []
    sample = (event.sample if isinstance(event, Charge) else None) or {}
    notes = [
        f"{name} is out of service: its reading {value:g} was not used"
        for name, value in (event.values | sample).items()
        if name in outages and isinstance(value, float)
    ]
    values = {n: value for n, value in event.values.items() if n not in outages or value is None}
    if isinstance(event, Heat):
        # Also against a value that the heat would take over from its charge.
        values |= dict.fromkeys(outages)
    update: dict[str, object] = {"values": values}
    if sample:
        update["sample"] = {name: value for name, value in sample.items() if name not in outages}
    return event.model_copy(update=update), notes
