"""A simulated PLC whose program latches every charge and heat, and counts them."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from asyncua import ua

from trueheat_connectors.opcua.simulator.server import Answer, Readings, SimulatedPlc, signals

_Type = ua.VariantType
_SIGNALS = {
    "Heat.Counter": ua.Variant(0, _Type.UInt32),
    "Heat.Id": ua.Variant("", _Type.String),
    "Heat.Acknowledge": ua.Variant(0, _Type.UInt32),
    "Charge.Counter": ua.Variant(0, _Type.UInt32),
    "Charge.Id": ua.Variant("", _Type.String),
}


class PlcSimulator(SimulatedPlc):
    """Serves tags for the given names while it is open. Those in `text` hold categories.

        async with PlcSimulator(
            heat_values=["oxygen", "end_temp"], charge_values=["scrap"],
            aims=["end_temp"], setpoints=["oxygen"],
        ) as plc:
            ...  # start a connector with plc.settings()
            await plc.publish_charge("H1", {"scrap": 60.0}, {"end_temp": 1650.0})
            answer = await plc.wait_for_setpoints("H1")
            await plc.publish_heat("H1", {"oxygen": answer.setpoints["oxygen"]})

    A value that is None or left out gets a Bad status.
    """

    def __init__(
        self,
        *,
        heat_values: Collection[str],
        charge_values: Collection[str] = (),
        aims: Collection[str] = (),
        standing_aims: Collection[str] = (),
        setpoints: Collection[str] = (),
        text: Collection[str] = (),
        host: str = "127.0.0.1",
        port: int = 0,
        on_answer: Callable[[Answer], None] | None = None,
    ) -> None:
        self._blocks = {
            "Heat.Values": list(heat_values),
            "Heat.Aims": list(standing_aims),
            "Charge.Values": list(charge_values),
            "Charge.Aims": list(aims),
        }
        tags = _SIGNALS | {
            f"{block}.{name}": ua.Variant("", _Type.String) if name in text else ua.Variant(0.0)
            for block, names in self._blocks.items()
            for name in names
        }
        super().__init__(tags, setpoints, host, port, on_answer)

    def table(self) -> dict[str, Any]:
        def tags(block: str) -> dict[str, str]:
            return {name: f"s={block}.{name}" for name in self._blocks[block]}

        table = super().table() | {"heat": signals("Heat", "counter", "id", "acknowledge")}
        table["heat"]["values"] = tags("Heat.Values")
        if self._blocks["Heat.Aims"]:
            table["heat"]["aims"] = tags("Heat.Aims")
        if self._blocks["Charge.Values"] or self._blocks["Charge.Aims"]:
            table["charge"] = signals("Charge", "counter", "id")
            table["charge"] |= {"values": tags("Charge.Values"), "aims": tags("Charge.Aims")}
        return table

    async def publish_charge(self, id: str, values: Readings, aims: Mapping[str, float]) -> None:
        """Put a charge on the tags and count it."""
        await self._set_block("Charge.Values", values)
        await self._set_block("Charge.Aims", aims)
        self._answer = None
        await self._count("Charge", id)

    async def publish_heat(
        self,
        id: str,
        values: Readings,
        *,
        aims: Mapping[str, float] | None = None,
        uncertain: Collection[str] = (),
        timeout: float | None = 30.0,
    ) -> None:
        """Put a finished heat on the tags, count it, and wait until it is acknowledged as stored.

        `aims` are the standing aims. Raises TimeoutError; the heat then stays on the tags for a
        connector that comes later.
        """
        await self._set_block("Heat.Values", values, uncertain)
        await self._set_block("Heat.Aims", aims or {})
        count = await self._count("Heat", id)
        await self._until(lambda: self.read("Heat.Acknowledge") == count, timeout)

    async def _set_block(
        self, block: str, values: Readings, uncertain: Collection[str] = ()
    ) -> None:
        if unknown := sorted(values.keys() - self._blocks[block]):
            raise KeyError(f"the simulated PLC has no tag {block}.{unknown[0]}")
        for name in self._blocks[block]:
            await self.set(f"{block}.{name}", values.get(name), uncertain=name in uncertain)

    async def _count(self, block: str, id: str) -> int:
        count: int = self.read(f"{block}.Counter") + 1
        await self.set(f"{block}.Id", id)
        await self.set(f"{block}.Counter", count)
        return count
