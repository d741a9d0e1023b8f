"""One sample's readings tested against the forecast, with delays and noise learnt on the way."""

from dataclasses import dataclass, replace

import numpy as np

from trueheat.estimation.dynamic import input_delays, noise_model, priors
from trueheat.estimation.dynamic.filter_state import Belief, InputDelays, NoiseModel, Stage
from trueheat.estimation.dynamic.innovation_tests import Screened, forecast, screen
from trueheat.estimation.readings import Readings, quantity
from trueheat.model.compiled import Array, Mask
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant
from trueheat.model.results import Finding


@dataclass(frozen=True)
class Prior:
    """All that is known before a sample's readings count.

    `inputs` are those of the sample before, and `reopened` what a known change adds to the sigmas.
    """

    belief: Belief
    inputs: Array | None
    span: float
    reopened: Array
    rejected: Array
    noise: NoiseModel
    delays: InputDelays


@dataclass(frozen=True)
class Assimilated:
    """`belief` is the prior's own, unless another delay has been learnt and has shifted it.

    Each input was read back as what acted plus its entry in `pending`.
    """

    belief: Belief
    screened: Screened
    noise: NoiseModel
    delays: InputDelays
    pending: Array
    findings: list[Finding]


def assimilate(
    plant: Plant, motion: Motion, prior: Prior, readings: Readings, unused: Mask
) -> Assimilated:
    """Raises Unsolved."""
    belief, noise, n = prior.belief, prior.noise, motion.carried
    stage, pending = stage_for(plant, motion, prior, readings, unused)
    plain = forecast(plant, motion, belief, stage)
    delays, shift = input_delays.weighed(motion, prior.delays, plain)
    found = input_delays.findings(motion, prior.delays, delays)
    if shift is not None:
        belief = Belief(
            np.clip(belief.mean + shift, motion.lower[:n], motion.upper[:n]), belief.root
        )
        noise = replace(noise, rise=0 * noise.rise, fall=0 * noise.fall)
        stage, pending = stage_for(
            plant, motion, replace(prior, belief=belief, delays=delays), readings, unused
        )
        plain = forecast(plant, motion, belief, stage)
    screened = screen(
        plant, motion, belief, stage, plain, prior.rejected, noise_model.behind(noise)
    )
    if plant.spec.estimator.gross_errors == "remove":
        noise, misfits = _learn_noise(plant, motion, noise, screened, prior.rejected)
        found += misfits
    delays = input_delays.advanced(motion, delays, screened.update)
    return Assimilated(belief, screened, noise, delays, pending, found)


def stage_for(
    plant: Plant, motion: Motion, prior: Prior, readings: Readings, unused: Mask
) -> tuple[Stage, Array]:
    """With the inputs as they acted and the noise as learnt, and what of each input is pending."""
    balances, y = plant.balances, readings.y.copy()
    sensors, pending = balances.measured & ~motion.is_input, np.zeros(len(y))
    sigma = np.where(sensors, noise_model.widened(prior.noise, readings.sigma), readings.sigma)
    for name, value in input_delays.acted(prior.delays).items():
        i = balances.index[name]
        y[i], pending[i] = value, prior.delays.inputs[name].values[-1] - value
        if np.isinf(sigma[i]):
            sigma[i] = np.hypot(balances.sigma[i], balances.relative_sigma[i] * value)
    acted = replace(readings, y=y, sigma=sigma)
    stage = priors.stage_of(plant, motion, acted, unused, prior.belief, prior.inputs, prior.span)
    usual = np.where(np.isfinite(sigma), sigma, balances.sigma) * sensors
    stage = noise_model.with_drift(motion, prior.noise, prior.belief, stage, usual)
    return noise_model.loosened(stage, prior.reopened) if prior.reopened.any() else stage, pending


def _learn_noise(
    plant: Plant, motion: Motion, before: NoiseModel, screened: Screened, rejected: Array
) -> tuple[NoiseModel, list[Finding]]:
    """A reading that is left out tells of scatter the first time, and after that of a fault."""
    names, plain, suspects = plant.balances.names, screened.plain, screened.suspects
    counted = ~motion.is_input & ~(suspects & (rejected > 0))
    tests = plain.tests
    if suspects.any():
        tests = replace(tests, z=np.where(suspects, tests.z, screened.update.tests.z))
    noise, alarms = noise_model.observed(before, tests, counted)
    alarms = (alarms & ~suspects | screened.believed) & ~motion.is_input & np.isfinite(plain.sigma)
    found = [
        Finding(
            kind="misfit",
            names=[names[i]],
            size=float(tests.size[i]),
            message=f"{names[i]} keeps to one side of its forecast: the model is behind, "
            "and the estimate now keeps closer to the readings",
        )
        for i in np.flatnonzero(alarms & ~screened.believed & ~noise_model.behind(before)).tolist()
    ]
    found += [
        Finding(
            kind="misfit",
            names=[names[i]],
            message=f"{names[i]} scatters more than its sigma allows: it now counts with "
            + quantity(plant, i, plain.sigma[i], ".2g"),
        )
        for i in np.flatnonzero(noise_model.noisier(before, noise)).tolist()
    ]
    return noise_model.raised(noise, alarms, tests.size, plain.sigma), found
