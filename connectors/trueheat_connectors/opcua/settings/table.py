"""A unit's whole `opcua` table, and every place where it names a tag."""

# ruff: noqa: RUF012 - pydantic copies mutable defaults

from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, StrictBool, model_validator

from trueheat_connectors.opcua.settings.address import parse_address
from trueheat_connectors.opcua.settings.blocks import (
    Address,
    AdviceTags,
    ChargeTags,
    Declaration,
    Handshake,
    HeatTags,
    LabTags,
    Life,
    Phase,
    Place,
    ResultTags,
    Signal,
    Source,
    Tag,
)
from trueheat_connectors.opcua.settings.server import Real, Server

MAX_TAGS = 2000

Role = Literal["value", "setpoint", "estimate", "id", "counter", "flag", "state"]


class Use(NamedTuple):
    """One place where the table names a tag. With `named`, an enumeration reads as its name."""

    key: str
    address: str
    role: Role
    written: bool
    member: str | None = None
    named: bool = False


class OpcUaSettings(Server):
    """A unit's server and tags.

    Relative paths count from `folder` in the validation context.
    """

    namespace: str | None = None
    settle: Annotated[Real, Field(ge=0, le=600)] = 0.5
    patience: Annotated[Real, Field(ge=0, le=3600)] = 30.0
    write: StrictBool = False
    enable: Signal | None = None
    heartbeat: Address | None = None
    life: Life | None = None
    accept_names: dict[Address, str] = {}
    phases: dict[str, Phase] = {}
    heat: HeatTags | None = None
    charge: ChargeTags | None = None
    sample: Source | None = None
    lab: LabTags | None = None
    changes: dict[str, Declaration] = {}
    advice: AdviceTags | None = None
    result: ResultTags | None = None

    @property
    def server(self) -> Server:
        return Server.model_construct(**{key: getattr(self, key) for key in Server.model_fields})

    def sources(self) -> dict[str, Source]:
        """The blocks that are read. A heat goes first, so that the next advice learns from it."""
        blocks = {"heat": self.heat, "lab": self.lab, "charge": self.charge, "sample": self.sample}
        return {kind: source for kind, source in blocks.items() if source is not None}

    def links(self) -> list["OpcUaSettings"]:
        """This table split by server and namespace: the lab's may be its own."""
        if (lab := self.lab) is None or (lab.server is None and lab.namespace is None):
            return [self]
        shared = {key: getattr(self, key) for key in ("settle", "patience", "write")}
        apart = OpcUaSettings.model_construct(
            **dict(lab.server or self.server),
            **shared,
            namespace=lab.namespace or self.namespace,
            accept_names=self.accept_names,
            phases=self.phases,
            lab=lab,
        )
        return [self.model_copy(update={"lab": None}), apart]

    def uses(self) -> list[Use]:
        """Every tag that the table names, in the order of the documentation."""
        return list(self._uses())

    def _uses(self) -> Iterator[Use]:
        blocks = {"": self, **self.sources(), "advice": self.advice, "result": self.result}
        for block, table in blocks.items():
            for name, role in _ROLES.items():
                key, entry = f"{block}.{name}".lstrip("."), getattr(table, name, None)
                written = name == "heartbeat" or (
                    isinstance(table, Handshake) != (name == "acknowledge")
                )
                if isinstance(entry, dict):
                    kind = "estimate" if block == "result" else role
                    for variable, tag in entry.items():
                        yield _use(f"{key}.{variable}", tag, kind, written)
                elif entry is not None:
                    yield _use(key, entry, role, written)
        for name in dict.fromkeys(name for _, name in self._phases_named()):
            phase = self.phases[name]
            named = any(isinstance(state, str) for state in phase.states)
            yield Use(f"phases.{name}", phase.tag, "state", False, phase.member, named)
            if phase.id is not None:
                yield _use(f"phases.{name}.id", phase.id, "id", False)

    def _phases_named(self) -> Iterator[tuple[str, str]]:
        for kind, source in self.sources().items():
            if source.phase:
                yield f"{kind}.{'enters' if source.enters else 'leaves'}", source.phase
            for key, tag in source.inputs().items():
                if tag.over:
                    yield f"{kind}.{key}.over", tag.over

    @model_validator(mode="after")
    def _blocks_fit_together(self) -> Self:
        for place, name in self._phases_named():
            if name not in self.phases:
                known = ", ".join(self.phases) or "none"
                raise ValueError(f"{place}: no phase {name!r} is under phases, which has {known}")
        for kind, source in (("lab", self.lab), ("sample", self.sample)):
            if source is not None and (source.period or not source.values):
                raise ValueError(f"{kind}: needs values, and a trigger and id; it takes no period")
        if len(self.uses()) > MAX_TAGS:
            raise ValueError(f"a unit may map at most {MAX_TAGS} tags")
        first: dict[object, Use] = {}
        for link in self.links():
            for use in link.uses():
                try:
                    address = link.endpoint, parse_address(use.address, link.namespace)
                except ValueError as error:
                    raise ValueError(f"{use.key}: {error}") from None
                other = first.setdefault(address, use)
                if other is not use and (use.written or other.written):
                    raise ValueError(
                        f"{other.key} and {use.key} are the same tag; "
                        "a tag that trueheat writes can have no other use"
                    )
        return self


def _use(key: str, entry: str | Place | Tag, role: Role, written: bool) -> Use:
    if isinstance(entry, str):
        return Use(key, entry, role, written)
    member, named = getattr(entry, "member", None), getattr(entry, "names", False)
    return Use(key, entry.tag, role, written, member, named)


_ROLES: dict[str, Role] = {
    "enable": "flag",
    "heartbeat": "counter",
    "life": "state",
    "changes": "state",
    "counter": "counter",
    "edge": "flag",
    "id": "id",
    "values": "value",
    "aims": "value",
    "prices": "value",
    "setpoints": "setpoint",
    "parameters": "estimate",
    "status": "counter",
    "valid": "flag",
    "sequence": "counter",
    "acknowledge": "counter",
}
