"""The client's certificate and password, and which server certificates it trusts."""

import os
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from trueheat_connectors.opcua.client.authority import verify_chain, verify_host
from trueheat_connectors.opcua.errors import CredentialsError
from trueheat_connectors.opcua.settings import Server

MAX_FILE_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Credentials:
    """All that an encrypted session needs.

    The application URI is taken from the certificate, so the two cannot disagree.
    """

    application_uri: str
    certificate: x509.Certificate
    server_certificate: x509.Certificate | None
    authorities: list[x509.Certificate]
    revocations: list[x509.CertificateRevocationList]
    private_key: rsa.RSAPrivateKey = field(repr=False)
    password: str | None = field(repr=False)
    user: tuple[x509.Certificate, rsa.RSAPrivateKey] | None = field(repr=False)


def load_credentials(server: Server) -> Credentials | None:
    """Read the files that `server` names. None if it asks for no security.

    Their dates are left to `verify_trust`: an expiry is no mistake in the site file.
    """
    if not (server.certificate and server.private_key):
        return None
    certificate = _load_certificate("certificate", server.certificate)
    if (uri := application_uri(certificate)) is None:
        raise CredentialsError(
            f"certificate: {server.certificate} names no application URI, so servers refuse it; "
            "`trueheat opcua certificate` makes one that does"
        )
    pinned, user = server.server_certificate, None
    if server.user_certificate and server.user_key:
        own = _load_certificate("user_certificate", server.user_certificate)
        user = own, _load_key("user_key", server.user_key, own, server.user_certificate)
    return Credentials(
        application_uri=uri,
        certificate=certificate,
        server_certificate=_load_certificate("server_certificate", pinned) if pinned else None,
        authorities=[it for path in server.authorities for it in _load_authorities(path)],
        revocations=[_load_revocations(path) for path in server.revocation_lists],
        private_key=_load_key("private_key", server.private_key, certificate, server.certificate),
        password=_password(server),
        user=user,
    )


def verify_trust(
    server: Server, credentials: Credentials, shown: x509.Certificate
) -> dict[str, x509.Certificate]:
    """All certificates of a session with the server that has `shown`, by whose they are.

    Raises `CredentialsError` if one is untrusted, or out of date and not in `accept_expired`.
    """
    used = {"the client's": credentials.certificate, "the server's": shown}
    if credentials.user:
        used["the user's"] = credentials.user[0]
    if not isinstance(shown.public_key(), rsa.RSAPublicKey):
        raise CredentialsError("the server's certificate must hold an RSA key")
    if credentials.authorities:
        chain = verify_chain(shown, credentials.authorities, credentials.revocations)
        used |= {f"the authority {it.subject.rfc4514_string()}'s": it for it in chain}
        if credentials.server_certificate is None:
            verify_host(shown, urlsplit(server.endpoint).hostname or "")
    for whose, it in used.items():
        if not is_in_date(it) and fingerprint(it) not in server.accept_expired:
            raise CredentialsError(
                f"{whose} certificate is valid only from {it.not_valid_before_utc:%Y-%m-%d %H:%M} "
                f"to {it.not_valid_after_utc:%Y-%m-%d %H:%M} UTC; renew it, or set "
                f'accept_expired = ["{fingerprint(it)}"]'
            )
    return used


def is_in_date(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def application_uri(certificate: x509.Certificate) -> str | None:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return None
    return next(iter(names.get_values_for_type(x509.UniformResourceIdentifier)), None)


def fingerprint(certificate: x509.Certificate) -> str:
    """The SHA-1 thumbprint, by which OPC UA and the PLC vendors' tools name a certificate."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()


def first_of_chain(der: bytes) -> x509.Certificate:
    """The server's own certificate, which its issuers' may follow in the same bytes."""
    return x509.load_der_x509_certificate(der[: 4 + int.from_bytes(der[2:4])])


def make_certificate(
    certificate_path: Path, key_path: Path, *, uri: str, host: str, days: int
) -> x509.Certificate:
    """Write a self-signed application certificate (DER) and its key (PEM, for the owner only).

    The extensions follow OPC 10000-6, 6.2.2. Existing files are never replaced.
    """
    for path in (certificate_path, key_path):
        if path.exists():
            raise CredentialsError(f"{path} exists already; move it away or choose another folder")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9+.-]*:[!-~]+", uri):
        raise CredentialsError(f"{uri!r} is not a URI; write it like urn:shop:trueheat")
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    try:
        certificate = _self_signed(key, uri, host, days)
    except ValueError as error:
        raise CredentialsError(f"cannot make a certificate for {uri!r}: {error}") from None
    pem = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    for path in (certificate_path, key_path):
        path.parent.mkdir(parents=True, exist_ok=True)
    with os.fdopen(os.open(key_path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(pem)
    certificate_path.write_bytes(certificate.public_bytes(serialization.Encoding.DER))
    return certificate


def _self_signed(key: rsa.RSAPrivateKey, uri: str, host: str, days: int) -> x509.Certificate:
    # asyncua's generator marks the certificate as a CA's and makes it valid only from this
    # second, which a PLC whose clock runs behind refuses.
    start = datetime.now(UTC) - timedelta(days=1)
    name = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"trueheat@{host}"[:64]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "trueheat"),
        ]
    )
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    builder = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(start + timedelta(days=days + 1))
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
    )
    for extension in (
        x509.SubjectAlternativeName([x509.UniformResourceIdentifier(uri), x509.DNSName(host)]),
        x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]),
        x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()),
    ):
        builder = builder.add_extension(extension, critical=False)
    return builder.sign(key, hashes.SHA256())


def _read(key: str, path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_FILE_BYTES)
    except OSError as error:
        raise CredentialsError(f"{key}: cannot read {path}: {error.strerror}") from None


def _load_certificate(key: str, path: Path) -> x509.Certificate:
    raw = _read(key, path)
    try:
        pem = b"-----BEGIN" in raw
        certificate = x509.load_pem_x509_certificate(raw) if pem else first_of_chain(raw)
    except ValueError:
        raise CredentialsError(f"{key}: {path} is not a certificate in DER or PEM form") from None
    if not isinstance(certificate.public_key(), rsa.RSAPublicKey):
        raise CredentialsError(f"{key}: {path} must hold an RSA key")
    return certificate


def _load_authorities(path: Path) -> list[x509.Certificate]:
    raw = _read("authorities", path)
    try:
        pem = b"-----BEGIN" in raw
        return x509.load_pem_x509_certificates(raw) if pem else [first_of_chain(raw)]
    except ValueError:
        raise CredentialsError(f"authorities: {path} is not a certificate in DER or PEM") from None


def _load_revocations(path: Path) -> x509.CertificateRevocationList:
    raw = _read("revocation_lists", path)
    try:
        return (x509.load_pem_x509_crl if b"-----BEGIN" in raw else x509.load_der_x509_crl)(raw)
    except ValueError:
        raise CredentialsError(f"revocation_lists: {path} is not a CRL in DER or PEM") from None


def _load_key(name: str, path: Path, owner: x509.Certificate, file: Path) -> rsa.RSAPrivateKey:
    raw = _read(name, path)
    pem = b"-----BEGIN" in raw
    load = serialization.load_pem_private_key if pem else serialization.load_der_private_key
    try:
        key = load(raw, password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, rsa.RSAPrivateKey):
        raise CredentialsError(f"{name}: {path} is not an RSA key without a passphrase")
    if key.public_key() != owner.public_key():
        raise CredentialsError(f"{name}: {path} does not belong to {file}")
    return key


def _password(server: Server) -> str | None:
    if server.password_env is not None:
        # The variable is not named: its name may be the password, typed here by mistake.
        if not (password := os.environ.get(server.password_env)):
            raise CredentialsError(
                "password_env: the environment variable that it names is not set"
            )
        return password
    if server.password_file is None:
        return None
    try:
        password = _read("password_file", server.password_file).decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise CredentialsError(f"password_file: save {server.password_file} as UTF-8") from None
    if not password:
        raise CredentialsError(f"password_file: {server.password_file} is empty")
    return password
