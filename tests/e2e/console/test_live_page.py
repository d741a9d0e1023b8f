"""The console in headless Chromium, against `trueheat serve`."""

import re
from datetime import UTC, datetime, timedelta
from urllib.parse import urljoin

import httpx
import pytest

from tests.support.browser import expect
from tests.support.console import downloaded_rows, send, serve
from tests.support.heater import PLANT, charge, heat
from tests.support.kiln import KILN, samples
from tests.support.pipe import PIPE
from tests.support.redis_servers import RedisServer
from tests.support.running import heater_site, rest

system = pytest.mark.system

PLANTS = dict.fromkeys(["live", "trial", "markup", "skewed"], PLANT) | {
    "hasty": PLANT + "[advice]\nvalid_for = 2",
    "pipe": PIPE,
    "kiln": KILN,
}


async def test_the_page_and_all_it_loads_come_from_the_service(tmp_path):
    async with rest(heater_site(tmp_path)) as client:
        page = await client.get(f"{client.root}/")
        assert "default-src 'self'" in page.headers["content-security-policy"]
        waiting, loaded = re.findall(r'(?:src|href)="([^#"]+)"', page.text), set()
        while waiting:
            loaded.add(path := waiting.pop())
            file = (await client.get(f"{client.root}/{path}")).raise_for_status()
            imported = {urljoin(path, name) for name in re.findall(r'from "(\..+)";', file.text)}
            waiting += imported - loaded
        assert "console/actions/what_if.js" in loaded
        for path in ("nothing.js", "..%2Fconsole.py"):
            assert (await client.get(f"{client.root}/console/{path}")).status_code == 404


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("site"), PLANTS) as service:
        yield service


@system
def test_set_points_and_heats_appear_as_they_come(service, page):
    page.goto(f"{service.url}/#/live")
    expect(page.locator(".advice")).to_contain_text("No charge has arrived yet")
    advice = send(service, "live", charge(1))
    expect(page.locator(".advice h2")).to_have_text("Set-points for heat H1")
    duty = f"{advice['setpoints']['duty']['value']:.0f}"
    expect(page.locator("[data-setpoint=duty] .value")).to_have_text(duty)
    expect(page.locator(".chance b")).to_have_text(f"{100 * advice['hit_probability']:.0f}")
    result = send(service, "live", heat(1))
    expect(page.locator(".heat h2")).to_contain_text("Latest heat H1")
    expect(page.locator(".advice h2")).to_contain_text("finished heat H1")
    outlet = result["variables"]["outlet"]
    cells = page.locator("[data-variable=outlet] td")
    expect(cells.nth(0)).to_have_text(f"{outlet['measured']:.2f}")
    expect(cells.nth(1)).to_have_text(f"{outlet['value']:.2f}")
    expect(page.locator(".ends")).to_contain_text("1 of 1 hit")
    expect(page.locator(".learnt canvas").first).to_be_visible()
    page.get_by_text("Forecast, parameters and notes").click()
    loss = downloaded_rows(page, "Download estimates")[-1]
    assert (loss["Quantity"], float(loss["Value"])) == (
        "Loss",
        result["parameters"]["loss"]["value"],
    )


@system
def test_a_suspect_is_explained_and_can_be_looked_up_later(service, page):
    sound = {"a": 50.0, "b": 50.2, "c": 49.9, "d": 50.1}
    send(service, "pipe", heat(1, values=sound))
    page.goto(f"{service.url}/#/pipe")
    expect(page.locator("tr[data-variable]")).to_have_count(4)
    expect(page.locator(".advice")).to_be_hidden()
    expect(page.locator(".heat .notice")).to_have_count(0)
    send(service, "pipe", heat(2, values=sound | {"c": 60.0}))
    expect(page.locator("tr.suspect")).to_have_text(re.compile("^Third meter60.0.*suspect$"))
    expect(page.locator(".heat .notice")).to_have_text(re.compile("Third meter reads .* too high"))
    page.get_by_role("link", name="All units").click()
    expect(page.locator(".card", has_text="pipe")).to_contain_text("Suspect reading: Third meter")
    send(service, "pipe", heat(3, values=sound))
    page.locator(".card h2").get_by_role("link", name="pipe").click()
    expect(page.locator(".heat h2")).to_contain_text("Latest heat H3")
    for id, expected in [("H2", "too high"), ("H99", "There is no such heat")]:
        page.get_by_label("Find by id").fill(id)
        page.keyboard.press("Enter")
        expect(page.locator(".heat h2")).to_have_text(f"Past heat {id}")
        expect(page.locator(".heat")).to_contain_text(expected)
    assert page.evaluate("document.documentElement.scrollWidth") <= 1280


@system
def test_a_what_if_is_answered_and_publishes_nothing(service, page):
    send(service, "trial", heat(1))
    published = send(service, "trial", charge(2))
    page.goto(f"{service.url}/#/trial")
    page.get_by_role("button", name="What if").click()
    form, answer = page.locator(".what-if form"), page.locator(".answer")
    expect(form.locator("[name=outlet]")).to_have_value("60")
    for name, text in {"flow": "12,500", "inlet": "20", "outlet": "70"}.items():
        form.locator(f"[name={name}]").fill(text)
    form.get_by_role("button", name="Calculate").click()
    expect(answer).to_contain_text('Flow: "12,500" can be read two ways')
    form.locator("[name=flow]").fill("12,5")
    form.get_by_role("button", name="Calculate").click()
    unit = f"{service.url}/v1/units/trial"
    loss = httpx.get(f"{unit}/parameters", trust_env=False).json()["parameters"]["loss"]["value"]
    expect(answer.locator(".value")).to_have_text(f"{4.18 * 12.5 * 50 + loss:.0f}")
    assert httpx.get(f"{unit}/setpoints", trust_env=False).json() == published
    form.locator("[name=flow]").fill("13")
    expect(answer.locator(".value")).to_have_count(0)


@system
def test_a_continuous_plant_shows_its_gain_and_then_holds_without_alarm(service, page):
    page.goto(f"{service.url}/#/kiln")
    for sample in samples(6):
        send(service, "kiln", sample)
    expect(page.locator(".advice h2")).to_have_text("Set-points after sample 6-7")
    expect(page.locator(".advice")).to_contain_text(re.compile(r"Expected gain\+1[56]\..*EUR/h"))
    expect(page.get_by_role("button", name="What if")).to_be_hidden()
    for sample in samples(10):
        send(service, "kiln", sample)
    expect(page.locator(".advice .value")).to_have_text("Hold")
    expect(page.locator(".summary")).to_contain_text(re.compile("(?<!not )steady"))
    expect(page.locator(".advice .notice")).to_have_count(0)
    expect(page.locator("[data-setpoint=feed] .held")).to_have_text(re.compile("10.0|9.99"))
    expect(page.locator(".economics")).to_contain_text(re.compile(r"Profit now(100\.|99\.9)"))
    expect(page.get_by_role("table", name="moves")).to_contain_text("kept")


@system
def test_a_heat_id_made_of_html_shows_as_text(service, page):
    id = '<img src=x onerror=alert(1)>"><b id=made>/#?%'
    send(service, "markup", charge(1, id=id))
    send(service, "markup", heat(1, id=id))
    page.goto(f"{service.url}/#/markup")
    expect(page.locator(".advice h2 b")).to_have_text(id)
    page.locator(".strip a").click()
    expect(page.locator(".heat h2")).to_have_text(f"Past heat {id}")
    expect(page.locator(".heat table.readings")).to_be_visible()
    expect(page.locator("img, #made")).to_have_count(0)


@system
def test_old_data_and_expired_advice_are_called_stale(service, page):
    page.goto(f"{service.url}/#/hasty")
    send(service, "hasty", heat(1))
    send(service, "hasty", charge(2))
    expect(page.locator("#alarms")).to_contain_text("Stale data. No heat has arrived")
    expect(page.locator(".advice .notice.alarm")).to_contain_text("Expired")
    expect(page.locator("[data-setpoint=duty] .value")).to_have_text("–")


@system
def test_ages_follow_the_services_clock_and_not_the_operators(service, page):
    send(service, "skewed", charge(1, time=datetime.now(UTC) - timedelta(minutes=10, seconds=5)))
    page.clock.set_system_time(datetime.now(UTC) + timedelta(hours=3))
    page.goto(f"{service.url}/#/skewed")
    expect(page.locator(".advice .aside")).to_contain_text(re.compile(r"^1\d min old · valid"))


@system
def test_a_lost_connection_is_unmistakable_and_mends_itself(tmp_path, page):
    with serve(tmp_path, {"heater": PLANT}) as service:
        send(service, "heater", charge(1))
        page.goto(service.url)
        value = page.locator("[data-setpoint=duty] .value")
        expect(value).to_be_visible()
        service.kill()
        expect(page.get_by_role("alert")).to_contain_text("Connection lost")
        expect(value).to_have_css("text-decoration-line", "line-through")
        expect(page).to_have_title(re.compile("NOT LIVE"))
        service.launch()
        expect(page.get_by_role("alert")).to_be_hidden()
        expect(value).to_have_css("text-decoration-line", "none")


@system
def test_it_asks_for_a_token_keeps_it_and_reports_a_missing_worker_or_store(tmp_path, page):
    tokens = {"TRUEHEAT_READ_TOKEN": "r" * 16, "TRUEHEAT_WRITE_TOKEN": "w" * 16}
    with (
        RedisServer(tmp_path / "redis") as redis,
        serve(
            tmp_path, {"heater": PLANT}, "--role", "api", "--redis-url", redis.url, env=tokens
        ) as service,
    ):
        page.goto(service.url)
        for token, prompt in [("wrong", "read token is enough"), ("r" * 16, "refused the token")]:
            expect(page.locator("#sign-in")).to_contain_text(prompt)
            page.locator("[name=token]").fill(token)
            page.keyboard.press("Enter")
        expect(page.locator("#alarms")).to_contain_text("No worker")
        page.reload()
        expect(page.locator("#alarms")).to_contain_text("No worker")
        expect(page.locator("#sign-in")).to_be_hidden()
        redis.kill()
        expect(page.get_by_role("alert")).to_contain_text("Redis")
