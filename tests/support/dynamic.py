"""Small dynamic plants with known answers, and a way to run one in closed loop."""

import math

import numpy as np

from tests.support.plants import plant_of
from trueheat import Aims, Heat, initial_state, step
from trueheat.model.loading import merge

# A lag with a drifting load: dx/dt = (2 u - x) / 10 + load.
LAG = """
[sampling]
time_unit = "min"
period = 0.5
clock = "t"

[variables]
t = { exact = true }
x = { sigma = 0.1, unit = "m" }
u = { exact = true }
load = { guess = 0, spread = 0.05 }

[parameters]
gain = { value = 2, sigma = 0.001 }

[derivatives]
x = { rate = "(gain * u - x) / 10 + load", drift = 0.01 }
load = { rate = 0, drift = 0.001 }
"""
LOOP = {
    "aims": {"x": {"default": 10.0, "tolerance": 0.3}},
    "setpoints": {"u": {"min": 0.0, "max": 20.0}},
    "loops": {"x": {"input": "u", "k1": 0.4, "k2": 0.02}},
}


def lag(changes=None):
    return plant_of(LAG, changes)


def looped(changes=None):
    return lag(merge(LOOP, changes or {}))


def aim(rig, value):
    rig.send(Aims(id="aim", aims={"x": value}))


def resting(count, seed=1):
    """Readings of the lag at rest at x = 10."""
    noise = np.random.default_rng(seed).normal(0, 0.1, count)
    return [{"t": k / 2, "x": 10 + noise[k], "u": 5.0} for k in range(count)]


class Rig:
    """The lag itself, solved exactly, under a plant's advice. `sense` may spoil a sample.

    The input acts `dead` samples late.
    """

    def __init__(self, plant, x=10.0, u=5.0, noise=1e-4, gain=2.0, load=0.0, dead=0):
        self.plant, self.state = plant, initial_state(plant)
        self.x, self.u, self.noise, self.gain, self.load = x, u, noise, gain, load
        self.xs, self.us, self.results = [], [], []
        self.dead, self._first = dead, u
        self._random = np.random.default_rng(1)

    def send(self, event):
        self.state, outcome = step(self.plant, self.state, event)
        return outcome

    def run(self, count, sense=None, obey=True):
        period = self.plant.spec.sampling.period
        for _ in range(count):
            k, x = len(self.xs), self.x + self._random.normal(0, self.noise)
            values = {"t": k * period, "x": x, "u": self.u} | (sense or {})
            result = self.send(Heat(id=str(k), values=values))
            if obey and result.advice.setpoints:
                self.u = result.advice.setpoints["u"].value
            self.xs.append(self.x)
            self.us.append(self.u)
            self.results.append(result)
            acting = self.us[-1 - self.dead] if k >= self.dead else self._first
            rest = self.gain * acting + 10 * self.load
            self.x = rest + (self.x - rest) * math.exp(-period / 10)
        return self.results[-1]
