"""Arrays in stored state: little-endian doubles in base64, so that they come back bit for bit."""

import base64
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from trueheat.model.compiled import Array


def _encode(array: Array) -> tuple[tuple[int, ...], str]:
    return array.shape, base64.b64encode(array.astype("<f8").tobytes()).decode()


def _decode(stored: Any) -> Array:
    shape, text = stored
    return np.frombuffer(base64.b64decode(text), "<f8").reshape(shape).astype(float)


Stored = Annotated[Array, PlainValidator(_decode), PlainSerializer(_encode)]
