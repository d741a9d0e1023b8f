"""The fault campaign's short form: each kind of fault once."""

import pytest

from tests.support.campaign import Rig, run_campaign


@pytest.mark.system
async def test_no_fault_loses_a_heat_applies_one_twice_or_writes_a_stale_setpoint(tmp_path):
    report = await run_campaign(
        tmp_path, faults=len(Rig.FAULTS), heats=18 * len(Rig.FAULTS), seed=1
    )
    assert report["harm"] == dict.fromkeys(
        ["lost", "applied_twice", "differing", "stale_setpoints", "unaudited"], 0
    )
    assert report["segments"] > 0
    assert report["setpoints_latched"] >= report["heats"] / 3
    assert len(report["faults"]) == len(Rig.FAULTS)
    assert report["incidents"].keys() >= {"counter_wraps", "switch_overs", "disconnects"}
