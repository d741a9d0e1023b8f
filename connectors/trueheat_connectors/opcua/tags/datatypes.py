"""Between Python values and the data types of tags."""

import math
import struct
from typing import Any

from asyncua import ua

from trueheat_connectors.opcua.errors import TagError

DataType = ua.VariantType
Plain = bool | int | float | str

_INTEGERS = {
    DataType.SByte: range(-(2**7), 2**7),
    DataType.Byte: range(2**8),
    DataType.Int16: range(-(2**15), 2**15),
    DataType.UInt16: range(2**16),
    DataType.Int32: range(-(2**31), 2**31),
    DataType.UInt32: range(2**32),
    DataType.Int64: range(-(2**63), 2**63),
    DataType.UInt64: range(2**64),
}
# The whole numbers that a type holds exactly. Many a DCS has only floats, even for counters.
WHOLE = _INTEGERS | {
    DataType.Float: range(-(2**24), 2**24),
    DataType.Double: range(-(2**53), 2**53),
}
INTEGERS = frozenset(_INTEGERS)
NUMBERS = frozenset(WHOLE)
SCALARS = NUMBERS | {DataType.Boolean, DataType.String}
BYTES = frozenset({DataType.Byte, DataType.SByte})


def as_number(value: float, kind: DataType) -> int | float:
    """The nearest value of a numeric type. One beyond its range is an error, never clipped."""
    if math.isfinite(value):
        if kind in INTEGERS and round(value) in WHOLE[kind]:
            return round(value)
        if kind == DataType.Double:
            return float(value)
        if kind == DataType.Float and abs(value) <= 3.4e38:
            return float(struct.unpack("f", struct.pack("f", value))[0])
    raise TagError(f"{value:g} does not fit a tag of type {kind.name}")


def as_flag(on: bool, kind: DataType) -> Plain:
    return on if kind == DataType.Boolean else as_number(on, kind)


def as_count(count: int, kind: DataType) -> int | float:
    """A count that wraps from the type's largest value to 1, since 0 stands for none."""
    return as_number(count and (count - 1) % WHOLE[kind][-1] + 1, kind)


def as_id(text: str, kind: DataType) -> Plain:
    """An id for a text tag, or for a numeric tag that would read back as the very same text."""
    if kind == DataType.String:
        return text
    if text.isdecimal() and len(text) <= 20 and str(int(text)) == text and int(text) in WHOLE[kind]:
        return as_number(int(text), kind)
    raise TagError(f"the id {text!r} does not fit a tag of type {kind.name}")


def to_whole(value: Any) -> int | None:
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        return int(value)
    return None


def to_flag(value: Any) -> bool | None:
    return None if (whole := to_whole(value)) is None else whole != 0


def to_text(value: Any) -> str | None:
    """An id or a category. PLC strings come padded with spaces or NULs; an empty one is missing."""
    if isinstance(value, str):
        # Bytes that are not UTF-8 arrive as lone surrogates. Spelt out, they stay distinct.
        raw = value.partition("\0")[0].strip().encode(errors="surrogateescape")
        return raw.decode(errors="backslashreplace") or None
    return None if (whole := to_whole(value)) is None else str(whole)


def from_bytes(value: Any) -> Any:
    """Text that a PLC keeps in a ByteString or an array of bytes, as a String would arrive."""
    if isinstance(value, ua.LocalizedText):
        return value.Text or ""
    if isinstance(value, list) and all(isinstance(it, int) for it in value):
        value = bytes(it & 0xFF for it in value)
    return value.decode(errors="surrogateescape") if isinstance(value, bytes) else value


def to_number(value: Any) -> float | None:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None
