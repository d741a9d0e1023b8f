"""Findings of heat after heat, gathered into episodes: one for each fault, however long."""

from collections import deque
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from datetime import datetime
from typing import Self, get_args

from trueheat.evaluation.guidance import GUIDANCE, OF_A_BALANCE, OF_LOOKALIKES, URGENCY, Guidance
from trueheat.model.results import LoopTrouble, Result

# In heats without the symptom. A fault that returns within the first is the same fault, and one
# that has shown itself so many times stands through the second.
_SAME_WITHIN, _LASTING, _OFF_DELAY = 20, 3, 3
_KEPT = 200
# One instrument has one episode, whichever way it misbehaves.
_FAMILIES = dict.fromkeys(("gross_error", "bias", "frozen", "implausible"), "sensor")
# These are reported once, when they happen, and so stand for as long as they could return.
_REPORTED_ONCE = ("drift", "misfit")
# A result shows these whether or not its readings were tested.
_ALWAYS_SHOWN = ("failed", "refused", "held_back", "audit")


@dataclass(frozen=True)
class Symptom:
    kind: str
    names: tuple[str, ...]
    message: str
    size: float | None = None

    @property
    def family(self) -> str:
        return _FAMILIES.get(self.kind, self.kind)

    @property
    def key(self) -> str:
        return ":".join((self.family, *self.names[:1]))

    @property
    def guidance(self) -> Guidance:
        known = GUIDANCE[self.kind]
        if self.family == "sensor" and self.names[0].startswith("equations."):
            return Guidance(known.priority, **OF_A_BALANCE)
        if self.family == "sensor" and len(self.names) > 1:
            return known._replace(action=OF_LOOKALIKES)
        return known

    @property
    def urgency(self) -> int:
        return URGENCY[GUIDANCE[self.kind].priority]


@dataclass(frozen=True)
class Checkup:
    """What one heat says about faults. One that was not `tested` clears no sensor."""

    heat: str
    time: datetime | None
    tested: bool
    symptoms: tuple[Symptom, ...]
    recovered: frozenset[str]

    @classmethod
    def of(cls, result: Result, time: datetime | None = None) -> Self:
        """`time` stands in where the result has none."""
        struck_out = result.status == "excluded" and result.steady is not False
        symptoms = () if struck_out else tuple(_symptoms(result))
        back = (name for it in result.findings if it.kind == "recovered" for name in it.names)
        return cls(result.id, result.time or time, result.status == "ok", symptoms, frozenset(back))


@dataclass
class Episode:
    """`symptom` is the newest of the most urgent. `clear` counts the heats since the last one."""

    key: str
    symptom: Symptom
    first: Checkup
    last: Checkup
    heats: int = 1
    clear: int = 0

    @property
    def blames(self) -> bool:
        """Whether it stands, and makes suspects of its names."""
        return self.stands and self.symptom.family == "sensor"

    @property
    def could_return(self) -> bool:
        """An alarm of high priority that comes back is a new one, and sounds again."""
        return self.clear <= (0 if self.symptom.guidance.priority == "high" else _SAME_WITHIN)

    @property
    def stands(self) -> bool:
        if self.symptom.kind in _REPORTED_ONCE:
            return self.clear < _SAME_WITHIN
        flickers = self.heats >= _LASTING and self.symptom.kind not in _ALWAYS_SHOWN
        return self.clear <= (_OFF_DELAY if flickers else 0)


class AlarmLog:
    """Takes heats in order, in flat memory. `oldest` is the first that it took."""

    def __init__(self) -> None:
        self.oldest: Checkup | None = None
        self._open: dict[str, Episode] = {}
        self._closed: deque[Episode] = deque(maxlen=_KEPT)
        self._closed_once: deque[Episode] = deque(maxlen=_KEPT)

    def add(self, checkup: Checkup) -> None:
        self.oldest = self.oldest or checkup
        seen: set[str] = set()
        # Of several symptoms of one fault the most urgent comes first, and speaks for it.
        for symptom in sorted(checkup.symptoms, key=lambda it: -it.urgency):
            episode = self._open.get(symptom.key) or self._lookalike(symptom, seen)
            if episode is None:
                episode = self._open[symptom.key] = Episode(symptom.key, symptom, checkup, checkup)
            elif episode.key not in seen:
                if symptom.urgency >= episode.symptom.urgency or not episode.stands:
                    episode.symptom = symptom
                episode.last, episode.heats, episode.clear = checkup, episode.heats + 1, 0
            seen.add(episode.key)
        for episode in [it for it in self._open.values() if it.key not in seen]:
            symptom = episode.symptom
            episode.clear += checkup.tested or symptom.kind in _ALWAYS_SHOWN
            if symptom.family == "sensor" and symptom.names[0] in checkup.recovered:
                episode.clear = max(episode.clear, _OFF_DELAY + 1)
            if not episode.could_return:
                # Chance findings are many, and must not push the lasting faults out.
                closed = self._closed if episode.heats > 1 else self._closed_once
                closed.append(self._open.pop(episode.key))

    def episodes(self) -> list[Episode]:
        """Those that stand, and the latest of those that have ended."""
        return [*self._closed, *self._closed_once, *self._open.values()]

    def branch(self) -> Self:
        """A log that goes on from here without changing this one."""
        other = copy(self)
        other._open = {key: copy(episode) for key, episode in self._open.items()}
        other._closed, other._closed_once = self._closed.copy(), self._closed_once.copy()
        return other

    def _lookalike(self, symptom: Symptom, seen: set[str]) -> Episode | None:
        """Among names that no test tells apart, the likeliest changes from heat to heat."""
        for episode in self._open.values() if symptom.names else ():
            known = episode.symptom
            alike = known.family == symptom.family and episode.key not in seen
            if alike and (symptom.names[0] in known.names or known.names[0] in symptom.names):
                return episode
        return None


def _symptoms(result: Result) -> Iterator[Symptom]:
    if result.status == "failed":
        yield Symptom("failed", (), result.reason or "the balances have no solution")
    for finding in result.findings:
        if finding.kind in GUIDANCE:
            yield Symptom(finding.kind, tuple(finding.names), finding.message, finding.size)
    named = {name for finding in result.findings for name in finding.names}
    for name, it in result.variables.items():
        if it.suspect and name not in named and it.measured is not None and it.value is not None:
            message = f"{name} reads {it.measured:.5g}, but the balances give {it.value:.5g}"
            yield Symptom("gross_error", (name,), message, it.measured - it.value)
    if (advice := result.advice) is None:
        return
    if advice.status == "refused" and result.status != "failed":
        yield Symptom("refused", (), "; ".join(advice.reasons))
    troubled = any(finding.kind in get_args(LoopTrouble) for finding in result.findings)
    if advice.status == "limited" and not troubled and not advice.probing:
        yield Symptom("held_back", (), "; ".join(advice.reasons))
    if advice.audit and not advice.audit.agrees:
        promised, realised = advice.audit.promised.value or 0, advice.audit.realised.value or 0
        yield Symptom("audit", (), f"it promised {promised:+.3g}, and brought {realised:+.3g}")
