"""Findings become one episode for each fault, and every kind has its words."""

from typing import get_args

from tests.support import ROOT
from tests.support.pipe import PIPE, pipe_heats
from tests.support.plants import plant_of, run
from trueheat.evaluation.alarms import AlarmLog, Checkup
from trueheat.evaluation.guidance import GUIDANCE, OF_A_BALANCE
from trueheat.evaluation.sensor_health import STATES
from trueheat.model.results import Advice, Finding, Result


def episodes_of(results):
    log = AlarmLog()
    for result in results:
        log.add(Checkup.of(result))
    return log.episodes()


def found(*heats):
    """A heat is a list of findings, each a kind and its names."""
    return [
        Result(
            id=str(number),
            status="ok",
            model="",
            findings=[Finding(kind=kind, names=names, message=kind) for kind, *names in findings],
        )
        for number, findings in enumerate(heats, 1)
    ]


def test_a_bias_of_sixty_heats_is_one_episode_from_its_onset_until_it_is_mended():
    rows = pipe_heats(0, 20) + pipe_heats(20, 60, c=6) + pipe_heats(80, 50)
    results = run(plant_of(PIPE), rows)[1]
    [standing] = episodes_of(results[:80])
    assert (standing.symptom.kind, standing.symptom.names) == ("bias", ("c",))
    assert (standing.first.heat, standing.heats, standing.stands) == (results[20].id, 60, True)
    [ended] = episodes_of(results)
    assert (ended.first.heat, ended.stands) == (results[20].id, False)


def test_a_flickering_fault_is_one_episode_and_a_much_later_one_is_another():
    spike, calm = [("gross_error", "a")], []
    flickering = [spike, calm, spike, calm, calm, spike, calm]
    [one] = episodes_of(found(*flickering))
    assert (one.heats, one.stands) == (3, True)
    assert not episodes_of(found(spike, calm))[0].stands
    assert [it.heats for it in episodes_of(found(*flickering, *[calm] * 30, spike))] == [3, 1]


def test_a_heat_that_fails_after_a_sound_one_is_a_new_alarm():
    statuses = ["failed", "failed", "ok", "failed"]
    results = [Result(id=str(k), status=it, model="") for k, it in enumerate(statuses)]
    assert [(it.heats, it.stands) for it in episodes_of(results)] == [(2, False), (1, True)]


def test_lookalikes_that_take_turns_are_one_fault_but_two_at_once_are_two():
    assert len(episodes_of(found([("bias", "a", "b")], [("bias", "b", "a")]))) == 1
    assert len(episodes_of(found([("bias", "a", "b"), ("frozen", "b")]))) == 2


def test_samples_that_are_not_steady_clear_no_sensor_and_an_excluded_heat_blames_none():
    unsteady = Result(id="u", status="excluded", steady=False, model="")
    [bias] = found([("bias", "a")])
    assert episodes_of([bias, *[unsteady] * 50])[0].stands
    assert episodes_of([bias.model_copy(update={"status": "excluded"})]) == []


def test_many_chance_findings_do_not_push_a_lasting_fault_out():
    heats = [[("bias", "a")]] * 5 + [[("gross_error", f"x{k}")] for k in range(1000)]
    kept = episodes_of(found(*heats))
    assert [it.heats for it in kept if it.symptom.kind == "bias"] == [5]
    assert len(kept) < 300


def test_the_operators_page_covers_every_alarm_status_finding_and_sensor_state():
    page = (ROOT / "docs" / "operator.md").read_text(encoding="utf-8")
    kinds, *statuses = (
        set(get_args(model.model_fields[field].annotation))
        for model, field in ((Finding, "kind"), (Advice, "status"), (Result, "status"))
    )
    assert kinds - GUIDANCE.keys() == {"recovered", "new_condition"}
    titles = [it.title for it in GUIDANCE.values()] + [OF_A_BALANCE["title"], *STATES.values()]
    assert [title for title in titles if f"| {title} " not in page] == []
    assert [name for name in kinds.union(*statuses) if f"`{name}`" not in page] == []
