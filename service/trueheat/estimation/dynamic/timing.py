"""Where a sample stands in time: next in its run, late, or the start of a new batch."""

from trueheat.estimation.dynamic.filter_state import FilterState, Moment, Standing
from trueheat.model.events import Heat
from trueheat.model.file.dynamic_schema import SECONDS, Sampling

# In periods. The model is not trusted to bridge more.
MAX_GAP = 100


def moment_of(sampling: Sampling, heat: Heat) -> Moment:
    """By the plant's clock variable if it has one, else by the sample's own time."""
    batch = heat.values.get(sampling.batch or "")
    if sampling.clock:
        time = heat.values.get(sampling.clock)
        return Moment(time if isinstance(time, float) else None, batch)
    if heat.time is None:
        return Moment(None, batch)
    return Moment(heat.time.timestamp() / SECONDS[sampling.time_unit], batch)


def place(sampling: Sampling, course: FilterState | None, now: Moment) -> tuple[Standing, float]:
    """Also the time since the last sample that was used. Without times, a period per sample."""
    if course is None:
        return "first", 0.0
    last = course.moment
    if now.batch is not None and last.batch is not None and now.batch != last.batch:
        return ("late" if now.batch == course.last_batch else "batch"), 0.0
    if now.time is None or last.time is None:
        span = sampling.period * (1 + course.failures)
    elif (span := now.time - last.time) < 0:
        # Without a batch variable, a clock that is back at its start tells of a new batch.
        restarts = sampling.clock and not sampling.batch and course.began is not None
        return ("batch" if restarts and now.time <= (course.began or 0.0) else "late"), 0.0
    return ("gap", 0.0) if span > MAX_GAP * sampling.period else ("next", span)
