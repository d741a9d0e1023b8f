"""A changed plant file beside the live one."""

import pytest

from tests.support.heater import PLANT, body, charge, heat, undisturbed
from tests.support.running import archived, eventually, heater_site, rest, small_window
from trueheat.model.loading import load_plant
from trueheat.runtime.replaying.audit import audit
from trueheat.runtime.site import Site


async def test_a_shadow_catches_up_under_its_own_names_and_is_compared_on_the_same_heats(tmp_path):
    site, log = heater_site(tmp_path), [it for n in range(10) for it in (charge(n), heat(n))]
    worse = PLANT.replace("value = 20.0, sigma = 30.0, drift = 1.0", "value = 150.0, sigma = 0.0")
    (same_names := tmp_path / "same.toml").write_text(worse)
    (trial := tmp_path / "trial.toml").write_text(
        worse.replace("inlet", "feed") + '[renamed]\ninlet = "feed"'
    )
    async with rest(small_window(site, 6)) as api:
        await archived(api.store, log[:16])
    units = site.units | {"trial": {"plant": str(trial), "follows": "heater"}}
    async with rest(small_window(Site(**dict(site) | {"units": units}), 6)) as api:
        shadow = f"{api.root}/v1/units/trial"

        async def compared():
            found = (await api.get(f"{shadow}/comparison")).json()
            return found["heats"] == 10 and found

        await api.store.submit_all(log[16:])
        found = await eventually(compared)
        assert (await api.post(f"{shadow}/heats", json=body(heat(11)))).status_code == 409
        assert (await audit(api.units["trial"].store)).end == 20
    for name, path in (("live", site.units["heater"].plant), ("shadow", same_names)):
        outcomes = undisturbed(load_plant(path), log)[0]
        misses = [
            it.predicted["outlet"].value - it.variables["outlet"].measured for it in outcomes[1::2]
        ]
        rms = (sum(miss**2 for miss in misses) / 10) ** 0.5
        assert found["forecast_errors"]["outlet"][name] == pytest.approx(rms)
        duty = sum(it.setpoints["duty"].value for it in outcomes[::2]) / 10
        assert found["setpoints"]["duty"][name] == pytest.approx(duty)
