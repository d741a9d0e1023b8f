"""Between a unit's tags and its plant: samples become events, and answers become messages."""

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from pydantic import ValidationError

from trueheat.engine.validation import check_event
from trueheat.model.errors import InputError, suggest
from trueheat.model.events import MAX_MAGNITUDE, MAX_TEXT, Aims, Amendment, Change, Charge, Heat
from trueheat.model.plant import Plant
from trueheat.model.results import Advice, Result
from trueheat.runtime.errors import SiteError
from trueheat_connectors.opcua.client.certificates import load_credentials
from trueheat_connectors.opcua.errors import CredentialsError
from trueheat_connectors.opcua.handshake import Message
from trueheat_connectors.opcua.reading.snapshots import Mark, Snapshot
from trueheat_connectors.opcua.settings import Input, OpcUaSettings, Tag
from trueheat_connectors.opcua.status import Status
from trueheat_connectors.opcua.tags.access import Sample
from trueheat_connectors.opcua.tags.datatypes import to_number, to_text
from trueheat_connectors.units import UnitError, converter


@dataclass(frozen=True)
class _Link:
    """One tag and the plant's name for it."""

    name: str
    tag: Tag
    unit: str | None
    to_plant: Callable[[float], float]
    from_plant: Callable[[float], float]

    def read(self, raw: float) -> float:
        return self.to_plant(raw * self.tag.scale + self.tag.offset)

    def raw(self, value: float) -> float:
        return (self.from_plant(value) - self.tag.offset) / self.tag.scale


class TagMap:
    """Raises `SiteError` if the table does not fit the plant."""

    def __init__(self, unit: str, settings: OpcUaSettings, plant: Plant) -> None:
        self._place = f"units.{unit}.opcua"
        self._plant = plant
        self.advises_samples = plant.advises_samples
        self._links: dict[str, dict[str, _Link]] = {}
        spec = plant.spec
        units = {name: variable.unit for name, variable in spec.variables.items()}
        readable = [n for n, v in spec.variables.items() if v.measured or v.exact or v.category]
        estimated = [n for n, v in spec.variables.items() if not (v.exact or v.category)]
        if settings.heat:
            self._link("heat.values", settings.heat.values, readable, units)
            self._link("heat.aims", settings.heat.aims, spec.aims, units)
            self._link("heat.prices", settings.heat.prices, spec.prices, {})
        if settings.charge:
            inputs = [name for name in [*readable, *spec.setpoints] if name not in plant.outputs]
            self._link("charge.values", settings.charge.values, inputs, units)
            self._link("charge.aims", settings.charge.aims, spec.aims, units)
        if settings.lab:
            self._link("lab.values", settings.lab.values, readable, units)
        if settings.sample:
            sampled = [
                name
                for name in [*spec.setpoints, *plant.outputs]
                if name in readable or name in spec.setpoints
            ]
            self._link("sample.values", settings.sample.values, sampled, units)
        if settings.advice:
            self._link("advice.setpoints", settings.advice.setpoints, spec.setpoints, units)
        if settings.result:
            self._link("result.values", settings.result.values, estimated, units)
            units = {name: parameter.unit for name, parameter in spec.parameters.items()}
            self._link("result.parameters", settings.result.parameters, spec.parameters, units)
        self.categories = frozenset(
            key
            for block in ("heat.values", "charge.values", "lab.values")
            for key, link in self._block(block).items()
            if spec.variables[link.name].category
        )
        written = (link.name for link in self._block("advice.setpoints").values())
        self._solve_for = [name for name in written if spec.setpoints[name].optional]
        if settings.charge:
            self._check_charges(settings.charge.aims)
        self._check_blocks(settings)
        self._tells_status = bool(settings.advice and settings.advice.status)

    def event(self, snapshot: Snapshot) -> Heat | Charge | Amendment | Change:
        """The event in a snapshot. Raises `InputError` if the plant cannot take it."""
        try:
            event = self._event(snapshot)
        except ValidationError as error:
            mistake = error.errors()[0]
            raise InputError(f"{snapshot.kind}.{mistake['loc'][0]}: {mistake['msg']}") from None
        if not isinstance(event, Amendment) or event.values:
            check_event(self._plant, event)
        return event

    def replaced(self, snapshot: Snapshot) -> tuple[str, ...]:
        """The mapped inputs that the advice for a snapshot must do without: those that are
        missing, or implausible. A sample's count only if the plant file has a stand-in for them.
        """
        is_heat, names = snapshot.kind == "heat", []
        if snapshot.kind == "lab" or (is_heat and not self._plant.advises_samples):
            return ()
        for key, link in self._block(f"{snapshot.kind}.values").items():
            variable = self._plant.spec.variables[link.name]
            if is_heat and variable.usual is None and variable.default is None:
                continue
            value = self._weighed(snapshot, key) if is_heat else self._good(snapshot, key)
            low, high = variable.plausible or (-math.inf, math.inf)
            if value is None or (isinstance(value, float) and not low <= value <= high):
                names.append(link.name)
        return tuple(names)

    def standing(self, snapshot: Snapshot) -> tuple[dict[str, float], list[str]]:
        """A heat's Good standing aims and prices by key, and why the plant refuses any others."""
        values, refusals = {}, []
        for key in self._block("heat.aims") | self._block("heat.prices"):
            if isinstance(value := self._good(snapshot, key), float):
                try:
                    check_event(self._plant, aims_event(snapshot.mark, {key: value}))
                    values[key] = value
                except InputError as error:
                    refusals.append(f"heat.{error}")
        return values, refusals

    def advice_message(
        self, advice: Advice, replaced: Sequence[str] = ()
    ) -> tuple[Message, str | None]:
        """The advice for the tags, and its reasons. It is valid only if it fills every tag."""
        values = {name: setpoint.value for name, setpoint in advice.setpoints.items()}
        raw, lacking = self._raw_block("advice.setpoints", values)
        reasons = "; ".join(advice.reasons) or None
        if advice.status == "withheld":
            return Message(advice.id, advice.sequence, Status.WITHHELD), reasons
        if not advice.setpoints:
            return Message(advice.id, advice.sequence, Status.REFUSED), reasons
        if lacking:
            reason = f"the advice has no set-point for {', '.join(lacking)}"
            return Message(advice.id, advice.sequence, Status.REFUSED), reason
        status = Status.LIMITED if advice.status == "limited" else Status.OK
        if replaced:
            reasons = f"no usable value for {', '.join(replaced)}; {reasons or ''}".strip("; ")
            if not self._tells_status:
                reason = f"{reasons}; without a status tag the PLC could not tell"
                return Message(advice.id, advice.sequence, Status.REFUSED), reason
            status = Status.SUBSTITUTED
        return Message(advice.id, advice.sequence, status, raw), reasons

    def result_message(self, result: Result, sequence: int) -> tuple[Message, str | None]:
        """The result for the tags, and why it is not valid if it is not."""
        values, lacking = self._raw_block(
            "result.values", {name: it.value for name, it in result.variables.items()}
        )
        parameters, unknown = self._raw_block(
            "result.parameters", {name: it.value for name, it in result.parameters.items()}
        )
        if result.status != "ok":
            return Message(result.id, sequence, Status.REFUSED), result.reason or result.status
        if lacking or unknown:
            reason = f"the result has no value for {', '.join(lacking + unknown)}"
            return Message(result.id, sequence, Status.REFUSED), reason
        return Message(result.id, sequence, Status.OK, values | parameters), None

    def reading(self, key: str, sample: Sample) -> float | str | None:
        """A sample of a value or an aim, in the plant's unit."""
        if key in self.categories:
            text = to_text(sample.value)
            return text if text and len(text) <= MAX_TEXT and text.isprintable() else None
        if (raw := to_number(sample.value)) is None:
            return None
        return value if abs(value := self._link_of(key).read(raw)) <= MAX_MAGNITUDE else None

    def raw(self, key: str, value: float) -> float:
        """A value in the plant's unit, as its tag counts it."""
        return self._link_of(key).raw(value)

    def tag(self, key: str) -> Tag:
        return self._link_of(key).tag

    def unit(self, key: str) -> str | None:
        """The plant's unit for a mapped value."""
        return self._link_of(key).unit

    def _link_of(self, key: str) -> _Link:
        return self._links[".".join(key.split(".", 2)[:2])][key]

    def _event(self, snapshot: Snapshot) -> Heat | Charge | Amendment | Change:
        kind, mark = snapshot.kind, snapshot.mark
        if kind == "change":
            return Change(id=mark.id, time=mark.time, reopen=list(snapshot.samples))
        if kind in ("heat", "charge"):
            return self._heat(snapshot) if kind == "heat" else self._charge(snapshot)
        links = self._block(f"{kind}.values").items()
        good: dict[str, Any] = {
            link.name: it for key, link in links if (it := self._good(snapshot, key)) is not None
        }
        if kind == "lab":
            return Amendment(id=_storable(mark.id), values=good)
        return Charge(id=mark.id, time=mark.time, values={}, sample=good)

    def _heat(self, snapshot: Snapshot) -> Heat | Amendment:
        links, mark = self._block("heat.values"), snapshot.mark
        values = {link.name: self._weighed(snapshot, key) for key, link in links.items()}
        if snapshot.amends:
            return Amendment(id=_storable(mark.id), values=values)
        uncertain = [
            link.name
            for key, link in links.items()
            if snapshot.samples[key].uncertain and values[link.name] is not None
        ]
        name = _storable(mark.id)
        return Heat(
            id=name, time=mark.time, values=values, uncertain=uncertain, exclude=mark.frozen
        )

    def _weighed(self, snapshot: Snapshot, key: str) -> float | str | None:
        """An Uncertain reading can weigh less only if it has a sigma."""
        if self._plant.spec.variables[self._link_of(key).name].measured:
            return self.reading(key, snapshot.samples[key])
        return self._good(snapshot, key)

    def _good(self, snapshot: Snapshot, key: str) -> float | str | None:
        sample = snapshot.samples[key]
        return None if sample.uncertain else self.reading(key, sample)

    def _charge(self, snapshot: Snapshot) -> Charge:
        good, aims = partial(self._good, snapshot), {}
        for key, link in self._block("charge.aims").items():
            if not isinstance(aim := good(key), float):
                raise InputError(f"{key} has no Good value, and an aim is never guessed")
            aims[link.name] = aim
        return Charge(
            id=snapshot.mark.id,
            time=snapshot.mark.time,
            values={link.name: good(key) for key, link in self._block("charge.values").items()},
            aims=aims,
            solve_for=self._solve_for,
        )

    def _raw_block(
        self, block: str, values: Mapping[str, float | None]
    ) -> tuple[dict[str, float], list[str]]:
        raw, lacking = {}, []
        for key, link in self._block(block).items():
            if (value := values.get(link.name)) is None:
                lacking.append(link.name)
            else:
                raw[key] = link.raw(value)
        return raw, lacking

    def _block(self, block: str) -> dict[str, _Link]:
        return self._links.get(block, {})

    def _link(
        self,
        block: str,
        tags: Mapping[str, Tag],
        known: Iterable[str],
        units: Mapping[str, str | None],
    ) -> None:
        names, links = set(known), self._links.setdefault(block, {})
        for name, tag in tags.items():
            place = f"{self._place}.{block}.{name}"
            if name not in names:
                plant = self._plant.name
                raise SiteError(f"{place}: {plant} has no such name here; {suggest(name, known)}")
            variable = self._plant.spec.variables.get(name)
            _check_kind(place, tag, category=bool(variable and variable.category))
            links[f"{block}.{name}"] = _Link(
                name, tag, units.get(name), *_converters(place, tag, units.get(name))
            )

    def _check_charges(self, aims: Mapping[str, Tag]) -> None:
        if self._plant.advises_samples:
            raise SiteError(
                f"{self._place}.charge: {self._plant.name} takes no charges, since each sample "
                "gets its advice; map its aims under heat.aims"
            )
        if not (self._plant.spec.setpoints and self._plant.spec.aims):
            raise SiteError(f"{self._place}.charge: {self._plant.name} has no set-points to advise")
        for name, aim in self._plant.spec.aims.items():
            if name not in aims and aim.default is None and not aim.optional:
                raise SiteError(
                    f"{self._place}.charge.aims: {name} needs a tag, or a default in the plant file"
                )

    def _check_blocks(self, settings: OpcUaSettings) -> None:
        spec, place = self._plant.spec, self._place
        for name in settings.changes:
            if name not in (known := [*spec.changes, *spec.parameters]):
                raise SiteError(f"{place}.changes.{name}: no such change; {suggest(name, known)}")
        if settings.lab and not spec.estimator.amend_within:
            raise SiteError(f"{place}.lab: the plant file's amend_within = 0 allows no late values")
        if settings.sample and (self._plant.advises_samples or not (spec.setpoints and spec.aims)):
            raise SiteError(f"{place}.sample: {self._plant.name} has no charges to correct")


def _check_kind(place: str, tag: Tag, *, category: bool) -> None:
    if category and (tag.scale, tag.offset, tag.unit) != (1, 0, None):
        raise SiteError(f"{place}: a category takes no scale, offset or unit")
    if isinstance(tag, Input) and category and tag.take not in (None, "start", "end", "last"):
        raise SiteError(f"{place}.take: a category has no {tag.take}; take its start, end or last")
    if isinstance(tag, Input) and tag.names and not category:
        raise SiteError(f"{place}.names: only a category can be a name")


def _storable(heat: str) -> str:
    """A heat is stored whatever its id tag holds, under a name that stays distinct."""
    text = "".join(it if it.isprintable() else ascii(it)[1:-1] for it in heat)
    if len(text) <= MAX_TEXT:
        return text
    return f"{text[: MAX_TEXT - 13]}#{hashlib.sha256(text.encode()).hexdigest()[:12]}"


def aims_event(heat: Mark, values: Mapping[str, float]) -> Aims:
    """The event for standing values by key, such as `heat.aims.end_temp`, read with a heat."""

    def under(prefix: str) -> dict[str, float | None]:
        return {key.removeprefix(prefix): values[key] for key in values if key.startswith(prefix)}

    return Aims(id=heat.id, time=heat.time, aims=under("heat.aims."), prices=under("heat.prices."))


def _converters(
    place: str, tag: Tag, plant_unit: str | None
) -> tuple[Callable[[float], float], Callable[[float], float]]:
    if tag.unit is None:
        return float, float
    if plant_unit is None:
        raise SiteError(f"{place}.unit: the plant file gives no unit to convert it to")
    try:
        return converter(tag.unit, plant_unit), converter(plant_unit, tag.unit)
    except UnitError as error:
        raise SiteError(f"{place}.unit: {error}") from None


def check_opcua(unit: str, settings: OpcUaSettings, plant: Plant) -> None:
    """Raise `SiteError` for any mistake that shows without reaching the server."""
    if not (settings.sources() or settings.changes or settings.advice or settings.result):
        raise SiteError(f"units.{unit}.opcua: maps no tags; add heat, charge, advice or result")
    TagMap(unit, settings, plant)
    servers = {"": settings.server, "lab.server.": settings.lab and settings.lab.server}
    for place, server in servers.items():
        try:
            for it in server.pair() if server else []:
                load_credentials(it)
        except CredentialsError as error:
            raise SiteError(f"units.{unit}.opcua.{place}{error}") from None
