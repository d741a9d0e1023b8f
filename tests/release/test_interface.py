"""A program written against a release keeps working."""

import inspect

import pytest

from tests.release.interface import breaks, commands, offered, python_names, routes
from tests.release.releases import RELEASES
from trueheat.api import app, reading
from trueheat.api.tokens import load_tokens
from trueheat.cli import simulate
from trueheat.runtime.site import ServerSettings


def released(release, start=""):
    lines = (release / "interface.txt").read_text(encoding="utf-8").splitlines()
    return {line for line in lines if line.startswith(start)}


@pytest.mark.parametrize("release", RELEASES, ids=lambda it: it.name)
def test_all_that_a_release_offered_is_still_there(release, tmp_path):
    found = breaks(released(release), offered(release, tmp_path))
    assert not found, "\n".join(found)


def openapi():
    return app.create_app({}, tokens=load_tokens(ServerSettings()), hosts=None).openapi()


def test_the_guard_fails_when_a_flag_is_removed(monkeypatch):
    signature = inspect.signature(simulate.simulate)
    rest = [it for it in signature.parameters.values() if it.name != "seed"]
    fewer = signature.replace(parameters=rest)
    monkeypatch.setattr(simulate.simulate, "__signature__", fewer, raising=False)
    found = breaks(released(RELEASES[0], "command trueheat simulate"), {*commands("simulate")})
    assert found == ["gone: command trueheat simulate | --seed VALUE"]


def test_the_guard_fails_when_a_route_is_removed(monkeypatch):
    rest = [route for route in reading.router.routes if not route.path.endswith("/writes")]
    monkeypatch.setattr(reading.router, "routes", rest)
    found = breaks(released(RELEASES[0], "route GET /v1"), {*routes(openapi())})
    assert "gone: route GET /v1/units/{unit}/writes | exists" in found
    assert all("/writes" in line for line in found)


def test_the_guard_fails_when_an_answers_field_is_removed():
    description = openapi()
    del description["components"]["schemas"]["Advice"]["properties"]["hit_probability"]
    found = breaks(released(RELEASES[0], "route POST"), {*routes(description)})
    assert "gone: route POST /v1/units/{unit}/charges 200.hit_probability | number" in found
    assert all(".hit_probability" in line for line in found)


def test_an_argument_may_be_added_but_not_demanded(monkeypatch):
    record = released(RELEASES[0], "python")
    monkeypatch.setattr("trueheat.describe", lambda plant, state, brief=False: None)
    assert breaks(record, {*python_names()}) == []
    monkeypatch.setattr("trueheat.describe", lambda plant, state, brief: None)
    assert breaks(record, {*python_names()}) == ["new: python describe | needs brief"]
