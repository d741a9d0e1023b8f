"""Steam, gases and look-up tables, against published values and independent programs."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import PchipInterpolator

from tests.support.plants import one_heat, plant_of, run
from trueheat import PlantError
from trueheat.model.file.schema import Table
from trueheat.model.functions.gases import GASES
from trueheat.model.functions.lookup_tables import lookup_table
from trueheat.model.functions.steam import STEAM

K = 273.15


def compiled(ranged):
    x = ca.SX.sym("x", ranged.arguments)
    value = ranged.value(*ca.vertsplit(x))
    function = ca.Function("f", [x], [ca.vertcat(value, ca.gradient(value, x))])
    return lambda *at: function(at).full().ravel()


@cache
def with_slopes(name):
    return compiled((STEAM | GASES)[name])


def value(name, *at):
    return with_slopes(name)(*at)[0]


def coolprop(wanted, *state, fluid="IF97::Water"):
    from CoolProp.CoolProp import PropsSI

    return PropsSI(wanted, *state, fluid)


# IAPWS R7-97(2012), tables 5 and 15: K, MPa, m³/kg, kJ/kg, kJ/(kg K) for s and for cp.
@pytest.mark.parametrize(
    ("kelvin", "mpa", "volume", "h", "s", "cp"),
    [
        (300, 3, 0.100215168e-2, 0.115331273e3, 0.392294792, 0.417301218e1),
        (300, 80, 0.971180894e-3, 0.184142828e3, 0.368563852, 0.401008987e1),
        (500, 3, 0.120241800e-2, 0.975542239e3, 0.258041912e1, 0.465580682e1),
        (300, 0.0035, 0.394913866e2, 0.254991145e4, 0.852238967e1, 0.191300162e1),
        (700, 0.0035, 0.923015898e2, 0.333568375e4, 0.101749996e2, 0.208141274e1),
        (700, 30, 0.542946619e-2, 0.263149474e4, 0.517540298e1, 0.103505092e2),
    ],
)
def test_the_check_values_of_regions_1_and_2(kelvin, mpa, volume, h, s, cp):
    at = 10 * mpa, kelvin - K
    found = 1 / value("steam_density", *at), *with_slopes("steam_h")(*at)[[0, 2]]
    assert (*found, value("steam_s", *at)) == approx((volume, h, cp, s), rel=5e-9)


def test_the_check_values_of_region_4():
    """Tables 35 and 36."""
    for kelvin, mpa in [(300, 0.353658941e-2), (500, 0.263889776e1), (600, 0.123443146e2)]:
        assert value("saturation_p", kelvin - K) == approx(10 * mpa, rel=5e-9)
    for mpa, kelvin in [(0.1, 0.372755919e3), (1, 0.453035632e3), (10, 0.584149488e3)]:
        assert value("saturation_t", 10 * mpa) + K == approx(kelvin, rel=5e-9)


def single_phase_states(count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        p, t = 10 ** rng.uniform(-2, 2.99), rng.uniform(1, 799)
        if all(float(margin) > 0 for margin in STEAM["steam_h"].needs(ca.SX(p), t).values()):
            yield p, t


@pytest.mark.system
@pytest.mark.parametrize(
    ("name", "key", "scale"),
    [("steam_h", "H", 1e3), ("steam_s", "S", 1e3), ("steam_density", "D", 1)],
)
def test_random_states_and_their_derivatives_agree_with_coolprop(name, key, scale):
    def theirs(p, t):
        return coolprop(key, "P", 1e5 * p, "T", t + K) / scale

    for p, t in single_phase_states(300):
        found, by_p, by_t = with_slopes(name)(p, t)
        assert found == approx(theirs(p, t), rel=1e-9)
        step = 1e-5 * p
        slope = (theirs(p + step, t) - theirs(p - step, t)) / (2 * step)
        assert by_p == approx(slope, rel=1e-5, abs=1e-12 * found / step)
        assert by_t == approx(
            (theirs(p, t + 1e-4) - theirs(p, t - 1e-4)) / 2e-4, rel=1e-5, abs=1e-7
        )


@pytest.mark.system
def test_wet_steam_agrees_with_coolprop():
    rng = np.random.default_rng(1)
    for p, x in zip(10 ** rng.uniform(-2, 2.2, 100), rng.uniform(0, 1, 100), strict=True):
        for name, key, scale in [("wet_h", "H", 1e3), ("wet_s", "S", 1e3), ("wet_density", "D", 1)]:
            below, at, above = (
                coolprop(key, "P", 1e5 * p * k, "Q", x) / scale for k in (1 - 1e-5, 1, 1 + 1e-5)
            )
            found, by_p, _ = with_slopes(name)(p, x)
            assert found == approx(at, rel=1e-9)
            assert by_p == approx((above - below) / (2e-5 * p), rel=1e-4)
        h, s = value("wet_h", p, x), value("wet_s", p, x)
        assert (value("steam_quality", p, h), value("steam_h_ps", p, s)) == approx((x, h))


def test_states_from_enthalpy_or_entropy_invert_the_others_and_obey_gibbs():
    """dh = T ds + v dp, which no part of the code states."""
    edges = [(p, value("saturation_t", p) + dt) for p in (0.05, 70, 165) for dt in (-0.1, 0.1)]
    for p, t in [*single_phase_states(300), *edges, (250, 349.9), (250, 404), (999, 595)]:
        h, s, density = (value(name, p, t) for name in ("steam_h", "steam_s", "steam_density"))
        assert (value("steam_t_ph", p, h), value("steam_s_ph", p, h)) == approx((t, s), rel=1e-8)
        assert with_slopes("steam_h_ps")(p, s) == approx([h, 100 / density, t + K], rel=1e-7)


@pytest.mark.system
@pytest.mark.parametrize(
    ("name", "fluid", "hottest"),
    [
        ("air_h", "Air", 1700),
        ("n2_h", "Nitrogen", 1700),
        ("o2_h", "Oxygen", 1700),
        ("co2_h", "CO2", 1700),
        ("h2o_h", "Water", 1700),
        ("so2_h", "SulfurDioxide", 250),
        ("co_h", "CarbonMonoxide", 220),
        ("h2_h", "Hydrogen", 700),
        ("ch4_h", "Methane", 350),
        ("c2h6_h", "Ethane", 400),
        ("c3h8_h", "Propane", 370),
    ],
)
def test_gas_enthalpies_and_heat_capacities_agree_with_coolprop(name, fluid, hottest):
    def theirs(key, t):
        return coolprop(key, "Dmolar", 1e-3, "T", t + K, fluid=fluid) / 1e3

    for t in (5, 100, hottest):
        expected = [theirs("H", t) - theirs("H", 25), theirs("Cp0mass", t)]
        assert with_slopes(name)(t) == approx(expected, rel=0.012)


def test_flue_gas_is_its_gases_by_mass():
    masses = {"co2_h": 10 * 44.01, "h2o_h": 18 * 18.015, "air_h": 72 * 28.96}
    expected = sum(m * value(name, 900) for name, m in masses.items()) / sum(masses.values())
    assert value("flue_gas_h", 900, 10, 18, 0.2095 * 72) == approx(expected, rel=1e-3)


def property_plant(formula, **more):
    variables = {"a": {"sigma": 0.1}, "b": {"sigma": 0.1}, "y": {}}
    return plant_of({"variables": variables, "equations": {"state": f"y = {formula}"}} | more)


@pytest.mark.parametrize(
    ("formula", "a", "b", "why"),
    [
        ("steam_h(a, b)", 10, 900, "steam_h needs a temperature from 0 to 800 °C"),
        ("steam_h(a, b)", -3, 100, "steam_h needs an absolute pressure from 0 to 1000 bar"),
        ("steam_s(a, b)", 230, 375, "steam_s needs a state outside IF97's region 3"),
        ("steam_t_ph(a, b)", 230, 2000, "steam_t_ph needs a state outside IF97's region 3"),
        ("water_h(a, b)", 10, 200, "water_h needs a temperature below the boiling point"),
        ("wet_h(a, b)", 10, 95, "wet_h needs a quality from 0 to 1"),
        ("saturation_t(a) + b", 300, 0, "saturation_t needs an absolute pressure from 0.00611"),
        ("air_h(a) + b", 3000, 0, "air_h needs a temperature from -50 to 2500 °C"),
    ],
)
def test_out_of_range_gives_the_reason(formula, a, b, why):
    result = one_heat(property_plant(formula), {"a": a, "b": b})
    assert result.status == "failed"
    assert result.reason.startswith(f"equation 'state' is not defined at these values: {why}")


def test_water_at_its_boiling_point_may_read_a_little_above_it():
    result = one_heat(property_plant("water_h(a, b)"), {"a": 10, "b": 180.2})
    assert result.variables["y"].value == approx(764, abs=1)


def test_an_unmeasured_temperature_is_found_from_a_guess_of_1():
    result = one_heat(property_plant("y + steam_h(a, y) - b"), {"a": 30, "b": 975.542239})
    assert result.variables["y"].value == approx(500 - K)


CURVE = [[0, 62], [40, 61.5], [80, 57], [120, 46], [150, 30]]


@pytest.mark.parametrize("points", [CURVE, CURVE[::-1]])
def test_a_table_is_scipys_monotone_cubic_with_its_slope(points):
    ours, theirs = (
        compiled(lookup_table(Table(points=points))),
        PchipInterpolator(*zip(*CURVE, strict=True)),
    )
    for x in np.linspace(0, 150, 31):
        assert ours(x) == approx(np.array([theirs(x), theirs(x, 1)]), abs=1e-12)


def test_a_pump_curve_tells_the_flow_and_is_not_read_beyond_its_end():
    tables = {"tables": {"head": {"points": CURVE}}}
    inverse = property_plant("y + head(100 * y) - a + 0 * b", **tables)
    assert one_heat(inverse, {"a": 46}).variables["y"].value == approx(1.2)
    plant = property_plant("head(a)", **tables)
    assert one_heat(plant, {"a": -0.2}).variables["y"].value == approx(62, abs=0.01)
    assert one_heat(plant, {"a": 160}).reason.endswith("head needs an argument from 0 to 150")


@pytest.mark.parametrize(
    ("formula", "tables", "message"),
    [
        ("steam_h(a)", {}, "column 5: steam_h takes 2 arguments, not 1"),
        ("a + steam_h(5, 900)", {}, "equations.state: steam_h needs a temperature from 0 to 800"),
        ("heed(a)", {"head": {"points": CURVE}}, "unknown function 'heed'; did you mean 'head'"),
        ("a", {"log": {"points": CURVE}}, "tables.'log': needs a name"),
        (
            "a",
            {"head": {"points": [[0, 1], [2, 2], [2, 3]]}},
            "tables.head: point 3 is out of order",
        ),
        pytest.param(
            "+".join(["steam_h_ps(a, b)"] * 900), {}, "too many", marks=pytest.mark.system
        ),
    ],
    ids=range(6),
)
def test_a_wrong_call_or_table_is_named(formula, tables, message):
    with pytest.raises(PlantError, match=message):
        property_plant(formula, tables=tables)


def test_a_dynamic_plant_can_use_a_table():
    plant = plant_of(
        {
            "sampling": {"time_unit": "s", "period": 1},
            "tables": {"outflow": {"points": [[0, 0], [10, 1]]}},
            "variables": {"level": {"sigma": 0.001, "guess": 8}},
            "derivatives": {"level": "-outflow(level)"},
        }
    )
    results = run(plant, [{"level": 8.0}, {"level": 8 * np.exp(-0.1)}, {"level": None}])[1]
    assert results[-1].variables["level"].value == approx(8 * np.exp(-0.2), rel=1e-3)
