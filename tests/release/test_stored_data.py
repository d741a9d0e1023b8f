"""What a release stored opens whole, and its units go on from what they had learnt.

The estimator may improve, so new outcomes need not equal the release's.
"""

import asyncio
import json
import shutil
from dataclasses import dataclass

import pytest

from tests.release.releases import RELEASES, read_units, restore, serving
from trueheat import Parameters, Plant, describe, initial_state
from trueheat.engine.stored_state import dump_state, load_state
from trueheat.model.loading import BUNDLED

ITS_OWN, TODAYS = "its own plant files", "today's bundled plants"
UNITS = {release: read_units(release) for release in RELEASES}


@dataclass
class Reopened:
    """One unit: what the release recorded, and what today's service made of it."""

    recorded: dict
    plant: Plant
    parts: dict[str, str]
    answers: dict
    result: dict
    amended: dict
    after: dict

    @property
    def history(self):
        return self.recorded["answers"]["heats"]

    @property
    def learnt(self):
        return Parameters.model_validate(self.recorded["answers"]["parameters?history=5"])


def plant_files(release, files, folder):
    """An example extends a bundled plant: the release's, or today's."""
    sources = {}
    for file in shutil.copytree(release / "plants", folder).iterdir():
        text, today = file.read_text(encoding="utf-8"), BUNDLED / file.name
        if files == ITS_OWN:
            for name in UNITS[release]:
                text = text.replace(f'\nextends = "{name}"', f'\nextends = "{name}.toml"')
            file.write_text(text, encoding="utf-8")
            sources[file.stem] = str(file)
        elif "\nextends = " in text:
            sources[file.stem] = str(file)
        # A file that is still the release's has been tried as its own.
        elif file.stem == "bof" or today.read_text(encoding="utf-8") != text:
            sources[file.stem] = file.stem
    return {name: {"plant": source} for name, source in sources.items()}


def correction(plant, history):
    """A heat some way back, in the first checkpoint, with one reading moved a little."""
    heat = history[min(23, len(history) - 1)]
    read = [name for name, it in heat["variables"].items() if it["measured"]]
    name = next(n for n, it in plant.spec.variables.items() if it.measured and n in read)
    return heat["id"], name, heat["variables"][name]["measured"] * 1.0001


async def reopen(api, unit, recorded):
    async def call(method, route, body=None):
        answer = await api.request(method, f"{unit.name}/{route}", json=body)
        assert answer.is_success, f"{unit.name}: {answer.text}"
        return answer.json()

    parts = await unit.store.state_parts()
    answers = {route: await call("GET", route) for route in recorded["answers"]}
    result = await call("POST", "heats?wait=true", recorded["next"])
    heat, name, value = correction(unit.plant, recorded["answers"]["heats"])
    amended = await call("PATCH", f"heats/{heat}", {"values": {name: value}})
    after = await call("GET", "parameters")
    return Reopened(recorded, unit.plant, parts, answers, result, amended, after)


@pytest.fixture(
    scope="module",
    params=[(release, files) for release in RELEASES for files in (ITS_OWN, TODAYS)],
    ids=lambda it: f"{it[0].name} under {it[1]}",
)
def site(request, tmp_path_factory):
    (release, files), folder = request.param, tmp_path_factory.mktemp("release")

    async def run():
        sources = plant_files(release, files, folder / "plants")
        async with serving(folder / "data", sources) as (units, api):
            return {name: await reopen(api, it, UNITS[release][name]) for name, it in units.items()}

    restore(release, folder / "data")
    return files, asyncio.run(run())


def lost(stored, read, place=""):
    """The places at which `read` lacks or changes something stored. It may have more keys."""
    if isinstance(stored, dict) and isinstance(read, dict):
        for key, value in stored.items():
            yield from lost(value, read.get(key, ...), f"{place}.{key}")
    elif isinstance(stored, list) and isinstance(read, list) and len(stored) == len(read):
        for index, pair in enumerate(zip(stored, read, strict=True)):
            yield from lost(*pair, f"{place}[{index}]")
    elif stored != read:
        yield place


# One test for all checks of a site, so that parallel runners do not each open it.
def test_a_releases_units_open_whole_and_go_on(site):
    files, units = site
    for name, unit in units.items():
        try:
            check_history(unit)
            check_what_was_learnt(unit)
            check_new_events(unit)
            if files == ITS_OWN:
                check_unchanged_plant(unit)
        except AssertionError as error:
            error.add_note(f"in the unit {name}")
            raise
    check_converter(units["bof"], unchanged=files == ITS_OWN)


def check_history(unit):
    assert not [*lost(unit.history, unit.answers["heats"])]
    route = "parameters?history=5"
    assert not [*lost(unit.recorded["answers"][route]["history"], unit.answers[route]["history"])]


def check_unchanged_plant(unit):
    assert unit.plant.version == unit.recorded["version"]
    again = dump_state(load_state(unit.plant, unit.parts))
    stored, read = ({n: json.loads(it) for n, it in parts.items()} for parts in (unit.parts, again))
    assert not [*lost(stored, read)]


def check_what_was_learnt(unit):
    """Whatever today's plant still estimates in the same unit starts from the stored value."""
    learnt, opened = unit.learnt, describe(unit.plant, load_state(unit.plant, unit.parts))
    prior = describe(unit.plant, initial_state(unit.plant)).parameters
    assert (opened.heats, opened.condition) == (learnt.heats, learnt.condition)
    assert not [*lost([learnt.aims, learnt.prices], [opened.aims, opened.prices])]
    kept = [
        name
        for name, old in learnt.parameters.items()
        if old.sigma and name in prior and prior[name].sigma and prior[name].unit == old.unit
    ]
    assert kept or not learnt.parameters
    for name in kept:
        old, now, later = learnt.parameters[name], opened.parameters[name], unit.after["parameters"]
        assert now.value == pytest.approx(old.value, abs=0.01 * old.sigma), name
        if old.sigma < prior[name].sigma / 4:
            assert later[name]["sigma"] < prior[name].sigma / 2, name
    for name in learnt.effects.keys() & opened.effects.keys():
        if learnt.effects[name].sigma and opened.effects[name].sigma:
            assert opened.effects[name].value == pytest.approx(learnt.effects[name].value), name


def check_new_events(unit):
    # A plant that is watched for steadiness excludes its first samples.
    fine = {"ok", unit.history[-1]["status"]} - {"failed"}
    assert unit.result["status"] in fine, unit.result["reason"]
    assert unit.result["model"] == unit.plant.version
    assert unit.amended["status"] in fine, unit.amended["reason"]
    heat, name, value = correction(unit.plant, unit.history)
    assert (unit.amended["id"], unit.amended["variables"][name]["measured"]) == (heat, value)
    assert unit.after["heats"] >= unit.learnt.heats


def check_converter(unit, unchanged):
    """The new heat brings only the blow's readings, and its steel scale still reads low."""
    stored = {name: json.loads(text) for name, text in unit.parts.items()}
    charge = stored["head"]["pending"][unit.result["id"]]
    assert unit.result["aims"].items() >= charge["aims"].items()
    assert unit.result["variables"]["hot_metal"]["measured"] == charge["values"]["hot_metal"]
    assert unit.after["heats"] == unit.learnt.heats + 1
    categories = {name for name in unit.learnt.effects if "grade=" in name}
    assert len(categories) == 3 and categories <= unit.after["effects"].keys()
    assert "checkpoint.1" in stored and stored["tracker"]["health"]["biases"]
    # An edited plant file has its sensors judged afresh.
    if unchanged:
        found = [(it["kind"], name) for it in unit.result["findings"] for name in it["names"]]
        assert ("bias", "steel") in found
