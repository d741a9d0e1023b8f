import subprocess
import sys

import pytest

from trueheat_connectors.units import UnitError, converter


@pytest.mark.parametrize(
    ("value", "source", "target", "expected"),
    [
        (266000, "kg", "t", 266),
        (1923.15, "K", "°C", 1650),
        (212, "°F", "degC", 100),
        (1650, "deg C", "K", 1923.15),
        (450, "ppm", "%", 0.045),
        (4.5, "wt%", "ppm", 45000),
        (1, "kg/s", "t/h", 3.6),
        (13.7, "kNm3", "Nm³", 13700),
        (600, "Nm³/min", "Nm3/h", 36000),
        (2, "m3/h", "l/h", 2000),
        (2, "m³", "l", 2000),
        (1, "kJ/(kg K)", "J/(kg K)", 1000),
        (1, "1/min", "1/h", 60),
    ],
)
def test_plant_spellings_convert_exactly(value, source, target, expected):
    assert converter(source, target)(value) == expected


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        ("kg", "°C", "different things"),
        ("m3", "Nm3", "different things"),
        ("ladles", "t", "unknown unit 'ladles'"),
        ("ton", "t", "ambiguous"),
        ("barg", "bar", "ambiguous"),
        ("m**9**9**9", "m", "unknown unit"),
        ("kg/(", "t", "unknown unit"),
        ("", "t", "unknown unit"),
    ],
)
def test_a_conversion_that_cannot_be_trusted_is_refused(source, target, message):
    with pytest.raises(UnitError, match=message):
        converter(source, target)


def test_equal_spellings_need_no_unit_library():
    script = (
        "import sys; from trueheat_connectors.units import converter\n"
        "assert converter('Nm³', 'Nm3')(5) == converter('heats', 'heats')(5) == 5\n"
        "assert converter('°C', 'degC')(5) == 5 and 'pint' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
