"""Limits, materials and the cheapest mix: by hand on a kiln, then on the bof."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tests.support import ROOT
from tests.support.plants import bundled, one_heat, plant_of, run
from trueheat import Aims, Charge, PlantError, initial_state, load_plant, step
from trueheat.model.loading import read_plant

KILN = """
[variables]
fuel = { exact = true }
sorbent = { exact = true }
temp = { sigma = 1 }
ratio = { acceptable = [0, 8] }
sulfur = { sigma = 0.1 }
[parameters]
inlet = { value = 40, sigma = 2 }
[equations]
heat = "temp = 3 * fuel - sorbent"
dose = "ratio = sorbent / 5"
capture = "sulfur = inlet - sorbent"
[aims]
temp = { tolerance = 5 }
ratio = { tolerance = 0.2, optional = true, usual = 1 }
sulfur = { kind = "upper", tolerance = 5, optional = true, by = "sorbent" }
[setpoints]
fuel = { min = 0, max = 200 }
sorbent = { min = 0, max = 100, with_aim = "ratio" }
"""
MARGIN = 2 * stats.norm.ppf(0.95)
kiln, bof, shop = plant_of(KILN), bundled("bof"), load_plant(ROOT / "examples" / "shop.toml")
METAL = {"hot_metal": 200, "hot_metal_temp": 1360, "hot_metal_c": 4.5, "hot_metal_si": 0.5}
CHARGE = METAL | {"scrap": 35, "lime": 10}
AIMS = {"end_c": 0.05, "end_temp": 1650}


def advise(plant, values, aims, state=None, **fields):
    charge = Charge(id="next", values=values, aims=aims, **fields)
    return step(plant, state or initial_state(plant), charge)[1]


def setpoints(advice):
    return {name: setpoint.value for name, setpoint in advice.setpoints.items()}


def forecast(plant, values, state=None):
    return {name: it.value for name, it in run(plant, [values], state)[1][0].predicted.items()}


def test_a_slack_limit_changes_nothing_but_counts_in_the_hit_probability():
    advice = advise(kiln, {}, {"temp": 290, "ratio": 2, "sulfur": 34})
    assert setpoints(advice) == approx({"fuel": 100, "sorbent": 10})
    assert (advice.status, advice.limits, advice.reasons) == ("ok", [], [])
    assert advice.hit_probability == approx(stats.norm.cdf(2), abs=1e-3)


def test_a_binding_limit_is_kept_with_its_confidence_and_names_its_cost():
    advice = advise(kiln, {}, {"temp": 290, "ratio": 2, "sulfur": 20})
    assert setpoints(advice) == approx({"fuel": (310 + MARGIN) / 3, "sorbent": 20 + MARGIN})
    assert (advice.status, advice.limits) == ("ok", ["sulfur"])
    assert advice.concessions == approx({"ratio": 2 + MARGIN / 5})
    assert advice.hit_probability == approx(0.95, abs=1e-3)
    assert advice.reasons[1] == "for sulfur, ratio gives way by +2.66"


@pytest.mark.parametrize(
    ("values", "changes", "sorbent", "why"),
    [
        ({"sorbent": 10}, {}, 10, "sorbent is held at the value given"),
        ({}, {"setpoints": {"sorbent": {"max": 15}}}, 15, "sorbent is at its limit of 15"),
        ({}, {"variables": {"ratio": {"acceptable": [0, 3]}}}, 15, "ratio gives way by +1"),
    ],
)
def test_a_limit_out_of_reach_is_said_and_the_other_aims_are_kept(values, changes, sorbent, why):
    advice = advise(plant_of(KILN, changes), values, {"temp": 290, "ratio": 2, "sulfur": 20})
    assert advice.status == "limited"
    assert advice.reasons[0].startswith("the limit sulfur ≤ 20 is not kept")
    assert any(why in reason for reason in advice.reasons)
    assert setpoints(advice)["fuel"] == approx((290 + sorbent) / 3)


@pytest.mark.parametrize(
    ("kind", "aim", "sulfur"),
    [("lower", 20, 30), ("lower", 32, 32 + MARGIN), ("range", 31, 30), ("range", 20, 25 - MARGIN)],
)
def test_lower_limits_and_ranges(kind, aim, sulfur):
    plant = plant_of(KILN, {"aims": {"sulfur": {"kind": kind}}})
    advice = advise(plant, {}, {"temp": 290, "ratio": 2, "sulfur": aim})
    assert advice.predicted["sulfur"].value == approx(sulfur)


def test_a_limit_without_a_setpoint_of_its_own_competes_by_weight():
    plant = plant_of(KILN, {"aims": {"sulfur": {"by": False, "weight": 25}}})
    advice = advise(plant, {}, {"temp": 290, "ratio": 2, "sulfur": 20})
    # Weights over tolerances are 5 per unit of sulfur and 1 per unit of sorbent.
    assert setpoints(advice)["sorbent"] == approx((25 * (20 + MARGIN) + 10) / 26)
    assert advice.status == "limited"


def test_a_limit_alone_takes_the_usual_aim_of_its_setpoint():
    advice = advise(kiln, {}, {"temp": 290, "sulfur": 50})
    assert setpoints(advice)["sorbent"] == approx(5)
    assert advice.reasons == ["ratio: took the default aim 1"]


@pytest.mark.parametrize(("sulfur", "hit"), [(5.0, True), (20.0, True), (20.5, False)])
def test_a_heat_hits_anywhere_below_an_upper_limit(sulfur, hit):
    charge = Charge(id="2", values={}, aims={"temp": 290, "sulfur": 20})
    assert run(kiln, [charge, {"temp": 290, "sulfur": sulfur}])[1][1].hit is hit


def test_the_bof_raises_lime_for_phosphorus_and_adds_dolomite_for_magnesia():
    known, aims = METAL | {"scrap": 35}, AIMS | {"basicity": 3}
    plain, slack = advise(bof, known, aims), advise(bof, known, aims | {"end_p": 0.03})
    assert setpoints(slack) == approx(setpoints(plain))
    tight = advise(bof, known, aims | {"end_p": 0.012, "slag_mgo": 7})
    assert (tight.status, tight.limits) == ("ok", ["end_p", "slag_mgo"])
    end = forecast(bof, known | setpoints(tight))
    assert (end["end_c"], end["end_temp"], end["slag_mgo"]) == approx((0.05, 1650, 7))
    assert end["end_p"] < 0.012 and end["basicity"] > 3.2


@pytest.mark.parametrize("flux", [{"lime": 0}, {"lime": 0, "dolomite": 14}, {"lime": 35}])
def test_no_lime_or_a_wild_basicity_is_not_ok(flux):
    advice = advise(bof, CHARGE | flux, AIMS)
    assert advice.status == "limited"
    assert any("outside the acceptable" in reason for reason in advice.reasons)


def test_slag_analyses_correct_the_basicity_and_so_the_lime():
    heat = CHARGE | {"oxygen": 10500, "ore": 6, "end_temp": 1650, "end_c": 0.05, "slag_feo": 19}
    rng = np.random.default_rng(1)
    lab = [{"slag_cao": rng.normal(47, 1), "slag_sio2": rng.normal(19, 0.5)} for _ in range(12)]
    noisy = [{n: v * rng.normal(1, 1e-3) for n, v in heat.items()} | slag for slag in lab]
    state = run(bof, noisy)[0]
    assert forecast(bof, heat)["basicity"] > 2.9
    assert forecast(bof, heat, state)["basicity"] == approx(47 / 19, abs=0.08)
    lime = setpoints(advise(bof, METAL | {"scrap": 35}, AIMS | {"basicity": 3}, state))["lime"]
    assert 12 < lime < 13


def test_the_slags_analysis_adds_up_and_retained_slag_saves_lime():
    end = forecast(bof, CHARGE | {"oxygen": 10500, "ore": 6})
    assert 94 < sum(value for name, value in end.items() if name.startswith("slag_")) < 102
    known, aims = METAL | {"scrap": 35}, AIMS | {"basicity": 2.6}
    fresh, kept = (setpoints(advise(bof, known | it, aims)) for it in ({}, {"retained_slag": 10}))
    # 10 t bring 4.6 t of CaO, less what their own 1.4 t of SiO2 need.
    assert fresh["lime"] - kept["lime"] == approx((4.6 - 1.4 * 2.6 / 0.97) / 0.88, abs=0.1)


def test_materials_that_are_not_used_change_no_advice():
    plain, listed = advise(bof, CHARGE, AIMS), advise(shop, CHARGE, AIMS)
    assert setpoints(listed) == approx(setpoints(plain))
    assert listed.reasons == plain.reasons


def test_scrap_types_add_up_to_the_scrap_and_may_not_exceed_it():
    typed = METAL | {"lime": 10, "heavy": 20, "skulls": 15}
    summed, weighed = advise(shop, typed, AIMS), advise(shop, typed | {"scrap": 35}, AIMS)
    assert setpoints(summed) == approx(setpoints(weighed))
    lost = advise(shop, CHARGE, AIMS).predicted["steel"].value - summed.predicted["steel"].value
    assert lost == approx(15 * (0.985 - 0.88), rel=0.35)
    short = advise(shop, typed | {"scrap": 25}, AIMS)
    assert short.reasons == ["scrap reads 25 t, less than its parts' 35; no advice without it"]
    assert one_heat(shop, typed).variables["scrap"].measured == 35


@pytest.mark.parametrize(
    ("values", "prices", "asked", "used"),
    [
        ({}, {}, ["sinter", "limestone"], {"sinter", "limestone"}),
        ({}, {"sinter_price": 140}, ["sinter", "limestone"], {"ore", "limestone"}),
        ({"limestone_stock": 0}, {}, ["sinter", "limestone"], {"ore", "sinter"}),
        ({"scrap": 70}, {}, ["sinter", "coal", "fesi", "sic"], {"coal"}),
        ({"scrap": 70}, {"coal_price": 5000}, ["coal", "fesi"], {"fesi"}),
    ],
)
def test_the_cheapest_mix_keeps_the_aims_within_stocks(values, prices, asked, used):
    state = run(shop, [Aims(id="p", prices=prices)] * bool(prices))[0]
    advice = advise(shop, CHARGE | values, AIMS, state, solve_for=asked)
    mix = {name: value for name, value in setpoints(advice).items() if name != "oxygen"}
    assert (advice.status, {name for name, value in mix.items() if value > 1e-6}) == ("ok", used)
    assert mix.get("limestone", 0) <= 3 + 1e-6 and mix.get("sinter", 0) <= 6 + 1e-6
    end = forecast(shop, CHARGE | values | setpoints(advice))
    assert {name: end[name] for name in AIMS} == approx(AIMS)


def test_no_mix_on_a_grid_is_cheaper():
    def cost(mix):
        return 130 * mix["ore"] + 85 * mix["sinter"] + 35 * mix["limestone"]

    best = setpoints(advise(shop, CHARGE, AIMS, solve_for=["sinter", "limestone"]))
    for sinter, limestone in [(0, 0), (0, 3), (6, 0), (3, 3), (4, 1.5)]:
        held = {"sinter": sinter, "limestone": limestone}
        advice = advise(shop, CHARGE | held, AIMS)
        assert advice.status == "ok"
        assert cost(setpoints(advice) | held) > cost(best)


@pytest.mark.parametrize(
    ("material", "message"),
    [
        ({"analysis": {"CaO": 50}}, "materials.x.analysis.CaO: unknown property; did you mean"),
        ({"analysis": {"cao": 500}}, "materials.x.analysis.cao: must be at most 100"),
        ({"part_of": "scarp"}, "materials.x.part_of: must be a base material; did you mean"),
        ({"analysis": {"cooling": "lime"}}, "must be a number or a formula in constants"),
        ({"prize": 3}, "materials.x.prize: unknown key; did you mean 'price'"),
        ({"base": True}, "materials: 'x' is no numeric variable"),
    ],
)
def test_a_wrong_material_is_named(material, message):
    with pytest.raises(PlantError, match=message):
        plant_of(read_plant("bof"), {"materials": {"x": material}})
