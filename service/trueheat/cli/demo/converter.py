"""The demo's converter: charges, set-points and heats, beside a model that never learns."""

import asyncio
from itertools import islice

from trueheat.cli.terminal import progress_bar
from trueheat.model.loading import build_plant, merge, read_plant
from trueheat.simulation.shop import TOLERANCES, Job, Readings, Steerer, campaign
from trueheat_connectors.opcua.simulator import PlcSimulator


class ConverterShow:
    pace = 3.0
    subject = "converter"

    def __init__(self, seed: int, host: str, port: int, patience: float | None) -> None:
        self._seed, self._patience = seed, patience
        sample = next(campaign(seed))
        self.plc = PlcSimulator(
            heat_values=list(sample.run({"oxygen": 10_000.0, "ore": 5.0})[0]),
            charge_values=list(sample.at_charge()),
            aims=list(sample.aims),
            setpoints=("oxygen", "ore"),
            text=["grade"],
            host=host,
            port=port,
        )
        frozen = merge(read_plant("bof"), {"estimator": {"tracking": "frozen"}})
        self._frozen = Steerer(build_plant(frozen, "bof"))

    async def keep_going(self, pace: float, head_start: int) -> None:
        hits, frozen_hits = 0, 0
        for count, job in enumerate(campaign(self._seed), 1):
            setpoints, readings, hit = await self._heat(job, pace * (count > head_start))
            hits, frozen_hits = hits + hit, frozen_hits + self._frozen.hits(job)
            blown = "  ".join(f"{name} {value:7.5g}" for name, value in setpoints.items())
            ends = "  ".join(
                f"{name} {readings.get(name)} (aim {aim:g})" for name, aim in job.aims.items()
            )
            print(
                f"{job.id:5} {'hit ' if hit else 'MISS'}  {blown or 'no advice'}  {ends}  "
                f"adaptive {hits / count:.0%}, frozen {frozen_hits / count:.0%}",
                flush=True,
            )

    async def measure(self, heats: int) -> None:
        hits, frozen_hits, jobs = 0, 0, islice(campaign(self._seed), heats)
        with progress_bar() as progress:
            for job in progress.track(jobs, total=heats, description="Blowing"):
                hits += (await self._heat(job, 0.0))[2]
                frozen_hits += self._frozen.hits(job)
        print(
            f"True end points within {TOLERANCES['end_temp']:g} °C and {TOLERANCES['end_c']:g} %C "
            f"of their aims, over the same {heats} simulated heats:"
        )
        print(f"  adaptive model  {hits / heats:.1%}")
        print(f"  frozen model    {frozen_hits / heats:.1%}")

    async def _heat(self, job: Job, seconds: float) -> tuple[dict[str, float], Readings, bool]:
        """One heat as the PLC sees it. Without valid set-points it is not blown, and is a miss."""
        await self.plc.publish_charge(job.id, job.at_charge(), job.aims)
        answer = await self.plc.wait_for_setpoints(job.id, timeout=self._patience)
        await asyncio.sleep(seconds)
        if not answer.valid:
            return {}, {}, False
        readings, hit = job.run(answer.setpoints)
        await self.plc.publish_heat(job.id, readings, timeout=self._patience)
        return answer.setpoints, readings, hit
