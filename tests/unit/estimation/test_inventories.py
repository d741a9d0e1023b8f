"""`previous(x)`, stocks and totals, against least squares over all samples at once."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from tests.support.plants import one_heat, plant_of, run
from trueheat import Amendment, Heat, PlantError
from trueheat.engine.stored_state import dump_state, load_state
from trueheat.estimation.totals.ledger import totals_of

TANKS = """
[accounting]
interval = 2
time_unit = "h"
[streams]
feed = { to = "a", sigma = 0.2, unit = "t/h", calibration = 0.004 }
link = { from = "a", to = "b", sigma = 1 }
draw = { from = "b", sigma = 0.3, unit = "t/h" }
[nodes]
a = { stock = "mass" }
b = { stock = "20 * level", unit = "t" }
[variables]
mass = { sigma = 3 }
level = { sigma = 0.1 }
[estimator]
loss = "least_squares"
gross_errors = "flag"
"""
NAMES, SIGMA = ["feed", "link", "draw", "mass", "level"], np.array([0.2, 1, 0.3, 3, 0.1])
START = datetime(2026, 3, 1, tzinfo=UTC)
tanks = plant_of(TANKS)


def samples(count, seed=0, noise=1.0):
    rng = np.random.default_rng(seed)
    true = np.array([[50, 48, 47, 500 + 4 * k, 10 + 0.1 * k] for k in range(1, count + 1)])
    rows = true + noise * SIGMA * rng.normal(size=true.shape)
    return [
        Heat(
            id=str(k),
            time=START + timedelta(hours=2 * k),
            values=dict(zip(NAMES, row, strict=True)),
        )
        for k, row in enumerate(rows.tolist(), 1)
    ]


def all_at_once(heats, calibration=0.0):
    """The textbook solution: every reading, and the balances that join each sample to the last."""
    y = np.array([[heat.values[name] for name in NAMES] for heat in heats])
    shared = (y * [calibration, 0, 0, 0, 0]).ravel()
    variance = np.diag(np.tile(SIGMA**2, len(y))) + np.outer(shared, shared)
    now, last = [[2, -2, 0, -1, 0], [0, 2, -2, 0, -20]], [[0, 0, 0, 1, 0], [0, 0, 0, 0, 20]]
    a = np.kron(np.eye(len(y))[1:], now) + np.kron(np.eye(len(y))[:-1], last)
    gain = variance @ a.T @ np.linalg.inv(a @ variance @ a.T)
    return y.ravel() - gain @ a @ y.ravel(), variance - gain @ a @ variance


def imbalances(totals):
    flow = {name: it.value for name, it in totals.flows.items()}
    gain = {
        n: it.closing.value - it.opening.value - it.unaccounted.value
        for n, it in totals.stocks.items()
    }
    return flow["feed"] - flow["link"] - gain["mass"], flow["link"] - flow["draw"] - gain["b_stock"]


def test_each_sample_is_what_all_samples_so_far_give_together():
    heats = samples(12)
    last = run(tanks, heats)[1][-1].variables
    best, covariance = all_at_once(heats)
    assert [last[name].value for name in NAMES] == approx(best[-5:])
    assert [last[name].sigma for name in NAMES] == approx(np.sqrt(covariance.diagonal()[-5:]))


def test_previous_takes_a_formula_and_finds_an_unmeasured_flow_from_the_second_sample_on():
    plant = plant_of(
        {
            "variables": {"level": {"sigma": 0.1}, "flow": {}},
            "equations": {"tank": "flow = level**2 - previous(level**2)"},
        }
    )
    first, second = run(plant, [{"level": 3.0}, {"level": 4.0}])[1]
    assert (first.status, first.variables["flow"].value) == ("ok", None)
    assert "previous() is unknown" in first.notes[0]
    assert (second.variables["flow"].value, second.variables["flow"].sigma) == approx((7, 1))
    assert list(second.variables) == ["level", "flow"]


@pytest.mark.parametrize("lost", ["missing", "excluded", "excluded without times"])
def test_after_a_lost_sample_nothing_is_blamed_and_the_totals_say_what_they_lack(lost):
    heats = samples(12, noise=0.01)
    heats[5:6] = [heats[5].model_copy(update={"exclude": True})] * (lost != "missing")
    if "without" in lost:
        heats = [heat.model_copy(update={"time": None}) for heat in heats]
    results = run(tanks, heats)[1]
    after = next(result for result in results if result.id == "7")
    assert (after.global_test.dof, after.findings) == (0, [])
    (totals,) = totals_of(tanks, results, "day")
    assert (totals.samples, totals.complete) == (11, False)
    assert "11 samples of 12" in totals.notes[0]
    assert totals.stocks["mass"].unaccounted.value == approx(4, abs=0.1)
    assert imbalances(totals) == approx((0, 0), abs=1e-6)


def test_a_late_value_and_a_restart_give_what_the_complete_log_gives():
    heats = samples(8)
    late = heats[3].model_copy(update={"values": heats[3].values | {"mass": None}})
    amendment = Amendment(id="4", values={"mass": heats[3].values["mass"]})
    state = run(tanks, [*heats[:3], late, *heats[4:7], amendment])[0]
    restarted = load_state(tanks, dump_state(state))
    assert run(tanks, heats[7:], restarted)[1] == run(tanks, heats)[1][7:]


def test_totals_are_those_of_all_samples_at_once_and_close():
    heats = samples(12)
    (totals,) = totals_of(tanks, run(tanks, heats)[1], "day")
    best, covariance = all_at_once(heats, calibration=0.004)
    for k, name in enumerate(NAMES[:3]):
        summing = np.tile(2.0 * (np.arange(5) == k), 12)
        assert totals.flows[name].value == approx(summing @ best, abs=0.01)
        assert totals.flows[name].sigma == approx((summing @ covariance @ summing) ** 0.5, rel=1e-3)
    assert imbalances(totals) == approx((0, 0), abs=1e-6)
    assert (totals.period, totals.complete, totals.notes) == ("2026-03-01", True, [])
    assert totals.flows["feed"].measured == approx(2 * sum(it.values["feed"] for it in heats))


def test_a_flow_that_nothing_determines_has_no_total():
    plant = plant_of(TANKS, {"streams": {n: {"from": "b"} for n in ("spill", "vent")}})
    (totals,) = totals_of(plant, run(plant, samples(6))[1], "day")
    assert (totals.flows["spill"].value, totals.flows["vent"].value) == (None, None)
    assert totals.flows["feed"].value == approx(600, abs=5)


def test_totals_widen_where_the_readings_scatter_more_than_stated():
    (totals,) = totals_of(tanks, run(tanks, samples(36, noise=1.8))[1], "month")
    assert "widened 1." in totals.notes[-1]


def test_days_follow_the_time_zone_and_the_shift():
    plant = plant_of(TANKS, {"accounting": {"time_zone": "Asia/Dubai", "day_starts": 6}})
    days = totals_of(plant, run(plant, samples(40))[1], "day")
    assert [(it.period[5:], it.samples) for it in days] == [
        ("02-28", 1), ("03-01", 12), ("03-02", 12), ("03-03", 12), ("03-04", 3)
    ]  # fmt: skip


def test_a_gauges_spike_is_named_and_does_not_reach_the_next_sample():
    plant, heats = plant_of(TANKS, {"estimator": False}), samples(10, noise=0.3)
    heats[6].values["mass"] += 60
    results = run(plant, heats)[1]
    assert [it.names[0] for it in results[6].findings] == ["mass"]
    assert results[7].findings == []
    assert results[7].variables["mass"].value == approx(532, abs=3)


def test_streams_with_enthalpy_have_an_energy_balance():
    streams = {
        "hot": {"to": "mixer", "exact": True, "enthalpy": "4 * 90"},
        "cold": {"to": "mixer", "exact": True, "enthalpy": "4 * 10"},
        "warm": {"from": "mixer", "to": "tee", "enthalpy": "4 * t"},
        "left": {"from": "tee", "exact": True, "enthalpy": "4 * t"},
        "right": {"from": "tee", "enthalpy": "4 * t"},
    }
    plant = plant_of(
        {"streams": streams, "nodes": {"mixer": {"heat": -80}}, "variables": {"t": {}}}
    )
    assert list(plant.spec.equations) == ["mixer", "mixer_energy", "tee"]
    result = one_heat(plant, {"hot": 1, "cold": 3, "left": 1})
    assert result.variables["t"].value == approx((360 + 120 - 80) / 16)


def test_a_stock_holds_its_components():
    held = {"stock": "mass", "components": {"salt": {"sigma": 0.01}}}
    plant = plant_of(
        {
            "accounting": {"interval": 1, "time_unit": "h"},
            "streams": {"feed": {"to": "tank", "exact": True}},
            "nodes": {"tank": held},
            "variables": {"mass": {"sigma": 1}},
        }
    )
    rows = [{"feed": 50, "mass": 100, "tank_salt": 2}, {"feed": 50, "mass": 150, "tank_salt": 3}]
    assert run(plant, rows)[1][1].variables["feed_salt"].value == approx(5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"accounting": False}, r"nodes.a.stock: needs \[accounting\]"),
        ({"nodes": {"c": {"stock": "mass"}}}, "nodes.c: no stream touches it"),
        ({"nodes": {"a": {"heat": 3}}}, "streams.feed.enthalpy: is missing"),
        ({"accounting": {"time_zone": "Mars"}}, "accounting: time_zone must be a name"),
        ({"accounting": {"totals": ["mas"]}}, "accounting.totals: 'mas' is no numeric variable"),
        ({"equations": {"e": "mass = previous(previous(mass))"}}, "this sample's variables"),
        ({"variables": {"mass": {"guess": "previous(level)"}}}, "only equations can"),
    ],
)
def test_a_wrong_stock_is_named(changes, message):
    with pytest.raises(PlantError, match=message):
        plant_of(TANKS, changes)


def test_a_chain_of_tanks_on_the_sparse_route_is_solved_as_on_the_dense(monkeypatch):
    dense = run(tanks, samples(6))[1]
    monkeypatch.setattr("trueheat.model.balances.DENSE_LIMIT", 0)
    plant = plant_of(TANKS)
    results = run(plant, samples(6))[1]
    assert plant.balances.sparse
    assert results[-1].variables["mass"].sigma == approx(dense[-1].variables["mass"].sigma)
    ours, theirs = totals_of(plant, results, "day"), totals_of(tanks, dense, "day")
    assert ours[0].flows["link"].value == approx(theirs[0].flows["link"].value)


def test_relative_sigmas_do_not_pull_the_totals_down():
    meter = {"relative_sigma": 0.05, "calibration": 0.02}
    streams = {"a": {"to": "pipe"} | meter, "b": {"from": "pipe"} | meter}
    plant = plant_of({"streams": streams, "accounting": {"interval": 1, "time_unit": "h"}})
    rows = [{"a": 100 + error, "b": 100 - error} for error in np.linspace(-5, 5, 20)]
    (totals,) = totals_of(plant, run(plant, rows)[1], "day")
    assert totals.flows["a"].value == approx(2000, abs=0.1)
