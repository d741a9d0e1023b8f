"""Opens and closes an asyncua client, and says in plain words why a server would not have it."""

import asyncio
import logging
import os
import socket
import struct
from contextlib import suppress

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.ua.status_codes import get_name_and_doc
from asyncua.ua.uaerrors._base import UaStatusCodeError
from cryptography import x509

from trueheat_connectors.opcua.client.certificates import (
    Credentials,
    application_uri,
    fingerprint,
    first_of_chain,
    load_credentials,
    verify_trust,
)
from trueheat_connectors.opcua.errors import ConnectionLostError, CredentialsError
from trueheat_connectors.opcua.settings import Server

CLOSE_SECONDS = 2.0

_Mode = ua.MessageSecurityMode
_TRUST_US = "add the client's certificate to the server's trusted ones"
_LOGIN = "check username and the password, or that the server knows user_certificate"
_HINTS = {
    "BadSecurityChecksFailed": _TRUST_US,
    "BadCertificateUntrusted": _TRUST_US,
    "BadUserAccessDenied": _LOGIN,
    "BadIdentityTokenInvalid": _LOGIN,
    "BadIdentityTokenRejected": _LOGIN,
}


class _Client(Client):
    def server_policy(self, token_type: ua.UserTokenType) -> ua.UserTokenPolicy:
        policy = super().server_policy(token_type)
        # asyncua would only log a warning, and send it.
        if (
            token_type == ua.UserTokenType.UserName
            and policy.SecurityPolicyUri == security_policies.SecurityPolicyNone.URI
            and self.security_policy.Mode != _Mode.SignAndEncrypt
        ):
            raise ConnectionLostError(
                f"{self.server_url.geturl()}: the server wants the password in clear; "
                "set encrypt = true, or log in with user_certificate"
            )
        return policy


async def log_in(server: Server) -> tuple[Client, dict[str, x509.Certificate]]:
    """A client with an active session, and the certificates that it rests on, by whose they are.

    Raises `CredentialsError` or `ConnectionLostError`.
    """
    client, used = _client(server), {}
    try:
        if (credentials := await asyncio.to_thread(load_credentials, server)) is not None:
            shown = credentials.server_certificate or await _shown_certificate(server)
            used = verify_trust(server, credentials, shown)
            _secure(client, server, credentials, shown)
    except CredentialsError as error:
        raise CredentialsError(f"{server.endpoint}: {error}") from None
    try:
        await client.connect()
    except BaseException as error:
        abort(client)
        if not isinstance(error, Exception) or isinstance(error, ConnectionLostError):
            raise
        # A server that cannot decrypt us just hangs up, so ask it what it would have accepted.
        mismatch = _mismatch(server, credentials, await endpoints(server))
        # asyncua fails an assertion if the refusal comes inside the answer that opens a channel.
        if not mismatch and credentials and isinstance(error, AssertionError | ConnectionError):
            mismatch = f"the server refused the encrypted channel; {_TRUST_US}"
        raise ConnectionLostError(f"{server.endpoint}: {mismatch or explain(error)}") from None
    return client, used


async def log_out(client: Client) -> None:
    """Close the session on the server if it still listens, and the socket in any case."""
    closing = asyncio.create_task(client.disconnect())
    try:
        await asyncio.wait([closing], timeout=CLOSE_SECONDS)
    finally:
        abort(client)


def abort(client: Client) -> None:
    """Reset the socket, so that a write still in its buffer is dropped, not delivered late."""
    protocol = client.uaclient.protocol
    if protocol is not None and protocol.transport is not None:
        with suppress(OSError):
            protocol.transport.get_extra_info("socket").setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
            )
        protocol.transport.abort()


async def endpoints(server: Server) -> list[ua.EndpointDescription]:
    """What the server offers. Anyone on the network could have forged this answer."""
    client = _client(server)
    try:
        return await client.connect_and_get_server_endpoints()
    except Exception as error:
        raise ConnectionLostError(f"{server.endpoint}: {explain(error)}") from None
    finally:
        abort(client)


def explain(error: BaseException) -> str:
    if isinstance(error, UaStatusCodeError):
        name, meaning = get_name_and_doc(error.code)
        return f"{name}: {_HINTS.get(name, meaning)}"
    if isinstance(error, TimeoutError):
        return "no answer within the timeout"
    if isinstance(error, OSError) and error.errno and error.errno > 0:
        return os.strerror(error.errno)
    return str(error) or type(error).__name__


def _client(server: Server) -> Client:
    # Every failure is reported once, by us. At debug level asyncua would also log the password.
    for part in ("client", "uaprotocol", "common.connection", "crypto"):
        logging.getLogger(f"asyncua.{part}").setLevel(logging.CRITICAL + 1)
    # Its own reconnection keeps node ids across a restart, so it stays off. Its watchdog takes
    # any pause longer than its interval for a disconnect.
    client = _Client(server.endpoint, timeout=server.timeout, watchdog_intervall=server.timeout)
    client.name = client.description = "trueheat"
    client.application_uri = client.product_uri = "urn:trueheat"
    # Short, so that sessions cut off by an outage do not use up the few that a PLC allows.
    client.session_timeout = round(1000 * max(15.0, 3 * server.timeout))
    return client


def _mode(server: Server) -> ua.MessageSecurityMode:
    if server.security == "none":
        return _Mode.None_
    return _Mode.SignAndEncrypt if server.encrypt else _Mode.Sign


async def _shown_certificate(server: Server) -> x509.Certificate:
    offered = await endpoints(server)
    if (endpoint := _offers(server, offered).get(server.security)) is None:
        raise ConnectionLostError(f"{server.endpoint}: {_mismatch(server, None, offered)}")
    try:
        return first_of_chain(endpoint.ServerCertificate or b"")
    except ValueError:
        raise CredentialsError("the server shows no certificate that can be read") from None


def _secure(
    client: Client, server: Server, credentials: Credentials, trusted: x509.Certificate
) -> None:
    async def same_uri(certificate: x509.Certificate, claims: ua.ApplicationDescription) -> None:
        if (uri := application_uri(certificate)) != claims.ApplicationUri:
            raise ConnectionLostError(
                f"{server.endpoint}: the server calls itself {claims.ApplicationUri!r} but its "
                f"certificate is for {uri!r}; give the server a new certificate and trust that"
            )

    client.application_uri = credentials.application_uri
    client.certificate_validator = same_uri
    # The channel's keys are encrypted to the trusted certificate, so no other server can answer.
    client.security_policy = getattr(security_policies, f"SecurityPolicy{server.security}")(
        trusted, credentials.certificate, credentials.private_key, _mode(server)
    )
    client.uaclient.set_security(client.security_policy)
    if server.username is not None and credentials.password is not None:
        client.set_user(server.username)
        client.set_password(credentials.password)
    if credentials.user is not None:
        client.user_certificate, client.user_private_key = credentials.user


def _offers(
    server: Server, offered: list[ua.EndpointDescription]
) -> dict[str, ua.EndpointDescription]:
    """The endpoints that `encrypt` allows, by the name that `security` has for them."""
    return {
        (it.SecurityPolicyUri or "").rpartition("#")[2].replace("_", "").replace("None", "none"): it
        for it in offered
        if it.SecurityMode in (_Mode.SignAndEncrypt if server.encrypt else _Mode.Sign, _Mode.None_)
    }


def _mismatch(
    server: Server, credentials: Credentials | None, offered: list[ua.EndpointDescription]
) -> str | None:
    usable = _offers(server, offered)
    if (endpoint := usable.get(server.security)) is None:
        choice = (
            ", ".join(usable) or f"endpoints only for encrypt = {str(not server.encrypt).lower()}"
        )
        return f"security = {server.security!r} is not offered; the server has {choice}"
    if credentials and credentials.server_certificate and endpoint.ServerCertificate:
        with suppress(ValueError):
            shown = first_of_chain(endpoint.ServerCertificate)
            if shown != credentials.server_certificate:
                return (
                    f"the server's certificate (thumbprint {fingerprint(shown)}) is not the "
                    f"trusted one in {server.server_certificate}; if it was renewed, "
                    "run `trueheat opcua trust`"
                )
    return None
