"""Tags, how their values are taken, and the blocks that they are read and written in."""

# ruff: noqa: RUF012 - pydantic copies mutable defaults

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, StrictInt, WithJsonSchema, field_validator, model_validator

from trueheat_connectors.opcua.settings.address import parse_member
from trueheat_connectors.opcua.settings.server import Real, Server, Table

Address = Annotated[str, Field(min_length=1, max_length=1024)]
Positive = Annotated[Real, Field(gt=0)]
Take = Literal["start", "end", "last", "min", "max", "mean", "sum", "difference"]
State = StrictBool | StrictInt | Annotated[str, Field(min_length=1, max_length=128)]
TRIGGERS = ("counter", "edge", "period", "enters", "leaves")


class _Addressed(Table):
    tag: Address

    @model_validator(mode="before")
    @classmethod
    def _address_alone(cls, given: Any) -> Any:
        return {"tag": given} if isinstance(given, str) else given


class Place(_Addressed):
    """A tag that is read, or with `member` a part of it, such as `Analysis[2].C`."""

    member: Address | None = None

    @field_validator("member")
    @classmethod
    def _well_formed(cls, member: str | None) -> str | None:
        parse_member(member)
        return member


_TEXT = {"type": "string"}
_WITH_MEMBER = {
    "type": "object",
    "properties": {"tag": _TEXT, "member": _TEXT},
    "minProperties": 1,
    "dependentRequired": {"member": ["tag"]},
}
# A trigger, id or flag that is read: an address alone, or a table with its member.
Signal = Annotated[Place, WithJsonSchema({"anyOf": [_TEXT, _WITH_MEMBER]})]


class Tag(_Addressed):
    """A value on the server: `raw * scale + offset` is the quantity, in `unit`."""

    scale: Real = 1.0
    offset: Real = 0.0
    unit: str | None = None

    @field_validator("scale")
    @classmethod
    def _invertible(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("must not be 0")
        return scale


class Input(Tag, Place):
    """A value that is read at its block's trigger, or with `take` gathered `over` a phase."""

    names: StrictBool = False
    max_age: Positive | None = None
    take: Take | None = None
    over: str | None = None
    rollover: Positive | None = None
    per: Literal["s", "min", "h"] | None = None
    min_good: Annotated[Real, Field(gt=0, le=1)] = 0.8

    @model_validator(mode="after")
    def _keys_fit_the_take(self) -> Self:
        for key, take in (("rollover", "difference"), ("per", "sum"), ("min_good", "mean")):
            if getattr(self, key) != Input.model_fields[key].default and self.take != take:
                raise ValueError(f'{key} goes with take = "{take}"')
        if self.take == "sum" and self.per is None:
            raise ValueError('a sum adds up a rate over time, so it needs per = "s", "min" or "h"')
        if self.over and not self.take:
            raise ValueError("over needs take, which says how the value is taken over that phase")
        if self.max_age and self.take:
            raise ValueError("max_age is for a value that is read at the trigger; remove take")
        if self.offset and self.take in ("sum", "difference"):
            raise ValueError(f"a {self.take} takes no offset")
        return self


class Phase(Place):
    """Lasts while the tag `is` in one of some states, or else while it keeps its value."""

    states: Annotated[tuple[State, ...], Field(alias="is", min_length=1, max_length=64)] = ()
    id: Signal | None = None
    next_heat: StrictBool = False

    @field_validator("states", mode="before")
    @classmethod
    def _one_state_alone(cls, given: Any) -> Any:
        return given if isinstance(given, list | tuple) else [given]


class Life(Place):
    """A tag that the PLC's program changes at least every `within` seconds."""

    within: Annotated[Real, Field(ge=0.1, le=3600)] = 10.0


class Declaration(Place):
    """A tag that declares a change to the plant, such as a new lance."""

    when: Literal["changes", "rises", "falls"] = "changes"


class Source(Table):
    """Tags that are read together, and what says when."""

    counter: Signal | None = None
    edge: Signal | None = None
    period: Annotated[Real, Field(ge=0.1, le=86400)] | None = None
    enters: str | None = None
    leaves: str | None = None
    id: Signal | None = None
    values: dict[str, Input] = {}

    @property
    def phase(self) -> str | None:
        """The phase that triggers it, if one does."""
        return self.enters or self.leaves

    def inputs(self) -> dict[str, Input]:
        """By their keys within the block, such as `values.oxygen`."""
        return {
            f"{group}.{name}": tag
            for group in ("values", "aims", "prices")
            for name, tag in getattr(self, group, {}).items()
        }

    @model_validator(mode="after")
    def _one_trigger(self) -> Self:
        if sum(getattr(self, trigger) is not None for trigger in TRIGGERS) != 1:
            raise ValueError("give exactly one of counter, edge and period, or enters or leaves")
        if self.period is None and self.id is None:
            raise ValueError("needs id, the tag with the heat number; it may be the counter itself")
        if self.period is not None and self.id is not None:
            raise ValueError("a sample taken by period is named after its time; remove id")
        if self.period is not None and any(tag.over for tag in self.inputs().values()):
            raise ValueError("a sample taken by period gathers over that period; remove over")
        return self


class _Acknowledged(Source):
    acknowledge: Address | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.values:
            raise ValueError("needs at least one tag under values")
        if self.acknowledge is not None and self.counter is None:
            raise ValueError("acknowledge echoes the counter, so it needs counter")
        return self


class HeatTags(_Acknowledged):
    aims: dict[str, Input] = {}
    prices: dict[str, Input] = {}
    backfill: Annotated[StrictInt, Field(ge=0, le=5000)] = 1000


class ChargeTags(Source):
    aims: dict[str, Input] = {}


class LabTags(_Acknowledged):
    """Late values for the heat that `id` names, from the unit's server or from `server`."""

    server: Server | None = None
    namespace: str | None = None


class Handshake(Table):
    """The tags that tell the PLC when a block of written values is whole."""

    id: Address
    valid: Address
    sequence: Address


class AdviceTags(Handshake):
    setpoints: Annotated[dict[str, Tag], Field(min_length=1)]
    status: Address | None = None
    acknowledge: Address | None = None


class ResultTags(Handshake):
    values: dict[str, Tag] = {}
    parameters: dict[str, Tag] = {}
