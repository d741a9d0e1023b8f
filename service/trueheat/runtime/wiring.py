"""Puts a site together: its Redis, its units, and the roles that run in the background."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Collection, Coroutine, Iterable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from enum import StrEnum
from functools import partial

from trueheat.model.loading import build_plant, read_plant
from trueheat.runtime.archive.archiver import STRAINED
from trueheat.runtime.errors import SiteError, StoreUnavailable
from trueheat.runtime.site import Site
from trueheat.runtime.store.server.connection import Connection
from trueheat.runtime.store.server.embedded import embedded_server
from trueheat.runtime.store.unit_store import UnitStore
from trueheat.runtime.unit import Unit
from trueheat.runtime.worker import run_worker

log = logging.getLogger(__name__)

RESTART_SECONDS = 2.0
WATCH_SECONDS = 2.0

Work = Callable[[], Coroutine[None, None, None]]


class Role(StrEnum):
    API = "api"
    WORKER = "worker"
    OPCUA = "opcua"


@asynccontextmanager
async def run_units(site: Site, roles: Collection[Role]) -> AsyncIterator[dict[str, Unit]]:
    """Open the site's units, and run the worker and the connectors if they are among `roles`.

    An outside Redis need not be up yet. Raises `SiteError` or `PlantError` for a mistake.
    """
    _check_roles(site, set(roles))
    documents = {name: read_plant(name) for name in {unit.plant for unit in site.units.values()}}
    plants = {name: build_plant(document, name) for name, document in documents.items()}
    async with AsyncExitStack() as stack:
        if site.store.redis_url is None:
            url = await stack.enter_async_context(embedded_server(site.store.data_dir))
        else:
            url = site.store.redis_url.get_secret_value()
        connection = Connection(url)
        stack.push_async_callback(connection.close)
        stores, units = {name: UnitStore(connection, name, site.store) for name in site.units}, {}
        for name, it in site.units.items():
            plant, document, leader = (
                plants[it.plant],
                documents[it.plant],
                stores.get(it.follows or ""),
            )
            stores[name].plants.use(plant, document)
            units[name] = Unit(name, it, plant, stores[name], document, leader)
        with suppress(StoreUnavailable):
            for unit in units.values():
                await unit.store.check_format()
                if site.store.redis_url is None:
                    await _drop_leases(unit.store)

        connectors = _connectors(units.values()) if Role.OPCUA in roles else {}
        worker = {"worker": partial(run_worker, units.values())} if Role.WORKER in roles else {}
        watch = {"watch": partial(_watch, connection, site.store.replicas)}
        for tasks in (watch, worker, connectors):
            await stack.enter_async_context(_background(tasks))
        yield units


def _check_roles(site: Site, roles: set[Role]) -> None:
    if site.store.redis_url is None and not roles > {Role.WORKER}:
        raise SiteError("roles in separate processes need a shared Redis; give --redis-url")
    if site.store.redis_url is None and site.store.wait_for_replicas:
        raise SiteError("store.wait_for_replicas: the embedded server has no replicas")
    if roles == {Role.OPCUA} and not any(unit.opcua for unit in site.units.values()):
        raise SiteError("the opcua role has nothing to do: no unit has an opcua table")


async def _drop_leases(store: UnitStore) -> None:
    """Whoever held leases on an embedded server is gone, since this process has its folder."""
    keys = store.keys
    held = keys.lease("worker"), keys.candidates("worker"), keys.lease("opcua"), keys.connector
    await store.connection.call("DEL", *held)


def _connectors(units: Iterable[Unit]) -> dict[str, Work]:
    """A task for each unit with an opcua table, once the table is known to fit its plant."""
    tables = [(unit, table) for unit in units if (table := unit.settings.opcua)]
    if not tables:
        return {}
    # Imported here, since the OPC UA stack takes a second to load.
    from trueheat.runtime.opcua.role import Connections, check_opcua, run_opcua

    for unit, table in tables:
        check_opcua(unit.name, table, unit.plant)
    connections = Connections()
    return {f"opcua {unit.name}": partial(run_opcua, unit, connections) for unit, _ in tables}


async def _watch(connection: Connection, replicas: int | None) -> None:
    """Log once, for all units, when Redis goes, comes or fills up, and if it can lose data."""
    last, strained = "unknown", False
    while True:
        try:
            await connection.call("PING")
            await connection.memory()
            problem, risks = "", await connection.risks(replicas) if last else []
        except StoreUnavailable as error:
            problem = str(error)
        if problem and problem != last:
            log.error("Redis is away; trying again", extra={"reason": problem})
        elif last and not problem:
            log.info("Redis answers")
            for risk in risks:
                log.warning("Redis can lose accepted heats", extra={"reason": risk})
        if connection.strain > STRAINED and not strained:
            reason = f"it uses {connection.strain:.0%} of maxmemory, at which it refuses events"
            log.error("Redis is filling up; trimming what is archived", extra={"reason": reason})
        last, strained = problem, connection.strain > STRAINED
        await asyncio.sleep(WATCH_SECONDS)


@asynccontextmanager
async def _background(works: Mapping[str, Work]) -> AsyncIterator[None]:
    tasks = [asyncio.create_task(_persist(name, work), name=name) for name, work in works.items()]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def _persist(name: str, work: Work) -> None:
    task = asyncio.current_task()
    while True:
        try:
            return await work()
        except Exception:
            log.exception("task failed", extra={"task": name})
            if task and task.cancelling():
                return None
            await asyncio.sleep(RESTART_SECONDS)
