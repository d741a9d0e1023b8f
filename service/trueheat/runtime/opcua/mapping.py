"""Between a unit's tags and its plant: samples become events, and answers become messages."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial

from pydantic import ValidationError

from trueheat.engine.validation import check_event
from trueheat.model.errors import InputError, suggest
from trueheat.model.events import MAX_MAGNITUDE, MAX_TEXT, Aims, Charge, Heat
from trueheat.model.plant import Plant
from trueheat.model.results import Advice, Result
from trueheat.runtime.errors import SiteError
from trueheat_connectors.opcua.certificates import load_credentials
from trueheat_connectors.opcua.datatypes import to_number, to_text
from trueheat_connectors.opcua.errors import CredentialsError
from trueheat_connectors.opcua.handshake import Message
from trueheat_connectors.opcua.reader import Mark, Snapshot
from trueheat_connectors.opcua.settings import OpcUaSettings, Tag
from trueheat_connectors.opcua.status import Status
from trueheat_connectors.opcua.tags import Sample
from trueheat_connectors.units import UnitError, converter


@dataclass(frozen=True)
class _Link:
    """One tag and the plant's name for it."""

    name: str
    tag: Tag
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
        if settings.advice:
            self._link("advice.setpoints", settings.advice.setpoints, spec.setpoints, units)
        if settings.result:
            self._link("result.values", settings.result.values, estimated, units)
            units = {name: parameter.unit for name, parameter in spec.parameters.items()}
            self._link("result.parameters", settings.result.parameters, spec.parameters, units)
        self.categories = frozenset(
            key
            for block in ("heat.values", "charge.values")
            for key, link in self._block(block).items()
            if spec.variables[link.name].category
        )
        written = (link.name for link in self._block("advice.setpoints").values())
        self._solve_for = [name for name in written if spec.setpoints[name].optional]
        if settings.charge:
            self._check_charges(settings.charge.aims)

    def event(self, snapshot: Snapshot) -> Heat | Charge:
        """The heat or charge in a snapshot. Raises `InputError` if the plant cannot take it."""
        try:
            event = self._heat(snapshot) if snapshot.kind == "heat" else self._charge(snapshot)
        except ValidationError as error:
            mistake = error.errors()[0]
            raise InputError(f"{snapshot.kind}.{mistake['loc'][0]}: {mistake['msg']}") from None
        check_event(self._plant, event)
        return event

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

    def advice_message(self, advice: Advice) -> tuple[Message, str | None]:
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

    def _link_of(self, key: str) -> _Link:
        return self._links[".".join(key.split(".", 2)[:2])][key]

    def _heat(self, snapshot: Snapshot) -> Heat:
        values, uncertain = {}, []
        for key, link in self._block("heat.values").items():
            sample = snapshot.samples[key]
            # Only a reading with a sigma can weigh less.
            usable = not sample.uncertain or self._plant.spec.variables[link.name].measured
            values[link.name] = self.reading(key, sample) if usable else None
            if sample.uncertain and values[link.name] is not None:
                uncertain.append(link.name)
        mark = snapshot.mark
        return Heat(id=mark.id, time=mark.time, values=values, uncertain=uncertain)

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
            if variable and variable.category and tag != Tag(tag=tag.tag):
                raise SiteError(f"{place}: a category takes no scale, offset or unit")
            links[f"{block}.{name}"] = _Link(name, tag, *_converters(place, tag, units.get(name)))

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
    if not (settings.heat or settings.charge or settings.advice or settings.result):
        raise SiteError(f"units.{unit}.opcua: maps no tags; add heat, charge, advice or result")
    TagMap(unit, settings, plant)
    try:
        load_credentials(settings)
    except CredentialsError as error:
        raise SiteError(f"units.{unit}.opcua.{error}") from None
