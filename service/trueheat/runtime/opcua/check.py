"""Commissioning: judges every mapped tag of a unit against its server, and writes nothing."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

from trueheat.model.plant import Plant
from trueheat.runtime.opcua.mapping import TagMap
from trueheat.runtime.opcua.site_settings import OpcUaSettings
from trueheat_connectors.opcua.certificates import load_credentials
from trueheat_connectors.opcua.datatypes import INTEGERS, DataType, as_number
from trueheat_connectors.opcua.errors import TagError
from trueheat_connectors.opcua.session import Session
from trueheat_connectors.opcua.settings import Use
from trueheat_connectors.opcua.tags import Sample, Tags

RENEW_WITHIN = timedelta(days=30)


@dataclass(frozen=True)
class Verdict:
    """One tag. `value` is what the service would make of it now."""

    key: str
    state: Literal["ok", "warning", "error"]
    type_name: str = ""
    value: str = ""
    remark: str = ""


async def check_tags(unit: str, settings: OpcUaSettings, plant: Plant) -> list[Verdict]:
    """A verdict per tag. Raises `OpcUaError` if there is no session."""
    tag_map, uses = TagMap(unit, settings, plant), settings.uses()
    async with Session.open(settings.server) as session:
        # Access is judged as if writing were on, since that is what commissioning leads up to.
        tags = Tags(session, settings.model_copy(update={"write": True}), tag_map.categories)
        samples = await tags.read([use.key for use in uses])
    return [
        _judge(use, sample, tags, tag_map, plant) for use, sample in zip(uses, samples, strict=True)
    ]


def cautions(settings: OpcUaSettings, plant: Plant) -> list[str]:
    """What is allowed, but should be known before going live."""
    found = []
    if (credentials := load_credentials(settings)) is None:
        found.append("the connection is not encrypted, and the server is not verified")
    else:
        certificates = {"client": credentials.certificate, "server": credentials.server_certificate}
        for whose, certificate in certificates.items():
            if (end := certificate.not_valid_after_utc) < datetime.now(UTC) + RENEW_WITHIN:
                found.append(f"the {whose}'s certificate expires on {end:%Y-%m-%d}")
    if not settings.write and any(use.written for use in settings.uses()):
        found.append("nothing is written until the table sets write = true")
    if settings.advice:
        if not settings.heartbeat:
            found.append("without a heartbeat the PLC cannot tell that trueheat has stopped")
        found += [
            f"the advice counts on the set-point {name}, which has no tag"
            for name, setpoint in plant.spec.setpoints.items()
            if setpoint.always and name not in settings.advice.setpoints
        ]
    return found


def _judge(use: Use, sample: Sample, tags: Tags, tag_map: TagMap, plant: Plant) -> Verdict:
    if use.key not in tags.variables:
        return Verdict(use.key, "error", remark=tags.problems[use.key])
    kind, name = tags.kind(use.key), use.key.split(".", 2)[-1]
    if sample.value is None:
        remark = tags.problems.get(use.key, "has no value")
        return Verdict(use.key, "warning", kind.name, remark=remark)
    value = repr(sample.value)
    if use.role == "value":
        reading, variable = tag_map.reading(use.key, sample), plant.spec.variables.get(name)
        unit = variable and variable.unit
        if reading is None:
            return Verdict(use.key, "warning", kind.name, value, "counts as missing")
        value = repr(reading) if isinstance(reading, str) else f"{reading:.6g} {unit or ''}".strip()
    if use.role == "setpoint":
        return _judge_setpoint(use.key, kind, value, tag_map, plant)
    if sample.uncertain:
        return Verdict(use.key, "warning", kind.name, value, "its quality is Uncertain")
    return Verdict(use.key, "ok", kind.name, value)


def _judge_setpoint(key: str, kind: DataType, value: str, tag_map: TagMap, plant: Plant) -> Verdict:
    name = key.split(".", 2)[-1]
    setpoint, unit = plant.spec.setpoints[name], plant.spec.variables[name].unit
    for bound in (setpoint.min, setpoint.max):
        if isinstance(bound, float | int):
            try:
                as_number(tag_map.raw(key, bound), kind)
            except TagError as error:
                return Verdict(key, "error", kind.name, value, f"at its limit {bound:g}: {error}")
    if kind not in INTEGERS:
        return Verdict(key, "ok", kind.name, value)
    step = 1 / abs(tag_map.raw(key, 1.0) - tag_map.raw(key, 0.0))
    return Verdict(key, "ok", kind.name, value, f"rounded to {step:.6g} {unit or ''}".strip())
