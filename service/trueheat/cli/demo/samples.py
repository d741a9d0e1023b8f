"""The demo of a plant that gets advice with every sample."""

import asyncio
from itertools import count

from trueheat.cli.terminal import progress_bar
from trueheat.model.plant import Plant
from trueheat.simulation.sampled import SampledPlant
from trueheat_connectors.opcua.simulator import PlcSimulator


class SampleShow:
    pace = 0.25

    def __init__(
        self, plant: Plant, process: SampledPlant, host: str, port: int, patience: float | None
    ) -> None:
        self.subject = f"{plant.name} plant"
        self._process, self._patience = process, patience
        self.plc = PlcSimulator(
            heat_values=process.tags,
            standing_aims=list(process.aims),
            setpoints=list(plant.spec.setpoints),
            host=host,
            port=port,
        )

    async def keep_going(self, pace: float, head_start: int) -> None:
        for number in count(1):
            setpoints = await self._sample(number)
            advised = "  ".join(f"{name} {value:.4g}" for name, value in setpoints.items())
            print(f"{self._process.status()}  {advised or 'no advice'}", flush=True)
            await asyncio.sleep(pace * (number > head_start))

    async def measure(self, heats: int) -> None:
        advised = 0
        with progress_bar() as progress:
            for number in progress.track(range(1, heats + 1), description="Sampling"):
                advised += bool(await self._sample(number))
        print(f"{advised} of {heats} simulated samples got set-points.")
        print(self._process.summary())

    async def _sample(self, number: int) -> dict[str, float]:
        """One sample as the PLC sees it. Without valid set-points the inputs stay as they are."""
        id, process = f"S{number}", self._process
        await self.plc.publish_heat(id, process.read(), aims=process.aims, timeout=self._patience)
        answer = await self.plc.wait_for_setpoints(id, timeout=self._patience)
        process.advance(answer.setpoints)
        return answer.setpoints
