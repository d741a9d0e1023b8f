"""The demo's converter: charges, set-points and heats, beside a shop's closing terms."""

import asyncio
from itertools import islice

from trueheat.cli.demo.unlatched import UnlatchedPlc
from trueheat.cli.terminal import progress_bar
from trueheat.simulation.closing_terms import ClosingTerms
from trueheat.simulation.shop import TOLERANCES, Job, Readings, Values, campaign
from trueheat_connectors.opcua.simulator import PlcSimulator

HEADING = (
    "      oxygen    ore       end carbon, %    end temp, °C                 hit rate so far\n"
    "heat     Nm3      t     aim  true  read    aim true read        trueheat  closing terms"
)
_HEADING_EVERY = 20


def heat_line(job: Job, setpoints: Values, readings: Readings, hit: bool) -> str:
    """The true end point decides a hit. The reading beside it is all that trueheat is told."""
    if not setpoints:
        return f"{job.id:5} {'no advice':51} MISS"
    true, ends = job.end_point(setpoints), []
    for name, form in (("end_c", "5.3f"), ("end_temp", "4.0f")):
        read = f"{'lost':>{form[0]}}" if readings[name] is None else f"{readings[name]:{form}}"
        ends.append(f"{job.aims[name]:{form}} {true[name]:{form}} {read}")
    blown = f"{setpoints['oxygen']:6.0f} {setpoints['ore']:6.2f}"
    return f"{job.id:5} {blown}   {ends[0]}   {ends[1]}  {'hit ' if hit else 'MISS'}"


class ConverterShow:
    pace = 3.0
    subject = "converter"

    def __init__(
        self, seed: int, host: str, port: int, patience: float | None, *, latched: bool = True
    ) -> None:
        self._seed, self._patience = seed, patience
        sample = next(campaign(seed))
        self.plc: PlcSimulator | UnlatchedPlc
        self.plc = (
            UnlatchedPlc(sample.at_charge(), sample.aims, host, port)
            if not latched
            else PlcSimulator(
                heat_values=list(sample.run({"oxygen": 10_000.0, "ore": 5.0})[0]),
                charge_values=list(sample.at_charge()),
                aims=list(sample.aims),
                setpoints=("oxygen", "ore"),
                text=["grade"],
                host=host,
                port=port,
            )
        )
        self._rival = ClosingTerms()

    async def keep_going(self, pace: float, head_start: int) -> None:
        hits, rival_hits = 0, 0
        for count, job in enumerate(campaign(self._seed), 1):
            if count % _HEADING_EVERY == 1:
                print(HEADING)
            setpoints, readings, hit = await self._heat(job, pace * (count > head_start))
            hits, rival_hits = hits + hit, rival_hits + self._rival.hits(job)
            rates = f"{hits / count:9.0%} {rival_hits / count:14.0%}"
            print(heat_line(job, setpoints, readings, hit), rates, flush=True)

    async def measure(self, heats: int) -> None:
        hits, rival_hits, jobs = 0, 0, islice(campaign(self._seed), heats)
        with progress_bar() as progress:
            for job in progress.track(jobs, total=heats, description="Blowing"):
                hits += (await self._heat(job, 0.0))[2]
                rival_hits += self._rival.hits(job)
        print(
            f"True end points within {TOLERANCES['end_temp']:g} °C and {TOLERANCES['end_c']:g} %C "
            f"of their aims, over the same {heats} simulated heats:"
        )
        print(f"  trueheat       {hits / heats:.1%}")
        print(f"  closing terms  {rival_hits / heats:.1%}")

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
