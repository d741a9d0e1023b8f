"""Plant files: what they may say, and how a mistake is reported."""

import builtins
import math
import re

import casadi as ca
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.support import ROOT
from trueheat import PlantError, load_plant
from trueheat.model.file.formulas import ExpressionError, parse, parse_relation

GOOD = """name = "splitter"
[variables]
F1 = { sigma = 0.8, unit = "m³/h" }
F2 = { sigma = 0.5 }
F3 = { guess = 30 }
[equations]
mass = "F1 = F2 + F3"
"""


def written(folder, text, name="plant.toml", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def value_of(text, **names):
    return float(ca.evalf(parse(text).build(lambda name: ca.SX(names[name]))))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sigma = 0.5", "sigm = 0.5", "variables.F2.sigm: unknown key; did you mean 'sigma'?"),
        ("[equations]", "[equation]", "equation: unknown key; did you mean 'equations'?"),
        ("sigma = 0.5", "sigma = -1", "variables.F2.sigma: must be greater than 0"),
        ("sigma = 0.5", "sigma = nan", "variables.F2.sigma: must be a finite number"),
        ("sigma = 0.5", 'sigma = "0,5"', "variables.F2.sigma: must be a number; drop the quotes"),
        ("{ sigma = 0.5 }", "0.5", "variables.F2: must be a table, such as { sigma = ... }"),
        ("sigma = 0.5", "min = 2, max = 1", "variables.F2: min must be below max"),
        ("sigma = 0.5", "sigma = 0,5", "not valid TOML: .* line 4.*decimals need a point"),
        ('"splitter"', "“splitter”", "not valid TOML: .* line 1.*use straight quotes"),
        ('name = "splitter"', "", "name: is missing"),
        ('"splitter"', '"a/b"', "name: use up to 64 ASCII letters"),
        ("F2 + F3", "F2 + f3", "equations.mass: unknown name 'f3'; did you mean 'F3'?"),
        ("F2 + F3", "F2 + 2 F3", r"equations.mass: column 13: .*is a \* missing?"),
        ("F2 + F3", "ln(F2)", "equations.mass: column 6: unknown function 'ln'; use log"),
        ("F1 = F2 + F3", "F1 - F2", "equations.mass: column 8: expected .* one of ="),
        ("F1 = F2 + F3", "1 = 1", "equations.mass: depends on no variable"),
        ("F2 + F3", "(" * 60 + "F2" + ")" * 60, "equations.mass: nested deeper than 50"),
        ("F2 + F3", "F2 + " * 5000 + "F3", "equations.mass: longer than 20,000 characters"),
        ("F3 = {", '"F 3" = {', "variables.'F 3': a name has up to 64 letters"),
        ("[equations]", "[constants]\nF1 = 2\n[equations]", r"variables.F1: also in \[constants\]"),
        ("[equations]", '[expressions]\na = "b"\nb = "a"\n[equations]', "expressions: .* circle"),
        ("[equations]", "[aims]\nF4 = { tolerance = 1 }\n[equations]", "aims: 'F4' is no numeric"),
        (
            "[equations]",
            '[[correlations]]\nbetween = ["F1", "F3"]\nrho = 0.2\n[equations]',
            r"correlations\[1\].between: 'F3' is no measured variable",
        ),
        (
            "[equations]",
            '[streams]\nA = { to = "tank" }\nB = { from = "tnak" }\n[equations]',
            "streams.A: no stream leaves node 'tank'; check its spelling",
        ),
        ('name = "splitter"', 'extends = "boff"', "extends: boff: no such .*did you mean 'bof'?"),
        ('name = "splitter"', 'extends = "plant.toml"', "extends: a circle"),
    ],
)
def test_a_mistake_is_one_line_with_the_file_the_key_and_a_fix(tmp_path, old, new, message):
    path = written(tmp_path, GOOD.replace(old, new))
    with pytest.raises(PlantError) as error:
        load_plant(path)
    assert re.match(f"{re.escape(str(path))}: {message}", str(error.value))
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("covariate", "message"),
    [("end_temp", "not a measured input"), ("oxygen", "would spoil its physical gain")],
)
def test_a_covariate_may_neither_see_the_end_point_nor_unlearn_a_gain(tmp_path, covariate, message):
    text = f'extends = "bof"\nparameters.heat_loss.covariates.{covariate}.sigma = 1'
    with pytest.raises(PlantError, match=message):
        load_plant(written(tmp_path, text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_the_same_plant(tmp_path, encoding):
    saved = written(tmp_path, GOOD.replace("\n", "\r\n"), "windows.toml", encoding)
    assert load_plant(saved).version == load_plant(written(tmp_path, GOOD)).version


def test_a_legacy_code_page_is_refused_with_its_line(tmp_path):
    with pytest.raises(PlantError, match="line 3 is not UTF-8"):
        load_plant(written(tmp_path, GOOD, encoding="cp1252"))


def test_extends_merges_key_by_key_and_false_removes(tmp_path):
    base = load_plant(written(tmp_path, GOOD))
    text = 'extends = "plant.toml"\n[variables]\nF1 = { sigma = 2 }\nF2 = { sigma = false }'
    child = load_plant(written(tmp_path, text, "child.toml"))
    first, second, _ = child.spec.variables.values()
    assert (child.name, first.sigma, first.unit, second.sigma) == ("splitter", 2, "m³/h", None)
    assert child.version != base.version


def test_the_example_for_real_heats_is_a_valid_plant():
    assert load_plant(ROOT / "examples/evraz.toml").name == "evraz"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2 ** 2", -4),
        ("2 ^ 3 ^ 2", 512),
        ("2 ** -1", 0.5),
        ("8 / 4 / 2", 1),
        ("1 - 2 - 3", -4),
        ("max(yield, 1e1) + log10(.1)", 9),
        ("sqrt(abs(-yield * 3))", 3),
    ],
)
def test_operators_bind_as_in_mathematics(text, expected):
    assert value_of(text, **{"yield": 3}) == approx(expected)


@pytest.mark.parametrize(
    "name",
    ["exp", "log", "log10", "sqrt", "abs", "sin", "cos", "tan", "atan", "tanh", "min", "max"],
)
def test_each_released_function_gives_what_pythons_gives(name):
    own = getattr(math, name, None) or getattr(builtins, name)
    arguments = {"abs": [-0.7], "min": [0.7, -2], "max": [-2, 0.7]}.get(name, [0.7])
    assert value_of(f"{name}({', '.join(map(str, arguments))})") == approx(own(*arguments))


formulas = st.recursive(
    st.sampled_from(["x", "2.5", "3.0", "1e-1"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{} / {}".format, inner, st.sampled_from(["x", "2.5 ** -x"])),
        st.builds("{}({})".format, st.sampled_from(["", "-", "sin", "tanh"]), inner),
    ),
)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(formulas)
def test_a_formula_has_the_value_that_python_gives_it(text):
    assert value_of(text, x=0.7) == approx(eval(text, vars(math) | {"x": 0.7}), abs=1e-9)


FRAGMENTS = [
    *"()+-*/^=<>,.[]{}'\"\\;:@# \n\0é٣",
    "**",
    "x",
    "9",
    "1e999",
    "exp",
    "min",
    "__import__",
]
FRAGMENTS += ["lambda", "os.system", "9**9**9**9", "(" * 40, "-" * 40]


@settings(max_examples=1500, derandomize=True, deadline=None, database=None)
@given(st.one_of(st.text(), st.lists(st.sampled_from(FRAGMENTS), max_size=60).map("".join)))
def test_any_text_is_parsed_or_refused_and_never_executed(text):
    with pytest.MonkeyPatch.context() as patch:
        for name in ("eval", "exec", "compile"):
            patch.setattr(builtins, name, None)
        try:
            built = parse_relation(f"x = {text}")[0].build(ca.SX.sym)
        except ExpressionError as error:
            assert re.match("column |nested |longer ", str(error))
        else:
            assert built.shape == (1, 1)
