"""`trueheat import` against a running service."""

import asyncio

import pytest
import typer

from tests.support.heater import PLANT, heat, readings, undisturbed, write_plant
from tests.support.redis_servers import RedisServer, free_port
from tests.support.running import heater_site, rest, trueheat
from trueheat import describe, replay
from trueheat.cli.importing.command import import_history
from trueheat.model.loading import load_plant
from trueheat.runtime.export import export_csv
from trueheat.runtime.wiring import Role

TOKEN = "a-token-for-this-test"


def history(folder, numbers, *, ids=True, day=1):
    """Newest first and with decimal commas, as a historian might export it."""
    rows = [["ID", "Time", "Flow", "Inlet", "Duty", "Outlet"]]
    for number in reversed(numbers):
        cells = [repr(value).replace(".", ",") for value in readings(number).values()]
        rows.append([f"H{number}", f"{day:02}.01.2026 10:{number:02}", *cells])
    path = folder / "history.csv"
    path.write_text("\n".join(";".join(row[0 if ids else 1 :]) for row in rows), "utf-16")
    return path


def line(*cells):
    return ",".join(map(str, cells)) + "\n"


async def run(client, capsys, path, **options):
    """What the command prints last, on stdout if it succeeds and on stderr if not."""
    options = {"unit": "heater", "url": client.root} | options
    try:
        await asyncio.to_thread(import_history, files=[path], **options)
    except typer.Exit as exit:
        assert exit.exit_code == 2
        return capsys.readouterr().err.splitlines()[-1]
    return capsys.readouterr().out.strip()


async def test_an_import_teaches_what_a_replay_does_and_can_be_run_again(tmp_path, capsys):
    path = history(tmp_path, range(12))
    async with rest(heater_site(tmp_path, max_backlog=5)) as client:
        first = await asyncio.to_thread(trueheat, "import", "heater", path, "--url", client.root)
        assert first.stdout == "imported 12 heats into heater\n", first.stderr
        assert (
            await run(client, capsys, path) == "imported 0 heats into heater; 12 were there already"
        )
        learnt = await client.store.parameters()
    _, expected = undisturbed(load_plant(tmp_path / "heater.toml"), map(heat, range(12)))
    assert learnt == expected


async def test_the_units_own_column_mapping_is_used(tmp_path, capsys):
    write_plant(tmp_path, PLANT + '[columns]\nflow = { column = "FT-101", unit = "t/h" }')
    (path := tmp_path / "history.csv").write_text("FT-101,inlet,duty,outlet\n36,20,1720,60\n")
    async with rest(heater_site(tmp_path)) as client:
        await run(client, capsys, path)
        assert (await client.store.result("1")).variables["flow"].measured == 10


async def test_a_fault_in_the_last_row_imports_nothing(tmp_path, capsys):
    (path := tmp_path / "history.csv").write_text("flow\n" + "10\n" * 300 + "ten\n")
    async with rest(heater_site(tmp_path)) as client:
        assert "row 302, column 'flow'" in await run(client, capsys, path)
        assert not await client.store.is_accepted("1")


async def test_a_conflict_names_its_row_and_what_was_stored(tmp_path, capsys):
    async with rest(heater_site(tmp_path)) as client:
        await client.store.submit(heat(2, values={"flow": 1.0}))
        said = await run(client, capsys, history(tmp_path, range(5)))
        assert "row 4: heat 'H2' was already sent" in said
        assert "The 2 heats before are stored" in said


async def test_a_lab_file_amends_the_heats_that_are_there(tmp_path, capsys):
    process, lab = tmp_path / "process.csv", tmp_path / "lab.csv"
    rows = [(f"H/{n}", f"2026-01-01 10:0{n}", *readings(n).values()) for n in range(4)]
    process.write_text("id,time,flow,inlet,duty\n" + "".join(line(*row[:5]) for row in rows))
    early = line("H/old", "2025-12-01 10:00", 60)
    lab.write_text("id,time,outlet\n" + early + "".join(line(*r[:2], r[5]) for r in rows[:3]))
    async with rest(heater_site(tmp_path)) as client:
        await run(client, capsys, process)
        assert "; 3 were amended; 1 were left out" in await run(client, capsys, lab)
        assert "; 3 were there already" in await run(client, capsys, lab)
        learnt = await client.store.parameters()
        lab.write_text("id,outlet\nH/1,61.5\n")
        assert "not 61.5; pass --amend" in await run(client, capsys, lab)
        assert "; 1 were amended" in await run(client, capsys, lab, amend=True)
        assert (await client.store.result("H/1")).variables["outlet"].measured == 61.5
    lab.write_text("id,outlet\n" + "".join(line(row[0], row[5]) for row in rows[:3]))
    plant = load_plant(tmp_path / "heater.toml")
    assert learnt == describe(plant, replay(plant, [lab, process]).state)


@pytest.mark.system
async def test_an_export_is_replayed_and_imported_as_it_is(tmp_path, capsys):
    mapped = 'grade = { category = true }\n[columns]\nflow = { unit = "t/h" }\n[parameters]'
    sent = [
        heat(0, id="=1", values=readings(0) | {"grade": "A"}),
        heat(1, time="2026-01-01T10:00:00Z", uncertain=["duty"]),
        heat(2, exclude=True),
        heat(3, values=readings(3) | {"outlet": None}),
    ]
    results = []
    for folder in (tmp_path / "one", tmp_path / "two"):
        folder.mkdir()
        plant = write_plant(folder, PLANT.replace("[parameters]", mapped))
        async with rest(heater_site(folder)) as client:
            if results:
                assert "imported 4 heats" in await run(client, capsys, tmp_path / "one" / "out.csv")
            else:
                await client.store.submit_all(sent)
                await client.store.caught_up(timeout=60)
            await export_csv(client.store, folder / "out.csv")
            results.append((folder / "out.csv").read_bytes())
    assert results[0] == results[1]
    table = replay(plant, folder / "out.csv")
    assert table["variables.grade.measured"] == ["A", None, None, None]
    _, expected = undisturbed(load_plant(plant), sent)
    assert describe(load_plant(plant), table.state) == expected


async def test_a_second_file_without_ids_needs_a_prefix(tmp_path, capsys):
    with RedisServer(tmp_path / "redis") as redis:
        async with rest(heater_site(tmp_path, redis_url=redis.url), [Role.API]) as client:
            first = history(tmp_path, [1, 2], ids=False)
            assert "wait for a worker" in await run(client, capsys, first)
            second = history(tmp_path, [3, 4], ids=False)
            assert "use --prefix" in await run(client, capsys, second)
            assert "imported 2 heats" in await run(client, capsys, second, prefix="feb-")
            assert await client.store.is_accepted("feb-2")


async def test_history_older_than_the_units_newest_heat_needs_force(tmp_path, capsys):
    async with rest(heater_site(tmp_path)) as client:
        await run(client, capsys, history(tmp_path, [5, 6], day=2))
        older = history(tmp_path, [1, 2], day=1)
        assert "before the unit's heat 'H6'" in await run(client, capsys, older)
        assert await run(client, capsys, older, force=True) == "imported 2 heats into heater"


async def test_a_wrong_address_unit_or_token_is_named(tmp_path, capsys, monkeypatch):
    path = history(tmp_path, [1])
    monkeypatch.setenv("TRUEHEAT_WRITE_TOKEN", TOKEN)
    async with rest(heater_site(tmp_path)) as client:
        assert "did you mean 'heater'" in await run(client, capsys, path, unit="heatr")
        assert "--url must look like" in await run(client, capsys, path, url="localhost:8000")
        closed = f"http://127.0.0.1:{free_port()}"
        assert f"no answer from {closed}" in await run(client, capsys, path, url=closed)
        assert "imported 1 heats" in await run(client, capsys, path)
        monkeypatch.delenv("TRUEHEAT_WRITE_TOKEN")
        assert "TRUEHEAT_WRITE_TOKEN" in await run(client, capsys, path)
