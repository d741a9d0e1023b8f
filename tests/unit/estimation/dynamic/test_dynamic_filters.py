"""The recursive filter and the moving horizon, against textbook answers."""

from typing import get_args

import numpy as np
import pytest
from scipy import linalg, optimize

from tests.support.dynamic import lag, resting
from tests.support.plants import PLAIN, plant_of, run
from trueheat.model.file.schema import Loss

SECONDS = {"time_unit": "s", "period": 1, "clock": "t"}


def plain(document, window):
    return plant_of(document | {"estimator": PLAIN["estimator"] | {"window": window}})


def estimates(result, names):
    found = [result.variables.get(name) or result.parameters[name] for name in names]
    return np.array([it.value for it in found]), np.array([it.sigma for it in found])


# Three tanks in a row. F is metered, d is an unknown draw-off, and the last tank leaks.
TANKS = {
    "sampling": SECONDS,
    "variables": {
        "t": {"exact": True},
        **{f"H{i}": {"sigma": 0.1 * i, "guess": 10} for i in (1, 2, 3)},
        **{f"F{i}": {"sigma": 0.05 * i} for i in (1, 2, 3)},
        "d": {},
    },
    "parameters": {"leak": {"value": 0.1, "sigma": 0.5}},
    "derivatives": {"H1": "F1 - F2", "H2": "F2 - F3 - d", "H3": "F3 + d / 2 - leak"},
}
BY_FLOW = np.array([[1, -1, 0, 0], [0, 1, -1, -1], [0, 0, 1, 0.5]])


def tank_readings(count):
    rng = np.random.default_rng(3)
    levels, rows = np.array([10.0, 12.0, 9.0]), []
    for k in range(count):
        flows = rng.uniform(0.5, 1.5, 4)
        levels = levels + (BY_FLOW @ flows - [0, 0, 0.3]) * (k > 0)
        read = [*(levels + rng.normal(0, [0.1, 0.2, 0.3])), *rng.normal(flows[:3], 0.05)]
        rows.append(dict(zip(["H1", "H2", "H3", "F1", "F2", "F3"], read, strict=True)) | {"t": k})
    return rows


def batch_least_squares(rows):
    """All samples at once. Unknown are the first levels, the leak and each interval's flows."""
    size = 4 + 4 * (len(rows) - 1)
    unit = np.eye(size)
    levels, lines, targets = unit[:3], [unit[3] / 0.5], [0.1 / 0.5]
    for k, row in enumerate(rows):
        flows = unit[4 * k : 4 * k + 4]
        if k:
            levels = levels + BY_FLOW @ flows - np.outer([0, 0, 1], unit[3])
        for i in (1, 2, 3):
            seen = [(levels[i - 1], row[f"H{i}"], 0.1 * i), (flows[i - 1], row[f"F{i}"], 0.05 * i)]
            for line, reading, sigma in seen[: 1 + (k > 0)]:
                lines.append(line / sigma)
                targets.append(reading / sigma)
    matrix, last = np.array(lines), np.vstack([levels, flows, unit[3]])
    covariance = last @ np.linalg.inv(matrix.T @ matrix) @ last.T
    return last @ np.linalg.lstsq(matrix, targets)[0], np.sqrt(covariance.diagonal())


@pytest.mark.parametrize("window", [1, 4])
def test_the_filter_equals_batch_least_squares_with_an_unknown_input_and_a_parameter(window):
    rows = tank_readings(25)
    results = run(plain(TANKS, window), rows)[1]
    for count in range(2, len(rows) + 1):
        found = estimates(results[count - 1], ["H1", "H2", "H3", "F1", "F2", "F3", "d", "leak"])
        np.testing.assert_allclose(found, batch_least_squares(rows[:count]), rtol=0, atol=1e-8)


def test_the_filter_equals_the_thesis_recursion_with_its_projection():
    """Equations (3.60) to (3.62), with X = (levels, the flows that led to them)."""
    rows = tank_readings(20)
    known = TANKS | {"parameters": {"leak": {"value": 0.3, "sigma": 0}}}
    results = run(plain(known, 1), rows)[1]
    names = ["H1", "H2", "H3", "F1", "F2", "F3"]
    q = np.diag([0.1, 0.2, 0.3, 0.05, 0.1, 0.15]) ** 2
    projection = linalg.null_space(BY_FLOW[:, 3:].T).T
    e = projection @ np.hstack([np.eye(3), -BY_FLOW[:, :3]])
    a, c = projection @ np.eye(3, 6), projection @ [0, 0, -0.3]
    x, covariance = np.array([rows[0][name] for name in names]), q
    for row, result in zip(rows[1:], results[1:], strict=True):
        read = np.array([row[name] for name in names])
        gain = q @ e.T @ np.linalg.inv(a @ covariance @ a.T + e @ q @ e.T)
        x, covariance = read - gain @ (e @ read - a @ x - c), q - gain @ e @ q
        expected = x, np.sqrt(covariance.diagonal())
        np.testing.assert_allclose(estimates(result, names), expected, rtol=0, atol=1e-8)


def oscillator(scale=1.0):
    """Position x in units of `scale`, speed v, a drifting force, and a sensor on their mix."""
    return {
        "sampling": SECONDS,
        "constants": {"s": scale},
        "variables": {
            "t": {"exact": True},
            "x": {"sigma": 0.3 * scale, "guess": scale, "spread": 2 * scale},
            "v": {"guess": 0, "spread": 1},
            "mix": {"sigma": 0.2},
            "u": {"exact": True},
        },
        "parameters": {"force": {"value": 0, "sigma": 0.1, "drift": 0.01}},
        "equations": {"mix": "mix = x / s + 3 * v"},
        "derivatives": {
            "x": {"rate": "0.01 * v * s", "drift": 0.05 * scale},
            "v": {"rate": "-0.01 * x / s - 0.004 * v + 0.1 * u + force", "drift": 0.02},
        },
    }


def kalman(rows):
    """Yields mean, sigmas and the innovation's chi-square, by the matrix exponential."""
    system = np.array([[0, 0.01, 0, 0], [-0.01, -0.004, 1, 0.1], [0, 0, 0, 0], [0, 0, 0, 0]])
    x, p, time = np.array([1.0, 0, 0]), np.diag([2.0, 1, 0.1]) ** 2, rows[0]["t"]
    for row in rows:
        span, time = row["t"] - time, row["t"]
        moves = linalg.expm(system * span)[:3]
        x = moves @ [*x, row["u"]]
        p = moves[:, :3] @ p @ moves[:, :3].T + span * np.diag([0.05, 0.02, 0.01]) ** 2
        seen = [row["x"] is not None, row["mix"] is not None]
        h, r = np.array([[1.0, 0, 0], [1, 3, 0]])[seen], np.diag(np.array([0.3, 0.2])[seen] ** 2)
        miss = np.array([row["x"], row["mix"]], float)[seen] - h @ x
        inverse = np.linalg.inv(h @ p @ h.T + r)
        x, p = x + p @ h.T @ inverse @ miss, p - p @ h.T @ inverse @ h @ p
        yield x, np.sqrt(p.diagonal()), miss @ inverse @ miss


def oscillator_readings(count):
    """At uneven times, with a fifth of the readings missing."""
    rng = np.random.default_rng(5)
    return [
        {"t": time, "u": rng.normal()}
        | {n: rng.normal(1, 0.3) if rng.random() > 0.2 else None for n in ("x", "mix")}
        for time in np.cumsum(rng.uniform(0.3, 1.3, count))
    ]


@pytest.mark.parametrize("window", [1, 2, 10, 25])
def test_the_moving_horizon_equals_a_kalman_filter(window):
    rows = oscillator_readings(60)
    results = run(plain(oscillator(), window), rows)[1]
    for result, (mean, sigma, statistic) in zip(results, kalman(rows), strict=True):
        found = estimates(result, ["x", "v", "force"])
        np.testing.assert_allclose(found, (mean, sigma), rtol=0, atol=1e-8)
        assert result.global_test.statistic == pytest.approx(statistic, abs=1e-7)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_estimates_do_not_depend_on_a_variable_s_unit(scale):
    rows = oscillator_readings(30)
    scaled = [row | {"x": row["x"] and row["x"] * scale} for row in rows]
    found = estimates(run(plain(oscillator(scale), 5), scaled)[1][-1], ["x", "v"])
    *_, (mean, sigma, _) = kalman(rows)
    np.testing.assert_allclose(np.array(found) / [scale, 1], (mean[:2], sigma[:2]), atol=1e-8)


def test_a_nonlinear_horizon_over_all_samples_finds_the_least_squares_curve():
    decay = {
        "sampling": SECONDS | {"period": 0.25},
        "variables": {"t": {"exact": True}, "c": {"sigma": 0.02, "min": 0}},
        "parameters": {"k": {"value": 0.05, "sigma": 0.2, "min": 0}},
        "derivatives": {"c": "-k * c**2"},
    }
    times = np.arange(30) / 4
    read = 2 / (1 + 0.3 * 2 * times) + np.random.default_rng(2).normal(0, 0.02, 30)
    rows = [{"t": t, "c": c} for t, c in zip(times, read, strict=True)]

    def misses(p):
        return [*((p[0] / (1 + p[1] * p[0] * times) - read) / 0.02), (p[1] - 0.05) / 0.2]

    best = optimize.least_squares(misses, [2, 0.3], xtol=1e-14).x[1]
    whole, short = (run(plain(decay, n), rows)[1][-1].parameters["k"] for n in (30, 8))
    assert whole.value == pytest.approx(best, abs=0.02 * whole.sigma)
    assert short.value == pytest.approx(best, abs=0.3 * whole.sigma)


def test_bounds_hold_over_the_whole_horizon_as_in_bounded_least_squares():
    walk = {
        "sampling": SECONDS,
        "variables": {"t": {"exact": True}, "x": {"sigma": 1, "min": 0, "max": 1}},
        "derivatives": {"x": {"rate": 0, "drift": 0.5}},
    }
    read = np.array([0.5, -2, -3, -1, 0.4, 3, 4, 2, 0.3, -0.2])
    results = run(plain(walk, 10), [{"t": t, "x": x} for t, x in enumerate(read)])[1]
    for n in range(2, 11):
        matrix = np.vstack([np.eye(n), np.diff(np.eye(n), axis=0) / 0.5])
        best = optimize.lsq_linear(matrix, [*read[:n], *[0] * (n - 1)], (0, 1), "bvls").x
        assert results[n - 1].variables["x"].value == pytest.approx(best[-1], abs=1e-8)
    assert results[2].notes == ["x rests on its bound 0"]


def test_a_parameter_stays_within_its_bounds():
    plant = lag({"parameters": {"gain": {"value": 1.0, "sigma": 1.0, "max": 1.5}}})
    results = run(plant, resting(40))[1]
    assert max(result.parameters["gain"].value for result in results) == pytest.approx(1.5)


def test_a_robust_horizon_minimises_its_loss():
    walk = {
        "sampling": SECONDS,
        "variables": {"t": {"exact": True}, "x": {"sigma": 1}},
        "derivatives": {"x": {"rate": 0, "drift": 0.3}},
        "estimator": {"loss": "huber", "gross_errors": "flag"},
    }
    read = np.array([0.2, -0.5, 0.9, 0.1, 12, -0.3, 0.4, 9])
    found = run(plant_of(walk), [{"t": t, "x": x} for t, x in enumerate(read)])[1][-1]

    def cost(x):
        u = np.abs(x - read)
        huber = np.where(u < 1.345, u**2 / 2, 1.345 * (u - 1.345 / 2))
        return huber.sum() + np.square(np.diff(x) / 0.3).sum() / 2

    best = optimize.minimize(cost, np.zeros(8)).x[-1]
    assert found.variables["x"].value == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize("loss", [loss for loss in get_args(Loss) if loss != "least_squares"])
def test_every_robust_loss_damps_a_spike_that_is_only_flagged(loss):
    rows = resting(30)
    rows[-1]["x"] = 12.0

    def pull(loss):
        plant = lag({"estimator": {"loss": loss, "gross_errors": "flag"}})
        *_, before, after = run(plant, rows)[1]
        assert after.variables["x"].suspect
        return abs(after.variables["x"].value - before.variables["x"].value)

    assert pull(loss) < 0.2 * pull("least_squares")


def test_a_fast_state_is_integrated_in_as_many_steps_as_it_needs():
    fast = {
        "sampling": SECONDS,
        "variables": {"t": {"exact": True}, "x": {"guess": 1, "spread": 0.1}},
        "derivatives": {"x": "-8 * x"},
    }
    result = run(plant_of(fast), [{"t": 0}, {"t": 1}])[1][-1]
    assert result.variables["x"].value == pytest.approx(np.exp(-8), rel=1e-3)


def test_stated_sigmas_cover_the_true_errors():
    rng, x, load, rows, truth = np.random.default_rng(4), 10.0, 0.0, [], []
    for k in range(600):
        rest = 10 + 10 * load
        x = rest + (x - rest) * np.exp(-0.05) + rng.normal(0, 0.01)
        load += rng.normal(0, 0.001)
        rows.append({"t": k / 2, "u": 5.0, "x": rng.normal(x, 0.1)})
        truth.append((x, load))
    results = run(lag({"estimator": {"window": 3}}), rows)[1]
    value, sigma = np.array([estimates(r, ["x", "load"]) for r in results]).transpose(1, 0, 2)
    assert np.sqrt(np.mean(((value - truth) / sigma) ** 2, 0)) == pytest.approx(1, abs=0.3)
    assert np.mean([r.global_test.passed for r in results]) == pytest.approx(0.95, abs=0.025)
