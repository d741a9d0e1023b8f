"""The bodies that go in and out over REST, where they differ from the core's own."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from trueheat.model.events import Aims, Change, Charge, Heat, Outage, Readings, UndoRequest
from trueheat.model.file.columns_schema import Column
from trueheat.model.file.continuous_schema import Objective
from trueheat.model.file.schema import Aim, Parameter, SetPoint, Variable
from trueheat.model.results import Parameters
from trueheat.runtime.store.records import PastParameters, UnitStatus

MAX_BATCH = 500

_CHARGE = {
    "hot_metal": 270.0,
    "scrap": 60.0,
    "lime": 12.0,
    "hot_metal_temp": 1350.0,
    "hot_metal_c": 4.5,
    "hot_metal_si": 0.5,
    "hot_metal_mn": 0.3,
    "hot_metal_p": 0.08,
}
_BLOW = {"oxygen": 15000.0, "ore": 4.0, "steel": 302.0, "end_temp": 1655.0, "end_c": None}


def _example(body: dict[str, Any]) -> ConfigDict:
    return ConfigDict(extra="forbid", json_schema_extra={"examples": [body]})


class _Body(BaseModel):
    @model_validator(mode="after")
    def _kind_is_the_routes(self) -> Self:
        if "kind" in self.model_fields_set:
            raise ValueError("unknown key 'kind'; the route says what is sent")
        return self


class NewHeat(Heat, _Body):
    """One finished batch, or one sample of a continuous unit."""

    model_config = _example({"id": "H17", "values": _CHARGE | _BLOW})
    kind: SkipJsonSchema[Literal["heat"]] = "heat"


class NewCharge(Charge, _Body):
    """What is known before a heat, with its aims. Its advice expires counting from `time`."""

    model_config = _example(
        {"id": "H18", "values": _CHARGE, "aims": {"end_temp": 1655.0, "end_c": 0.05}}
    )
    kind: SkipJsonSchema[Literal["charge"]] = "charge"


class NewChange(Change, _Body):
    """A known change to the plant, such as a new lance, that reopens some parameters."""

    model_config = _example({"id": "lance-41", "reopen": ["lance"]})
    kind: SkipJsonSchema[Literal["change"]] = "change"


class NewAims(Aims, _Body):
    """New standing aims or prices. Null puts one back to the plant file's value."""

    model_config = _example({"id": "shift-2", "aims": {"end_temp": 1660.0}})
    kind: SkipJsonSchema[Literal["aims"]] = "aims"


class NewOutage(Outage, _Body):
    """A sensor is taken out of service, or put back."""

    model_config = _example({"id": "order-88", "sensor": "steel", "by": "shift B"})
    kind: SkipJsonSchema[Literal["outage"]] = "outage"


class NewUndo(UndoRequest):
    """What to take out of all that a unit has learnt from. Give exactly one of the five."""

    model_config = _example(
        {"id": "week-31", "by": "shift B", "exclude": {"first": "H16", "last": "H17"}}
    )


class HeatPatch(BaseModel):
    """Late or corrected values."""

    model_config = _example({"values": {"end_c": 0.048}})
    values: Readings = Field(default={}, description="Replace these readings; null withdraws one")
    exclude: bool | None = Field(default=None, description="Take the heat out, or put it back")

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.values and self.exclude is None:
            raise ValueError("give values or exclude")
        return self


class Batch(BaseModel):
    """Heats in the order in which they were made."""

    model_config = _example({"heats": [{"id": "H16", "values": _CHARGE | _BLOW}]})
    heats: Annotated[list[NewHeat], Field(min_length=1, max_length=MAX_BATCH, fail_fast=True)]


class Receipt(BaseModel):
    """The heat is stored durably."""

    id: str
    position: int = Field(description="It is processed once the unit's position reaches this")
    duplicate: bool = Field(description="It had been stored before")


class BatchReceipt(BaseModel):
    accepted: int = Field(description="Heats that were new")
    duplicates: int
    position: int = Field(description="All are processed once the unit's position reaches this")


class ParameterReport(Parameters):
    history: list[PastParameters] = Field(default=[], description="On request; oldest first")


class UnitSummary(BaseModel):
    name: str
    description: str | None
    plant: str
    model: str = Field(description="Version of the plant file")
    opcua: bool = Field(description="The site file gives it an OPC UA connector")
    follows: str | None = Field(default=None, description="The unit whose shadow it is")
    status: UnitStatus


class UnitDetail(UnitSummary):
    """The plant file's own tables, from which a client can build a form or a display."""

    variables: dict[str, Variable]
    parameters: dict[str, Parameter]
    aims: dict[str, Aim]
    setpoints: dict[str, SetPoint]
    columns: dict[str, Column]
    changes: dict[str, list[str]] = Field(description="Named changes and what each reopens")
    valid_for: float = Field(description="Seconds for which advice holds")
    advises_samples: bool = Field(description="Advice comes with each sample, not with a charge")
    steady: bool = Field(description="It learns and advises only while it is steady")
    objective: Objective | None
    prices: dict[str, float] = Field(description="The plant file's; /parameters has those in use")
    limits: dict[str, str]
