"""The site file: which units run, where they are stored, and how they are served."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SecretStr,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from trueheat.model.errors import PlantError, suggest
from trueheat.model.file.toml_file import keys_at, read_toml
from trueheat.model.loading import bundled_plants
from trueheat.runtime.errors import SiteError
from trueheat.runtime.opcua.site_settings import OpcUaSettings

UnitName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]


class _Table(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True
    )

    @field_validator("*")
    @classmethod
    def _beside_the_site_file(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, Path) and info.context:
            return info.context["folder"] / value
        return value


class ServerSettings(_Table):
    """The HTTP listener. Port 0 takes any free port."""

    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8000, strict=True, ge=0, le=65535)
    allowed_hosts: list[str] = []
    tls_certificate: Path | None = None
    tls_key: Path | None = None
    read_token_file: Path | None = None
    write_token_file: Path | None = None


class StoreSettings(_Table):
    """Redis. Without `redis_url`, an embedded server keeps its files in `data_dir`."""

    redis_url: SecretStr | None = None
    data_dir: Path = Field(default=Path("trueheat-data"), validate_default=True)
    archive_dir: Path | None = None
    keep_megabytes: int = Field(default=64, strict=True, ge=1, le=10**6)
    keep_events: int = Field(default=20_000, strict=True, ge=1000, le=10**9)
    max_backlog: int = Field(default=10_000, strict=True, ge=1, le=10**9)
    wait_for_replicas: int = Field(default=0, strict=True, ge=0, le=16)
    lease_seconds: float = Field(default=10.0, strict=True, ge=1, le=600)
    event_seconds: float = Field(default=120.0, strict=True, ge=1, le=86_400)

    @property
    def archive(self) -> Path:
        return self.archive_dir or self.data_dir / "archive"

    @property
    def replicas(self) -> int | None:
        """None leaves it to the layout: under Sentinel, one replica if it has any that lives."""
        return self.wait_for_replicas if "wait_for_replicas" in self.model_fields_set else None


class UnitSettings(_Table):
    """One vessel or line. `plant` is the name of a bundled plant, or a path."""

    plant: str = Field(min_length=1)
    description: str | None = None
    opcua: OpcUaSettings | None = None
    follows: str | None = None

    @field_validator("plant")
    @classmethod
    def _plant_beside_the_site_file(cls, plant: str, info: ValidationInfo) -> str:
        if info.context and plant not in bundled_plants():
            return str(info.context["folder"] / plant)
        return plant


class Site(_Table):
    server: ServerSettings = ServerSettings()
    store: StoreSettings = Field(default={}, validate_default=True)
    units: dict[UnitName, UnitSettings] = Field(min_length=1, max_length=500)

    @field_validator("units")
    @classmethod
    def _shadows_follow_live_units(cls, units: dict[str, UnitSettings]) -> dict[str, UnitSettings]:
        live = [name for name, unit in units.items() if unit.follows is None]
        for name, unit in units.items():
            if unit.follows is not None and unit.follows not in live:
                hint = suggest(unit.follows, live)
                raise ValueError(
                    f"{name} follows {unit.follows[:64]!r}, which is no live unit; {hint}"
                )
            if unit.follows is not None and unit.opcua is not None:
                raise ValueError(f"{name} follows another unit, so it cannot have an opcua table")
        return units


def load_site(path: Path) -> Site:
    """Read a site file. Its relative paths count from its own folder.

    Validators find that folder as `info.context["folder"]`.
    """
    try:
        return Site.model_validate(read_toml(path), context={"folder": path.resolve().parent})
    except PlantError as error:
        raise SiteError(str(error)) from None
    except ValidationError as error:
        raise SiteError(f"{path}: {_first_mistake(error)}") from None


def _first_mistake(error: ValidationError) -> str:
    # A misspelt key also shows as a missing one, and the misspelling is the better clue.
    mistake = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    place = [str(part) for part in mistake["loc"] if part != "[key]"]
    message = mistake["msg"].removeprefix("Value error, ")
    if mistake["type"] == "extra_forbidden":
        known = keys_at(Site, mistake["loc"][:-1])
        message = f"unknown key; {suggest(place[-1], known)}" if known else "unknown key"
    elif mistake["loc"][::2] == ("units", "[key]"):
        message = "a unit's name has up to 64 ASCII letters, digits, '_', '.' and '-'"
    return f"{'.'.join(place)}: {message}"
