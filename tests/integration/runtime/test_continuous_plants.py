"""The three continuous plants against their simulated truth, and through the commands and REST."""

import csv
import json
import re

import numpy as np
import pytest

from tests.support.continuous import PUMP, STILL, pump_rows, still, still_row
from tests.support.plants import one_heat
from tests.support.running import rest, trueheat
from trueheat import load_plant
from trueheat.estimation.regimes.identification import fit_periods, identify
from trueheat.runtime.opcua.mapping import TagMap
from trueheat.runtime.site import Site
from trueheat.simulation.continuous import gross_errors, loads
from trueheat.simulation.scenario import scenarios_of
from trueheat_connectors.opcua.simulator import PlcSimulator


def figures(name, scenario, seed):
    plant = load_plant(name)
    return scenarios_of(plant)[scenario](plant, seed).figures


def seeds(*slow):
    return [pytest.param(seed, marks=pytest.mark.system) for seed in slow]


@pytest.mark.parametrize("seed", [1, *seeds(2, 3, 4, 5)])
def test_williams_otto_ends_within_one_percent_of_the_true_best_profit(seed):
    found = figures("williams-otto", "closed-loop", seed)
    assert found["first_profit"] < 0.8 * found["best_profit"]
    assert 0 <= found["shortfall"] < 0.01
    assert found["bias_named"] > 0.9


def test_a_history_of_air_separation_gives_each_loads_parameters():
    plant = load_plant("air-separation")
    past = loads.operate(plant, (1.0, 0.7, 0.85, 1.0, 0.7, 0.85), np.random.default_rng(1))
    found = identify(plant, plant.spec.steady, past.heats)
    assert found.steady[past.steady].mean() > 0.95
    assert found.steady[~past.steady].mean() < 0.05
    for load, cluster in zip((0.7, 0.85, 1.0), found.clusters.values(), strict=True):
        fit = fit_periods(plant, past.heats, cluster.periods)
        assert fit.belief.mean == pytest.approx(loads.parameters_at(plant, load), rel=0.02)


@pytest.mark.parametrize("seed", seeds(1, 2))
def test_air_separation_is_labelled_clustered_and_fitted(seed):
    found = figures("air-separation", "loads", seed)
    assert min(*found["history"].values(), *found["on_line"].values()) >= 0.95
    assert (found["conditions"], found["new_conditions"]) == (3, 1)
    assert found["right_condition"] > 0.99
    assert all(error < found["one_fit"][n] / 2 for n, error in found["correntropy"].items())


@pytest.mark.parametrize("seed", seeds(1, 2))
def test_the_true_acid_plant_gains_within_its_emission_limit(seed):
    found = figures("sulfuric-acid", "closed-loop", seed)
    assert 380 < found["last"]["stack_so2"] <= 400
    assert found["shortfall"] < 0.01 < 1 - found["first_profit"] / found["best_profit"]


@pytest.mark.system
def test_robust_losses_raise_fewer_false_alarms_on_the_acid_plant():
    found = gross_errors.compare(0.0, load_plant("sulfuric-acid"), 1, repeats=3).figures
    plain = found["false_alarms"]["least_squares, two_step"]
    for loss in ("contaminated", "lorentzian"):
        assert found["false_alarms"][f"{loss}, two_step"] < plain / 2
        assert np.mean([found[f"at_{size}"][f"{loss}, two_step"] for size in (10, 20, 30)]) > 0.75
    assert not any(found["failed"].values())


def test_optimize_prints_the_optimum_as_an_advice():
    advice = json.loads(trueheat("optimize", "williams-otto", "--json").stdout)
    assert advice["status"] == "ok"
    assert advice["setpoints"]["FB"] == {
        "value": pytest.approx(4.787, abs=0.01),
        "unit": "kg/s",
        "remaining": None,
    }
    assert advice["setpoints"]["TR"]["value"] == pytest.approx(89.70, abs=0.1)


@pytest.mark.parametrize(
    ("text", "code", "message"),
    [
        (PUMP, 2, "error: plant 'pump' has no [objective]"),
        (
            STILL.replace("0.02, guess = 10", "0.02"),
            2,
            "variables.feed: is given, so it needs a guess",
        ),
        (STILL + '[limits]\nvent = "vent <= 0.1"', 1, "the limit vent is not met"),
    ],
    ids=["no objective", "no guess", "infeasible"],
)
def test_optimize_says_why_there_is_no_optimum(tmp_path, text, code, message):
    (tmp_path / "plant.toml").write_text(text)
    done = trueheat("optimize", tmp_path / "plant.toml")
    assert (done.returncode, message in done.stdout + done.stderr) == (code, True)


@pytest.mark.system
def test_tune_writes_a_plant_that_knows_its_conditions(tmp_path):
    rows = pump_rows(np.repeat([100, 70, 100, 70], 80), np.repeat([0.75, 0.6, 0.75, 0.6], 80))
    (plant := tmp_path / "pump.toml").write_text(PUMP)
    with (history := tmp_path / "past.csv").open("w", newline="") as file:
        csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
    done = trueheat("tune", plant, history, "-o", tmp_path / "tuned.toml")
    assert "condition-2" in done.stdout, done.stderr
    spec = load_plant(tmp_path / "tuned.toml").spec
    fitted = [
        (c.center["inflow"], c.parameters["efficiency"].value) for c in spec.conditions.values()
    ]
    assert fitted == [pytest.approx((70, 0.6), rel=0.005), pytest.approx((100, 0.75), rel=0.005)]
    assert spec.steady.components
    summary = trueheat("replay", tmp_path / "tuned.toml", history).stdout
    assert "in condition-1" in summary
    assert "failed:" not in summary


def test_withheld_advice_has_its_own_status_on_the_tags():
    plant = still()
    plc = PlcSimulator(heat_values=list(plant.spec.variables), setpoints=["steam"], port=4840)
    advice = one_heat(plant, still_row(25)).advice
    message, reason = TagMap("still", plc.settings(), plant).advice_message(advice)
    assert (message.status, message.valid, reason) == (4, False, advice.reasons[0])


async def test_prices_are_changed_by_rest_and_the_advice_is_published(tmp_path):
    (plant := tmp_path / "still.toml").write_text(STILL)
    site = Site.model_validate(
        {
            "server": {"port": 0},
            "store": {"data_dir": tmp_path / "data"},
            "units": {"still": {"plant": str(plant)}},
        }
    )
    async with rest(site, unit="still") as api:

        async def advised(id):
            body = {"id": id, "values": still_row(25)}
            result = (await api.post("heats", json=body, params={"wait": "true"})).json()
            assert result["advice"] == (await api.get("setpoints")).json()
            return result["advice"]

        assert (await advised("1"))["status"] == "withheld"
        changed = await api.post("aims", json={"id": "p", "prices": {"price": 4.2}})
        assert changed.json()["prices"] == {"price": 4.2, "cost": 2}
        assert (await advised("2"))["setpoints"]["steam"]["value"] == pytest.approx(27.56, abs=0.02)
        refused = await api.post("aims", json={"id": "q", "prices": {"prize": 1}})
        assert (refused.status_code, "did you mean 'price'" in refused.text) == (422, True)
        assert (await api.get(f"{api.root}/v1/units/still")).json()["objective"]["given"] == [
            "feed"
        ]


@pytest.mark.system
def test_the_demo_steers_williams_otto_through_opc_ua():
    done = trueheat("demo", "--plant", "williams-otto", "--heats", 80)
    first, last, best = map(float, re.findall(r"\d+\.\d+", done.stdout.splitlines()[-1]))
    assert first < 0.8 * best < 0.99 * best < last <= best
