"""`[repeat]` tables: indexed equations and reusable units."""

import pytest

from tests.support.plants import one_heat, plant_of
from trueheat import PlantError
from trueheat.model.file.repeats import expand_repeats

CASCADE = """
[variables]
a0 = { sigma = 0.1 }
b0 = { sigma = 0.1 }

[repeat.tank]
each = [{ line = "a", kept = 0.5 }, { line = "b", kept = -2 }]
index = { i = [1, 3] }
variables."{line}{i}" = { guess = "{kept}" }
equations."{line}_balance{i}" = "{line}{i} = {kept} ** 2 * {line}{i-1}"
"""


def test_copies_are_made_for_each_row_and_index():
    result = one_heat(plant_of(CASCADE), {"a0": 64, "b0": 1})
    assert result.variables["a3"].value == pytest.approx(64 / 4**3)
    assert result.variables["b3"].value == pytest.approx(4**3)


def test_a_repeated_plant_is_the_same_as_the_one_written_out():
    repeat = {"index": {"i": [1, 2]}, "variables": {"F{i}": {"sigma": "{i}"}}}
    equations = {"equations": {"mass": "F1 = F2"}}
    written = {"variables": {"F1": {"sigma": 1}, "F2": {"sigma": 2}}}
    assert plant_of({"repeat": {"r": repeat}} | equations).version == (
        plant_of(written | equations).version
    )


def test_the_files_own_entries_change_or_remove_a_copy():
    changes = {
        "variables": {"a3": {"sigma": 0.3}, "b3": False},
        "equations": {"b_balance3": False, "a_balance1": "a1 = a0"},
    }
    spec = plant_of(CASCADE, changes).spec
    assert (spec.variables["a3"].sigma, spec.variables["a3"].guess) == (0.3, 0.5)
    assert "b3" not in spec.variables
    assert spec.equations["a_balance1"].equation == "a1 = a0"


@pytest.mark.parametrize(
    ("repeat", "message"),
    [
        (3, "repeat.r: must be a table"),
        ({"equations": {}}, "repeat.r: needs `each`, `index` or both"),
        ({"each": [1]}, "repeat.r.each: must list tables"),
        ({"index": {"i": [3, 1]}}, r"repeat.r.index.i: must be \[first, last\]"),
        ({"index": {"i": [1, 2]}, "equation": {}}, "did you mean 'equations'"),
        ({"index": {"i": [1, 2]}, "each": [{"i": 1}]}, "index.i: is also in `each`"),
        ({"index": {"i": [1, 2]}, "constants": {"c": 1}}, "gives 'c' a second time"),
        ({"index": {"i": [1, 2]}, "constants": {"c{j}": 1}}, "unknown placeholder 'j'"),
        ({"each": [{"s": "x"}], "constants": {"c{s+1}": 1}}, "needs s to be a whole number"),
        ({"index": {"i": [1, 10**12], "j": [1, 10**12]}}, "limit of 60,000 entries"),
        (
            {"each": [{"s": "x" * 10**5}], "index": {"i": [1, 99]}, "limits": {"c{i}": "{s} "}},
            "limit of 8,000,000 characters",
        ),
    ],
)
def test_a_mistake_is_named_with_its_place(repeat, message):
    with pytest.raises(PlantError, match=message):
        expand_repeats({"r": repeat})
