"""How to reach a server, and whom to trust there."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    ValidationInfo,
    model_validator,
)


def _beside_site_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


def _opc_tcp(endpoint: str) -> str:
    if "@" in endpoint:
        raise ValueError("must not hold a user or password; use username and password_env")
    url = urlsplit(endpoint)
    if url.scheme != "opc.tcp" or not url.hostname or not url.port:
        raise ValueError("must look like opc.tcp://host:4840")
    return endpoint


def _thumbprint(text: str) -> str:
    digits = text.replace(":", "").replace(" ", "").upper()
    if len(digits) != 40 or digits.strip("0123456789ABCDEF"):
        raise ValueError("must be the certificate's thumbprint, 40 hexadecimal digits")
    return digits


Endpoint = Annotated[str, AfterValidator(_opc_tcp)]
File = Annotated[Path, AfterValidator(_beside_site_file)]
Real = Annotated[float, Field(strict=True)]
Thumbprint = Annotated[str, AfterValidator(_thumbprint)]
Security = Literal[
    "Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss", "Basic256", "none"
]


class Table(BaseModel):
    # Errors must not quote the input: a password may have been typed into it by mistake.
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True
    )


class Partner(Table):
    """The other server of a redundant pair. All that is not given here is the first one's."""

    endpoint: Endpoint
    server_certificate: File | None = None


class Server(Table):
    """How to reach a server. Units whose keys agree here share one session."""

    endpoint: Endpoint
    partner: Partner | None = None
    follow_service_level: StrictBool = True
    security: Security = "Basic256Sha256"
    encrypt: StrictBool = True
    certificate: File | None = None
    private_key: File | None = None
    server_certificate: File | None = None
    authorities: Annotated[tuple[File, ...], Field(max_length=16)] = ()
    revocation_lists: Annotated[tuple[File, ...], Field(max_length=16)] = ()
    accept_expired: Annotated[tuple[Thumbprint, ...], Field(max_length=16)] = ()
    username: str | None = None
    password_env: str | None = None
    password_file: File | None = None
    user_certificate: File | None = None
    user_key: File | None = None
    timeout: Annotated[Real, Field(ge=0.5, le=300)] = 10.0
    interval: Annotated[Real, Field(ge=0.005, le=10)] = 0.1

    def pair(self) -> list["Server"]:
        """This server alone, and its partner if it has one."""
        if self.partner is None:
            return [self]
        given = {key: it for key, it in self.partner if it is not None}
        return [self.model_copy(update={"partner": None} | it) for it in ({}, given)]

    @model_validator(mode="before")
    @classmethod
    def _no_password_here(cls, given: Any) -> Any:
        if isinstance(given, dict) and "password" in given:
            raise ValueError("a password does not belong here; use password_env or password_file")
        return given

    @model_validator(mode="after")
    def _channel(self) -> Self:
        files = {
            "certificate": self.certificate,
            "private_key": self.private_key,
            "server_certificate": self.server_certificate or self.authorities,
        }
        missing = [key for key, given in files.items() if not given]
        if self.security != "none" and missing:
            raise ValueError(
                f"{self.security} needs {', '.join(missing)}; `trueheat opcua certificate` makes "
                'the client\'s files, and security = "none" turns encryption off'
            )
        user = self.username or self.user_certificate
        if self.security == "none" and (user or len(missing) < len(files)):
            raise ValueError('security = "none" takes no certificates, and would expose a password')
        if bool(self.authorities) != bool(self.revocation_lists):
            raise ValueError("authorities and revocation_lists go together: each needs its list")
        return self

    @model_validator(mode="after")
    def _user(self) -> Self:
        passwords = (self.password_env is not None) + (self.password_file is not None)
        if passwords != (self.username is not None):
            raise ValueError("username goes with exactly one of password_env and password_file")
        if (self.user_certificate is None) != (self.user_key is None):
            raise ValueError("user_certificate and user_key go together")
        if self.user_certificate and self.username:
            raise ValueError("give either username or user_certificate")
        return self
