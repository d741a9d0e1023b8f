"""Each move's promised gain against the one that the readings show, and the trust that follows."""

import math
from dataclasses import replace

import numpy as np

from trueheat.control.economic.memory import OptimiserMemory, Promise, Stay
from trueheat.control.economic.point import Point
from trueheat.control.economic.stays import Sample, misses, noise_of, theta_of
from trueheat.model.results import Audit, Estimate

# In sigmas of the difference.
_AGREES = 2.5
# Set-points have moved when they are nearer to their target, which lies so many sigmas away.
_VISIBLE = 3.0
_LEAST_TRUST, _NEWEST = 0.125, 0.3


def followed(memory: OptimiserMemory, sample: Sample) -> OptimiserMemory:
    """Once the set-points are seen to have gone where they were advised, the plant must settle.

    A move too small to be seen is taken as made if the model is doubted: the readings since
    must then tell where the plant is.
    """
    if (promise := memory.advised) is None:
        return memory
    count = len(promise.target)
    now, sigma = sample.values[:count], sample.sigma[:count]
    way = (promise.target - promise.origin[:count]) / sigma
    gone = (now - promise.origin[:count]) / sigma
    if gone @ way > way @ way / 2 if way @ way > _VISIBLE**2 else promise.doubted:
        return replace(memory, advised=None, made=promise, settled=0, recent=None, open=False)
    return memory


def shown_cost(
    stay: Stay, sample: Sample, now: Point, given: Promise | None
) -> tuple[float, float]:
    """The cost by this stay's readings, with a sigma, had what is given stayed as it was."""
    economics, count = now.problem.economics, len(now.problem.scale)
    inputs = stay.inputs if given is None else np.append(stay.inputs[:count], given.origin[count:])
    x, read = now.x + now.step(inputs - now.x[economics.named]), stay.counts > 0
    x[economics.outputs] += read * misses(stay, theta_of(economics, now))
    c, slopes = economics.costs(x, now.problem.theta, now.problem.prices)
    by_output = slopes[0, economics.outputs] * noise_of(economics, sample, now) * read
    variance = np.square(by_output) @ (1 / np.maximum(stay.counts, 1))
    variance += np.square(now.c_by[0, :count] * sample.sigma[:count]).sum() / stay.samples
    return float(c[0]), math.sqrt(variance)


def audit_of(
    memory: OptimiserMemory, stay: Stay, sample: Sample, now: Point, prices: dict[str, float]
) -> Audit | None:
    """None unless the plant is still where the move took it, at the same prices."""
    if (promise := memory.made) is None or promise.prices != prices:
        return None
    count = len(promise.target)
    way = np.abs(promise.target - promise.origin[:count]) / now.problem.scale
    near = 0.2 * way.max() * now.problem.scale + 5 * sample.sigma[:count] / math.sqrt(stay.samples)
    if (np.abs(stay.inputs[:count] - promise.target) > near).any():
        return None
    after = shown_cost(stay, sample, now, promise)
    realised = promise.before[0] - after[0], math.hypot(promise.before[1], after[1])
    doubt = math.hypot(promise.gain[1], realised[1])
    return Audit(
        promised=Estimate(value=promise.gain[0], sigma=promise.gain[1]),
        realised=Estimate(value=realised[0], sigma=realised[1]),
        agrees=abs(realised[0] - promise.gain[0]) <= _AGREES * doubt,
    )


def adjusted(memory: OptimiserMemory, audit: Audit | None) -> tuple[float, float]:
    """The trust and the surprise for the next move. A promise that was broken halves the step."""
    if (last := memory.made) is None:
        return 1.0, 1.0
    if audit is None:
        return last.trust, last.surprise
    promised, realised = (
        (it.value or 0.0, it.sigma or 0.0) for it in (audit.promised, audit.realised)
    )
    square = (promised[0] - realised[0]) ** 2 / (promised[1] ** 2 + realised[1] ** 2 + 1e-300)
    surprise = last.surprise * (1 - _NEWEST + _NEWEST * min(square, 25.0) * (not audit.agrees))
    short = not audit.agrees and realised[0] < promised[0]
    trust = max(last.trust / 2, _LEAST_TRUST) if short else min(2 * last.trust, 1.0)
    return trust, min(max(surprise, 1.0), 100.0)
