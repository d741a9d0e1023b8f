"""The demo's second PLC, whose program was written without trueheat in mind.

It has a phase and a heat number, totalisers, and live values that are gone a moment later. The
lab's analysis of a heat comes while the next one is blown. Nothing is counted or acknowledged.
"""

from collections.abc import Collection, Mapping
from enum import IntEnum
from typing import Any

from asyncua import ua

from trueheat_connectors.opcua.simulator import SimulatedPlc
from trueheat_connectors.opcua.simulator.server import Readings


class Step(IntEnum):
    IDLE, CHARGING, READY, BLOWING, MEASURING, TAPPING = range(6)


# The oxygen meter counts on and rolls over. The ore hopper's is reset for each heat.
ROLLOVER = 100_000.0
_WEIGHED = ("hot_metal", "scrap", "lime")
_ANALYSED = ("end_c", "slag_feo")
_PORTIONS = 3


class UnlatchedPlc(SimulatedPlc):
    """Takes the same calls as `PlcSimulator`, and plays each of them out on its tags."""

    def __init__(
        self, charge: Collection[str], aims: Collection[str], host: str, port: int
    ) -> None:
        self._shown = [name for name in charge if name not in _WEIGHED]
        self._aims = list(aims)
        self._analysis: tuple[str, Readings] | None = None
        numbers = [
            *(f"Scale.{name}" for name in (*_WEIGHED, "steel")),
            *(f"Order.{name}" for name in self._shown),
            *(f"Aim.{name}" for name in aims),
            *(f"Lab.{name}" for name in _ANALYSED),
            *("Total.oxygen", "Total.ore", "Probe.end_temp"),
        ]
        text = ua.Variant("", ua.VariantType.String)
        tags = {"Phase": ua.Variant(0, ua.VariantType.Int16)} | dict.fromkeys(
            numbers, ua.Variant(0.0)
        )
        tags |= dict.fromkeys(("HeatNumber", "Lab.HeatNumber", "Order.grade"), text)
        super().__init__(tags, ("oxygen", "ore"), host, port, None)

    def table(self) -> dict[str, Any]:
        def taken(tag: str, take: str, over: Step, **more: float) -> dict[str, Any]:
            return {"tag": f"s={tag}", "take": take, "over": over.name.lower(), **more}

        weights = {name: taken(f"Scale.{name}", "max", Step.CHARGING) for name in _WEIGHED}
        return super().table() | {
            "phases": {it.name.lower(): {"tag": "s=Phase", "is": int(it)} for it in Step if it}
            | {"analysis": "s=Lab.HeatNumber"},
            "charge": {
                "enters": "ready",
                "id": "s=HeatNumber",
                "values": weights | {name: f"s=Order.{name}" for name in self._shown},
                "aims": {name: f"s=Aim.{name}" for name in self._aims},
            },
            "heat": {
                "leaves": "tapping",
                "id": "s=HeatNumber",
                "values": {
                    "oxygen": taken("Total.oxygen", "difference", Step.BLOWING, rollover=ROLLOVER),
                    "ore": taken("Total.ore", "difference", Step.BLOWING),
                    "end_temp": taken("Probe.end_temp", "max", Step.MEASURING),
                    "steel": taken("Scale.steel", "last", Step.TAPPING),
                },
            },
            "lab": {
                "enters": "analysis",
                "id": "s=Lab.HeatNumber",
                "values": {name: f"s=Lab.{name}" for name in _ANALYSED},
            },
        }

    async def publish_charge(self, id: str, values: Readings, aims: Mapping[str, float]) -> None:
        await self.set("HeatNumber", id)
        await self.set("Phase", int(Step.CHARGING))
        for name in _WEIGHED:
            await self._swing(f"Scale.{name}", values[name], (0.4, 1.0, 0.3, 0.0))
        for name in self._shown:
            await self.set(f"Order.{name}", values[name])
        for name in self._aims:
            await self.set(f"Aim.{name}", aims[name])
        self._answer = None
        await self.set("Phase", int(Step.READY))

    async def publish_heat(self, id: str, values: Readings, *, timeout: float | None) -> None:
        """Nothing is acknowledged, so there is nothing to time out."""
        await self.set("Phase", int(Step.BLOWING))
        await self.set("Total.ore", 0.0)
        for _ in range(_PORTIONS):
            for name in ("oxygen", "ore"):
                total = self.read(f"Total.{name}") + float(values[name] or 0) / _PORTIONS
                await self.set(f"Total.{name}", total % ROLLOVER)
        await self._report_last_analysis()
        await self.set("Phase", int(Step.MEASURING))
        await self._swing("Probe.end_temp", values["end_temp"], (0.6, 0.98, 1.0, 0.9, 0.0))
        await self.set("Phase", int(Step.TAPPING))
        await self._swing("Scale.steel", values["steel"], (0.5, 1.02, 1.0))
        await self.set("Phase", int(Step.IDLE))
        await self.set("Scale.steel", 0.0)
        self._analysis = id, values

    async def _report_last_analysis(self) -> None:
        if self._analysis is not None:
            heat, values = self._analysis
            for name in _ANALYSED:
                await self.set(f"Lab.{name}", values[name])
            await self.set("Lab.HeatNumber", heat)

    async def _swing(self, tag: str, value: float | str | None, shares: Collection[float]) -> None:
        for share in shares:
            await self.set(tag, None if value is None else share * float(value))
