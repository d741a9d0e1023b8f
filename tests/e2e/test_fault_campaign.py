"""The fault campaign's short form: each kind of fault once."""

import pytest

from tests.support.campaign import Rig, run_campaign


@pytest.mark.system
async def test_no_fault_loses_a_heat_applies_one_twice_or_writes_a_stale_setpoint(tmp_path):
    report = await run_campaign(
        tmp_path, faults=len(Rig.FAULTS), heats=12 * len(Rig.FAULTS), seed=1
    )
    assert report["harm"] == {"lost": 0, "applied_twice": 0, "differing": 0, "stale_setpoints": 0}
    assert report["setpoints_latched"] >= report["heats"] / 2
    assert len(report["faults"]) == len(Rig.FAULTS)
    assert report["incidents"].keys() >= {"counter_wraps", "switch_overs", "disconnects"}
