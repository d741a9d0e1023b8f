"""Tag addresses that stay right when a server renumbers its namespaces."""

import base64
import binascii
import re
import uuid
from dataclasses import dataclass

MAX_DEPTH = 32

_NODE = re.compile(r"(?:nsu=(?P<uri>[^;]+);)?(?P<kind>[isgb])=(?P<identifier>.+)", re.DOTALL)
_SEGMENT = re.compile(r"/((?:&.|[^/&])+)")
_STEP = re.compile(r"\[(\d{1,9})\]|([^.\[\]]+)")
_MEMBER = re.compile(r"(?:[^.\[\]]+|\[\d{1,9}\])(?:\.[^.\[\]]+|\[\d{1,9}\])*")
_FORMS = "write 's=Name', 'i=42', 'nsu=URI;s=Name' or a browse path such as '/Line1/Oxygen'"


@dataclass(frozen=True)
class NodeAddress:
    """A node id under a namespace URI."""

    namespace: str
    identifier: str | int | uuid.UUID | bytes


@dataclass(frozen=True)
class BrowsePath:
    """Browse names from the Objects folder down, in whatever namespaces they are."""

    names: tuple[str, ...]

    def __str__(self) -> str:
        return "".join("/" + name.replace("&", "&&").replace("/", "&/") for name in self.names)


def parse_address(text: str, namespace: str | None) -> NodeAddress | BrowsePath:
    """Understand a tag's address. `namespace` serves for a node id that names none.

    >>> parse_address("i=42", "urn:plc")
    NodeAddress(namespace='urn:plc', identifier=42)
    """
    if text.startswith("/"):
        return _parse_path(text)
    if text.startswith("ns="):
        raise ValueError(
            f"{text!r} uses a namespace index, which can mean another tag after the server "
            "restarts; write 'nsu=URI;...' as `trueheat opcua browse` prints it"
        )
    if not (match := _NODE.fullmatch(text)):
        raise ValueError(f"{text!r} is not a tag address; {_FORMS}")
    # OPC 10000-6, 5.1.12: a semicolon in the URI is percent-encoded.
    uri = match["uri"].replace("%3B", ";") if match["uri"] else namespace
    if uri is None:
        raise ValueError(f"{text!r} names no namespace; set `namespace` or write 'nsu=URI;{text}'")
    try:
        return NodeAddress(uri, _identifier(match["kind"], match["identifier"]))
    except (ValueError, binascii.Error):
        raise ValueError(f"{text!r} has a malformed identifier; {_FORMS}") from None


def _identifier(kind: str, text: str) -> str | int | uuid.UUID | bytes:
    if kind == "i":
        if not 0 <= int(text) < 2**32:
            raise ValueError(text)
        return int(text)
    if kind == "g":
        return uuid.UUID(text)
    return base64.b64decode(text, validate=True) if kind == "b" else text


def _parse_path(text: str) -> BrowsePath:
    segments = _SEGMENT.findall(text)
    if text != "/" and "".join("/" + segment for segment in segments) != text:
        raise ValueError(
            f"{text!r} is not a browse path; in a name write '&/' for / and '&&' for &"
        )
    if len(segments) > MAX_DEPTH:
        raise ValueError(f"a browse path may have at most {MAX_DEPTH} names")
    return BrowsePath(tuple(re.sub(r"&(.)", r"\1", segment) for segment in segments))


def parse_member(text: str | None) -> tuple[str | int, ...]:
    """The steps from a tag's value to a part of it. Array elements count from 0.

    >>> parse_member("Analysis[2].C"), parse_member("[1][0]")
    (('Analysis', 2, 'C'), (1, 0))
    """
    if text is None:
        return ()
    if not _MEMBER.fullmatch(text):
        raise ValueError(f"{text!r} is not a member; write it like '[3]', 'Temp' or 'Lab[0].C'")
    steps = tuple(int(index) if index else name for index, name in _STEP.findall(text))
    if len(steps) > MAX_DEPTH:
        raise ValueError(f"a member may have at most {MAX_DEPTH} steps")
    return steps
