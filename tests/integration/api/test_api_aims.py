"""Standing aims, and units whose advice comes with each sample."""

from datetime import UTC, datetime, timedelta

from tests.support.heater import PLANT, body, charge, heat, write_plant
from tests.support.running import heater_site, rest
from trueheat.runtime import processing

ECONOMIC = (
    PLANT.replace("[aims]\noutlet = { tolerance = 2.0 }", "")
    + """
[objective]
minimize = "duty"
given = ["flow", "inlet"]

[limits]
warm = "outlet >= 50"

[advice]
valid_for = 600
"""
)


async def test_standing_aims_serve_the_next_charge_and_are_applied_once(tmp_path):
    shift = {"id": "shift-2", "aims": {"outlet": 65.0}}
    async with rest(heater_site(tmp_path)) as api:
        first, again = [(await api.post("aims", json=shift)).json() for _ in range(2)]
        assert (first, first["aims"], await api.store.position()) == (again, shift["aims"], 1)
        assert (await api.post("aims", json=shift | {"aims": {"outlet": 1}})).status_code == 409
        assert (await api.post("aims", json={"id": "A", "aims": {"outelt": 1}})).status_code == 422
        advice = (await api.post("charges", json=body(charge(1, aims={})))).json()
        assert advice["aims"] == (await api.get("parameters")).json()["aims"] == shift["aims"]


async def test_a_samples_advice_is_published_and_expires_whatever_time_the_sample_has(tmp_path):
    write_plant(tmp_path, ECONOMIC)
    now, day = datetime.now(UTC), timedelta(days=1)
    async with rest(heater_site(tmp_path)) as api:
        assert (await api.get(f"{api.root}/v1/units/heater")).json()["advises_samples"]
        for number, time in enumerate([None, now + day]):
            result = (await api.post("heats?wait=true", json=body(heat(number, time=time)))).json()
            assert (await api.get("setpoints")).json() == result["advice"]
            counted_from = (await api.store.advice()).expires - timedelta(seconds=600)
            assert now <= counted_from <= datetime.now(UTC)
        await api.post("heats?wait=true", json=body(heat(2, time=now - day)))
        assert (await api.get("setpoints")).json()["status"] == "expired"


async def test_an_exception_on_a_sample_takes_the_last_advice_away(tmp_path, monkeypatch):
    write_plant(tmp_path, ECONOMIC)
    async with rest(heater_site(tmp_path)) as api:
        await api.post("heats?wait=true", json=body(heat(1)))
        monkeypatch.setattr(processing, "step", lambda *_: 1 / 0)
        await api.post("heats?wait=true", json=body(heat(2)))
        advice = (await api.get("setpoints")).json()
    assert (advice["id"], advice["status"], advice["setpoints"]) == ("H2", "refused", {})
