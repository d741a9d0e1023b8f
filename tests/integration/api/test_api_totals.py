"""Totals by REST."""

from datetime import UTC, datetime, timedelta

from pytest import approx

from tests.support.heater import write_plant
from tests.support.running import heater_site, rest

TANK = """
name = "tank"
[accounting]
interval = 6
time_unit = "h"
[streams]
feed = { to = "tank", sigma = 0.1, unit = "t/h" }
draw = { from = "tank", sigma = 0.1, unit = "t/h" }
[nodes]
tank = { stock = "mass" }
[variables]
mass = { sigma = 1, unit = "t" }
"""


async def test_totals_of_a_month_and_its_days_follow_an_amendment(tmp_path):
    write_plant(tmp_path, TANK)
    start = datetime(2026, 2, 28, tzinfo=UTC)
    heats = [
        {
            "id": str(k),
            "time": (start + timedelta(hours=6 * k)).isoformat(),
            "values": {"feed": 10 + k / 1000, "draw": 8 + k / 1000, "mass": 100 + 12 * k},
        }
        for k in range(1, 13)
    ]
    async with rest(heater_site(tmp_path)) as api:
        assert (await api.get("totals")).json() == []
        (await api.post("batch", json={"heats": heats})).raise_for_status()
        await api.store.caught_up(timeout=60)
        (march,) = (await api.get("totals")).json()
        assert (march["period"], march["samples"], march["complete"]) == ("2026-03", 8, False)
        assert (march["flows"]["feed"]["value"], march["flows"]["feed"]["unit"]) == (
            approx(480.408),
            "t",
        )
        assert march["stocks"]["mass"]["opening"]["value"] == approx(148)
        days = (await api.get("totals?period=2026-03&by=day")).json()
        assert [(it["period"], it["complete"]) for it in days] == [
            ("2026-03-01", True),
            ("2026-03-02", True),
        ]
        (await api.patch("heats/6", json={"values": {"feed": 10.206}})).raise_for_status()
        (day,) = (await api.get("totals?period=2026-03-01")).json()
        assert day["flows"]["feed"]["measured"] == approx(
            days[0]["flows"]["feed"]["measured"] + 1.2
        )
        for wrong in ("period=March", "period=2026-3", "period=2026-03-01&by=month", "by=year"):
            assert (await api.get(f"totals?{wrong}")).status_code == 422


async def test_a_plant_without_accounting_says_so(tmp_path):
    async with rest(heater_site(tmp_path)) as api:
        answer = await api.get("totals")
        assert (answer.status_code, "[accounting]" in answer.json()["detail"]) == (404, True)
