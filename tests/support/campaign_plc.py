"""The fault campaign's PLC, as a process that can be killed: PORT PARTNER_PORT JOURNAL ORDER_FILE.

It makes one heat after another, up to the number in ORDER_FILE, which may also name one of its own
faults. Its journal is all that it remembers: after a restart the tags are blank, and it offers
again what was not acknowledged.
"""

import asyncio
import json
import logging
import random
import sys
from pathlib import Path

from asyncua.common.callback import CallbackType

from tests.support.heater import charge, heat
from trueheat_connectors.opcua.simulator import PlcSimulator

FAULTS = ("bad_spell", "wipe_tags", "wrap_counters", "switch_over")


class Plc(PlcSimulator):
    """With a `partner`, both servers show the same tags. A `spell` strikes at the next count."""

    def __init__(self, port, on_answer=None, partner=None):
        names = {"heat_values": heat(0).values, "charge_values": charge(0).values}
        super().__init__(
            **names, aims=["outlet"], setpoints=["duty"], port=port, on_answer=on_answer
        )
        self.partner, self.top, self.spells = partner, None, {}
        self.counts = {"Heat": 0, "Charge": 0}

    def mirror_writes(self):
        async def copy(event, _):
            for item in event.request_params.NodesToWrite if event.is_external else []:
                await self.set(item.NodeId.Identifier, item.Value.Value.Value)

        async def copy_and_latch(event, service):
            await copy(event, service)
            await self._after_write(event, service)

        for plc in (self, self.partner):
            plc._server.subscribe_server_callback(CallbackType.PostWrite, copy_and_latch)

    async def set(self, tag, value, **quality):
        await super().set(tag, value, **quality)
        if self.partner:
            await self.partner.set(tag, value, **quality)

    async def _count(self, block, id):
        count = self.counts[block] = 0 if self.counts[block] == self.top else self.counts[block] + 1
        tags, seconds = self.spells.pop(block, ([], 0))
        held = {tag: self.read(tag) for tag in tags} | {
            f"{block}.Id": id,
            f"{block}.Counter": count,
        }
        for tag in tags:
            await self.set(tag, None, bad="BadWaitingForInitialData")
        for hidden in (False, True):
            for tag in held:
                if (tag in tags) == hidden:
                    await self.set(tag, held[tag])
            await asyncio.sleep(0 if hidden else seconds)
        return count


def order(file: Path, limit: int, fault: str | None = None, seed: float = 0) -> None:
    file.with_suffix(".new").write_text(json.dumps([limit, fault, seed]))
    file.with_suffix(".new").replace(file)


def entries(journal: Path, kind: str) -> list[dict]:
    lines = journal.read_text().split("\n")[:-1]
    return [entry for entry in map(json.loads, lines) if entry["kind"] == kind]


class Program:
    def __init__(self, ports, journal):
        self.journal = journal
        self.number = len(entries(journal, "acknowledged"))
        self.blown = len(entries(journal, "blown"))
        self.plc = Plc(ports[0], self.latch, Plc(ports[1]))
        self.servers = [self.plc, self.plc.partner]
        self.wiping = False

    def note(self, kind, **fields):
        with self.journal.open("a") as file:
            file.write(json.dumps({"kind": kind, "number": self.number, **fields}) + "\n")

    def latch(self, answer):
        self.note("latched", id=answer.id, valid=answer.valid, setpoints=answer.setpoints)

    async def run(self, orders):
        done = json.loads(orders.read_text())
        async with self.plc.partner, self.plc:
            self.plc.mirror_writes()
            while True:
                limit, fault, seed = wanted = json.loads(orders.read_text())
                if fault and wanted != done:
                    await getattr(self, fault)(random.Random(seed))
                    self.note("struck", fault=fault)
                done = wanted
                await (self.make_heat() if self.number < limit else asyncio.sleep(0.02))

    async def make_heat(self):
        plc, number = self.plc, self.number
        if self.blown == number:
            await plc.publish_charge(f"H{number}", charge(number).values, charge(number).aims)
            await plc.wait_for_setpoints(f"H{number}", timeout=None)
            if self.wiping:
                await self.restart_partly()
            self.note("blown")
            self.blown += 1
        await plc.publish_heat(f"H{number}", heat(number).values, timeout=None)
        self.note("acknowledged")
        self.number += 1

    async def restart_partly(self):
        """Lose the set-point but not its flags, then take it as the manual says: when alive."""
        plc, beats, self.wiping = self.plc, set(), False
        await plc.set("Advice.Setpoints.duty", 0.0)
        while len(beats) < 3 or not plc.read("Advice.Valid"):
            beats.add(plc.read("Heartbeat"))
            await asyncio.sleep(0.02)
        shown = {"duty": plc.read("Advice.Setpoints.duty")}
        self.note("latched", id=plc.read("Advice.Id"), valid=True, setpoints=shown)

    async def bad_spell(self, luck):
        for block, event in (("Charge", charge(0)), ("Heat", heat(0))):
            values = [f"{block}.Values.{name}" for name in event.values]
            tags = luck.choice([values, values[:1], [f"{block}.Counter"], [f"{block}.Id"]])
            self.plc.spells[block] = tags, luck.uniform(0.2, 1.5)

    async def wipe_tags(self, _luck):
        self.wiping = True

    async def wrap_counters(self, luck):
        self.plc.top = luck.choice([29999, 65535, luck.randrange(1000, 10**6)])
        self.plc.counts = dict.fromkeys(self.plc.counts, self.plc.top - 2)

    async def switch_over(self, luck):
        """The server in use falls off, and is healthy again once the other has taken over."""

        async def fall_and_recover(server):
            await asyncio.sleep(luck.uniform(0, 0.2))
            await server.set_service_level(luck.choice([0, 1, 1, 100]))
            await asyncio.sleep(2)
            await server.set_service_level(255)

        busier = max(
            self.servers, key=lambda it: len(it._server.iserver.subscription_service.subscriptions)
        )
        self.switching = asyncio.create_task(fall_and_recover(busier))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    *ports, journal, orders = sys.argv[1:]
    asyncio.run(Program([int(it) for it in ports], Path(journal)).run(Path(orders)))
