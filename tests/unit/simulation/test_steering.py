"""The bundled bof in closed loop with simulated converters that it has never seen."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from tests.support.plants import bundled, plant_of, run
from trueheat import Charge, describe, step
from trueheat.model.loading import read_plant
from trueheat.simulation.shop import Steerer, campaign


@pytest.mark.parametrize("size", [100, 350])
def test_the_bof_settles_by_itself_and_beats_itself_frozen(size):
    rates = {}
    for tracking in ("carried", "frozen"):
        steerer = Steerer(bundled("bof", tracking=tracking))
        heats = 180 if tracking == "carried" else 40
        rates[tracking] = np.mean(
            [steerer.hits(job) for job in islice(campaign(4, size), heats)][20:]
        )
    assert rates["carried"] > max(0.85, rates["frozen"] + 0.3)


def through_failing_stirring(plant):
    """The advice and the hit of each of 30 heats, from the tenth after a tuyere has blocked."""
    steerer, found = Steerer(plant), []
    for k, job in enumerate(islice(campaign(2), 80)):
        if k >= 40:
            job = replace(job, vessel=replace(job.vessel, stirring=0.45 * job.vessel.stirring))
        charge = Charge(id=job.id, values=job.at_charge(), aims=job.aims)
        found.append((step(plant, steerer.state, charge)[1], steerer.hits(job)))
    return found[50:]


def test_when_the_stirring_fails_the_carbon_is_followed_and_not_its_analysis_blamed():
    assert np.mean([hit for _, hit in through_failing_stirring(bundled("bof"))]) > 0.75


def test_advice_is_unsure_while_the_sensor_of_an_aim_is_taken_to_be_biased():
    fixed = {"parameters": {"weak_stirring": {"sigma": 0, "drift": 0}}}
    heats = through_failing_stirring(plant_of(read_plant("bof"), fixed))
    missed = [advice for advice, hit in heats if not hit]
    assert len(missed) > 20
    for advice in missed:
        assert advice.status == "limited"
        assert re.match(r"end_c reads \+0\.\d+ % from the balances", advice.reasons[0])
        assert advice.hit_probability < 0.55


def test_a_wild_reading_in_the_first_heat_is_unlearnt_once_two_heats_contradict_it():
    plant, steerer = bundled("bof"), Steerer(bundled("bof"))
    heats = [steerer.run(replace(job, faults={}))[0].values for job in islice(campaign(3), 14)]
    wild = heats[0] | {"end_temp": heats[0]["end_temp"] - 110}
    spoilt, without = (
        run(plant, [first, *heats[1:]]) for first in (wild, wild | {"end_temp": None})
    )
    assert re.search(r"learnt again without end_temp of \w+, which", spoilt[1][2].notes[-1])
    assert spoilt[1][1].parameters != without[1][1].parameters
    assert spoilt[1][2].parameters == without[1][2].parameters
    assert describe(plant, spoilt[0]) == describe(plant, without[0])
    assert not any("learnt again" in note for it in without[1] for note in it.notes)
