"""`trueheat.replay`, with files and data frames."""

import pandas as pd
import pytest

import trueheat
from tests.support.commands import example_heats


def test_a_data_frame_gives_what_the_steps_give_in_a_table_that_pandas_takes(tmp_path):
    path, plant = example_heats(tmp_path, 4), trueheat.load_plant("bof")
    frame, state, expected = pd.read_csv(path), trueheat.initial_state(plant), []
    for row in frame.to_dict("records"):
        values = {name: value for name, value in row.items() if name != "id" and pd.notna(value)}
        state, result = trueheat.step(plant, state, trueheat.Heat(id=row["id"], values=values))
        expected.append(result.variables["end_temp"].value)
    table = trueheat.replay(plant, frame)
    found = pd.DataFrame(table).set_index("id")
    assert found["variables.end_temp.value"].tolist() == expected
    assert trueheat.describe(plant, table.state) == trueheat.describe(plant, state)
    assert table == trueheat.replay("bof", str(path)) == trueheat.replay(plant, pd.DataFrame(table))


def test_options_and_notes_are_those_of_the_command(caplog):
    times = pd.date_range("2026-03-13 10:00", periods=4, freq="30s")
    frame = pd.DataFrame({"F1": [9.0, 10, -1, 12]}, index=times)
    table = trueheat.replay("flow-network", frame, every="1min", missing=[-1], timezone="+01:00")
    assert table["variables.F1.measured"] == [9.5, 12]
    assert pd.DataFrame(table)["time"][0] == pd.Timestamp("2026-03-13 09:00Z")
    assert caplog.messages == table.notes
    assert "no column for 'F2'" in table.notes[-1]


@pytest.mark.parametrize(
    ("history", "options", "message"),
    [
        ("nothing.csv", {}, "nothing.csv: No such file"),
        (7, {}, "no path and no table"),
        ([], {}, "is empty"),
        ({"F1": ["x"]}, {}, "the data frame: .*no readings"),
        ({"F1": [1.0]}, {"decimal": "dot"}, "'dot' is not a valid"),
    ],
)
def test_a_mistake_is_an_input_error(history, options, message):
    with pytest.raises(trueheat.InputError, match=message):
        trueheat.replay("flow-network", history, **options)
