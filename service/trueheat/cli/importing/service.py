"""The running service, as the import talks to it."""

import http.client
import json
import os
import ssl
import time
from typing import Any
from urllib.parse import quote, urlsplit

from pydantic import ValidationError

from trueheat.api.gate import MAX_BODY_BYTES
from trueheat.api.schemas import UnitDetail
from trueheat.api.tokens import TOKEN
from trueheat.model.errors import InputError
from trueheat.model.results import Result

PATIENCE_SECONDS = 60.0
"""How long the service may stay full or without Redis before the import gives up."""


class ServiceError(Exception):
    """The service refused a request, or did not answer; `status` is then 0."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Service:
    """Plain http.client: it follows no redirect and asks no proxy, so the token goes one way."""

    def __init__(self, url: str, unit: str) -> None:
        try:
            parts = urlsplit(url)
            self._address = parts.hostname or "", parts.port
        except ValueError:
            parts = urlsplit("")
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.username:
            raise InputError("--url must look like http://127.0.0.1:8000")
        self._url, self._secure = url, parts.scheme == "https"
        self._path = f"{quote(parts.path.rstrip('/'), safe='/%')}/v1/units/{quote(unit, safe='')}"
        self._headers = {"Content-Type": "application/json"}
        if token := os.environ.get("TRUEHEAT_WRITE_TOKEN", "").strip():
            if not TOKEN.fullmatch(token):
                raise InputError("TRUEHEAT_WRITE_TOKEN must be 16 to 512 ASCII characters")
            self._headers["Authorization"] = f"Bearer {token}"

    def describe(self) -> UnitDetail:
        try:
            return UnitDetail.model_validate(self.call(""))
        except ValidationError:
            raise ServiceError(0, f"{self._url} is not a trueheat of this version") from None

    def result(self, id: str) -> Result | None:
        """None if the unit has no such heat, or no result for it yet."""
        try:
            return Result.model_validate(self.call(f"/heats?id={quote(id, safe='')}")[0])
        except ServiceError as error:
            if error.status != 404:
                raise
        return None

    def send(self, method: str, path: str, content: object) -> Any:
        """Waits while the service is full or without Redis."""
        body = json.dumps(content).encode()
        if len(body) > MAX_BODY_BYTES:
            raise ServiceError(413, f"a heat may have at most {MAX_BODY_BYTES:,} bytes")
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                return self.call(path, body, method)
            except ServiceError as error:
                if error.status not in (429, 503) or time.monotonic() > deadline:
                    raise
            time.sleep(0.25)

    def call(self, path: str, body: bytes | None = None, method: str = "GET") -> Any:
        kind = http.client.HTTPSConnection if self._secure else http.client.HTTPConnection
        try:
            connection = kind(*self._address, timeout=30)
            try:
                connection.request(method, self._path + path, body, self._headers)
                response = connection.getresponse()
                answer = json.loads(response.read(64 * MAX_BODY_BYTES))
            finally:
                connection.close()
        except ssl.SSLCertVerificationError as error:
            advice = "name its authority's certificate in SSL_CERT_FILE"
            raise ServiceError(0, f"{self._url}: {error.verify_message}; {advice}") from None
        except (OSError, http.client.HTTPException) as error:
            raise ServiceError(0, f"no answer from {self._url} ({error}); see --url") from None
        except ValueError:
            raise ServiceError(0, f"{self._url} does not answer as trueheat does") from None
        if response.status == 401:
            raise ServiceError(401, "the service needs its write token in TRUEHEAT_WRITE_TOKEN")
        if response.status >= 300:
            detail = answer.get("detail") if isinstance(answer, dict) else None
            raise ServiceError(response.status, str(detail or f"status {response.status}"))
        return answer
