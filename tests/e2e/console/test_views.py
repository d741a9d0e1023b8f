"""The flowsheet, the trends and the alarms in Chromium, for every kind of user and screen."""

import json
import random
import re
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.browser import expect
from tests.support.console import (
    ask,
    downloaded_rows,
    press,
    send,
    send_all,
    serious_violations,
    serve,
    tab_to,
    type_in,
)
from tests.support.heater import PLANT, charge, heat
from tests.support.kiln import KILN, samples
from trueheat.model.events import Heat
from trueheat.simulation.tank_farm import simulate_month

pytestmark = pytest.mark.system

MARKUP = "<img src=x onerror=alert(1)>"
NODE = "<b id=made>N</b>"
STREAMS = 70
START = datetime(2024, 1, 1, tzinfo=UTC)
VIEWS = {
    "now": "#flowsheet a",
    "flowsheet": "#flowsheet a",
    "trends": ".history-charts canvas",
    "alarms": "main [data-alarm]",
    "sensors": "[data-sensor]",
    "actions": ".offer-card",
}


def line(count, first_node="N1", description="Feed"):
    """Streams in a row, each with a meter."""
    nodes = [None, first_node, *(f"N{k}" for k in range(2, count)), None]
    text = 'name = "line"\n[streams]\n'
    for k in range(count):
        keys = {"from": nodes[k], "to": nodes[k + 1], "sigma": 0.5, "unit": "t/h"}
        keys["description"] = description if k == 1 else None
        text += (
            f"F{k} = {{ {', '.join(f'{a} = {json.dumps(b)}' for a, b in keys.items() if b)} }}\n"
        )
    return text


def flows(count, hours, wrong, since):
    noise = random.Random(0)
    return [
        Heat(
            id=f"S{hour}",
            time=START + timedelta(hours=hour),
            values={
                f"F{k}": 50 + noise.gauss(0, 0.25) + 8 * (k == wrong and hour >= since)
                for k in range(count)
            },
        )
        for hour in range(hours)
    ]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    plants = {"marked": line(4, NODE, MARKUP), "long": line(STREAMS), "heater": PLANT, "kiln": KILN}
    plants["farm"] = 'extends = "tank-farm"'
    plants["reactor"] = 'extends = "batch-reactor"\n[advice]\nvalid_for = 1e6'
    with serve(tmp_path_factory.mktemp("site"), plants) as service:
        send_all(service, "marked", flows(4, 720, 1, 700))
        send_all(service, "long", flows(STREAMS, 3, 60, 2))
        send_all(service, "heater", [heat(number) for number in range(5)])
        send_all(service, "kiln", samples(6) + samples(10))
        for number, outlet in [(5, 60.0), (6, 62.0)]:
            send(service, "heater", charge(5, id=f"H{number}", aims={"outlet": outlet}))
        yield service


def test_the_flowsheet_shows_values_imbalances_and_suspects_with_markup_as_text(service, page):
    latest = ask(service, "marked/heats/latest")["variables"]
    page.goto(f"{service.url}/#/marked")
    suspect = page.locator("svg#flowsheet .link.suspect")
    expect(suspect.locator(".words")).to_have_text(MARKUP)
    expect(suspect.locator(".figure")).to_have_text(f"▲ {latest['F1']['value']:.2f} t/h")
    node = page.locator("#flowsheet .node.off").first
    expect(node.locator(".words")).to_have_text(NODE)
    lost = latest["F1"]["measured"] - latest["F0"]["measured"]
    expect(node.locator(".figure")).to_have_text(f"off by −{lost:.1f} t/h")
    expect(page.locator("#alarms")).to_contain_text(f"{MARKUP} reads about")
    suspect.click()
    expect(page.locator(".history-charts .title b")).to_have_text([MARKUP])
    page.get_by_role("link", name="Alarms", exact=True).click()
    entries = page.locator("main [data-alarm^=marked]")
    expect(entries).to_contain_text([f"Sensor reads wrong: {MARKUP}"])
    expect(entries).to_contain_text("2024-01-30 04:00S700seen 20 times")
    expect(page.locator("img, #made")).to_have_count(0)


def test_a_past_heat_on_the_screen_does_not_hide_the_present_alarm(service, page):
    page.goto(f"{service.url}/#/marked/S3")
    expect(page.locator(".sheet h2")).to_have_text("Flowsheet of past sample S3")
    expect(page.locator("#flowsheet .suspect, .heat .notice")).to_have_count(0)
    expect(page.locator("#alarms")).to_contain_text("Sensor reads wrong")


def test_a_large_network_is_searched_zoomed_panned_and_filtered(service, page):
    page.goto(f"{service.url}/#/long?view=flowsheet")
    picture, wanted = page.locator("#flowsheet"), page.locator("#flowsheet [data-name=F33]")
    expect(picture.locator(".link")).to_have_count(STREAMS)
    assert wanted.bounding_box()["height"] < 20
    type_in(page, "Find in the flowsheet", "f33\n")
    expect(wanted).to_be_in_viewport()
    expect(page.locator("#flowsheet [data-name=F60]")).not_to_be_in_viewport()
    before = wanted.bounding_box()
    page.mouse.move(before["x"] + 20, before["y"] + 20)
    page.mouse.down()
    page.mouse.move(before["x"] - 180, before["y"] + 20, steps=4)
    page.mouse.up()
    assert wanted.bounding_box()["x"] == pytest.approx(before["x"] - 200, abs=2)
    press(page, "Zoom in")
    assert wanted.bounding_box()["height"] > 1.4 * before["height"] > 60
    press(page, "Show 1 suspect")
    tab_to(page.locator("#flowsheet [data-name=F60]"))
    page.keyboard.press("Enter")
    expect(page.locator(".history-charts .title b")).to_have_text(["F60"])

    page.goto(f"{service.url}/#/long")
    rows = page.locator("tr[data-variable]")
    expect(rows.first).to_have_attribute("data-variable", "F60")
    type_in(page, "Filter readings", "f69")
    expect(rows).to_have_count(1)
    assert [it["Name"] for it in downloaded_rows(page, "Download readings")] == ["F69"]


def test_trends_start_with_the_abnormal_and_reach_back_zoom_and_share_a_cursor(service, page):
    page.goto(f"{service.url}/#/marked?view=trends")
    about, charts = page.locator(".about"), page.locator(".history-charts .chart")
    expect(charts.first.locator(".title b")).to_have_text(MARKUP)
    expect(about).to_contain_text("200 samples")
    press(page, "Day")
    expect(about).to_contain_text("25 samples shown one by one")
    press(page, "Year")
    expect(about).to_contain_text(re.compile(r"720 samples in \d+ points"))
    press(page, "All")
    expect(page.get_by_label("From")).to_have_value("2024-01-01T00:00")
    area = charts.first.locator(".u-over").bounding_box()
    page.mouse.move(area["x"] + area["width"] / 10, area["y"] + 20)
    expect(charts.nth(1).locator(".caption")).to_contain_text(re.compile("2024-01-0[34] "))
    page.mouse.down()
    page.mouse.move(area["x"] + area["width"] / 5, area["y"] + 20, steps=3)
    page.mouse.up()
    expect(about).to_contain_text(re.compile(r"^7\d samples shown one by one"))
    press(page, "By sample")
    charts.first.locator(".u-over").hover()
    expect(charts.nth(1).locator(".caption")).to_contain_text(re.compile(r"^S1\d\d: "))
    row = downloaded_rows(page, "Download")[0]
    stored = ask(service, f"marked/heats/{row['Id']}")["variables"]["F0"]
    assert float(row["F0: measured"]) == pytest.approx(stored["measured"])
    tab_to(page.get_by_role("checkbox", name="F0"))
    page.keyboard.press("Space")
    expect(charts).to_have_count(3)


def test_a_cause_is_given_in_the_set_points_unit(service, page):
    page.goto(f"{service.url}/#/heater")
    change = ask(service, "heater/setpoints")["breakdown"]["duty"]["aims.outlet"]
    expect(page.locator(".breakdown")).to_contain_text(f"+{change:.0f} kW for the aim of outlet")


def test_a_loop_shows_aim_value_and_input_together(service, page):
    for k in range(3):
        values = {"t": k / 10, "batch": 1, "Tr": 20.0, "Tj": 20.0, "Tjsp": 20.0}
        send(service, "reactor", Heat(id=str(k), values=values))
    page.goto(f"{service.url}/#/reactor")
    captions = [re.compile(r"^20\.\d+ · aim 95"), re.compile(r"^20\.\d+ · advised 120")]
    expect(page.locator(".loops .caption")).to_have_text(captions)


def test_a_tank_farm_shows_its_stocks_and_totals(service, page):
    send_all(service, "farm", simulate_month(0, hours=5).heats)
    page.goto(f"{service.url}/#/farm")
    tank = page.locator("#flowsheet [data-name=T1]")
    expect(tank).to_contain_text(re.compile(r"holds [\d\s.]+ m³"))
    page.get_by_role("link", name="Totals").click()
    row = downloaded_rows(page, "Download flows")[0]
    total = ask(service, "farm/totals")[0]["flows"]["pipeline"]
    assert (row["Flow"], float(row["Reconciled"])) == ("Pipeline", pytest.approx(total["value"]))


def each_screen(service, page):
    places = [(f"marked?view={view}", ready) for view, ready in VIEWS.items()]
    places += [("heater", ".breakdown"), ("kiln", ".economics .held"), ("", ".card canvas")]
    for place, ready in places:
        page.goto(f"{service.url}/#/{place}")
        expect(page).to_have_title(re.compile(f"^{place.partition('?')[0] or 'trueheat'}"))
        if "=" in place:
            tab = page.locator("nav.views [aria-current]")
            expect(tab).to_have_text(place.partition("=")[2].title())
        expect(page.locator(ready).first).to_be_visible()
        expect(page.locator("#alarms [data-alarm]").first).to_be_visible()
        yield place


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_axe_finds_no_serious_violation(service, page, scheme):
    page.emulate_media(color_scheme=scheme)
    found = {place: serious_violations(page) for place in each_screen(service, page)}
    assert {place: its for place, its in found.items() if its} == {}


SMALL = """() => [...document.querySelectorAll("a, button, input, select, summary")]
    .filter((it) => !it.closest("svg") && getComputedStyle(it).pointerEvents !== "none")
    .map((it) => (it.type === "checkbox" ? it.closest("label") : it))
    .filter((it) => it.checkVisibility() && Math.min(it.offsetWidth, it.offsetHeight) < 44)
    .map((it) => it.outerHTML)"""

SCROLLING = """() => [...document.querySelectorAll("html, .scroller")]
    .filter((it) => it.scrollWidth > it.clientWidth).length"""


def test_on_a_tablet_every_target_is_44_px_and_nothing_is_too_wide(service, page):
    page.set_viewport_size({"width": 820, "height": 1180})
    for place in each_screen(service, page):
        assert page.evaluate(SMALL) == [], place
        assert page.evaluate(SCROLLING) == 0, place
