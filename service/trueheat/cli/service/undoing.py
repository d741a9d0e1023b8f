"""`trueheat undo`: show what a unit would have learnt without some events, and apply that."""

import asyncio
import getpass
import secrets
import sys
from contextlib import closing
from datetime import UTC, datetime
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from trueheat.cli.failure import one_line_errors
from trueheat.cli.service.store_options import (
    Config,
    DataDir,
    RedisUrl,
    UnitArgument,
    moment,
    on_unit,
)
from trueheat.cli.terminal import print_table
from trueheat.model.errors import InputError
from trueheat.model.events import UndoRequest
from trueheat.model.results import Estimate
from trueheat.runtime.errors import SiteError
from trueheat.runtime.replaying.relearning import Relearning, planned
from trueheat.runtime.solver_threads import Solvers
from trueheat.runtime.store.undos import UndoReport, report_of
from trueheat.runtime.store.unit_store import UnitStore

Pair = tuple[str, str] | None


def undo(
    unit: UnitArgument,
    heats: Annotated[Pair, typer.Option(metavar="FIRST LAST", help="Exclude these, by id.")] = None,
    between: Annotated[
        Pair, typer.Option(metavar="START END", help="Exclude these, by time.")
    ] = None,
    back_to: Annotated[str | None, typer.Option(metavar="TIME", help="Forget all since.")] = None,
    reset: Annotated[bool, typer.Option("--reset", help="Go back to the priors.")] = False,
    cancel: Annotated[str | None, typer.Option(metavar="ID", help="Take back an undo.")] = None,
    accept_loss: Annotated[
        bool, typer.Option("--accept-loss", help="Go on without what Redis has lost.")
    ] = False,
    apply: Annotated[bool, typer.Option("--apply", help="Do it, and not only show it.")] = False,
    by: Annotated[str | None, typer.Option(help="Who asks.", show_default="your login")] = None,
    reason: Annotated[str | None, typer.Option(help="Is logged with it.")] = None,
    config: Config = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
) -> None:
    """Take heats out of what a unit has learnt. Without --apply, only show the effect."""
    with one_line_errors():
        if sum(map(bool, (heats, between, back_to, reset, cancel, accept_loss))) != 1:
            raise InputError(
                "give one of --heats, --between, --back-to, --reset, --cancel and --accept-loss"
            )
        fields: dict[str, Any] = {"reset": reset, "cancel": cancel, "accept_loss": accept_loss}
        fields["back_to"] = moment("--back-to", back_to)
        if heats:
            fields["exclude"] = {"first": heats[0], "last": heats[1]}
        if between:
            start, end = (moment("--between", text) for text in between)
            fields["exclude"] = {"start": start, "end": end}
        name = f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
        try:
            request = UndoRequest(id=name, by=by or getpass.getuser(), reason=reason, **fields)
        except ValidationError as error:
            mistake = error.errors()[0]
            message = mistake["msg"].removeprefix("Value error, ")
            raise InputError(f"{mistake['loc'][0]}: {message}") from None
    work = _apply if apply else _preview
    _print(on_unit(unit, lambda store: work(store, request), config, data_dir, redis_url))


async def _preview(store: UnitStore, request: UndoRequest) -> UndoReport:
    """Worked out here, so that it needs no worker."""
    position, before = await store.position(), await store.parameters()
    report = await planned(store, report_of(request, datetime.now(UTC), position, dry_run=True))
    stored = await store.plants.get(before.model) if before else None
    if (plant := stored.built() if stored else None) is None or report.event is None:
        raise SiteError(f"the plant file of {store.unit} is not stored; let a worker take it once")
    after = before
    if not request.accept_loss:
        with closing(Solvers()) as solvers:
            relearning = await Relearning.begin(store, solvers, plant, report.event)
            after = (await relearning.advance(position)).parameters
    return report.model_copy(update={"status": "previewed", "before": before, "after": after})


async def _apply(store: UnitStore, request: UndoRequest) -> UndoReport:
    await planned(store, report_of(request, datetime.now(UTC), await store.head()))
    report = await store.undos.ask(request)
    async for report in store.undos.watch(report):  # noqa: B020
        if not await store.connection.get(store.keys.lease("worker")):
            break
        if sys.stderr.isatty():
            print(f"learning again: {report.progress:.0%}", end="\r", file=sys.stderr)
        await asyncio.sleep(0.2)
    if report.status == "failed":
        raise InputError(report.detail)
    return report


def _print(report: UndoReport) -> None:
    def shown(it: Estimate | None) -> str | None:
        return None if it is None or it.value is None else f"{it.value:.5g} ± {it.sigma:.2g}"

    if report.before is None or report.after is None:
        print(f"undo {report.id} is stored, and is applied once a worker runs")
        return
    before, after = report.before.parameters, report.after.parameters
    rows = ((name, it.unit, shown(before.get(name)), shown(it)) for name, it in after.items())
    print_table(("parameter", "unit", "before", "after"), rows)
    print(f"heats taken out: {report.heats or 0:,}", *filter(None, [report.detail]), sep="; ")
    if report.dry_run:
        print("Nothing has changed. To do it, add --apply.")
    else:
        print(f"undo {report.id} is applied, as event {report.position:,}")
