"""Mistakes in a dynamic plant's file, and what `check` makes of a sound one."""

import re

import pytest

from tests.support import ROOT
from tests.support.dynamic import LOOP, lag
from tests.support.plants import plant_of, run
from trueheat import PlantError
from trueheat.estimation.dynamic.observability import observability
from trueheat.model.loading import merge

INNER = {"variables": {"j": {}}, "derivatives": {"j": "u - j", "x": {"rate": "j - x"}}}


def loop(**keys):
    return {"loops": {"x": keys}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sampling": False}, "sampling: is missing"),
        ({"sampling": {"time_unit": "day"}}, "sampling.time_unit: must be 's', 'min' or 'h'"),
        ({"sampling": {"clock": "x"}}, "sampling.clock: 'x' is no exact variable"),
        ({"sampling": {"batch": "lot"}}, "sampling.batch: 'lot' is no category or exact"),
        ({"sampling": {"perod": 1}}, "sampling.perod: unknown key; did you mean 'period'"),
        ({"derivatives": {"X": "1"}}, "derivatives: 'X' is no variable; did you mean 'x'"),
        ({"derivatives": {"x": {"rate": "u - y"}}}, "derivatives.x.rate: unknown name 'y'"),
        ({"derivatives": {"x": {"drift": -1}}}, "derivatives.x.drift: must not be negative"),
        ({"derivatives": {"t": "1"}}, "variables.t: has a derivative, so it cannot be exact"),
        ({"equations": {"e": "x + u = 3"}}, "equations.e: .* write `variable = formula`"),
        ({"equations": {"e": "x = 2 * u"}}, "equations.e: .* has no derivative"),
        ({"equations": {"e": "t = 2 * u"}}, "variables.t: has an equation"),
        (
            {"variables": {"a": {}, "b": {}}, "equations": {"a": "a = b + x", "b": "b = 2 * a"}},
            "equations: defined in a circle",
        ),
        ({"variables": {"x": {"learn": True}}}, "variables.x.learn: does not apply"),
        ({"estimator": {"tracking": "frozen"}}, "estimator.tracking: does not apply"),
        ({"estimator": {"window": 1000}}, "estimator.window: at most 300"),
        (loop(damping=1.0), "loops.x: give either k1 and k2, or damping and time_constant"),
        (loop(k1=5.0), "loops.x: is unstable at a period of 0.5"),
        (loop(input="t"), "loops.x.input: 't' is no set-point"),
        (loop(through="load"), "through and lag go together"),
        (loop(through="t", lag=1.0), "loops.x.through: must be a variable with a derivative"),
        (loop(through="load", lag=1.0), "the rate of load does not depend on u"),
        (loop(fallback=30.0), "loops.x.fallback: must lie between 0 and 20"),
        (INNER, "the rate of x does not depend on u; `through` names"),
        (INNER | loop(through="j", lag=0.1), "loops.x.lag: must be at least the period"),
        ({"loops": {"x": False}}, "aims.x: needs a loop"),
        ({"aims": {"x": False}}, r"loops.x: needs an entry under \[aims\]"),
        ({"setpoints": {"u": {"max": False}}}, "setpoints.u: a loop's input needs min and max"),
        ({"setpoints": {"u": {"max": -1.0}}}, "setpoints.u: min must be below max"),
        ({"variables": {"u": {"exact": False}}}, "variables.u: is read back"),
    ],
)
def test_a_mistake_is_named_with_its_key(changes, message):
    with pytest.raises(PlantError, match=message):
        lag(merge(LOOP, changes))


def test_check_tells_what_the_sensors_can_and_cannot_see():
    changes = {
        "variables": {"wear": {"guess": 0, "spread": 1}},
        "parameters": {"gain": {"sigma": 1.0}, "abrasion": {"value": 0.1, "sigma": 0.1}},
        "derivatives": {"wear": "abrasion * u"},
    }
    plant = lag(LOOP | changes)
    found = observability(plant, plant.motion)
    classes = [found.variables[name][0] for name in ("x", "load", "wear")]
    assert classes == ["redundant", "observable", "unobservable"]
    assert found.parameters == {"gain": True, "abrasion": False}


def test_the_manual_s_tank_is_given_the_steam_that_balances_its_load():
    page = (ROOT / "docs" / "dynamic.md").read_text()
    plant = plant_of(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    result = run(plant, [{"T": 60, "steam": 2}] * 40)[1][-1]
    assert result.variables["load"].value == pytest.approx(72, abs=0.5)
    assert result.advice.setpoints["steam"].value == pytest.approx(2, abs=0.05)
