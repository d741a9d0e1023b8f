"""Commissioning: judges every mapped tag of a unit against its server, and writes nothing."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

from trueheat.model.plant import Plant
from trueheat.runtime.opcua.link import concessions
from trueheat.runtime.opcua.mapping import TagMap
from trueheat_connectors.opcua.client.certificates import is_in_date
from trueheat_connectors.opcua.client.session import HEALTHY, Session
from trueheat_connectors.opcua.client.subscription import Item
from trueheat_connectors.opcua.errors import TagError
from trueheat_connectors.opcua.reading.triggered import RESTAMP_SECONDS
from trueheat_connectors.opcua.settings import Input, OpcUaSettings, Server, Use
from trueheat_connectors.opcua.tags.access import Sample, Tags
from trueheat_connectors.opcua.tags.ages import Age, ages
from trueheat_connectors.opcua.tags.datatypes import (
    INTEGERS,
    WHOLE,
    DataType,
    as_id,
    as_number,
    to_text,
)
from trueheat_connectors.opcua.tags.members import Layouts
from trueheat_connectors.units import UnitError, converter, is_unit

RENEW_WITHIN = timedelta(days=30)

State = Literal["ok", "warning", "error"]
Finding = tuple[State, str]


@dataclass(frozen=True)
class Verdict:
    """One tag. `value` is what the service would make of it now."""

    key: str
    state: State
    usable: bool
    type_name: str = ""
    value: str = ""
    remark: str = ""


async def check_tags(
    tag_map: TagMap, plant: Plant, link: OpcUaSettings, server: Server
) -> tuple[list[Verdict], list[str]]:
    """A verdict per tag, and notes on the server. Raises `OpcUaError` if there is no session."""
    async with Session.open(server) as session:
        # Access is judged as if writing were on, since that is what commissioning leads up to.
        tags = Tags(session, link.model_copy(update={"write": True}), tag_map.categories)
        await tags.resolve()
        # A gateway may have no value for a tag until someone subscribes to it.
        items = [Item(key, it.node, False, False) for key, it in tags.variables.items()]
        refusals = [
            it
            for it in await session.subscription.add(items, lambda _: None)
            if isinstance(it, str)
        ]
        keys = list(tags.uses)
        dated = dict(zip(keys, await ages(tags, keys, pause=RESTAMP_SECONDS), strict=True))
        samples = dict(zip(keys, await tags.read(keys), strict=True))
        layouts, units = Layouts(session), {}
        for key, variable in tags.variables.items():
            if tags.uses[key].role in ("value", "setpoint", "estimate"):
                units[key] = await layouts.unit(variable.node)
        judge = _Judge(tags, link, tag_map, plant, samples)
        verdicts = [
            judge.verdict(use, dated[key], units.get(key)) for key, use in tags.uses.items()
        ]
        return verdicts, _notes(tags, link, refusals)


def cautions(settings: OpcUaSettings, plant: Plant) -> list[str]:
    """What the table allows, but should be known before going live."""
    found = []
    if not settings.write and any(use.written for use in settings.uses()):
        found.append("nothing is written until the table sets write = true")
    if settings.heat and settings.heat.period and not settings.life:
        found.append("without a life tag, a stopped PLC shows only in samples that repeat")
    if settings.advice:
        if not settings.heartbeat:
            found.append("without a heartbeat the PLC cannot tell that trueheat has stopped")
        if not settings.advice.status:
            found.append("without a status tag, advice that lacks a mapped input is refused")
        found += [
            f"the advice counts on the set-point {name}, which has no tag"
            for name, setpoint in plant.spec.setpoints.items()
            if setpoint.always and name not in settings.advice.setpoints
        ]
    return found


def _notes(tags: Tags, link: OpcUaSettings, refusals: list[str]) -> list[str]:
    session, found = tags.session, concessions(tags, link)
    if session.server.security == "none":
        found.append("the connection is not encrypted, and the server is not verified")
    elif not session.server.encrypt:
        found.append("the connection is signed, but anyone on the network can read it")
    for whose, it in session.certificates.items():
        if is_in_date(it) and (end := it.not_valid_after_utc) < datetime.now(UTC) + RENEW_WITHIN:
            found.append(f"{whose} certificate expires on {end:%Y-%m-%d}")
    if session.service_level < HEALTHY:
        found.append(f"the server is degraded (ServiceLevel {session.service_level})")
    if refusals:
        found.append(f"{len(refusals)} tags will be polled, for lack of monitoring: {refusals[0]}")
    if tags.names:
        found.append(
            f"a download can renumber {len(tags.names)} addresses; prefer s= or a browse path"
        )
    return found


@dataclass(frozen=True)
class _Judge:
    tags: Tags
    link: OpcUaSettings
    tag_map: TagMap
    plant: Plant
    samples: dict[str, Sample]

    def verdict(self, use: Use, age: Age, server_unit: str | None) -> Verdict:
        key, sample = use.key, self.samples[use.key]
        if key not in self.tags.variables:
            return Verdict(key, "error", False, remark=self.tags.problems[key])
        kind, value = self.tags.kind(key), repr(sample.value)
        if sample.value is None:
            remark = self.tags.problems.get(key, "has no value")
            return Verdict(key, "warning", use.written, kind.name, remark=remark)
        findings = [self._unit(key, server_unit), self._precision(use, kind), self._age(key, age)]
        if use.role == "value":
            if (reading := self.tag_map.reading(key, sample)) is None:
                return Verdict(key, "warning", False, kind.name, value, "counts as missing")
            value = repr(reading)
            if isinstance(reading, float):
                value = f"{reading:.6g} {self.tag_map.unit(key) or ''}".strip()
                findings.append(self._range(key, reading))
        elif use.role == "setpoint":
            findings.append(self._limits(key, kind))
        if sample.uncertain:
            findings.append(("warning", f"its quality is {sample.quality}"))
        if name := self.tags.names.get(f"{key} {use.address}"):
            findings.append(("ok", f"is {name}"))
        states = {it[0] for it in findings if it}
        state: State = "error" if "error" in states else "warning" if "warning" in states else "ok"
        remark = "; ".join(it[1] for it in findings if it)
        return Verdict(
            key, state, state != "error" and not sample.uncertain, kind.name, value, remark
        )

    def _range(self, key: str, reading: float) -> Finding | None:
        variable, rule = self.plant.spec.variables.get(key.split(".", 2)[-1]), self.tag_map.tag(key)
        take = rule.take if isinstance(rule, Input) else None
        if not variable or not variable.plausible or take in ("sum", "difference"):
            return None
        low, high = variable.plausible
        if low <= reading <= high:
            return None
        outside = f"is outside the plausible {low:g} to {high:g}"
        # A live tag rests below its range between heats, and a latched one starts as 0.
        if self.samples[key].value == 0 or (take and reading < low):
            return "warning", f"{outside}; check again when it has been set"
        return "error", f"{outside}; check its unit and scale"

    def _unit(self, key: str, shown: str | None) -> Finding | None:
        if not shown:
            return None
        rule = self.tag_map.tag(key)
        assumed = rule.unit or self.tag_map.unit(key)
        if not assumed or shown == assumed:
            return None
        scaled = (rule.scale, rule.offset) != (1, 0) or getattr(rule, "per", None)
        if scaled or not (is_unit(shown) and is_unit(assumed)):
            return "ok", f"the server's unit is {shown}"
        try:
            same = all(math.isclose(converter(shown, assumed)(it), it) for it in (1.0, 2.0))
        except UnitError:
            return "warning", f"the server's unit is {shown}, which is no kind of {assumed}"
        mend = f'the server\'s unit is {shown}, not {assumed}; set unit = "{shown}"'
        return None if same else ("error", mend)

    def _precision(self, use: Use, kind: DataType) -> Finding | None:
        value = self.samples[use.key].value
        if use.written and use.role == "id":
            sources = ("heat.id",) if use.key == "result.id" else ("charge.id", "heat.id")
            shown = (to_text(self.samples[it].value) for it in sources if it in self.samples)
            try:
                as_id(next(filter(None, shown), "0"), kind)
            except TagError as error:
                return "error", str(error)
        totals = (
            use.role == "value" and getattr(self.tag_map.tag(use.key), "take", None) == "difference"
        )
        if kind == DataType.Float and abs(value) >= WHOLE[kind].stop:
            inexact = f"a Float skips whole numbers above {WHOLE[kind].stop:,}"
            if use.role in ("id", "counter") or totals:
                return "warning" if totals else "error", inexact
        return None

    def _age(self, key: str, age: Age) -> Finding | None:
        """Timestamps matter for `max_age`, and for a trigger that came during an outage."""
        rule = self.tag_map.tag(key) if self.tags.uses[key].role == "value" else None
        limit = rule.max_age if isinstance(rule, Input) else None
        source = self.link.charge or self.link.heat
        block = "charge" if self.link.charge else "heat"
        triggers = (f"{block}.counter", f"{block}.edge", f"phases.{source and source.enters}")
        if not limit and key not in triggers:
            return None
        if age.seconds is None:
            return "warning", f"{age.doubt}, so its age will be unknown after an outage"
        if age.seconds > (limit or self.plant.spec.advice.valid_for) and self.samples[key].value:
            stamped = f"its timestamp is {age.seconds / 60:.3g} min old"
            return "warning", f"{stamped}; if it was set since, a clock is wrong"
        return None

    def _limits(self, key: str, kind: DataType) -> Finding | None:
        setpoint = self.plant.spec.setpoints[key.split(".", 2)[-1]]
        for bound in (setpoint.min, setpoint.max):
            if isinstance(bound, float | int):
                try:
                    as_number(self.tag_map.raw(key, bound), kind)
                except TagError as error:
                    return "error", f"at its limit {bound:g}: {error}"
        if kind not in INTEGERS:
            return None
        step = 1 / abs(self.tag_map.raw(key, 1.0) - self.tag_map.raw(key, 0.0))
        return "ok", f"rounded to {step:.6g} {self.tag_map.unit(key) or ''}".strip()
