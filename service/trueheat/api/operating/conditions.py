"""What is abnormal about a unit right now, apart from the findings of its heats."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from trueheat.api.operating.recent import Recent
from trueheat.evaluation.alarms import Symptom
from trueheat.evaluation.labels import is_continuous
from trueheat.model.results import Advice
from trueheat.runtime.store.records import UnitStatus
from trueheat.runtime.unit import Unit

_STALLED_SECONDS = 10
# A heat without one of its readings is no alarm.
_READING_TAG = re.compile(r"(heat|charge)\.values\.")


@dataclass(frozen=True)
class Condition:
    """`heat` tells one occurrence from the next, where there is one."""

    symptom: Symptom
    onset: datetime | None = None
    heat: str | None = None


async def conditions_of(unit: Unit, recent: Recent) -> list[Condition]:
    status, advice = await unit.store.status(), await unit.store.advice()
    drifting = [
        Condition(Symptom("drift", (name,), it.alarm))
        for name, it in (recent.learnt.parameters if recent.learnt else {}).items()
        if it.alarm
    ]
    out = [
        Condition(Symptom("outage", (it.sensor,), f"{it.sensor} was taken out by {it.by}"), it.time)
        for it in await unit.store.outages()
    ]
    return [
        *_of_service(unit, status),
        *_of_silence(unit, recent, status),
        *_of_advice(unit, recent, advice),
        *drifting,
        *out,
    ]


def _of_service(unit: Unit, status: UnitStatus) -> Iterator[Condition]:
    now, connector = datetime.now(UTC), status.connector
    if status.lost:
        yield Condition(Symptom("lost", (), status.lost))
    if status.archive:
        yield Condition(Symptom("archive", (), status.archive))
    if not status.worker:
        yield Condition(Symptom("no_worker", (), "new heats and charges are stored, not answered"))
    elif status.lag and status.lag_seconds > _STALLED_SECONDS:
        kind = "stalled" if status.stalled_seconds > _STALLED_SECONDS else "behind"
        message = f"what is shown is not the newest: {status.lag} events are waiting"
        yield Condition(Symptom(kind, (), message), now - timedelta(seconds=status.lag_seconds))
    if unit.settings.opcua and not (connector and connector.connected):
        why = (connector.detail or "not connected") if connector else "no connector is running"
        yield Condition(Symptom("no_link", (), f"OPC UA: {why}"))
    tags = connector.bad_tags if connector else {}
    if bad := [f"{tag} ({why})" for tag, why in tags.items() if not _READING_TAG.match(tag)]:
        listed = ", ".join(bad[:3]) + f" and {len(bad) - 3} more" * (len(bad) > 3)
        yield Condition(Symptom("bad_tags", (), f"cannot use {listed}"))


def _of_silence(unit: Unit, recent: Recent, status: UnitStatus) -> Iterator[Condition]:
    """Three usual gaps between heats; for a unit that advises, at least the life of its advice."""
    spec, gap = unit.plant.spec, recent.usual_gap()
    least = spec.advice.valid_for if spec.setpoints or gap is None else 60.0
    patience = timedelta(seconds=min(max(3 * (gap or 0), least), 1e9))
    if status.last_heat and datetime.now(UTC) > status.last_heat + patience:
        last = next(reversed(recent.heats), None)
        noun = "sample" if is_continuous(unit.plant) else "heat"
        message = f"no {noun} has arrived" + (f" since {last}" if last else "")
        yield Condition(Symptom("stale", (), message), status.last_heat + patience, last)


def _of_advice(unit: Unit, recent: Recent, advice: Advice | None) -> Iterator[Condition]:
    """A finished heat's advice matters no more, and a sample's is judged with its result."""
    sampled = unit.plant.advises_samples
    if advice is None or (not sampled and advice.id in recent.heats):
        return
    if advice.status == "expired":
        message = f"the set-points for {advice.id} are too old to use"
        yield Condition(Symptom("expired", (), message), advice.expires, advice.id)
    elif advice.status in ("refused", "limited") and not sampled:
        message = "; ".join(advice.reasons)
        yield Condition(Symptom(advice.status, (), message), advice.time, advice.id)
