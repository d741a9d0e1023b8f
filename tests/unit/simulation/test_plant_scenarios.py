"""The steam cycle, the tank farm and the shop with a phosphorus limit, against their truth."""

import pytest
from pytest import approx

from tests.support.plants import bundled, one_heat
from trueheat.simulation import phosphorus, steam_cycle, tank_farm


def test_the_steam_cycle_finds_the_thermal_power_of_a_cycle_that_differs_from_it():
    plant, true = bundled("steam-cycle"), steam_cycle.cycle(1.0)
    result = one_heat(plant, {n: v for n, v in true.items() if plant.spec.variables[n].measured})
    power = result.variables["thermal_power"]
    assert power.value == approx(true["thermal_power"], abs=power.sigma / 3)
    assert result.global_test.passed


@pytest.mark.system
def test_reconciliation_narrows_the_thermal_power_and_names_a_fouled_nozzle():
    plant = bundled("steam-cycle")
    clean, fouled = (steam_cycle.operate(it, plant, 2).figures for it in (0, steam_cycle.FOULING))
    assert clean["interval_95_mw"]["reconciled"] < 0.6 * clean["interval_95_mw"]["feed_water_alone"]
    assert (clean["named_at_sample"], clean["failed"]) == ({}, 0)
    assert clean["coverage"] > 0.9
    assert list(fouled["named_at_sample"]) == ["bias: feed_water"]
    assert fouled["late_rmse_mw"]["reconciled"] < fouled["late_rmse_mw"]["feed_water_alone"] / 4


@pytest.mark.system
@pytest.mark.parametrize("seed", [4, 7])
def test_a_meters_small_bias_is_named_and_kept_out_of_the_months_totals(seed):
    figures = tank_farm.account("transfer", bundled("tank-farm"), seed).figures
    assert (list(figures["bias_named_at_sample"]), figures["failed"]) == (["transfer"], 0)
    for total in figures["totals"].values():
        assert total["reconciled"] == approx(total["true"], abs=3 * total["sigma"])
        assert total["sigma"] < 1e-3 * total["true"]


@pytest.mark.system
def test_a_phosphorus_limit_is_kept_with_less_lime_than_a_fixed_basicity_needs():
    figures = phosphorus.keep_limit(bundled("bof"), 1).figures
    kept, lime = figures["within_limit"], figures["lime_kg_per_t"]
    assert kept["limit"] >= 0.9 and kept["basicity 2.8"] < 0.7
    assert all(lime["limit"] < lime[n] or kept["limit"] > kept[n] for n in kept if n != "limit")
    assert lime["limit"] < lime["basicity 3.3"]
    for effect in figures["scrap"].values():
        assert effect["learnt"] == approx(effect["true"], abs=2.5 * effect["sigma"])
