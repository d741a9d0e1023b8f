"""Time per moving-horizon step, beside do-mpc on the same problem and horizon.

Both estimate the same recorded closed-loop run, with the same Runge-Kutta map, sigmas, drifts and
bounds, under least squares, and they take turns sample by sample. do-mpc works in scaled states
and is warm-started. It cannot work out an arrival cost, so it is handed trueheat's, untimed.

`horizon step` is the job that do-mpc does, from the model's forecast on, plus the arrival cost and
the covariance. `whole step` adds gross-error tests, control law, result and journal.

Needs `pip install -e '.[benchmarks]'`. Exits with 1 if the ratio is below 5, or if the two
estimates lie more than 0.05 sigma apart.
"""

import argparse
import os
import sys
import time
import warnings
from itertools import islice

import casadi as ca
import numpy as np

from trueheat import Heat, Plant, initial_state, step
from trueheat.cli.terminal import print_table
from trueheat.estimation.blas_threads import one_thread
from trueheat.estimation.dynamic.moving_horizon import extended, solve
from trueheat.model.loading import build_plant, merge, read_plant
from trueheat.model.scope import Scope
from trueheat.simulation.dynamic.cases import TRUTHS
from trueheat.simulation.dynamic.closed_loop import steered
from trueheat.simulation.dynamic.process import Process

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about its optional features
    import do_mpc
warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")

TARGET = 5.0
WARM_UP, SETTLING, TIMED = 100, 10, 200
# do-mpc weighs the noise by a fixed matrix, so every drift is a number above zero.
DRIFTS = {"batch-reactor": {"Qr": {"rate": "Qr_slope", "drift": 1}, "Qr_slope": {"drift": 30}}}


def peer(plant: Plant, course, horizon: int, scale: np.ndarray):
    """do-mpc's estimator, started from trueheat's course, and the inputs that it reads."""
    spec, motion, scope = plant.spec, plant.motion, Scope(plant.spec)
    names, inputs = motion.names[: motion.carried], motion.names[motion.carried :]
    symbols = scope.variables | scope.parameters
    rates = [scope.formula(d.rate, name) for name, d in spec.derivatives.items()]
    rate = ca.Function(
        "rate",
        [ca.vertcat(*(symbols[n] for n in names)), ca.vertcat(*(symbols[n] for n in inputs))],
        [ca.vertcat(*rates, ca.SX.zeros(len(spec.parameters)))],
    )
    model = do_mpc.model.Model("discrete")
    x = scale * model.set_variable("_x", "x", (len(names), 1))
    v = model.set_variable("_tvp", "v", (len(inputs), 1))
    model.set_variable("_p", "arrival", (len(names) ** 2, 1))
    h = motion.sampling.period
    k1 = rate(x, v)
    k2 = rate(x + h / 2 * k1, v)
    k3 = rate(x + h / 2 * k2, v)
    k4 = rate(x + h * k3, v)
    model.set_rhs("x", (x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)) / scale, process_noise=True)
    sensors = [name for name in spec.derivatives if spec.variables[name].measured]
    for name in sensors:
        model.set_meas(name, x[names.index(name)] / spec.variables[name].sigma, meas_noise=True)
    model.setup()

    mhe = do_mpc.estimator.MHE(model)
    mhe.settings.n_horizon, mhe.settings.t_step, mhe.settings.meas_from_data = horizon, h, False
    mhe.settings.store_lagr_multiplier = False
    mhe.settings.supress_ipopt_output()
    drift = np.array([d.drift for d in (*spec.derivatives.values(), *spec.parameters.values())])
    arrival = ca.reshape(model.p["arrival"], len(names), len(names))
    mhe.set_default_objective(arrival, np.eye(len(sensors)), None, np.diag((scale / drift) ** 2))
    mhe.bounds["lower", "_x", "x"] = motion.lower[: len(names)] / scale
    readings, given = mhe.get_y_template(), mhe.get_tvp_template()
    weight = mhe.get_p_template()
    mhe.set_p_fun(lambda _: weight)
    mhe.set_y_fun(lambda _: readings)
    mhe.set_tvp_fun(lambda _: given)
    mhe.setup()
    mhe.x0 = course.horizon.points[0, : len(names)] / scale
    mhe.set_initial_guess()

    def estimate(window: list[dict], arrival) -> tuple[np.ndarray, float]:
        root = arrival.root / scale[:, None]
        weight["arrival"] = np.linalg.inv(root @ root.T).ravel()
        mhe.opt_x_num["_x", 1, -1] = arrival.mean / scale  # where it takes the prior mean from
        y = np.array([[s[name] / spec.variables[name].sigma for name in sensors] for s in window])
        readings.master = ca.DM(y.ravel())
        given.master = ca.DM([s[name] for s in (*window, window[-1]) for name in inputs])
        started = time.process_time()
        state = mhe.make_step(y[-1])
        seconds = time.process_time() - started
        if not mhe.solver_stats["success"]:
            raise SystemExit(f"do-mpc failed: {mhe.solver_stats['return_status']}")
        return state.ravel() * scale, seconds

    return estimate


def horizon_step(plant: Plant, course, stage) -> np.ndarray:
    motion, settings = plant.motion, plant.spec.estimator
    point = np.concatenate([course.belief.mean[: motion.carried], stage.center])
    point[: motion.carried] = motion.move(point, stage.span, stage.steps)[0]
    start = extended(motion, course.horizon, course.belief, stage, point, settings.window)
    return solve(motion, settings, start)[1].mean


def compare(name: str, horizon: int) -> tuple[float, ...]:
    """Median milliseconds of horizon step, whole step and do-mpc, and the widest gap in sigmas."""
    settings = {"window": horizon, "loss": "least_squares", "gross_errors": "flag"}
    changes = {"estimator": settings, "derivatives": DRIFTS.get(name, {})}
    plant = build_plant(merge(read_plant(name), changes), name)
    run = steered(plant, Process(TRUTHS[name]["nominal"], seed=1))
    samples = [
        {n: it.measured for n, it in moment.result.variables.items() if it.measured is not None}
        for moment in islice(run, WARM_UP + SETTLING + TIMED)
    ]
    state, n = initial_state(plant), plant.motion.carried
    ours, whole, theirs, gaps = [], [], [], []
    for k, values in enumerate(samples):
        before, started = state.tracker.course, time.process_time()
        state, _ = step(plant, state, Heat(id=str(k), values=values))
        whole.append(time.process_time() - started)
        course = state.tracker.course
        if before is None:
            continue
        started = time.process_time()
        mean = horizon_step(plant, before, course.horizon.stages[-1])
        ours.append(time.process_time() - started)
        sigma = np.linalg.norm(course.belief.root[:n], axis=1)
        if k == WARM_UP:
            estimate = peer(plant, course, horizon, sigma)
        elif k > WARM_UP:
            found, seconds = estimate(samples[k + 1 - horizon : k + 1], course.horizon.arrival)
            theirs.append(seconds)
            gaps.append((found - mean[:n]) / sigma)
    medians = (1e3 * np.median(times[-TIMED:]) for times in (ours, whole, theirs))
    return *medians, np.abs(gaps[-TIMED:]).max()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--horizons", type=int, nargs="+", default=[10, 20, 40])
    horizons, passed = parser.parse_args().horizons, True
    print(f"do-mpc {do_mpc.__version__}, load average {os.getloadavg()[0]:.1f}; CPU ms per step")
    rows = []
    with one_thread():
        for name in ("batch-reactor", "pickling"):
            for horizon in horizons:
                ours, whole, theirs, gap = compare(name, horizon)
                times = (f"{it:.2f}" for it in (ours, whole, theirs))
                ratios = (f"{theirs / it:.1f}" for it in (ours, whole))
                rows.append((name, horizon, *times, *ratios, f"{gap:.0e}"))
                passed &= theirs / ours >= TARGET and gap <= 0.05
    times = ("horizon step", "whole step", "do-mpc", "ratio", "to whole step")
    print_table(("plant", "horizon", *times, "sigmas apart"), rows)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
