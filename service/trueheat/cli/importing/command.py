"""`trueheat import`: send past heats to a running unit."""

import time
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from trueheat.cli import history
from trueheat.cli.failure import one_line_errors
from trueheat.cli.file_options import FilesArgument, with_file_options
from trueheat.cli.importing.service import PATIENCE_SECONDS, Service, ServiceError
from trueheat.cli.importing.upload import Upload
from trueheat.history.reading import wanted_by
from trueheat.model.errors import InputError
from trueheat.model.results import Result
from trueheat_connectors.tables import Table


@with_file_options
def import_history(
    unit: Annotated[str, typer.Argument(help="The unit's name.")],
    files: FilesArgument,
    url: Annotated[
        str, typer.Option(help="The service. Its token is taken from TRUEHEAT_WRITE_TOKEN.")
    ] = "http://127.0.0.1:8000",
    prefix: Annotated[str, typer.Option(help="Put this before each heat's id.")] = "",
    force: Annotated[
        bool, typer.Option("--force", help="Import even if the unit has newer heats.")
    ] = False,
    amend: Annotated[
        bool, typer.Option("--amend", help="Replace stored readings that differ from the file's.")
    ] = False,
    *,
    options: history.FileOptions,
) -> None:
    """Load past heats into a running unit, or add values to those it has. Safe to run again."""
    with one_line_errors(ServiceError):
        service = Service(url, unit)
        detail = service.describe()
        table = history.read_history(wanted_by(detail.variables, detail.columns), files, options)
        upload = Upload(service, prefix, table.has_ids, amend)
        upload.only_amend = not force and _only_amends(service, table, prefix)
        console = Console(stderr=True)
        with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
            try:
                upload.send(bar.track(table, description="Sending"))
            except ServiceError as error:
                raise ServiceError(error.status, upload.explain(error)) from None
            done = _wait_for_worker(service, upload, bar)
    waiting = "" if done else "; they are stored, and wait for a worker"
    print(f"imported {upload.counts['new']:,} heats into {unit}{upload.summary()}{waiting}")


def _only_amends(service: Service, table: Table, prefix: str) -> bool:
    """A unit learns in the order of arrival, so old heats would take its parameters back.

    A history that ends in a heat that the unit has is late values for its heats. Another one that
    ends before the unit's newest heat is refused.
    """
    for latest in map(Result.model_validate, service.call("/heats?last=1")):
        last = None
        for last in table:
            if prefix + last.id == latest.id:
                return False
        newest = latest.time or service.describe().status.last_heat
        if last and last.time and newest and last.time < newest:
            if table.has_ids and service.result(prefix + last.id):
                return True
            raise InputError(
                f"the file ends at {last.time:%Y-%m-%d %H:%M} UTC, before the unit's heat "
                f"{latest.id!r}; importing it would take the parameters back in time. "
                "Pass --force if you want that"
            )
    return False


def _wait_for_worker(service: Service, upload: Upload, bar: Progress) -> bool:
    total = upload.counts["new"]
    task = bar.add_task("Reconciling", total=total)
    while (status := service.describe().status).position < upload.position:
        if status.worker is None or status.stalled_seconds > PATIENCE_SECONDS:
            return False
        bar.update(task, completed=max(0, total - upload.position + status.position))
        time.sleep(0.2)
    return True
