"""Trust in a server through a certificate authority, after OPC 10000-4, 6.1.3.

asyncua's trust store takes a revocation list unsigned and out of date, and the verifier of
`cryptography` knows no such lists, so the chain is walked here.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from ipaddress import ip_address

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm

from trueheat_connectors.opcua.errors import CredentialsError


def verify_chain(
    certificate: x509.Certificate,
    authorities: Sequence[x509.Certificate],
    revocations: Sequence[x509.CertificateRevocationList],
) -> list[x509.Certificate]:
    """The authorities above a certificate, up to their root. Raises `CredentialsError`."""
    chain = [certificate]
    while len(chain) == 1 or chain[-1].issuer != chain[-1].subject:
        issued = chain[-1]
        issuer = next((it for it in authorities if _has_issued(it, issued, len(chain) - 1)), None)
        if issuer is None or issuer in chain:
            raise CredentialsError(
                f"authorities: none has issued the certificate {_name(issued.subject)}, which "
                f"names {_name(issued.issuer)} as its issuer"
            )
        _check_not_revoked(issued, issuer, revocations)
        chain.append(issuer)
    return chain[1:]


def verify_host(certificate: x509.Certificate, host: str) -> None:
    """An authority vouches for many servers, so the certificate must name this one."""
    named: list[object] = []
    with suppress(x509.ExtensionNotFound):
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        named += [name.lower() for name in names.get_values_for_type(x509.DNSName)]
        named += names.get_values_for_type(x509.IPAddress)
    wanted: list[object] = [host.lower()]
    with suppress(ValueError):
        wanted.append(ip_address(host))
    if not any(it in named for it in wanted):
        raise CredentialsError(
            f"the server's certificate is for {', '.join(map(str, named)) or 'no host'}, not for "
            f"{host}; use that name in endpoint, or pin it with server_certificate"
        )


def _has_issued(authority: x509.Certificate, issued: x509.Certificate, depth: int) -> bool:
    try:
        issued.verify_directly_issued_by(authority)
        basic = authority.extensions.get_extension_for_class(x509.BasicConstraints).value
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm, x509.ExtensionNotFound):
        return False
    with suppress(x509.ExtensionNotFound):
        if not authority.extensions.get_extension_for_class(x509.KeyUsage).value.key_cert_sign:
            return False
    return basic.ca and (basic.path_length is None or depth <= basic.path_length)


def _check_not_revoked(
    issued: x509.Certificate,
    issuer: x509.Certificate,
    revocations: Sequence[x509.CertificateRevocationList],
) -> None:
    own = [
        it
        for it in revocations
        if it.issuer == issuer.subject and it.is_signature_valid(issuer.public_key())  # type: ignore[arg-type]
    ]
    if not own:
        raise CredentialsError(f"revocation_lists: none is signed by {_name(issuer.subject)}")
    serial = issued.serial_number
    if any(it.get_revoked_certificate_by_serial_number(serial) is not None for it in own):
        raise CredentialsError(f"the certificate {_name(issued.subject)} has been revoked")
    now = datetime.now(UTC)
    if all(it.next_update_utc and it.next_update_utc < now for it in own):
        raise CredentialsError(
            f"revocation_lists: that of {_name(issuer.subject)} is out of date; fetch a new one"
        )


def _name(name: x509.Name) -> str:
    return repr(name.rfc4514_string()[:200])
