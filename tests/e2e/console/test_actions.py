"""Each action by keyboard alone: refused with the read token, then found done over REST."""

import pytest

from tests.support.browser import expect
from tests.support.console import (
    READ,
    TOKENS,
    WRITE,
    ask,
    downloaded,
    downloaded_rows,
    press,
    send_all,
    serious_violations,
    serve,
    tab_to,
    type_in,
)
from tests.support.heater import PLANT, heat, readings
from tests.support.kiln import KILN
from tests.support.pipe import PIPE, pipe_heats

pytestmark = pytest.mark.system

PRICED = KILN.replace('"40 * product', '"sale * product') + "[prices]\nsale = 40"
PLANTS = dict.fromkeys(["lab", "lance", "undo", "file"], PLANT) | dict.fromkeys(
    ["ack", "out"], PIPE
)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("site"), PLANTS | {"kiln": PRICED}, env=TOKENS) as service:
        yield service


@pytest.fixture
def visit(service, page):
    """Opens a view with the read token, and gives the dialog that actions will open."""

    def visit(unit, view):
        page.add_init_script(f"sessionStorage.setItem('trueheat-token', '{READ}')")
        page.goto(f"{service.url}/#/{unit}?view={view}")
        return page.locator("dialog.action")

    return visit


def with_the_write_token(dialog, unchanged):
    """Once the read token has been refused, and `unchanged()` has shown that nothing happened."""
    expect(dialog.get_by_role("alert")).to_contain_text("Refused. This needs the write token.")
    assert unchanged()
    type_in(dialog, "Write token", WRITE)
    dialog.page.keyboard.press("Enter")


def confirm(dialog, verb, unchanged):
    press(dialog, "Review")
    press(dialog, verb)
    with_the_write_token(dialog, unchanged)
    expect(dialog).to_have_count(0)


def test_a_lab_value_is_entered_with_a_comma_and_its_heat_excluded(service, page, visit):
    send_all(service, "lab", [heat(1, values=readings(1) | {"outlet": None}), heat(2)])
    dialog = visit("lab", "actions")

    def first():
        return ask(service, "lab/heats/H1")

    press(page, "Enter or correct a value")
    type_in(dialog, "Heat", "H9")
    type_in(dialog, "Value", "60,25")
    press(dialog, "Review")
    expect(dialog.get_by_role("alert")).to_contain_text('There is no heat "H9"')
    assert serious_violations(page) == []
    type_in(dialog, "Heat", "H1")
    confirm(dialog, "Save", lambda: first()["variables"]["outlet"]["measured"] is None)
    assert first()["variables"]["outlet"]["measured"] == 60.25
    expect(page.locator(".record")).to_contain_text("H1: Outlet 60.25 °C")

    for verb, before, after in [("Exclude", "ok", "excluded"), ("Put back", "excluded", "ok")]:
        press(page, "Exclude a heat")
        type_in(dialog, "Heat", "H1")
        confirm(dialog, verb, lambda status=before: first()["status"] == status)
        assert first()["status"] == after


def test_a_change_is_declared_and_aims_and_prices_are_changed(service, page, visit):
    send_all(service, "lance", [heat(number) for number in range(10)])
    learnt = ask(service, "lance/parameters")
    dialog = visit("lance", "actions")
    press(page, "Declare a change")
    confirm(dialog, "Declare", lambda: ask(service, "lance/parameters") == learnt)
    reopened = ask(service, "lance/parameters")["parameters"]["loss"]
    assert reopened["sigma"] > 2 * learnt["parameters"]["loss"]["sigma"]

    press(page, "Change aims and prices")
    type_in(dialog, "Outlet", "62,5")
    confirm(dialog, "Change", lambda: ask(service, "lance/parameters")["aims"] == {})
    assert ask(service, "lance/parameters")["aims"] == {"outlet": 62.5}

    visit("kiln", "actions")
    expect(page).to_have_title("kiln · trueheat")
    press(page, "Change aims and prices")
    type_in(dialog, "Sale", "44")
    confirm(dialog, "Change", lambda: ask(service, "kiln/parameters")["prices"] == {"sale": 40})
    assert ask(service, "kiln/parameters")["prices"] == {"sale": 44}


def test_an_undo_shows_its_effect_first_and_can_be_cancelled(service, page, visit):
    send_all(service, "undo", [heat(number) for number in range(30)])
    learnt = ask(service, "undo/parameters")
    dialog = visit("undo", "actions")
    press(page, "Undo learning")
    for label, text in {"First heat": "H5", "Last heat": "H29", "Your name": "shift 2"}.items():
        type_in(dialog, label, text)
    press(dialog, "Review")
    with_the_write_token(dialog, lambda: ask(service, "undo/undo") == [])
    expect(dialog).to_contain_text("This takes 25 heats out")
    assert ask(service, "undo/parameters") == learnt
    promised = float(dialog.locator("tbody b").inner_text().split()[0])
    press(dialog, "Apply")
    expect(dialog).to_have_count(0)
    after = ask(service, "undo/parameters")
    assert after["heats"] == 5
    assert after["parameters"]["loss"]["value"] == pytest.approx(promised, abs=0.5)
    assert ask(service, "undo/undo")[0]["by"] == "shift 2"

    press(page, "Cancel this undo")
    press(dialog, "Review")
    with_the_write_token(dialog, lambda: ask(service, "undo/parameters") == after)
    press(dialog, "Apply")
    expect(dialog).to_have_count(0)
    assert ask(service, "undo/parameters")["parameters"] == learnt["parameters"]


def test_an_alarm_is_acknowledged_shelved_and_unshelved(service, page, visit):
    send_all(service, "ack", pipe_heats(0, 5) + pipe_heats(5, 15, c=6))
    dialog = visit("ack", "alarms")
    row, cell = (page.locator(f'{it} [data-alarm="ack/sensor:c"]') for it in ("main", "#alarms"))

    def alarm():
        return ask(service, "ack/alarms")[0]

    expect(row).to_contain_text("have the instrument calibrated")
    press(cell, "Acknowledge")
    with_the_write_token(dialog, lambda: alarm()["state"] == "new")
    expect(row).to_contain_text("Acknowledged")
    assert alarm()["state"] == "acknowledged"

    press(row, "Shelve")
    type_in(dialog, "Your name", "shift 2")
    type_in(dialog, "Reason", "=part ordered")
    confirm(dialog, "Shelve", lambda: alarm()["state"] == "acknowledged")
    expect(cell).to_have_count(0)
    assert [alarm()[key] for key in ("state", "by")] == ["shelved", "shift 2"]
    assert "'=part ordered" in [it["Note"] for it in downloaded_rows(page, "Download alarms")]

    press(row, "Unshelve")
    with_the_write_token(dialog, lambda: alarm()["state"] == "shelved")
    expect(cell).to_be_visible()
    assert alarm()["state"] == "new"


def test_the_worst_sensor_heads_the_calibration_list_and_is_taken_out(service, page, visit):
    send_all(service, "out", pipe_heats(0, 5) + pipe_heats(5, 15, c=6))
    dialog = visit("out", "sensors")
    worst, *others = downloaded_rows(page, "Download the calibration list")
    assert (worst["Name"], worst["State"], round(float(worst["Bias"]))) == ("c", "Reads wrong", 6)
    assert [it["State"] for it in others] == ["Sound"] * 3

    press(page, "Take out Third meter")
    type_in(dialog, "Your name", "shift 2")
    confirm(dialog, "Take out of service", lambda: ask(service, "out/outages") == [])
    assert [(it["sensor"], it["by"]) for it in ask(service, "out/outages")] == [("c", "shift 2")]
    press(page, "Put back Third meter")
    confirm(dialog, "Put back in service", lambda: len(ask(service, "out/outages")) == 1)
    assert ask(service, "out/outages") == []
    assert len(ask(service, "out/history?kind=outage")["entries"]) == 2


def test_a_file_is_shown_as_it_was_read_then_reported_and_imported(service, page, visit, tmp_path):
    lines = [";".join(f"{it:.2f}" for it in readings(k).values()) for k in range(12)]
    text = "\n".join(["flow;inlet;duty;outlet;crew", *(f"{line};B" for line in lines)])
    (path := tmp_path / "may.csv").write_text(text.replace(".", ","))
    dialog = visit("file", "actions")
    press(page, "Upload a history file")
    tab_to(dialog.get_by_label("File", exact=True))
    with page.expect_file_chooser() as chooser:
        page.keyboard.press("Space")
    chooser.value.set_files(path)
    press(dialog, "Review")
    with_the_write_token(dialog, lambda: ask(service, "file/heats") == [])
    expect(dialog).to_contain_text("may.csv holds 12 heats")
    expect(dialog.locator(".notice").first).to_contain_text("'crew'")
    expect(dialog.locator("tr", has_text="Flow")).to_contain_text(f"{readings(0)['flow']:.2f}")
    assert serious_violations(page) == []
    assert "12 heats were read" in downloaded(dialog, "Get the report")
    assert ask(service, "file/heats") == []
    press(dialog, "Import")
    expect(page.locator("#done")).to_have_text("Imported 12 heats.")
    assert len(ask(service, "file/heats")) == 12
