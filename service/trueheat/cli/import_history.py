"""`trueheat import`: send a file of past heats to a running unit."""

import http.client
import json
import os
import ssl
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Annotated, Any
from urllib.parse import quote, urlsplit

import typer
from pydantic import ValidationError
from rich.console import Console
from rich.progress import Progress

from trueheat.api.gate import MAX_BODY_BYTES
from trueheat.api.schemas import BatchReceipt, UnitDetail
from trueheat.api.tokens import TOKEN
from trueheat.cli import history
from trueheat.cli.failure import one_line_errors
from trueheat.cli.file_options import FileArgument, with_file_options
from trueheat.model.errors import InputError
from trueheat.model.results import Result
from trueheat_connectors.tables import Record, Table

BATCH = 100
PATIENCE_SECONDS = 60.0
"""How long the service may stay full or without Redis before the import gives up."""


class ServiceError(Exception):
    """The service refused a request, or did not answer; `status` is then 0."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


@with_file_options
def import_history(
    unit: Annotated[str, typer.Argument(help="The unit's name.")],
    file: FileArgument,
    url: Annotated[
        str, typer.Option(help="The service. Its token is taken from TRUEHEAT_WRITE_TOKEN.")
    ] = "http://127.0.0.1:8000",
    prefix: Annotated[str, typer.Option(help="Put this before each heat's id.")] = "",
    force: Annotated[
        bool, typer.Option("--force", help="Import even if the unit has newer heats.")
    ] = False,
    *,
    options: history.FileOptions,
) -> None:
    """Load past heats into a running unit, oldest first. It is safe to run again."""
    with one_line_errors(ServiceError):
        service = _Service(url, unit)
        detail = service.describe()
        table = history.read_history(detail.variables, detail.columns, file, options)
        if not force:
            _check_not_older(service, table, prefix)
        upload = _Upload(service, prefix)
        console = Console(stderr=True)
        with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
            try:
                upload.send(bar.track(table, description="Sending"))
            except ServiceError as error:
                raise ServiceError(error.status, upload.explain(error, table)) from None
            done = _wait_for_worker(service, upload, bar)
    again = f"; {upload.duplicates:,} were there already" if upload.duplicates else ""
    waiting = "" if done else "; they are stored, and wait for a worker"
    print(f"imported {upload.accepted:,} heats into {unit}{again}{waiting}")


class _Service:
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

    def call(self, path: str, body: bytes | None = None) -> Any:
        kind = http.client.HTTPSConnection if self._secure else http.client.HTTPConnection
        try:
            connection = kind(*self._address, timeout=30)
            try:
                connection.request(
                    "POST" if body else "GET", self._path + path, body, self._headers
                )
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


def _check_not_older(service: _Service, table: Table, prefix: str) -> None:
    """A unit learns in the order of arrival, so old heats would take its parameters back."""
    for latest in map(Result.model_validate, service.call("/heats?last=1")):
        last = None
        for last in table:
            if prefix + last.id == latest.id:
                return
        newest = latest.time or service.describe().status.last_heat
        if last and last.time and newest and last.time < newest:
            raise InputError(
                f"the file ends at {last.time:%Y-%m-%d %H:%M} UTC, before the unit's heat "
                f"{latest.id!r}; importing it would take the parameters back in time. "
                "Pass --force if you want that"
            )


@dataclass
class _Upload:
    service: _Service
    prefix: str
    accepted: int = 0
    duplicates: int = 0
    position: int = 0
    batch: list[Record] = field(default_factory=list)

    def send(self, records: Iterable[Record]) -> None:
        remaining = iter(records)
        while batch := list(islice(remaining, BATCH)):
            self._send(batch)

    def explain(self, error: ServiceError, table: Table) -> str:
        message = str(error)
        if error.status == 409 and not table.has_ids:
            message = "the file has no id column, and other heats have its numbers; use --prefix"
        if error.status in (409, 413, 422):
            message = f"row {self.batch[0].row}: {message}"
        if stored := self.accepted + self.duplicates:
            message += f". The {stored:,} heats before are stored; run it again to go on"
        return message

    def _send(self, batch: list[Record]) -> None:
        self.batch = batch
        try:
            receipt = self._post(batch)
        except ServiceError as error:
            if error.status not in (409, 413, 422) or len(batch) == 1:
                raise
            # Halving finds a size that fits, or the one heat that is at fault.
            self._send(batch[: len(batch) // 2])
            self._send(batch[len(batch) // 2 :])
        else:
            self.accepted += receipt.accepted
            self.duplicates += receipt.duplicates
            self.position = max(self.position, receipt.position)

    def _post(self, batch: list[Record]) -> BatchReceipt:
        heats = [
            {
                "id": self.prefix + record.id,
                "time": record.time and record.time.isoformat(),
                "values": record.values,
                "uncertain": record.uncertain,
            }
            for record in batch
        ]
        body = json.dumps({"heats": heats}).encode()
        if len(body) > MAX_BODY_BYTES:
            raise ServiceError(413, f"a heat may have at most {MAX_BODY_BYTES:,} bytes")
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                return BatchReceipt.model_validate(self.service.call("/batch", body))
            except ServiceError as error:
                if error.status not in (429, 503) or time.monotonic() > deadline:
                    raise
            time.sleep(0.25)


def _wait_for_worker(service: _Service, upload: _Upload, bar: Progress) -> bool:
    task = bar.add_task("Reconciling", total=upload.accepted)
    while (status := service.describe().status).position < upload.position:
        if status.worker is None or status.stalled_seconds > PATIENCE_SECONDS:
            return False
        bar.update(task, completed=max(0, upload.accepted - upload.position + status.position))
        time.sleep(0.2)
    return True
