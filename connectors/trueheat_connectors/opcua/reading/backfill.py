"""Periodic samples of the past, made from a server's history as they would have been made live."""

import logging
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

from trueheat_connectors.opcua.client.history import read_history
from trueheat_connectors.opcua.errors import TagError
from trueheat_connectors.opcua.reading.gathering import PeriodTracker, values_of
from trueheat_connectors.opcua.reading.phases import PhaseState
from trueheat_connectors.opcua.settings import Input
from trueheat_connectors.opcua.tags.access import Sample, Tags
from trueheat_connectors.opcua.tags.ages import ages

log = logging.getLogger(__name__)

Series = list[tuple[float, Sample]]


async def past_samples(
    tags: Tags, rules: Mapping[str, Input], period: float, slots: range
) -> list[dict[str, Sample]] | None:
    """The samples at these multiples of the period. None if no tag has a history to go by."""
    server_now, started = await tags.session.clock()
    if server_now is None:
        return None
    ahead = server_now - datetime.now(UTC)
    start, end = (
        datetime.fromtimestamp(it * period, UTC) + ahead for it in (slots[0] - 1, slots[-1])
    )
    past: list[dict[str, Sample]] = [dict.fromkeys(rules, Sample()) for _ in slots]
    refusals = {}
    for key, age in zip(rules, await ages(tags, list(rules), pause=0.0), strict=True):
        try:
            if age.is_ahead:
                raise TagError(age.doubt)
            stored = await read_history(tags.session, tags.variable(key).node, start, end)
        except TagError as error:
            refusals[key] = str(error)
            continue
        series = _series([tags.decode(key, it) for it in stored], ahead, started)
        for samples, sample in zip(
            past, _resampled(series, rules[key], period, slots), strict=True
        ):
            samples[key] = sample
    if refusals:
        log.info("some tags have no history to fill in samples from", extra={"tags": refusals})
    return None if len(refusals) == len(rules) else past


def _series(stored: list[Sample], ahead: timedelta, started: datetime | None) -> Series:
    """On our clock. A server records nothing while it is down, so no value is held over that."""
    stamped = [(it.time, it) for it in stored if it.time is not None]
    if started is not None and (earlier := [at for at, _ in stamped if at < started]):
        stamped.append((max(earlier) + timedelta(microseconds=1), Sample()))
    return sorted((((at - ahead).timestamp(), it) for at, it in stamped), key=lambda pair: pair[0])


def _resampled(series: Series, rule: Input, period: float, slots: range) -> list[Sample]:
    tracker, rules = PeriodTracker(PhaseState(), {"": rule}, period), {"": rule}
    samples, held, since, waiting = [], Sample(), 0.0, series[::-1]
    for slot in slots:
        while waiting and waiting[-1][0] <= slot * period:
            since, held = waiting.pop()
            if rule.take:
                tracker.observe(since, values_of({"": held}, rules))
        if rule.take:
            samples.append(Sample(tracker.gathered(slot)[""]))
        else:
            samples.append(
                Sample() if rule.max_age and slot * period - since > rule.max_age else held
            )
    return samples
