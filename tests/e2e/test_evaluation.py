"""What `replay` and `tune` say of a history: the summary, the report and the fit."""

import re
import tomllib

import pytest

from tests.support.commands import example_heats, trueheat
from trueheat import load_plant


@pytest.fixture
def heats(tmp_path):
    return example_heats(tmp_path)


def test_the_report_stands_alone_agrees_with_the_summary_and_keeps_text_as_text(heats, tmp_path):
    heats.write_text(
        re.sub(r"(?m)^H59,[\d.]+", "<script>alert(1)</script>,9999", heats.read_text())
    )
    summary = trueheat("replay", "bof", heats, "--report", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.search(r"end_temp +trueheat +\d+ of \d+ +(\S+ within 15 °C)", summary)[1] in page
    assert summary.splitlines()[1].startswith("60 heats were read")
    assert page.index(summary.splitlines()[1]) < page.index("<h2>")
    assert page.count("<svg") == 3
    assert '<svg id="flowsheet"' in page
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert not re.search(r"""(src|href)=["'](?!#)""", page)


@pytest.mark.system
def test_tune_writes_a_plant_that_loads_and_does_not_overwrite_it_unasked(heats, tmp_path):
    text = trueheat("tune", "bof", heats, folder=tmp_path)
    written = tomllib.loads((tmp_path / "bof-tuned.toml").read_text())
    assert "On the 18 later heats, which were not fitted" in text
    assert written["extends"] == "bof"
    assert load_plant(tmp_path / "bof-tuned.toml").name == "bof"
    assert "by the median of the last 50" in text
    assert "exists" in trueheat("tune", "bof", heats, folder=tmp_path, code=2)
