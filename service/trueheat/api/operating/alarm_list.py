"""A unit's alarms as an operator sees them: with guidance, and with who has dealt with them."""

from datetime import UTC, datetime
from typing import Literal

from fastapi import Request
from pydantic import BaseModel, Field

from trueheat.api.operating.conditions import conditions_of
from trueheat.api.operating.recent import recent_of
from trueheat.evaluation.alarms import Symptom
from trueheat.evaluation.guidance import URGENCY, Priority
from trueheat.evaluation.labels import Labels
from trueheat.runtime.store.alarm_marks import AlarmMark, alarm_marks, drop_marks
from trueheat.runtime.unit import Unit

State = Literal["new", "acknowledged", "shelved", "ended"]
_ORDER: dict[State, int] = {"new": 0, "acknowledged": 0, "shelved": 1, "ended": 2}
MOST_ENDED = 100
# Their messages quote the site file and the server, which must stay as they are written.
_VERBATIM = ("bad_tags", "no_link", "lost", "archive")


class Alarm(BaseModel):
    unit: str
    id: str = Field(description="The same for every occurrence of this fault")
    kind: str = Field(description="A finding's kind, or one of those in docs/console.md")
    priority: Priority
    state: State
    title: str
    subject: str | None = Field(description="The label of the first of `names`")
    names: list[str]
    message: str
    cause: str
    action: str
    onset: datetime | None = Field(description="For a state of the service, when it was first seen")
    onset_heat: str | None
    began_earlier: bool = Field(default=False, description="It is older than the heats looked at")
    last_heat: str | None = Field(default=None, description="The newest that showed it")
    last_time: datetime | None = None
    heats: int | None = Field(default=None, description="How many showed it")
    by: str | None = Field(default=None, description="Who acknowledged or shelved it")
    note: str | None = None
    marked: datetime | None = Field(default=None, description="When")
    shelved_until: datetime | None = None


async def alarms_of(request: Request, unit: Unit, *, ended: bool = False) -> list[Alarm]:
    """Also forgets the marks of alarms that are over, so that they sound again if they return."""
    # Marks first: what is read after them is at least as new as what they were put on.
    marks, now = await alarm_marks(unit.store), datetime.now(UTC)
    recent = await recent_of(request, unit)
    labels = recent.labels
    standing: dict[str, Alarm] = {}
    past = []
    conditions = await conditions_of(unit, recent)
    out = {it.symptom.names for it in conditions if it.symptom.kind == "outage"}
    for episode in recent.episodes:
        # Taking a sensor out of service is the answer to its fault.
        stands = episode.stands and not (episode.blames and episode.symptom.names in out)
        if stands or ended:
            alarm = _alarm(unit, labels, episode.key, episode.symptom)
            alarm.onset, alarm.onset_heat = episode.first.time, episode.first.heat
            alarm.last_time, alarm.last_heat = episode.last.time, episode.last.heat
            alarm.heats, alarm.began_earlier = episode.heats, recent.began_unseen(episode)
            if stands:
                standing[alarm.id] = alarm
            else:
                alarm.state = "ended"
                past.append(alarm)
    first_seen = {}
    for condition in conditions:
        if (key := condition.symptom.key) not in standing:
            standing[key] = alarm = _alarm(unit, labels, key, condition.symptom)
            first_seen[key] = recent.first_seen.get(key, now)
            alarm.onset, alarm.onset_heat = condition.onset or first_seen[key], condition.heat
    recent.first_seen = first_seen
    open_keys = standing.keys() | {it.key for it in recent.episodes if it.could_return}
    lapsed = [
        key
        for key, mark in marks.items()
        if (mark.shelved_until <= now if mark.shelved_until else key not in open_keys)
    ]
    await drop_marks(unit.store, lapsed)
    for key in marks.keys() & standing.keys() - set(lapsed):
        _apply(marks[key], standing[key])
    past.sort(key=lambda it: (URGENCY[it.priority], _stamp(it.last_time)))
    return by_urgency([*standing.values(), *past[-MOST_ENDED:]])


def by_urgency(alarms: list[Alarm]) -> list[Alarm]:
    """Those that stand by priority, new before acknowledged; then shelved ones; then ended ones."""

    def rank(it: Alarm) -> tuple[int, int, bool, float]:
        if it.state == "ended":
            return _ORDER[it.state], 0, False, -_stamp(it.last_time)
        return _ORDER[it.state], -URGENCY[it.priority], it.state != "new", -_stamp(it.onset)

    return sorted(alarms, key=rank)


def _alarm(unit: Unit, labels: Labels, key: str, symptom: Symptom) -> Alarm:
    verbatim = symptom.kind in _VERBATIM
    return Alarm(
        unit=unit.name,
        id=key,
        kind=symptom.kind,
        state="new",
        subject=labels.of(symptom.names[0]) if symptom.names else None,
        names=list(symptom.names),
        message=symptom.message if verbatim else labels.plain(symptom.message, symptom.names),
        onset=None,
        onset_heat=None,
        **symptom.guidance._asdict(),
    )


def _apply(mark: AlarmMark, alarm: Alarm) -> None:
    """A shelf holds for every occurrence. Neither kind of mark holds once the alarm gets worse."""
    same = alarm.began_earlier or mark.onset_heat == alarm.onset_heat
    if mark.urgency < URGENCY[alarm.priority] or not (same or mark.shelved_until):
        return
    alarm.state = "shelved" if mark.shelved_until else "acknowledged"
    alarm.by, alarm.note, alarm.marked = mark.by, mark.note, mark.time
    alarm.shelved_until = mark.shelved_until
    if same and mark.onset and _stamp(mark.onset) < _stamp(alarm.onset):
        alarm.onset, alarm.onset_heat = mark.onset, mark.onset_heat


def _stamp(time: datetime | None) -> float:
    return time.timestamp() if time else 0.0
